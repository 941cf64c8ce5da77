//! Value numbering down the dominator tree, so that equal addresses and conditions are one variable.

use rustc_hash::FxHashMap;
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
    let dominators = Dominators::new(&Cfg::new(function));
    // A subtree is visited in one piece, so a value that does not dominate the walk now never will again.
    let mut known: FxHashMap<Key, (BlockId, Var)> = FxHashMap::default();
    let mut substitution = Substitution::default();
    for &block in dominators.preorder() {
        let mut insts = std::mem::take(&mut function.blocks[block].insts);
        insts.retain_mut(|inst| {
            inst.operands.iter_mut().for_each(|operand| *operand = substitution.resolve(*operand));
            let Some(mut key) = key_of(inst, function, context) else { return true };
            if let Some(&(_, earlier)) = known.get(&key).filter(|(home, _)| dominators.dominates(*home, block)) {
                substitution.insert(inst.results[0], earlier.into());
                return false;
            }
            known.insert(key.clone(), (block, inst.results[0]));
            // A strict operation serves for a wrapping one. The other way round, its promise would be lost.
            if let Kind::Compute { strict: strict @ true, .. } = &mut key.kind {
                *strict = false;
                known.insert(key, (block, inst.results[0]));
            }
            true
        });
        function.blocks[block].insts = insts;
    }
    if substitution.is_empty() {
        return false;
    }
    substitution.apply(function);
    context.fired(&TECHNIQUE);
    true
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
