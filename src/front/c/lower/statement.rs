//! Statements.

use smallvec::smallvec;

use super::expression::expectation;
use super::state::{Lowering, Storage};
use crate::front::c::ast::{Expr, LabelId, LocalId, Loop, Stmt};
use crate::front::c::problem::Problem;
use crate::ir::{self, BlockId, Edge, Exit, Kind, LoopMark, Operand, Role, Terminator};

impl Lowering<'_> {
    pub fn statement(&mut self, statement: &Stmt) {
        match statement {
            Stmt::Expr(expr) => {
                self.b.loc = expr.loc;
                self.effects(expr);
            }
            Stmt::Block(statements) => statements.iter().for_each(|statement| self.statement(statement)),
            Stmt::Initialize(local, items, loc) => {
                self.b.loc = *loc;
                self.initialize(*local, items);
            }
            Stmt::Allocate(array, size) => self.allocate(*array, size),
            Stmt::Release(array) => self.release(*array),
            Stmt::If(arms, otherwise) => self.if_chain(arms, otherwise.as_deref()),
            Stmt::Loop(source) => self.repeat(source),
            Stmt::Switch(value, cases, default) => {
                let default = self.label(*default);
                self.b.loc = value.loc;
                let value = self.scalar(value);
                self.switch(value, cases.iter().copied(), default);
            }
            Stmt::Label(label) => {
                let block = self.label(*label);
                self.b.loc = self.body.labels[*label].loc;
                self.fall_into(block);
            }
            Stmt::Goto(label, arrays, loc) => {
                self.b.loc = *loc;
                self.goto(*label, arrays);
            }
            Stmt::ComputedGoto(address) => self.computed_goto(address),
            Stmt::Return(value, loc) => {
                self.b.loc = *loc;
                let value = value.as_ref().map(|value| self.value(value));
                self.ret(value);
            }
        }
    }

    fn label(&mut self, label: LabelId) -> BlockId {
        *self.labels[label.index()].get_or_insert_with(|| {
            let block = self.b.function.add_block();
            self.b.function.blocks[block].label.clone_from(&self.body.labels[label].name);
            block
        })
    }

    fn goto(&mut self, label: LabelId, arrays: &[LocalId]) {
        match arrays.strip_prefix(&self.body.labels[label].arrays[..]) {
            Some([]) => {}
            Some([outermost, ..]) => self.release(*outermost),
            None => self.problem(Problem::new(self.b.loc, "this jumps into the scope of a variable-length array")),
        }
        let target = self.label(label);
        self.finish(Terminator::jump(target, self.b.loc));
    }

    /// All of them share one switch, or the edges would number the jumps times the labels. The back end copies it.
    fn computed_goto(&mut self, address: &Expr) {
        self.b.loc = address.loc;
        let address = self.scalar(address);
        let (target, is_new) = (self.dispatch.unwrap_or_else(|| self.b.function.add_block()), self.dispatch.is_none());
        self.dispatch = Some(target);
        self.finish(Terminator::jump(Edge { target, arguments: vec![address] }, self.b.loc));
        if is_new {
            let (label, nowhere) = (self.b.function.add_var(ir::Type::I64, None), self.new_block());
            self.b.function.blocks[target].params.push(label);
            self.b.block = target;
            self.switch(label.into(), (1..).zip(self.body.addressed.iter().copied()), nowhere);
        }
    }

    fn switch(&mut self, value: Operand, cases: impl Iterator<Item = (u64, LabelId)>, default: BlockId) {
        let (values, mut targets): (Vec<u64>, Vec<BlockId>) =
            cases.map(|(case, label)| (case, self.label(label))).unzip();
        targets.push(default);
        self.finish(match value {
            Operand::Const(known) => {
                let position = values.iter().position(|&case| case == known.bits).unwrap_or(values.len());
                Terminator::jump(targets[position], self.b.loc)
            }
            Operand::Var(_) => {
                let edges = targets.into_iter().map(Edge::from).collect();
                Terminator { exit: Exit::Switch(values), operands: smallvec![value], edges, loc: self.b.loc }
            }
        });
    }

    fn if_chain(&mut self, arms: &[(Expr, Stmt)], otherwise: Option<&Stmt>) {
        let (outer, done) = (self.cold, self.new_block());
        for (position, (test, body)) in arms.iter().enumerate() {
            let (before, expected) = (self.cold, expectation(test));
            let is_last = position + 1 == arms.len() && otherwise.is_none() && expected != Some(true);
            let (then, next) = (self.new_block(), if is_last { done } else { self.new_block() });
            self.branch(test, then, next);
            self.cold = before || expected == Some(false);
            self.enter(then);
            self.statement(body);
            self.b.jump(done);
            self.cold = before || expected == Some(true);
            self.enter(next);
        }
        otherwise.inspect(|body| self.statement(body));
        if self.b.block != done {
            self.b.jump(done);
        }
        self.cold = outer;
        self.enter(done);
    }

    fn repeat(&mut self, Loop { test, tests_first, body, step, next, done, loc }: &Loop) {
        let (header, next, done) = (self.new_block(), self.label(*next), self.label(*done));
        self.b.loc = *loc;
        self.fall_into(header);
        // `do ... while (0)` is no loop.
        if test.truth() != Some(false) {
            self.b.function.blocks[header].mark =
                Some(LoopMark { loc: *loc, role: Role::Main, iterations: 1, apart: false });
        }
        if *tests_first {
            let first = self.new_block();
            self.branch(test, first, done);
            self.enter(first);
        }
        self.statement(body);
        self.b.loc = *loc;
        self.fall_into(next);
        step.iter().for_each(|step| self.effects(step));
        if *tests_first {
            self.b.jump(header)
        } else {
            self.branch(test, header, done)
        }
        self.enter(done);
    }

    fn allocate(&mut self, array: LocalId, size: &Expr) {
        let Storage::Indirect { address, saved_stack } = self.storage(array) else { return };
        self.b.loc = size.loc;
        let (size, align) = (self.scalar(size), self.program.unit.locals[array].align);
        let stack = self.b.value(Kind::StackSave, ir::Type::I64, &[]);
        self.b.assign(saved_stack, stack);
        let padded = self.offset(size, if align > 16 { align } else { 0 });
        let start = self.b.value(Kind::Alloca, ir::Type::I64, &[padded]);
        let start = if align > 16 { self.round_up(start, align) } else { start };
        self.b.assign(address, start);
    }

    /// Frees a variable-length array. Memory from `alloca` has to outlast it, so then nothing is freed.
    pub fn release(&mut self, array: LocalId) {
        if let (Storage::Indirect { saved_stack, .. }, false) = (self.storage(array), self.body.calls_alloca) {
            self.b.effect(Kind::StackRestore, &[saved_stack.into()]);
        }
    }
}
