//! Writes a plan as IR, behind the run-time test and beside the loops that it replaces.

mod cells;
mod guard;
mod statements;
mod writer;

use rustc_hash::FxHashMap;

use self::cells::Memory;
use self::writer::Writer;
use super::lift::Nest;
use super::plan::{Ladder, Plan, Rung, Step};
use super::position::Lockstep;
use super::tree::{Extent, Loop, Use, distance, uses};
use crate::analysis::{Atom, Evolution, Poly};
use crate::ir::{Builder, Function, Kind, Layout, LoopMark, Op, Operand, Place, Role, SlotId, Type, Var};
use crate::transform::edit::set_role;

struct Emitter<'a> {
    writer: Writer<'a>,
    lockstep: Vec<Lockstep>,
    /// The widths of the open strips, and the points of the copy that is being written.
    constants: Vec<(Atom, i64)>,
    memory: Memory,
    /// Where each expanded scalar lives, by its number and size.
    slots: FxHashMap<(usize, u32), SlotId>,
    role: Role,
}

pub fn emit(function: &mut Function, evolution: &Evolution, nest: &Nest, plan: &Plan) {
    let natural = &evolution.structure.loops[nest.root];
    let (entry, exit) = (natural.entries[0].get(function).clone(), natural.exits[0].get(function).clone());
    let (loc, header) = (natural.mark(function).loc, function.blocks[natural.header].insts.clone());
    set_role(function, natural.blocks.iter().copied(), Role::Fallback);
    let (test, start) = (function.add_block(), function.add_block());
    *natural.entries[0].get_mut(function) = test.into();

    let mut writer = Writer::new(Builder::new(function, test, loc), evolution, nest.root);
    for (parameter, trips) in &nest.counts {
        let count = trips.emit_before(evolution, &mut writer.builder, nest.root, &[]);
        writer.bind(*parameter, count);
    }
    let passes = guard::emit(&mut writer, &nest.guard);
    writer.builder.branch(passes, start, entry);
    writer.builder.block = start;

    let (lockstep, constants, memory, slots) = Default::default();
    let mut emitter = Emitter { writer, lockstep, constants, memory, slots, role: Role::Main };
    emitter.steps(&plan.steps);
    for (var, scalar) in &nest.results {
        let value = emitter.read(scalar, None);
        emitter.writer.builder.assign(*var, value);
    }
    // What follows the nest may use anything that its last test computed.
    let builder = &mut emitter.writer.builder;
    builder.function.blocks[builder.block].insts.extend(header.into_iter().map(|mut inst| {
        inst.relax();
        inst
    }));
    builder.jump(exit);
}

