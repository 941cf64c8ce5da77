//! Strip-mining: a loop takes several iterations at a time, and they go through the loops of its body in lockstep.
//!
//! That is unroll-and-jam if each has its own copy of the statements, and outer-loop vectorization if they are the
//! lanes of a vector. What they cannot do together, they do one by one before and after. The width of a strip stays
//! an unknown here, so that one check of legality serves all widths.

use std::rc::Rc;

use super::legality::{Conflict, Surroundings, pruned, shared_scalars};
use super::tree::{self, Access, Counters, Extent, Loop, Node, Range, Term, bounds_depend_on, constant_slope, plus};
use crate::analysis::{Atom, Poly};
use crate::ir::Type;

/// By how many iterations of a skewed inner loop each copy may lag behind the one before.
const LAGS: [i64; 2] = [2, 1];
const VECTOR_BYTES: u32 = 32;

pub struct Strip {
    /// The loop's own counter is that of a strip's first iteration.
    pub firsts: Rc<Range>,
    /// The position within a strip, from zero to the width.
    pub points: Rc<Range>,
    pub widths: Rc<Range>,
    /// Loops over `points`.
    pub before: Option<Node>,
    pub after: Option<Node>,
    pub together: Vec<Node>,
    /// The scalars that pass between those parts. Each has become an array, at the address that its atom stands for.
    pub expanded: Vec<(Atom, Access)>,
    pub is_skewed: bool,
    /// How its iterations fit in a vector, if they may be its lanes.
    pub lanes: Option<Lanes>,
}

#[derive(Clone, Copy)]
pub struct Lanes {
    /// The size of the widest and the narrowest type that differs between lanes.
    pub widest: u32,
    pub narrowest: u32,
}

impl Lanes {
    pub fn count(self) -> u32 {
        VECTOR_BYTES / self.widest
    }

    /// `None` if some statement has no vector form.
    pub fn of(nodes: &[Node], counter: Atom) -> Option<Lanes> {
        let mut sizes = Vec::new();
        for statement in tree::statements(nodes) {
            let mut varies = Vec::new();
            for term in &statement.terms {
                let differs = match term {
                    Term::Fixed(..) => false,
                    Term::Index(index, _) => index.mentions(counter),
                    Term::Test(_, comparison) => varies[*comparison],
                    Term::Read(access, condition) => {
                        let is_masked = access.depends_on(counter) && condition.is_some_and(|it| varies[it]);
                        (!is_masked || can_mask(access, counter)).then(|| access.depends_on(counter))?
                    }
                    Term::Fetch { pointer, condition, .. } => {
                        (!varies[*pointer] && !condition.is_some_and(|it| varies[it])).then_some(false)?
                    }
                    Term::Apply(_, _, operands) => operands.iter().any(|&operand| varies[operand]),
                };
                varies.push(differs);
                sizes.extend((differs && term.ty() != Type::I1).then(|| term.ty().bytes()));
            }
            if statement.condition.is_some_and(|it| varies[it]) && !can_mask(&statement.target, counter) {
                return None;
            }
            sizes.push(statement.target.ty.bytes());
        }
        Some(Lanes { widest: *sizes.iter().max()?, narrowest: *sizes.iter().min()? })
    }
}

fn can_mask(access: &Access, counter: Atom) -> bool {
    let stride = access.address.as_ref().and_then(|address| constant_slope(address, counter));
    access.ty.bytes() >= 4 && stride == Some(access.ty.bytes().into())
}

/// The legal ways to strip-mine a loop, or what forbids it.
pub fn strips(outer: &Loop, around: &Surroundings, counters: &mut Counters) -> Result<Vec<Strip>, Option<Conflict>> {
    let (point, width) = (counters.fresh(), counters.fresh());
    let widths = Rc::new(Range { counter: width, lower: vec![2.into()], upper: Vec::new() });
    let mut firsts = Range::clone(&outer.range);
    firsts.upper.iter_mut().for_each(|upper| *upper = plus(&(&*upper - &width.into()), 1));
    let (firsts, points) = (Rc::new(firsts), Rc::new(Range::new(point, 0.into(), width.into())));
    let miner = Miner { outer, around: around.and(&widths).and(&firsts), firsts, points, widths };
    let body: Vec<Node> = outer.body.iter().map(|node| node.shifted(outer.counter(), &point.into())).collect();

    let mut conflict = None;
    let mut attempt = |parts: Option<[Vec<Node>; 3]>| {
        miner.assemble(parts?, counters).inspect_err(|found| conflict = conflict.or(Some(*found))).ok()
    };
    let whole = (!bounds_depend_on(&body, point)).then(|| [Vec::new(), body.clone(), Vec::new()]);
    if let Some(strip) = attempt(whole) {
        return Ok(vec![strip]);
    }
    let mut found: Vec<Strip> =
        (0..body.len()).filter_map(|position| attempt(miner.around_loop(&body, position))).collect();
    if found.is_empty() && around.lockstep.is_empty() {
        for (position, lag) in (0..body.len()).flat_map(|position| LAGS.map(|lag| (position, lag))) {
            let parts = skewed(&body, position, Poly::from(point).scaled(lag))
                .and_then(|body| miner.around_loop(&body, position));
            found.extend(attempt(parts).map(|strip| Strip { is_skewed: true, ..strip }));
        }
    }
    if found.is_empty() { Err(conflict) } else { Ok(found) }
}

