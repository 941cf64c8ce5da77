//! Value numbering down the dominator tree, so that equal addresses and conditions are one variable.
//!
//! What both arms of a branch compute moves in front of it.

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use crate::analysis::flow::Library;
use crate::analysis::{Cfg, Dominators};
use crate::context::{Context, Technique};
use crate::ir::{BlockId, Function, Inst, Kind, Operand, Type, Var};
use crate::transform::edit::Substitution;

pub const TECHNIQUE: Technique = Technique {
    name: "number-values",
    family: "classic",
    summary: "reuses a value that is computed on every path to here",
};

#[derive(Clone, PartialEq, Eq, Hash)]
struct Key {
    kind: Kind,
    ty: Type,
    operands: SmallVec<[Operand; 2]>,
}

pub fn run(function: &mut Function, context: &mut Context) -> bool {
    if !context.allows(&TECHNIQUE) {
        return false;
    }
    let cfg = Cfg::new(function);
    let dominators = Dominators::new(&cfg);
    // A subtree is visited in one piece, so a value that does not dominate the walk now never will again.
    let mut known: FxHashMap<Key, (BlockId, Var)> = FxHashMap::default();
    let mut substitution = Substitution::default();
    let mut raised: FxHashMap<Var, BlockId> = FxHashMap::default();
    let mut promised: FxHashSet<Var> = FxHashSet::default();
    for &block in dominators.preorder() {
        let fork = other_arm(function, &cfg, block);
        let mut insts = std::mem::take(&mut function.blocks[block].insts);
        insts.retain_mut(|inst| {
            inst.operands.iter_mut().for_each(|operand| *operand = substitution.resolve(*operand));
            let Some(mut key) = key_of(inst, function, context) else { return true };
            if let Some(((fork, arm), (home, earlier))) = fork.zip(known.get_mut(&key))
                && *home == arm
                && inst.can_speculate()
                && inst.is_strict() == promised.contains(earlier)
            {
                *home = fork;
                raised.insert(*earlier, fork);
            }
            if let Some(&(_, earlier)) = known.get(&key).filter(|(home, _)| dominators.dominates(*home, block)) {
                substitution.insert(inst.results[0], earlier.into());
                return false;
            }
            known.insert(key.clone(), (block, inst.results[0]));
            // A strict operation serves for a wrapping one. The other way round, its promise would be lost.
            if let Kind::Compute { strict: strict @ true, .. } = &mut key.kind {
                *strict = false;
                known.insert(key, (block, inst.results[0]));
                promised.insert(inst.results[0]);
            }
            true
        });
        function.blocks[block].insts = insts;
    }
    if substitution.is_empty() {
        return false;
    }
    for block in function.block_ids().filter(|_| !raised.is_empty()) {
        let is_raised = |inst: &mut Inst| inst.results.first().is_some_and(|result| raised.contains_key(result));
        let moved: Vec<Inst> = function.blocks[block].insts.extract_if(.., is_raised).collect();
        moved.into_iter().for_each(|inst| function.blocks[raised[&inst.results[0]]].insts.push(inst));
    }
    substitution.apply(function);
    context.fired(&TECHNIQUE);
    true
}

/// The branch that `block` is one arm of, and its other arm. Neither calls anything, so each runs to its end.
fn other_arm(function: &Function, cfg: &Cfg, block: BlockId) -> Option<(BlockId, BlockId)> {
    let &[fork] = cfg.predecessors(block) else { return None };
    let &[then, otherwise] = cfg.successors(fork) else { return None };
    let calls = |arm: BlockId| function.blocks[arm].insts.iter().any(|inst| matches!(inst.kind, Kind::Call(_)));
    let is_arm = |arm: BlockId| cfg.predecessors(arm).len() == 1 && !calls(arm);
    (is_arm(then) && is_arm(otherwise) && function.blocks[fork].mark.is_none())
        .then_some((fork, if block == then { otherwise } else { then }))
}

fn key_of(inst: &Inst, function: &Function, context: &Context) -> Option<Key> {
    let mut operands = inst.operands.clone();
    match inst.kind {
        Kind::Compute { op, .. } if op.is_commutative() => operands.sort(),
        Kind::Compute { .. } | Kind::Address(_) => {}
        _ if Library::called_by(inst, function, context.symbols) == Some(Library::Maths) => {}
        _ => return None,
    }
    Some(Key { kind: inst.kind.clone(), ty: function.type_of(inst.results[0]), operands })
}
