//! A builder that computes each value once, and outside the loops in which it does not change.
//!
//! The copies in a strip share most of their arithmetic, so this keeps the function small for the stages that follow.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::analysis::{Atom, Evolution, LoopId, Poly};
use crate::ir::{BlockId, Builder, Op, Operand, Type};
use crate::transform::nest::tree::slope;

/// The inside of a loop or of a branch.
#[derive(Default)]
struct Scope {
    /// While another scope is open in this one: the block in front of that.
    anchor: Option<BlockId>,
    atoms: Vec<(Atom, Operand)>,
    computed: FxHashMap<(Op, Type, SmallVec<[Operand; 3]>), Operand>,
}

pub struct Writer<'a> {
    pub builder: Builder<'a>,
    evolution: &'a Evolution<'a>,
    root: LoopId,
    scopes: Vec<Scope>,
    /// The scope in which each value is computed, if that is not the outermost.
    depths: FxHashMap<Operand, usize>,
    /// The invariants of the source, as they are in front of the nest.
    invariants: FxHashMap<Operand, Operand>,
}

impl<'a> Writer<'a> {
    pub fn new(builder: Builder<'a>, evolution: &'a Evolution<'a>, root: LoopId) -> Writer<'a> {
        let (depths, invariants) = Default::default();
        Writer { builder, evolution, root, scopes: vec![Scope::default()], depths, invariants }
    }

    fn depth(&self) -> usize {
        self.scopes.len() - 1
    }

    /// Opens a scope after the present block.
    pub fn open(&mut self) {
        let depth = self.depth();
        self.scopes[depth].anchor = Some(self.builder.block);
        self.scopes.push(Scope::default());
    }

    pub fn close(&mut self) {
        self.scopes.pop();
        let depth = self.depth();
        self.scopes[depth].anchor = None;
    }

    /// Starts code that runs if `condition` holds, and returns the block that is to follow it.
    pub fn begin_if(&mut self, condition: Operand) -> BlockId {
        let [then, done] = [(); 2].map(|()| self.builder.function.add_block());
        self.open();
        self.builder.branch(condition, then, done);
        self.builder.block = then;
        done
    }

    pub fn end_if(&mut self, done: BlockId) {
        self.close();
        self.builder.jump(done);
        self.builder.block = done;
    }

    /// Says that `value` comes into being in the present scope.
    pub fn local(&mut self, value: Operand) -> Operand {
        self.depths.insert(value, self.depth());
        value
    }

    pub fn bind(&mut self, atom: Atom, value: Operand) {
        let depth = self.depth();
        self.scopes[depth].atoms.push((atom, value));
        self.local(value);
    }

    /// Runs `work` at the end of what has been written in the scope at `depth`.
    fn at<T>(&mut self, depth: usize, work: impl FnOnce(&mut Builder) -> T) -> T {
        let block = self.builder.block;
        self.builder.block = self.scopes[depth].anchor.unwrap_or(block);
        let result = work(&mut self.builder);
        self.builder.block = block;
        result
    }

    pub fn compute(&mut self, op: Op, ty: Type, operands: &[Operand]) -> Operand {
        if let Some(plain) = crate::ir::simplified(op, ty, operands) {
            return plain;
        }
        let may_trap = op.is_division() && operands[1].constant().is_none_or(|it| matches!(it.signed(), 0 | -1));
        let needed = operands.iter().filter_map(|operand| self.depths.get(operand)).copied().max().unwrap_or(0);
        let (depth, key) = (if may_trap { self.depth() } else { needed }, (op, ty, operands.into()));
        if let Some(&known) = self.scopes[depth].computed.get(&key) {
            return known;
        }
        let value = self.at(depth, |builder| builder.compute(op, ty, operands));
        self.scopes[depth].computed.insert(key, value);
        self.depths.insert(value, depth);
        value
    }

    /// Applies an operator whose result has the type of its last operand, or is a condition.
    pub fn op(&mut self, op: Op, operands: &[Operand]) -> Operand {
        let ty = self.builder.type_of(operands[operands.len() - 1]);
        self.compute(op, if op.is_comparison() { ty.condition() } else { ty }, operands)
    }

    /// Truncates or sign-extends each lane.
    pub fn resize(&mut self, value: Operand, ty: Type) -> Operand {
        match ty.bits().cmp(&self.builder.type_of(value).bits()) {
            std::cmp::Ordering::Less => self.compute(Op::Trunc, ty, &[value]),
            std::cmp::Ordering::Equal => value,
            std::cmp::Ordering::Greater => self.compute(Op::SExt, ty, &[value]),
        }
    }

    /// A value of the source that the nest does not change.
    pub fn invariant(&mut self, operand: Operand) -> Operand {
        if let Some(&known) = self.invariants.get(&operand) {
            return known;
        }
        let (evolution, root) = (self.evolution, self.root);
        let value = self.at(0, |builder| evolution.hoist(builder, operand, root));
        self.invariants.insert(operand, value);
        value
    }

    fn atom(&mut self, atom: Atom) -> Operand {
        if let Some(&(_, value)) = self.scopes.iter().flat_map(|scope| &scope.atoms).find(|it| it.0 == atom) {
            return value;
        }
        let (evolution, root) = (self.evolution, self.root);
        let value = self.at(0, |builder| evolution.emit(builder, &atom.into(), root, &[]));
        self.scopes[0].atoms.push((atom, value));
        value
    }

    /// Adds the constant last, where it can become a displacement, and before it the terms from the outside in.
    pub fn poly(&mut self, poly: &Poly) -> Operand {
        let constant = poly.constant_term();
        let mut rest = poly - &constant.into();
        let counters: Vec<(Atom, Operand)> = self.scopes[1..].iter().flat_map(|scope| scope.atoms.clone()).collect();
        let mut moving = Vec::new();
        for (atom, value) in counters.into_iter().rev().filter(|it| poly.mentions(it.0)) {
            let slope = slope(&rest, atom);
            rest = &rest - &(&slope * &atom.into());
            let slope = self.poly(&slope);
            moving.push(self.op(Op::Mul, &[value, slope]));
        }
        let mut sum = Operand::int(Type::I64, 0);
        for (monomial, factor) in rest.terms() {
            let mut product = Operand::int(Type::I64, 1);
            for &atom in monomial {
                let value = self.atom(atom);
                product = self.op(Op::Mul, &[product, value]);
            }
            let term = self.op(Op::Mul, &[product, Operand::int(Type::I64, *factor)]);
            sum = self.op(Op::Add, &[sum, term]);
        }
        moving
            .into_iter()
            .rev()
            .chain([Operand::int(Type::I64, constant)])
            .fold(sum, |sum, term| self.op(Op::Add, &[sum, term]))
    }

    /// The least or the greatest of some polynomials, as `op` says.
    pub fn extreme(&mut self, polys: &[Poly], op: Op) -> Operand {
        let first = self.poly(&polys[0]);
        polys[1..].iter().fold(first, |extreme, poly| {
            let value = self.poly(poly);
            self.op(op, &[extreme, value])
        })
    }
}
