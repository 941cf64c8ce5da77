//! Conditional constant propagation: a value is taken to be constant, and a block dead, until shown otherwise.

use smallvec::SmallVec;

use super::tidy::edge_taken;
use crate::context::{Context, Technique};
use crate::ir::{BlockId, Const, Function, Inst, Op, Operand, Var, eval};

pub const TECHNIQUE: Technique = Technique {
    name: "propagate-constants",
    family: "classic",
    summary: "finds the values that are constant on all the paths that can run",
};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Value {
    Unseen,
    Always(Const),
    Varying,
}

impl Value {
    fn meet(self, other: Value) -> Value {
        match (self, other) {
            (Value::Unseen, value) | (value, Value::Unseen) => value,
            _ if self == other => self,
            _ => Value::Varying,
        }
    }
}

struct Propagation<'f> {
    function: &'f Function,
    values: Vec<Value>,
    runs: Vec<bool>,
    /// The statements that read each variable, by block and index.
    readers: Vec<SmallVec<[(BlockId, usize); 2]>>,
    work: Vec<(BlockId, usize)>,
}

pub fn run(function: &mut Function, context: &mut Context) -> bool {
    if !context.allows(&TECHNIQUE) {
        return false;
    }
    let values = Propagation::new(function).solve();
    let mut changed = false;
    for operand in function.blocks.iter_mut().flat_map(|block| block.uses_mut()) {
        if let Some(Value::Always(constant)) = operand.var().map(|var| values[var.index()]) {
            *operand = constant.into();
            changed = true;
        }
    }
    if changed {
        context.fired(&TECHNIQUE);
    }
    changed
}

impl<'f> Propagation<'f> {
    fn new(function: &'f Function) -> Propagation<'f> {
        let mut readers = vec![SmallVec::new(); function.vars.len()];
        for id in function.block_ids() {
            let block = &function.blocks[id];
            let operands =
                block.insts.iter().enumerate().flat_map(|(at, inst)| inst.operands.iter().map(move |&it| (at, it)));
            for (index, operand) in operands.chain(block.terminator.uses().map(|it| (block.insts.len(), it))) {
                operand.var().inspect(|var| readers[var.index()].push((id, index)));
            }
        }
        let mut values = vec![Value::Unseen; function.vars.len()];
        function.params.iter().for_each(|param| values[param.var.index()] = Value::Varying);
        Propagation { function, values, runs: vec![false; function.blocks.len()], readers, work: Vec::new() }
    }

    fn solve(mut self) -> Vec<Value> {
        self.reach(BlockId::ENTRY);
        while let Some((block, index)) = self.work.pop() {
            match self.function.blocks[block].insts.get(index) {
                Some(inst) => {
                    let value = self.evaluate(inst);
                    inst.results.iter().for_each(|&result| self.lower(result, value));
                }
                None => self.leave(block),
            }
        }
        self.values
    }

    fn value(&self, operand: Operand) -> Value {
        match operand {
            Operand::Var(var) => self.values[var.index()],
            Operand::Const(constant) => Value::Always(constant),
        }
    }

    fn reach(&mut self, block: BlockId) {
        if !std::mem::replace(&mut self.runs[block.index()], true) {
            self.work.extend((0..=self.function.blocks[block].insts.len()).rev().map(|index| (block, index)));
        }
    }

    fn lower(&mut self, var: Var, value: Value) {
        let lowered = self.values[var.index()].meet(value);
        if std::mem::replace(&mut self.values[var.index()], lowered) != lowered {
            self.work.extend(self.readers[var.index()].iter().filter(|(block, _)| self.runs[block.index()]));
        }
    }

    fn evaluate(&self, inst: &Inst) -> Value {
        let Some(op) = inst.op() else { return Value::Varying };
        let values: SmallVec<[Value; 3]> = inst.operands.iter().map(|&operand| self.value(operand)).collect();
        let constant = |value: &Value| if let Value::Always(constant) = *value { Some(constant) } else { None };
        match (op, &values[..]) {
            _ if values.contains(&Value::Unseen) => Value::Unseen,
            (Op::Select, &[Value::Always(condition), then, otherwise]) if !condition.ty.is_vector() => {
                if condition.bits == 0 { otherwise } else { then }
            }
            (Op::Select, &[_, then, otherwise]) => then.meet(otherwise),
            (Op::Mul | Op::And, &[Value::Always(zero), _] | &[_, Value::Always(zero)]) if zero.bits == 0 => {
                Value::Always(zero)
            }
            _ => (values.iter().map(constant).collect::<Option<SmallVec<[Const; 3]>>>())
                .and_then(|constants| eval::fold(op, &constants, self.function.type_of(inst.results[0])))
                .map_or(Value::Varying, Value::Always),
        }
    }

    fn leave(&mut self, block: BlockId) {
        let terminator = &self.function.blocks[block].terminator;
        let edges = match terminator.operands.first().map(|&operand| self.value(operand)) {
            Some(Value::Always(constant)) if !terminator.edges.is_empty() => {
                std::slice::from_ref(&terminator.edges[edge_taken(terminator, constant.bits)])
            }
            Some(Value::Unseen) => &[],
            _ => &terminator.edges[..],
        };
        for edge in edges {
            for (&param, &argument) in self.function.blocks[edge.target].params.iter().zip(&edge.arguments) {
                self.lower(param, self.value(argument));
            }
            self.reach(edge.target);
        }
    }
}