impl Emitter<'_> {
    fn steps(&mut self, steps: &[Step]) {
        for step in steps {
            match step {
                Step::Run(statements) => {
                    self.for_each_copy(|it| statements.iter().for_each(|statement| it.statement(statement)))
                }
                Step::Loop(ladder) => self.ladder(ladder),
            }
            self.memory.forget();
        }
    }

    /// Does `work` for each copy in the open strips. That of the outermost strip changes fastest.
    fn for_each_copy(&mut self, mut work: impl FnMut(&mut Self)) {
        let depth = self.constants.len();
        for mut number in 0..self.lockstep.iter().map(|it| it.shape.copies).product() {
            for Lockstep { point, shape } in &self.lockstep {
                self.constants.push((*point, (number % shape.copies * shape.lanes).into()));
                number /= shape.copies;
            }
            work(self);
            self.constants.truncate(depth);
        }
    }

    /// `poly` in the copy that is being written, and in its first lane.
    fn resolved(&self, poly: &Poly) -> Poly {
        let value = |atom: &Atom| self.constants.iter().find(|it| it.0 == *atom).map(|it| it.1);
        let terms = poly.terms().iter().map(|(monomial, factor)| {
            let rest = monomial.iter().copied().filter(|atom| value(atom).is_none()).collect();
            (rest, monomial.iter().filter_map(value).fold(*factor, i64::wrapping_mul))
        });
        terms.collect()
    }

    fn ladder(&mut self, Ladder { source, held, rungs, is_reduction }: &Ladder) {
        let [lower, upper] = [(&source.range.lower, Op::SMax), (&source.range.upper, Op::SMin)].map(|(bounds, op)| {
            let bounds: Vec<Poly> = bounds.iter().map(|bound| self.resolved(bound)).collect();
            self.writer.extreme(&bounds, op)
        });
        let counter = self.writer.builder.function.add_var(Type::I64, Some(source.name.clone()));
        self.writer.builder.assign(counter, lower);
        // Memory may be loaded ahead of the loop only if the loop is going to.
        let is_entered =
            held.iter().any(|access| access.address.is_some()).then(|| self.writer.op(Op::Slt, &[lower, upper]));
        let done = is_entered.map(|condition| self.writer.begin_if(condition));
        for access in held.iter() {
            let is_written = uses(&source.body).any(|it| it.writes && it.access == access);
            self.for_each_copy(|emitter| emitter.hold(access, is_written));
        }
        let outer_role = self.role;
        for (position, rung) in rungs.iter().enumerate() {
            if *is_reduction {
                self.role = Role::Main;
            } else if position > 0 || source.extent == Extent::Scrap {
                self.role = Role::Leftover;
            }
            self.memory.forget();
            self.rung(source, rung, counter, upper);
        }
        self.role = outer_role;
        self.release();
        done.into_iter().for_each(|done| self.writer.end_if(done));
    }

    fn rung(&mut self, source: &Loop, rung: &Rung, counter: Var, upper: Operand) {
        let width = rung.shape.width();
        let iterations = width * self.lockstep.iter().map(|it| it.shape.width()).product::<u32>();
        let mark = LoopMark { loc: source.loc, role: self.role, iterations, apart: is_apart(source) };
        let limit = self.writer.op(Op::Sub, &[upper, Operand::int(Type::I64, i64::from(width) - 1)]);
        let [header, body, exit] = [(); 3].map(|()| self.writer.builder.function.add_block());
        self.writer.open();
        let builder = &mut self.writer.builder;
        builder.loc = source.loc;
        builder.jump(header);
        builder.block = header;
        builder.function.blocks[header].mark = Some(mark);
        let goes_on = builder.op(Op::Slt, &[counter.into(), limit]);
        builder.branch(goes_on, body, exit);
        builder.block = body;
        self.writer.bind(source.counter(), counter.into());

        if let Some(strip) = &rung.strip {
            for (base, scalar) in &strip.expanded {
                let (size, function) = (scalar.ty.bytes() * width, &mut self.writer.builder.function);
                let new_slot = || function.add_slot(Layout { size: size.into(), align: 16 }, None);
                let slot = *self.slots.entry((scalar.array, size)).or_insert_with(new_slot);
                let address = self.writer.builder.address(Place::Slot(slot));
                self.writer.bind(*base, address);
            }
            self.constants.push((strip.widths.counter, width.into()));
            self.steps(&rung.before);
            self.lockstep.push(Lockstep { point: strip.points.counter, shape: rung.shape });
            self.steps(&rung.together);
            self.lockstep.pop();
            self.steps(&rung.after);
            self.constants.pop();
        } else {
            self.steps(&rung.together);
        }

        self.writer.close();
        let step = Operand::int(Type::I64, if let Extent::Tiles(size) = source.extent { size } else { width.into() });
        let builder = &mut self.writer.builder;
        builder.loc = source.loc;
        let next = builder.value(Kind::Compute { op: Op::Add, strict: true }, Type::I64, &[counter.into(), step]);
        builder.assign(counter, next);
        builder.jump(header);
        builder.block = exit;
    }
}

/// Whether the vectorizer needs no test of its own: each array that is written is accessed at constant distances.
///
/// A read under a condition chooses its address at run time, and so hides its distance.
fn is_apart(source: &Loop) -> bool {
    let addresses = || uses(&source.body).filter_map(|it| Some((it, it.access.address.as_ref()?)));
    let is_plain = |(write, written): (Use, &Poly)| {
        let mut relatives = addresses().filter(|(other, _)| other.access.array == write.access.array);
        relatives
            .all(|(other, address)| (other.writes || !other.is_conditional) && distance(written, address).is_some())
    };
    source.is_innermost() && addresses().filter(|it| it.0.writes).all(is_plain)
}
