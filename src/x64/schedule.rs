//! Reorders blocks so that values need few registers, and a loop's variables can be stepped in place.

use rustc_hash::{FxHashMap, FxHashSet};

use super::nesting::Nesting;
use crate::analysis::{Definition, Definitions};
use crate::ir::{Block, Exit, Function, Inst, Kind, Op, Operand, Var};

/// Delays loads and steps until something needs them, and the tested comparison until the branch. The old value of a
/// block parameter is then usually dead when the new one is made, so both can have one register.
pub fn delay(function: &mut Function) {
    let edges = function.blocks.iter().flat_map(|block| &block.terminator.edges);
    let pairs = edges.flat_map(|edge| edge.arguments.iter().zip(&function.blocks[edge.target].params));
    let mut becomes: FxHashMap<Var, Vec<Var>> = FxHashMap::default();
    for (argument, &param) in pairs.filter_map(|(argument, param)| Some((argument.var()?, param))) {
        becomes.entry(argument).or_default().push(param);
    }
    let params: FxHashSet<Var> = becomes.values().flatten().copied().collect();
    function.blocks.iter_mut().for_each(|block| delay_in(block, &becomes, &params));
}

/// `becomes` has the parameters that edges pass each variable to.
fn delay_in(block: &mut Block, becomes: &FxHashMap<Var, Vec<Var>>, params: &FxHashSet<Var>) {
    let tested = block.terminator.operands.first().filter(|_| block.terminator.exit == Exit::Branch).copied();
    let reads = block.insts.iter().enumerate().flat_map(|(at, inst)| vars(inst).map(move |var| (var, at)));
    let last_read: FxHashMap<Var, usize> = reads.collect();
    // The results that cost a register while a user waits. Sums of other values go into an address for free.
    let mut costly: FxHashSet<Var> = FxHashSet::default();
    let mut local: FxHashSet<Var> = FxHashSet::default();
    let mut due: FxHashMap<usize, Vec<Var>> = FxHashMap::default();
    let mut waiting = Waiting::default();
    for (at, inst) in std::mem::take(&mut block.insts).into_iter().enumerate() {
        let replaced = inst.results.first().and_then(|result| becomes.get(result)).map_or(&[][..], Vec::as_slice);
        let steps = !replaced.is_empty()
            && vars(&inst).any(|var| params.contains(&var))
            && !vars(&inst).any(|var| local.contains(&var));
        let deadline = replaced.iter().filter_map(|param| last_read.get(param)).max().filter(|&&last| last > at);
        let is_free = !vars(&inst).any(|var| costly.contains(&var));
        let waits = match inst.kind {
            Kind::Compute { op: Op::Add | Op::Sub, .. } if steps => true,
            Kind::Compute { op, .. } if op.is_comparison() && tested == Some(inst.results[0].into()) => true,
            Kind::Compute { .. } => {
                deadline.inspect(|&&last| due.entry(last).or_default().push(inst.results[0])).is_some()
            }
            Kind::Load { volatile: false } => is_free && last_read.contains_key(&inst.results[0]),
            _ => false,
        };
        let is_sum = matches!(inst.op(), Some(Op::Add | Op::Sub));
        let in_address =
            matches!(inst.op(), Some(Op::Add | Op::Shl | Op::Mul)) || matches!(inst.kind, Kind::Address(_));
        costly.extend(inst.results.iter().filter(|_| !(in_address && is_free)));
        local.extend(&inst.results);
        if waits {
            waiting.hold(inst, steps && is_sum)
        } else {
            waiting.place(inst)
        }
        due.remove(&at).into_iter().flatten().for_each(|result| waiting.release(result.into()));
    }
    block.insts = waiting.finish(tested);
}

fn vars(inst: &Inst) -> impl Iterator<Item = Var> + '_ {
    inst.operands.iter().filter_map(|operand| operand.var())
}