/// `body`, with the counter of the innermost loop at `position` ahead of the source's by `lag`.
fn skewed(body: &[Node], position: usize, lag: Poly) -> Option<Vec<Node>> {
    let inner = body[position].as_loop().filter(|inner| inner.is_innermost())?;
    let statements = inner.body.iter().map(|node| node.shifted(inner.counter(), &-&lag)).collect();
    let mut body = body.to_vec();
    body[position] = inner.with(inner.range.map(&|bound| bound + &lag), statements).into();
    Some(body)
}

struct Miner<'a> {
    outer: &'a Loop,
    around: Surroundings,
    firsts: Rc<Range>,
    points: Rc<Range>,
    widths: Rc<Range>,
}

impl Miner<'_> {
    /// Parts `body` around those iterations of the loop at `position` that a whole strip has in common.
    fn around_loop(&self, body: &[Node], position: usize) -> Option<[Vec<Node>; 3]> {
        let point = self.points.counter;
        let inner =
            body[position].as_loop().filter(|it| it.extent == Extent::Whole && !bounds_depend_on(&it.body, point))?;
        let Range { counter, lower, upper } = &*inner.range;
        let last = plus(&self.widths.counter.into(), -1);
        // The bounds that hold for the whole strip, and among them the one that stands for a bound that moves.
        let tightest = |bounds: &[Poly], sign: i64| {
            let (moving, mut common): (Vec<Poly>, Vec<Poly>) =
                bounds.iter().cloned().partition(|it| it.mentions(point));
            let [bound] = &moving[..] else { return moving.is_empty().then_some((common, None)) };
            let is_last_tightest = constant_slope(bound, point)?.signum() == sign;
            common.push(bound.with(point, &last.scaled(is_last_tightest.into())));
            Some((common.clone(), common.pop()))
        };
        let ((common_lower, head_end), (common_upper, tail_start)) = (tightest(lower, 1)?, tightest(upper, -1)?);
        let common = Range { counter: *counter, lower: common_lower, upper: common_upper };
        let scrap = |lower: Vec<Poly>, upper: Vec<Poly>| {
            let range = pruned(&Range { counter: *counter, lower, upper }, &self.around.and(&self.points));
            // A copy, as what is known of a loop is remembered by its identity.
            Node::from(Loop { extent: Extent::Scrap, ..inner.with(range, inner.body.clone()) })
                .shifted(point, &0.into())
        };
        let (mut before, mut after) = (body[..position].to_vec(), body[position + 1..].to_vec());
        before.extend(head_end.map(|end| scrap(lower.clone(), [&upper[..], &[end]].concat())));
        after.splice(..0, tail_start.map(|start| scrap([&common.lower[..], &[start]].concat(), upper.clone())));
        (!before.is_empty() || !after.is_empty())
            .then(|| [before, vec![inner.with(common, inner.body.clone()).into()], after])
    }

    fn assemble(&self, mut parts: [Vec<Node>; 3], counters: &mut Counters) -> Result<Strip, Conflict> {
        let point = self.points.counter;
        let mut expanded: Vec<(Atom, Access)> = Vec::new();
        for (early, late) in [(0, 1), (1, 2), (0, 2)] {
            self.around.may_separate(&self.points, &parts[early], &parts[late])?;
            // A scalar that an inner loop has for itself does not pass between pieces of that loop.
            let is_own =
                |scalar: &&Access| parts[1].iter().filter_map(Node::as_loop).all(|it| !scalar.depends_on(it.counter()));
            for scalar in shared_scalars(point, &parts[early], &parts[late]).into_iter().filter(is_own) {
                if !self.around.lockstep.is_empty() {
                    return Err(Conflict(scalar.array));
                } else if expanded.iter().all(|known| known.1.array != scalar.array) {
                    expanded.push((counters.fresh(), scalar.clone()));
                }
            }
        }
        // Lanes that all write one cell have no vector form, yet are legal where their statement never runs.
        let lanes = Lanes::of(&parts[1], point)
            .filter(|_| tree::statements(&parts[1]).into_iter().all(|it| it.target.depends_on(point)))
            .filter(|_| self.around.may_run_in_lockstep(&self.points, &parts[1], true).is_ok());
        if lanes.is_none() {
            self.around.may_run_in_lockstep(&self.points, &parts[1], false)?;
        }
        let expand = |access: &Access| {
            let base = expanded.iter().find(|it| it.1.array == access.array).map(|it| Poly::from(it.0));
            let address = base.map(|base| &base + &Poly::from(point).scaled(access.ty.bytes().into()));
            Access { address: address.or_else(|| access.address.clone()), ..access.clone() }
        };
        if !parts[0].is_empty() || !parts[2].is_empty() {
            parts.iter_mut().flatten().for_each(|node| *node = node.map(&Poly::clone, &expand));
        }
        let [before, together, after] = parts;
        let [before, after] = [before, after].map(|body| {
            (!body.is_empty())
                .then(|| Loop { extent: Extent::Scrap, ..self.outer.with(self.points.clone(), body) }.into())
        });
        let (firsts, points, widths) = (self.firsts.clone(), self.points.clone(), self.widths.clone());
        Ok(Strip { firsts, points, widths, before, after, together, expanded, is_skewed: false, lanes })
    }
}
