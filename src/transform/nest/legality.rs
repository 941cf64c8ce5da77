//! Which reorderings keep every pair of accesses to one cell, of which one is a write, in its order.
//!
//! A sum is such a chain of accesses, so it is never reassociated.

use std::cmp::Ordering::{self, Equal, Greater, Less};
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::tree::{Access, Loop, Node, Range, Use, groups, uses};
use crate::analysis::{Atom, Dependence, Poly, Side};

/// The loops around some nodes. Two instances of those share the iteration of each, unless it runs in lockstep.
#[derive(Clone, Default)]
pub struct Surroundings {
    pub ranges: Vec<Rc<Range>>,
    pub lockstep: Vec<Atom>,
}

/// The array or scalar whose dependence forbids a reordering.
#[derive(Clone, Copy)]
pub struct Conflict(pub usize);

/// An access, and where it is in some nodes.
struct Site<'a> {
    of: Use<'a>,
    loops: Vec<&'a Loop>,
    /// Its run and its statement, numbered in the order of the text.
    run: usize,
    statement: usize,
}

fn sites(nodes: &[Node]) -> Vec<Site<'_>> {
    fn visit<'a>(nodes: &'a [Node], loops: &mut Vec<&'a Loop>, found: &mut Vec<Site<'a>>) {
        for group in groups(nodes) {
            let run = found.len();
            for node in group {
                match node {
                    Node::Loop(inner) => {
                        loops.push(inner);
                        visit(&inner.body, loops, found);
                        loops.pop();
                    }
                    Node::Statement(own) => {
                        let statement = found.len();
                        found.extend(own.uses().map(|of| Site { of, loops: loops.clone(), run, statement }));
                    }
                }
            }
        }
    }
    let mut found = Vec::new();
    visit(nodes, &mut Vec::new(), &mut found);
    // Of the like accesses in a run, the first and the last meet whatever those between them do.
    let mut ends: FxHashMap<(usize, Use), [usize; 2]> = FxHashMap::default();
    for (at, site) in found.iter().enumerate() {
        ends.entry((site.run, site.of)).or_insert([at; 2])[1] = at;
    }
    found.into_iter().enumerate().filter(|(at, site)| ends[&(site.run, site.of)].contains(at)).map(|it| it.1).collect()
}

/// How many pairs of accesses one question about `nodes` has to look at.
pub fn pairs(nodes: &[Node]) -> usize {
    let sites = sites(nodes);
    clashing(&sites, &sites).count()
}

/// The pairs that touch one array, and do not both read.
fn clashing<'s, 'a>(
    first: &'s [Site<'a>],
    second: &'s [Site<'a>],
) -> impl Iterator<Item = (&'s Site<'a>, &'s Site<'a>)> {
    let clash = |(a, b): &(&Site, &Site)| a.of.access.array == b.of.access.array && (a.of.writes || b.of.writes);
    first.iter().flat_map(move |a| second.iter().map(move |b| (a, b))).filter(clash)
}

fn confine(dependence: &mut Dependence, range: &Range, side: Side) {
    let counter = Poly::from(range.counter);
    range.lower.iter().for_each(|lower| dependence.order(lower, &counter, false, side));
    range.upper.iter().for_each(|upper| dependence.order(&counter, upper, true, side));
}

impl Surroundings {
    pub fn and(&self, range: &Rc<Range>) -> Surroundings {
        let mut inner = self.clone();
        inner.ranges.push(range.clone());
        inner
    }

    /// Instances of `a` and `b` that touch one cell, each in its own iteration of the loops `free`.
    fn meeting(&self, free: &[&Range], a: &Site, b: &Site) -> Dependence {
        let inner = a.loops.iter().chain(&b.loops).map(|inner| inner.counter());
        let private = free.iter().map(|range| range.counter).chain(inner).chain(self.lockstep.iter().copied());
        let mut dependence = Dependence::new(private.collect());
        for range in &self.ranges {
            confine(&mut dependence, range, Side::First);
            if self.lockstep.contains(&range.counter) {
                confine(&mut dependence, range, Side::Second);
            }
        }
        for (site, side) in [(a, Side::First), (b, Side::Second)] {
            let ranges = free.iter().copied().chain(site.loops.iter().map(|inner| &*inner.range));
            ranges.for_each(|range| confine(&mut dependence, range, side));
        }
        for (first, second) in a.of.access.subscripts.iter().zip(&b.of.access.subscripts) {
            dependence.relate(first, Equal, second);
        }
        dependence
    }

    /// Whether `low <= high` is certain.
    pub fn implies(&self, low: &Poly, high: &Poly) -> bool {
        let mut contrary = Dependence::default();
        self.ranges.iter().for_each(|range| confine(&mut contrary, range, Side::First));
        contrary.order(high, low, true, Side::First);
        !contrary.is_possible()
    }

    /// Checks that `early` may run for all of `range` before `late` does for any of it.
    pub fn may_separate(&self, range: &Range, early: &[Node], late: &[Node]) -> Result<(), Conflict> {
        let (early, late) = (sites(early), sites(late));
        let mut pairs = clashing(&early, &late);
        let backward = pairs.find(|(a, b)| self.meeting(&[range], a, b).given(range.counter, Greater).is_possible());
        backward.map_or(Ok(()), |(a, _)| Err(Conflict(a.of.access.array)))
    }

