//! Puts a function in single-assignment form, so that one definition reaches each use.

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::edit::{Substitution, retain_params};
use crate::analysis::{Cfg, Dominators};
use crate::ir::{Block, BlockId, Const, Function, Op, Operand, Var, Variable};

/// Up to this many, needless parameters are quicker to remove afterwards than to avoid by finding where a variable lives.
const FEW_JOINS: usize = 16;

/// Also removes copies and needless block parameters. Every block must be reachable.
pub fn rebuild(function: &mut Function) {
    let cfg = Cfg::new(function);
    let dominators = Dominators::new(&cfg);
    add_params(function, &cfg, &dominators);
    rename(function, &dominators);
    prune_params(function);
}

/// Gives a variable a parameter at each join where different definitions of it may meet.
fn add_params(function: &mut Function, cfg: &Cfg, dominators: &Dominators) {
    let mut sites: Vec<SmallVec<[BlockId; 2]>> = vec![SmallVec::new(); function.vars.len()];
    let mut exposed = Vec::new();
    for param in &function.params {
        sites[param.var.index()].push(BlockId::ENTRY);
    }
    for id in function.block_ids() {
        let block = &function.blocks[id];
        let mut step = |uses: &mut dyn Iterator<Item = Operand>, definitions: &[Var]| {
            let outside = |var: &Var| sites[var.index()].last() != Some(&id);
            exposed.extend(uses.filter_map(Operand::var).filter(outside).map(|var| (var, id)));
            definitions.iter().for_each(|var| sites[var.index()].push(id));
        };
        step(&mut std::iter::empty(), &block.params);
        for inst in &block.insts {
            step(&mut inst.operands.iter().copied(), &inst.results);
        }
        step(&mut block.terminator.uses(), &[]);
    }
    exposed.retain(
        |&(var, user)| !matches!(sites[var.index()][..], [site] if site != user && dominators.dominates(site, user)),
    );
    exposed.sort_unstable();
    exposed.dedup();
    if exposed.is_empty() {
        return;
    }

    let frontiers = dominators.frontiers(cfg);
    let declared: Vec<usize> = function.blocks.iter().map(|block| block.params.len()).collect();
    for uses in exposed.chunk_by(|a, b| a.0 == b.0) {
        let (var, sites) = (uses[0].0, &sites[uses[0].0.index()]);
        let mut joins: Vec<BlockId> = meetings(sites, &frontiers, |_| true).take(FEW_JOINS).collect();
        if joins.len() == FEW_JOINS {
            let live = live_blocks(uses.iter().map(|&(_, user)| user), sites, cfg);
            joins = meetings(sites, &frontiers, |join| live.contains(&join)).collect();
        }
        for join in joins {
            let params = &mut function.blocks[join].params;
            if !params[..declared[join.index()]].contains(&var) {
                params.push(var);
            }
        }
    }
    for from in function.block_ids() {
        for (index, &target) in cfg.successors(from).iter().enumerate() {
            let added = function.blocks[target].params[declared[target.index()]..].to_vec();
            function.blocks[from].terminator.edges[index].arguments.extend(added.into_iter().map(Operand::Var));
        }
    }
}

/// The iterated dominance frontier of `sites`, as far as it passes through `wanted` blocks.
fn meetings(
    sites: &[BlockId],
    frontiers: &[Vec<BlockId>],
    wanted: impl Fn(BlockId) -> bool,
) -> impl Iterator<Item = BlockId> {
    let mut work: Vec<BlockId> = sites.iter().flat_map(|site| &frontiers[site.index()]).copied().collect();
    let mut seen = FxHashSet::default();
    std::iter::from_fn(move || {
        let join = std::iter::from_fn(|| work.pop()).find(|&join| wanted(join) && seen.insert(join))?;
        work.extend(&frontiers[join.index()]);
        Some(join)
    })
}

/// The blocks from whose start a path leads to one of the `users` without passing one of the sorted `sites`.
fn live_blocks(users: impl Iterator<Item = BlockId>, sites: &[BlockId], cfg: &Cfg) -> FxHashSet<BlockId> {
    let (mut work, mut live) = (Vec::from_iter(users), FxHashSet::default());
    while let Some(block) = work.pop() {
        if live.insert(block) {
            work.extend(cfg.predecessors(block).iter().filter(|earlier| sites.binary_search(earlier).is_err()));
        }
    }
    live
}

