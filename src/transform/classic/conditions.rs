//! Gathers the tests that if-conversion leaves strung out, so that `a || b || c` is one condition and one choice.

use rustc_hash::FxHashMap;

use super::promote::rebuild_blocks;
use crate::analysis::Definitions;
use crate::context::{Context, Technique};
use crate::ir::{Builder, Const, Function, Inst, Op, Operand, Type};

pub const CHOICES: Technique = Technique {
    name: "merge-selects",
    family: "classic",
    summary: "makes one select of two that share an arm, under both their conditions",
};
pub const MEMBERSHIP: Technique = Technique {
    name: "test-membership",
    family: "classic",
    summary: "replaces comparisons with several nearby constants by a test of a range or of a bit",
};

pub fn merge_selects(function: &mut Function, context: &mut Context) -> bool {
    if !context.allows(&CHOICES) {
        return false;
    }
    let uses = function.use_counts();
    let (mut selects, mut changed) = (FxHashMap::<Operand, [Operand; 3]>::default(), false);
    rebuild_blocks(function, |builder, inst| {
        let (Some(Op::Select), &[outer, then, otherwise]) = (inst.op(), &inst.operands[..]) else { return None };
        let merged = match (selects.get(&then), selects.get(&otherwise)) {
            _ if builder.type_of(outer) != Type::I1 => return None,
            (Some(&[inner, both, rest]), _) if rest == otherwise => {
                Some([builder.op(Op::And, &[outer, inner]), both, rest])
            }
            (_, Some(&[inner, either, rest])) if either == then => {
                Some([builder.op(Op::Or, &[outer, inner]), either, rest])
            }
            _ => None,
        };
        let result = inst.results[0];
        if uses[result.index()] == 1 {
            selects.insert(result.into(), merged.unwrap_or([outer, then, otherwise]));
        }
        builder.function.blocks[builder.block].insts.push(Inst::compute(Op::Select, result, &merged?, inst.loc));
        changed = true;
        Some(())
    });
    if changed {
        context.fired(&CHOICES);
    }
    changed
}

/// `value` is among `members` or one of `others` holds; or with `And` for `join`, it is not and all of them hold.
struct Membership {
    value: Operand,
    /// In order.
    members: Vec<i64>,
    join: Op,
    others: Vec<Operand>,
}

pub fn test_membership(function: &mut Function, context: &mut Context) -> bool {
    if !context.allows(&MEMBERSHIP) {
        return false;
    }
    let definitions = Definitions::new(function);
    let insts = function.blocks.iter().flat_map(|block| &block.insts);
    let found: FxHashMap<_, _> =
        insts.filter_map(|it| Some((*it.results.first()?, Membership::of(function, &definitions, it)?))).collect();
    if found.is_empty() {
        return false;
    }
    rebuild_blocks(function, |builder, inst| {
        let test = found.get(inst.results.first()?)?.emit(builder);
        builder.assign(inst.results[0], test);
        Some(())
    });
    context.fired(&MEMBERSHIP);
    true
}

impl Membership {
    const MOST_MEMBERS: usize = 32;

    /// Sees `x == a || x == b || ...` and `x != a && x != b && ...`, if one test is cheaper.
    fn of(function: &Function, definitions: &Definitions, inst: &Inst) -> Option<Membership> {
        let join =
            inst.op().filter(|&op| matches!(op, Op::Or | Op::And) && function.type_of(inst.results[0]) == Type::I1)?;
        let comparison = if join == Op::Or { Op::Eq } else { Op::Ne };
        let (mut tests, mut others, mut work) = (Vec::new(), Vec::new(), inst.operands.to_vec());
        while let Some(part) = work.pop() {
            let has_room = work.len() + tests.len() + others.len() < Membership::MOST_MEMBERS;
            match definitions.operation(function, part) {
                Some((op, parts)) if op == join && has_room => work.extend(parts),
                Some((op, &[value, Operand::Const(member)])) if op == comparison && member.ty != Type::I1 => {
                    tests.push((value, member.signed(), part));
                }
                _ => others.push(part),
            }
        }
        tests.sort_unstable();
        let commonest = tests.chunk_by(|a, b| a.0 == b.0).max_by_key(|group| group.len())?;
        let (value, mut members) = (commonest[0].0, commonest.iter().map(|test| test.1).collect::<Vec<_>>());
        members.dedup();
        others.extend(tests.iter().filter(|test| test.0 != value).map(|test| test.2));
        let found = Membership { value, members, join, others };
        match found.members.len() {
            1 => None,
            count => (found.is_range() || (count > 2 && found.span() < 64)).then_some(found),
        }
    }

    fn span(&self) -> u64 {
        self.members[self.members.len() - 1].abs_diff(self.members[0])
    }

    fn is_range(&self) -> bool {
        self.span() == self.members.len() as u64 - 1
    }

    fn emit(&self, builder: &mut Builder) -> Operand {
        let offset = builder.op_with(Op::Sub, self.value, self.members[0]);
        let mut test = builder.op_with(Op::Ule, offset, self.span() as i64);
        if !self.is_range() {
            let bits = self.members.iter().fold(0, |bits, member| bits | 1 << member.abs_diff(self.members[0]));
            let set = builder.op(Op::Select, &[test, Const::new(Type::I64, bits).into(), Operand::int(Type::I64, 0)]);
            let amount = builder.resize(offset, Type::I64, false);
            let shifted = builder.op(Op::LShr, &[set, amount]);
            let bit = builder.op_with(Op::And, shifted, 1);
            test = builder.op_with(Op::Ne, bit, 0);
        }
        if self.join == Op::And {
            test = builder.op(Op::Not, &[test]);
        }
        self.others.iter().fold(test, |test, &other| builder.op(self.join, &[test, other]))
    }
}
