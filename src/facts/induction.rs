//! The tables of invariants, induction variables and trip counts.
//!
//! They are read off a copy in single-assignment form, whose temporaries are spelt out as expressions.

use rustc_hash::FxHashSet;

use super::Detail;
use super::shape::nest_order;
use super::table::{Cell, Table};
use super::words::{Words, bracketed, infix};
use crate::analysis::{Atom, Evolution, LoopId, Poly, Structure, Trips};
use crate::ir::{BlockId, Const, Function, Inst, Kind, Op, Operand, Type, Var};
use crate::transform::classic::canonicalize_and_fold;

/// How deeply temporaries are spelt out.
const DEEPEST: u32 = 5;

/// A copy of the function in canonical form, whose blocks keep the names that they have in `words`.
pub fn plain_copy(words: &Words) -> Function {
    let mut copy = words.function.clone();
    for block in copy.block_ids() {
        copy.blocks[block].label = Some(words.block(block).into());
    }
    canonicalize_and_fold(&mut copy, words.symbols);
    copy
}

/// `start + step * counter`
struct Recurrence {
    var: Var,
    start: Poly,
    step: Poly,
}

pub struct LoopFacts<'f> {
    words: &'f Words<'f>,
    function: &'f Function,
    structure: &'f Structure,
    evolution: Evolution<'f>,
    detail: Detail,
}