struct Renamer {
    old: Vec<Variable>,
    new: Vec<Variable>,
    /// What each old variable means at the point of the walk.
    current: Vec<Operand>,
    undo: Vec<(Var, Operand)>,
}

impl Renamer {
    fn bind(&mut self, var: Var, value: Operand) {
        self.undo.push((var, std::mem::replace(&mut self.current[var.index()], value)));
    }

    fn define(&mut self, var: &mut Var) {
        let fresh = Var::new(self.new.len());
        self.new.push(self.old[*var].clone());
        self.bind(std::mem::replace(var, fresh), fresh.into());
    }

    fn read(&self, operand: &mut Operand) {
        if let Operand::Var(var) = *operand {
            *operand = self.current[var.index()];
        }
    }

    fn block(&mut self, block: &mut Block) {
        block.params.iter_mut().for_each(|param| self.define(param));
        block.insts.retain_mut(|inst| {
            inst.operands.iter_mut().for_each(|operand| self.read(operand));
            if inst.op() != Some(Op::Copy) {
                inst.results.iter_mut().for_each(|result| self.define(result));
                return true;
            }
            if let Some(source) = inst.operands[0].var().filter(|&source| self.new[source].name.is_none()) {
                self.new[source].name = self.old[inst.results[0]].name.clone();
            }
            self.bind(inst.results[0], inst.operands[0]);
            false
        });
        block.terminator.uses_mut().for_each(|operand| self.read(operand));
    }
}

fn rename(function: &mut Function, dominators: &Dominators) {
    let old = std::mem::take(&mut function.vars);
    let current = old.iter().map(|variable| Const::new(variable.ty, 0).into()).collect();
    let mut renamer = Renamer { old, new: Vec::new(), current, undo: Vec::new() };
    function.params.iter_mut().for_each(|param| renamer.define(&mut param.var));
    let mut scopes: Vec<(BlockId, usize)> = Vec::new();
    for &block in dominators.preorder() {
        while let Some((_, height)) = scopes.pop_if(|(scope, _)| !dominators.dominates(*scope, block)) {
            for (var, value) in renamer.undo.drain(height..).rev() {
                renamer.current[var.index()] = value;
            }
        }
        scopes.push((block, renamer.undo.len()));
        renamer.block(&mut function.blocks[block]);
    }
    function.vars = renamer.new;
}

/// Removes the parameters that always get the same value, and those that only feed unused parameters.
pub fn prune_params(function: &mut Function) {
    let mut incoming: Vec<Vec<Operand>> = vec![Vec::new(); function.vars.len()];
    for edge in function.blocks.iter().flat_map(|block| &block.terminator.edges) {
        for (param, &argument) in function.blocks[edge.target].params.iter().zip(&edge.arguments) {
            incoming[param.index()].push(argument);
        }
    }

    let mut substitution = Substitution::default();
    let mut params: Vec<Var> = function.blocks.iter().flat_map(|block| block.params.iter().copied()).collect();
    let mut before = usize::MAX;
    while params.len() < before {
        before = params.len();
        params.retain(|&param| {
            let resolved = incoming[param.index()].iter().map(|&argument| substitution.resolve(argument));
            let mut others = resolved.filter(|&value| value != param.into());
            let only = others.next().filter(|&first| others.all(|value| value == first));
            only.inspect(|&value| substitution.insert(param, value)).is_none()
        });
    }
    substitution.apply(function);

    let mut used = vec![false; function.vars.len()];
    let mut work: Vec<Operand> = Vec::new();
    for block in &function.blocks {
        work.extend(block.insts.iter().flat_map(|inst| &inst.operands).chain(&block.terminator.operands));
    }
    while let Some(operand) = work.pop() {
        if let Some(var) = operand.var().filter(|var| !std::mem::replace(&mut used[var.index()], true)) {
            work.extend(incoming[var.index()].iter().map(|&argument| substitution.resolve(argument)));
        }
    }
    retain_params(function, |param| used[param.index()]);
}