/// Moves a step onto the back edge that is its only user, if the old value is read after it: by the loop's test, say,
/// or once the loop has ended.
pub fn step_on_edges(function: &mut Function, nesting: &Nesting) {
    // For each variable, how often it is read, and the position and index of the last reader.
    let mut reads = vec![(0, (0, 0)); function.vars.len()];
    for (position, &id) in nesting.order.iter().enumerate() {
        let block = &function.blocks[id];
        let operands =
            block.insts.iter().zip(0..).flat_map(|(inst, at)| inst.operands.iter().map(move |&used| (used, at)));
        for (operand, index) in operands.chain(block.terminator.uses().map(|used| (used, usize::MAX))) {
            if let Some(var) = operand.var() {
                reads[var.index()] = (reads[var.index()].0 + 1, (position, index));
            }
        }
    }
    let definitions = Definitions::new(function);
    for (position, &latch) in nesting.order.iter().enumerate() {
        let [edge] = &function.blocks[latch].terminator.edges[..] else { continue };
        if nesting.position(edge.target) > position {
            continue;
        }
        let late = |(&param, &next): (&Var, &Operand)| {
            let Definition::Inst { block, index } = definitions.of(next.var()?) else { return None };
            let step = &function.blocks[block].insts[index];
            let settled = |operand: &Operand| {
                let before = |var| nesting.position(definitions.block(var)) < nesting.position(edge.target);
                *operand == param.into() || operand.var().is_none_or(before)
            };
            let steps = matches!(step.op(), Some(Op::Add | Op::Sub)) && step.operands.iter().all(settled);
            let overlaps = reads[param.index()].1 > (nesting.position(block), index);
            (steps && overlaps && reads[next.var()?.index()].0 == 1).then(|| step.clone())
        };
        let steps: Vec<Inst> =
            function.blocks[edge.target].params.iter().zip(&edge.arguments).filter_map(late).collect();
        // The old instruction stays behind, unused.
        for mut step in steps {
            let (old, new) = (step.results[0], function.add_var_like(step.results[0]));
            step.results[0] = new;
            let block = &mut function.blocks[latch];
            block.terminator.uses_mut().filter(|used| **used == old.into()).for_each(|used| *used = new.into());
            block.insts.push(step);
        }
    }
}

/// The instructions that are held back, and those that have their place.
#[derive(Default)]
struct Waiting {
    /// By result, each with whether it steps a parameter.
    held: FxHashMap<Var, (Inst, bool)>,
    order: Vec<Var>,
    loads: Vec<Var>,
    placed: Vec<Inst>,
}

impl Waiting {
    fn hold(&mut self, inst: Inst, steps: bool) {
        if inst.op().is_none() {
            // What its address needs may be a step, which other loads have to precede.
            self.release(inst.operands[0]);
            self.loads.push(inst.results[0]);
        }
        self.order.push(inst.results[0]);
        self.held.insert(inst.results[0], (inst, steps));
    }

    fn release(&mut self, operand: Operand) {
        if let Some((inst, steps)) = operand.var().and_then(|var| self.held.remove(&var)) {
            if steps {
                self.release_loads();
            }
            self.place(inst);
        }
    }

    /// A load must not pass an effect, and should not pass a step of what its address is made of.
    fn release_loads(&mut self) {
        std::mem::take(&mut self.loads).into_iter().for_each(|load| self.release(load.into()));
    }

    fn place(&mut self, inst: Inst) {
        inst.operands.iter().for_each(|&operand| self.release(operand));
        if inst.has_effect() {
            self.release_loads();
        }
        self.placed.push(inst);
    }

    /// The step that the branch tests goes last, where its flags can serve.
    fn finish(mut self, tested: Option<Operand>) -> Vec<Inst> {
        self.release_loads();
        let test = tested.and_then(|tested| self.held.get(&tested.var()?));
        let last: Vec<Operand> =
            test.into_iter().flat_map(|(inst, _)| inst.operands.iter().copied()).chain(tested).collect();
        let others =
            std::mem::take(&mut self.order).into_iter().map(Operand::Var).filter(|result| !last.contains(result));
        others.chain(last.iter().copied()).for_each(|result| self.release(result));
        self.placed
    }
}