impl<'f> LoopFacts<'f> {
    pub fn new(words: &'f Words<'f>, structure: &'f Structure, detail: Detail) -> LoopFacts<'f> {
        let function = words.function;
        LoopFacts { words, function, structure, evolution: Evolution::new(function, structure), detail }
    }

    /// Each is listed for the outermost loop that it does not change in.
    pub fn invariants(&self) -> Table {
        let mut table = Table::new("invariants", "invariants", &["loop", "line", "variable", "value"]);
        for id in nest_order(self.structure) {
            let natural = &self.structure.loops[id];
            let insts = || natural.blocks.iter().flat_map(|&block| &self.function.blocks[block].insts);
            let stays = |inst: &Inst, id| inst.op().is_some() && self.evolution.is_invariant(inst.results[0], id);
            let parts: FxHashSet<Operand> =
                insts().filter(|inst| stays(inst, id)).flat_map(|it| it.operands.clone()).collect();
            for inst in insts().filter(|inst| stays(inst, id) && natural.parent.is_none_or(|outer| !stays(inst, outer)))
            {
                let result = inst.results[0];
                if self.shows(result) || !parts.contains(&result.into()) {
                    let name = self.function.vars[result].name.as_deref();
                    table.push([
                        self.name(id).into(),
                        Cell::line(inst.loc.line),
                        name.into(),
                        self.spell(inst, DEEPEST).into(),
                    ]);
                }
            }
        }
        table
    }

    /// A triple `(i, a, b)` stands for `a*i + b`, with `i` as it is at the top of the iteration.
    pub fn induction(&self) -> Table {
        let columns = ["loop", "line", "variable", "kind", "triple", "start", "step"];
        let mut table = Table::new("induction", "induction variables", &columns);
        for id in nest_order(self.structure) {
            let basics = self.basics(id);
            let mut row = |it: &Recurrence, line: u32, kind: &str, basic: Option<&Recurrence>| {
                let triple = basic.and_then(|basic| self.triple(it, basic, id));
                let [start, step] = [&it.start, &it.step].map(|poly| self.poly(poly, id).into());
                let variable = self.value(it.var.into(), DEEPEST).into();
                table.push([self.name(id).into(), Cell::line(line), variable, kind.into(), triple.into(), start, step]);
            };
            let natural = &self.structure.loops[id];
            basics.iter().for_each(|basic| row(basic, natural.mark(self.function).loc.line, "basic", Some(basic)));
            let own = natural.blocks.iter().filter(|&&block| self.structure.loops.innermost(block) == Some(id));
            let insts =
                || own.clone().flat_map(|&block| self.function.blocks[block].insts.iter().map(move |it| (block, it)));
            let accesses = insts().filter(|(_, inst)| matches!(inst.kind, Kind::Load { .. } | Kind::Store { .. }));
            let addresses: FxHashSet<Operand> = accesses.map(|(_, inst)| inst.operands[0]).collect();
            for (block, inst) in insts().filter(|(_, inst)| inst.op().is_some()) {
                let var = inst.results[0];
                let is_update = |basic: &Recurrence| {
                    self.words.is_named(var) && self.function.vars[basic.var] == self.function.vars[var]
                };
                if (self.shows(var) || addresses.contains(&var.into()))
                    && !basics.iter().any(is_update)
                    && let Some(derived) = self.recurrence(var, block, id)
                {
                    row(&derived, inst.loc.line, "derived", self.family(var.into(), &basics, id, 4 * DEEPEST));
                }
            }
        }
        table
    }

    /// The count is how often the test lets the loop go on, if no other exit is taken first.
    pub fn trips(&self) -> Table {
        let mut table = Table::new("trips", "trip counts", &["loop", "line", "test", "count"]);
        for id in nest_order(self.structure) {
            let counts = self.evolution.trips(self.function, id);
            for &exit in &self.structure.loops[id].exits {
                let line = Cell::line(self.function.blocks[exit.from].terminator.loc.line);
                let trips = counts.iter().find(|trips| trips.test.exit == exit);
                let test = trips.map(|Trips { test, .. }| {
                    infix(test.op, Type::I1, &[test.left, test.right].map(|side| bracketed(self.value(side, DEEPEST))))
                });
                let count = trips.map_or("unknown".to_owned(), |trips| self.count(trips));
                table.push([self.name(id).into(), line, test.into(), count.into()]);
            }
        }
        table
    }

    fn count(&self, trips: &Trips) -> String {
        let inclusive = matches!(trips.test.op, Op::Sle | Op::Ule);
        let distance = self.poly(&(&(&trips.to - &trips.from) + &i64::from(inclusive).into()), trips.id);
        let steps = match trips.step.as_constant() {
            Some(1) => distance,
            _ => format!("ceil({} / {})", bracketed(distance), bracketed(self.poly(&trips.step, trips.id))),
        };
        let count = match trips.constant() {
            Some(count) => count.to_string(),
            None if trips.test.op == Op::Ne => steps,
            None => format!("max(0, {steps})"),
        };
        if trips.certain { count } else { format!("at least {count}") }
    }

    fn shows(&self, var: Var) -> bool {
        self.detail.temporaries || self.words.is_named(var)
    }

    fn name(&self, id: LoopId) -> &str {
        let header = self.structure.loops[id].header;
        self.function.blocks[header].label.as_deref().unwrap_or(self.words.block(header))
    }

    fn recurrence(&self, var: Var, at: BlockId, id: LoopId) -> Option<Recurrence> {
        let (start, step) = self.evolution.affine(&self.evolution.wrapped(var, at), id)?;
        let ty = self.function.type_of(var);
        let narrowed = |poly: Poly| poly.as_constant().map_or(poly, |value| Const::int(ty, value).signed().into());
        (!step.is_zero()).then(|| Recurrence { var, start: narrowed(start), step: narrowed(step) })
    }

    fn basics(&self, id: LoopId) -> Vec<Recurrence> {
        let header = self.structure.loops[id].header;
        self.function.blocks[header].params.iter().filter_map(|&param| self.recurrence(param, header, id)).collect()
    }

    /// The first basic variable that `operand` is computed from.
    fn family<'b>(&self, operand: Operand, basics: &'b [Recurrence], id: LoopId, depth: u32) -> Option<&'b Recurrence> {
        basics.iter().find(|basic| operand == basic.var.into()).or_else(|| {
            let (_, operands) = self.structure.definitions.operation(self.function, operand)?;
            let moving = operands.iter().find(|&&operand| !self.evolution.is_invariant(operand, id))?;
            self.family(*moving, basics, id, depth.checked_sub(1)?)
        })
    }

    /// `None` if the factor is no integer, as for `i / 2` with `i` even.
    fn triple(&self, derived: &Recurrence, basic: &Recurrence, id: LoopId) -> Option<String> {
        let factor = quotient(&derived.step, &basic.step)?;
        let offset = &derived.start - &(&factor * &basic.start);
        Some(format!("({}, {}, {})", self.value(basic.var.into(), 0), self.poly(&factor, id), self.poly(&offset, id)))
    }

    /// An invariant of a loop: by the name of a variable that holds it, or else term by term.
    fn poly(&self, poly: &Poly, id: LoopId) -> String {
        if let Some(holder) = self.holder(poly, id) {
            return self.value(holder.into(), 0);
        }
        let poly = self.in_outer_variables(poly, id);
        let (constant, variable): (Vec<_>, Vec<_>) = poly.terms().iter().partition(|(monomial, _)| monomial.is_empty());
        let (added, subtracted): (Vec<_>, Vec<_>) = variable.into_iter().chain(constant).partition(|term| term.1 > 0);
        let mut text = String::new();
        for (monomial, coefficient) in added.into_iter().chain(subtracted) {
            let size = (monomial.is_empty() || coefficient.unsigned_abs() != 1)
                .then(|| coefficient.unsigned_abs().to_string());
            let factors: Vec<String> = size.into_iter().chain(monomial.iter().map(|&atom| self.atom(atom))).collect();
            text += [[" + ", " - "], ["", "-"]][usize::from(text.is_empty())][usize::from(*coefficient < 0)];
            text += &factors.join("*");
        }
        if text.is_empty() { "0".to_owned() } else { text }
    }

    /// A named variable that the loop reads, and that equals a sum of several terms.
    fn holder(&self, poly: &Poly, id: LoopId) -> Option<Var> {
        let natural = &self.structure.loops[id];
        let blocks = natural.blocks.iter().filter(|_| poly.terms().len() > 1);
        let mut read = blocks.flat_map(|&block| self.function.blocks[block].uses()).filter_map(Operand::var);
        read.find(|&var| self.words.is_named(var) && self.evolution.wrapped(var, natural.header) == *poly)
    }

    /// Puts the variables that step by one in the place of the counters of the loops around `id`.
    fn in_outer_variables(&self, poly: &Poly, id: LoopId) -> Poly {
        let around = self.structure.loops.around(self.structure.loops[id].header);
        around.fold(poly.clone(), |poly, outer| {
            let basics = if poly.mentions(Atom::Counter(outer)) { self.basics(outer) } else { Vec::new() };
            match basics.iter().find(|basic| matches!(basic.step.as_constant(), Some(1 | -1))) {
                Some(it) => poly.with(Atom::Counter(outer), &(&(&Atom::Signed(it.var).into() - &it.start) * &it.step)),
                None => poly,
            }
        })
    }

    fn atom(&self, atom: Atom) -> String {
        match atom {
            Atom::Signed(var) | Atom::Unsigned(var) => bracketed(self.value(var.into(), DEEPEST)),
            Atom::Counter(id) => format!("#{}", self.name(id)),
        }
    }

    /// The source's name for `operand`, or else how it is computed.
    fn value(&self, operand: Operand, depth: u32) -> String {
        let name = operand.var().and_then(|var| self.function.vars[var].name.as_deref());
        match (name, self.structure.definitions.inst(self.function, operand)) {
            (Some(name), _) => name.to_owned(),
            (None, Some(inst)) if depth > 0 => self.spell(inst, depth - 1),
            _ if operand.constant().is_some() => self.words.operand(operand),
            _ => "...".to_owned(),
        }
    }

    fn spell(&self, inst: &Inst, depth: u32) -> String {
        let operands =
            || inst.operands.iter().map(|&operand| bracketed(self.value(operand, depth))).collect::<Vec<_>>();
        match &inst.kind {
            Kind::Compute { op: Op::SExt | Op::ZExt, .. } => self.value(inst.operands[0], depth + 1),
            Kind::Compute { op, .. } => infix(*op, self.function.type_of(inst.results[0]), &operands()),
            Kind::Address(place) => format!("&{}", self.words.place(*place)),
            Kind::Load { .. } => format!("*{}", operands()[0]),
            _ => format!("<result@{}>", inst.loc.line),
        }
    }
}

/// `dividend / divisor`, if they are equal or the divisor is a single term that divides each of the dividend's.
fn quotient(dividend: &Poly, divisor: &Poly) -> Option<Poly> {
    if dividend == divisor {
        return Some(1.into());
    }
    let [(monomial, coefficient)] = divisor.terms() else { return None };
    monomial.iter().try_fold(dividend.divided(*coefficient)?, |poly, &atom| {
        poly.linear_in(atom).filter(|(rest, _)| rest.is_zero()).map(|(_, slope)| slope)
    })
}
