//! Names the variables, so that a block's parameter and its arguments share one name wherever their lives allow.

use petgraph::unionfind::UnionFind;
use rustc_hash::{FxHashMap, FxHashSet};

use super::types::Types;
use crate::analysis::Structure;
use crate::analysis::flow::{Effects, Liveness, Solution};
use crate::ir::{Function, Op, Operand, Var};

/// Gives out names that differ.
#[derive(Default)]
pub struct Namer {
    taken: FxHashSet<String>,
    tries: FxHashMap<String, usize>,
}

impl Namer {
    pub fn fresh(&mut self, stem: &str) -> String {
        let tries = self.tries.entry(stem.to_owned()).or_default();
        loop {
            let name = if *tries == 0 { stem.to_owned() } else { format!("{stem}.{tries}") };
            *tries += 1;
            if self.taken.insert(name.clone()) {
                return name;
            }
        }
    }
}

/// A name for each variable that is assigned.
pub fn variables(
    function: &Function,
    structure: &Structure,
    types: &Types,
    namer: &mut Namer,
) -> FxHashMap<Var, String> {
    let mut copies = copies(function, structure);
    copies.retain(|&(to, from)| types.of(function, to) == types.of(function, from));
    let mut conflicts =
        conflicts(function, structure, &copies.iter().flat_map(|&(a, b)| [a.index(), b.index()]).collect());
    let mut classes = UnionFind::<usize>::new(function.vars.len());
    for (to, from) in copies {
        let (a, b) = (classes.find(to.index()), classes.find(from.index()));
        if a != b && conflicts[a].iter().all(|&other| classes.find(other) != b) {
            classes.union(a, b);
            conflicts[classes.find(a)] = [a, b].map(|class| std::mem::take(&mut conflicts[class])).concat();
        }
    }
    let params = function.params.iter().map(|param| param.var);
    let mut vars: Vec<Var> = params.chain(function.blocks.iter().flat_map(|block| block.definitions())).collect();
    vars.sort_by_key(|&var| function.vars[var].name.is_none());
    let mut names = FxHashMap::default();
    let name = |var: Var| {
        let stem = function.vars[var].name.as_deref().unwrap_or("t");
        (var, names.entry(classes.find(var.index())).or_insert_with(|| namer.fresh(stem)).clone())
    };
    vars.into_iter().map(name).collect()
}

/// Each destination and source of a copy, those in the deepest loops first.
fn copies(function: &Function, structure: &Structure) -> Vec<(Var, Var)> {
    let mut blocks = structure.cfg.order().to_vec();
    blocks.sort_by_key(|&block| std::cmp::Reverse(structure.loops.depth(block)));
    let mut copies = Vec::new();
    for block in blocks.into_iter().map(|block| &function.blocks[block]) {
        for edge in &block.terminator.edges {
            copies.extend(function.blocks[edge.target].params.iter().copied().zip(edge.arguments.iter().copied()));
        }
        let plain = block.insts.iter().filter(|inst| matches!(inst.op(), Some(Op::Copy | Op::ZExt)));
        copies.extend(plain.map(|inst| (inst.results[0], inst.operands[0])));
    }
    copies.into_iter().filter_map(|(to, from)| Some((to, from.var()?))).collect()
}

/// For each of the `candidates`, those of which one is live where the other is assigned.
fn conflicts(function: &Function, structure: &Structure, candidates: &FxHashSet<usize>) -> Vec<Vec<usize>> {
    let effects = Effects::on_variables(function);
    let liveness = Solution::new(function, structure, Liveness::new(function, &effects));
    let mut conflicts = vec![Vec::new(); function.vars.len()];
    for (id, block) in function.block_ids().zip(&function.blocks) {
        let mut assign = |var: usize, live: Vec<usize>| {
            for other in live.into_iter().filter(|other| *other != var && candidates.contains(other)) {
                conflicts[var].push(other);
                conflicts[other].push(var);
            }
        };
        let mut live = liveness.at_end(id).clone();
        live.extend(block.terminator.uses().filter_map(Operand::var).map(Var::index));
        for inst in block.insts.iter().rev() {
            for result in inst.results.iter().map(|result| result.index()) {
                if candidates.contains(&result) {
                    assign(result, live.members());
                }
                live.remove(result);
            }
            live.extend(inst.operands.iter().filter_map(|operand| operand.var()).map(Var::index));
        }
        let inputs = function.params.iter().map(|param| param.var).filter(|_| id.index() == 0);
        let params: Vec<usize> = inputs.chain(block.params.iter().copied()).map(Var::index).collect();
        live.extend(params.iter().copied());
        params.into_iter().filter(|param| candidates.contains(param)).for_each(|param| assign(param, live.members()));
    }
    conflicts
}