    /// Checks that the iterations of `range` may go through `body` together.
    ///
    /// They then share each iteration of its loops. They take each run of statements in turn, unless they are the
    /// `lanes` of a vector, which take each statement at once.
    pub fn may_run_in_lockstep(&self, range: &Range, body: &[Node], lanes: bool) -> Result<(), Conflict> {
        let sites = sites(body);
        let is_reversed = |&(a, b): &(&Site, &Site)| {
            let common: Vec<_> = a.loops.iter().zip(&b.loops).take_while(|(a, b)| std::ptr::eq(**a, **b)).collect();
            let overtakes = b.statement < a.statement || (b.statement == a.statement && a.of.writes);
            let within_run = lanes && (overtakes || !self.lockstep.is_empty());
            let in_text = b.run < a.run || (b.run == a.run && within_run);
            if common.is_empty() && !in_text {
                return false;
            }
            let mut dependence = self.meeting(&[range], a, b).given(range.counter, Less);
            if !dependence.is_possible() {
                return false;
            }
            for (shared, _) in common {
                if dependence.given(shared.counter(), Greater).is_possible() {
                    return true;
                }
                dependence = dependence.given(shared.counter(), Equal);
            }
            in_text && dependence.is_possible()
        };
        clashing(&sites, &sites).find(is_reversed).map_or(Ok(()), |(a, _)| Err(Conflict(a.of.access.array)))
    }

    /// For each dependence that the perfectly nested loops `band` carry, how its source's counters compare to its sink's.
    pub fn directions(&self, band: &[&Loop]) -> Vec<Vec<Ordering>> {
        fn refine(dependence: &Dependence, band: &[&Loop], known: Vec<Ordering>, found: &mut Vec<Vec<Ordering>>) {
            let is_carried = known.contains(&Less);
            if found.contains(&known) || (known.len() == band.len() && !is_carried) || !dependence.is_possible() {
                return;
            }
            let Some(next) = band.get(known.len()) else { return found.push(known) };
            for ordering in [Less, Equal, Greater].into_iter().filter(|&it| is_carried || it != Greater) {
                refine(&dependence.given(next.counter(), ordering), band, [&known[..], &[ordering]].concat(), found);
            }
        }
        let ranges: Vec<&Range> = band.iter().map(|member| &*member.range).collect();
        let (sites, mut found) = (sites(&band[band.len() - 1].body), Vec::new());
        for (a, b) in clashing(&sites, &sites) {
            refine(&self.meeting(&ranges, a, b), band, Vec::new(), &mut found);
        }
        found
    }

    /// The accesses of an innermost loop that can stay in registers while it runs.
    pub fn held(&self, innermost: &Loop) -> Vec<Access> {
        let sites = sites(&innermost.body);
        let mut held: Vec<Access> = Vec::new();
        for site in sites.iter().filter(|site| !site.of.is_conditional) {
            let access = site.of.access;
            if access.depends_on(innermost.counter()) || held.contains(access) {
                continue;
            }
            let mut relatives = sites.iter().filter(|other| other.of.access.array == access.array);
            let is_written = relatives.clone().any(|other| other.of.writes && other.of.access == access);
            let is_harmless = |other: &Site| match other.of {
                Use { writes, is_conditional, .. } if other.of.access == access => !(writes && is_conditional),
                Use { writes: false, .. } if !is_written => true,
                _ => !self.meeting(&[&innermost.range], site, other).is_possible(),
            };
            // In `a[u + v]`, iterations in lockstep would have two registers for one cell.
            let is_shared = |poly: &Poly| self.lockstep.iter().filter(|&&it| poly.mentions(it)).count() > 1;
            if relatives.all(is_harmless) && !(is_written && access.subscripts.iter().any(is_shared)) {
                held.push(access.clone());
            }
        }
        held
    }
}

/// The scalars that each iteration of the loop with `counter` has for itself, and that both `a` and `b` use.
pub fn shared_scalars<'a>(counter: Atom, a: &'a [Node], b: &[Node]) -> Vec<&'a Access> {
    let others: Vec<usize> = uses(b).map(|it| it.access.array).collect();
    let is_shared =
        |access: &&Access| access.address.is_none() && access.depends_on(counter) && others.contains(&access.array);
    uses(a).map(|it| it.access).filter(is_shared).collect()
}

/// `range` without the bounds that others imply.
pub fn pruned(range: &Range, around: &Surroundings) -> Range {
    let tightest = |bounds: &[Poly], yields_to: &dyn Fn(&Poly, &Poly) -> bool| {
        let mut kept: Vec<Poly> = Vec::new();
        for bound in bounds {
            if !kept.iter().any(|other| yields_to(bound, other)) {
                kept.retain(|other| !yields_to(other, bound));
                kept.push(bound.clone());
            }
        }
        kept
    };
    let lower = tightest(&range.lower, &|a, b| around.implies(a, b));
    Range { counter: range.counter, lower, upper: tightest(&range.upper, &|a, b| around.implies(b, a)) }
}
