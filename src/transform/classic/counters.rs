//! Keeps a counter's old value from outliving its step, which would cost a move on the back edge.

use smallvec::SmallVec;

use super::loops::has_loops;
use crate::analysis::flow::Point;
use crate::analysis::{Carried, Definition, LoopId, Structure};
use crate::context::{Context, Technique};
use crate::ir::{Builder, Function, Inst, Op, Operand, Var};
use crate::transform::edit::split_edge;

pub const TECHNIQUE: Technique = Technique {
    name: "place-steps",
    family: "classic",
    summary: "steps a counter where its old and its new value need not be held at once",
};

struct Counter {
    id: LoopId,
    /// Its position among the parameters of the header.
    position: usize,
    carried: Carried,
    step: Operand,
    stepped_at: Point,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Remedy {
    /// Only the next iteration wants the new value, so that one takes the step, first thing.
    StepFirst,
    /// The code after the loop gets the old value by taking the step back.
    StepBack,
}

pub fn run(function: &mut Function, context: &mut Context) -> bool {
    if !context.allows(&TECHNIQUE) || !has_loops(function) {
        return false;
    }
    let structure = Structure::new(function);
    let survey = Survey::new(function, &structure);
    let counters = structure.loops.ids().flat_map(|id| survey.counters(id));
    let mut plans: Vec<(Remedy, Counter)> = counters.filter_map(|it| Some((survey.remedy(&it)?, it))).collect();
    // Stepping back splits exits, and an exit may be the back edge of an outer loop.
    plans.sort_by_key(|&(remedy, _)| remedy == Remedy::StepBack);
    for (remedy, counter) in &plans {
        match remedy {
            Remedy::StepFirst => step_first(function, &structure, counter),
            Remedy::StepBack => step_back(function, &structure, counter),
        }
        context.fired(&TECHNIQUE);
    }
    !plans.is_empty()
}

struct Survey<'f> {
    function: &'f Function,
    structure: &'f Structure,
    /// Where each variable is read. An argument of an edge counts as read in front of the edge's target.
    reads: Vec<SmallVec<[Point; 2]>>,
}

impl<'f> Survey<'f> {
    fn new(function: &'f Function, structure: &'f Structure) -> Survey<'f> {
        let mut reads = vec![SmallVec::new(); function.vars.len()];
        let mut note = |operands: &[Operand], block, index| {
            operands
                .iter()
                .filter_map(|it| it.var())
                .for_each(|var: Var| reads[var.index()].push(Point { block, index }));
        };
        for (id, block) in function.block_ids().zip(&function.blocks) {
            let last = block.insts.len();
            for (index, inst) in block.insts.iter().enumerate() {
                // A comparison is made next to its branch.
                let is_test = inst.results.first().is_some_and(|&it| block.terminator.operands.contains(&it.into()));
                note(&inst.operands, id, if is_test && inst.op().is_some() { last } else { index });
            }
            note(&block.terminator.operands, id, last);
            block.terminator.edges.iter().for_each(|edge| note(&edge.arguments, edge.target, 0));
        }
        Survey { function, structure, reads }
    }

    fn counters(&self, id: LoopId) -> impl Iterator<Item = Counter> + '_ {
        let Structure { loops, definitions, .. } = self.structure;
        loops[id].carried(self.function).into_iter().enumerate().filter_map(move |(position, carried)| {
            let Definition::Inst { block, index } = definitions.of(carried.next.var()?) else { return None };
            let (Op::Add, &[base, step]) = definitions.operation(self.function, carried.next)? else { return None };
            let is_fixed = step.var().is_none_or(|var| !loops.contains(id, definitions.block(var)));
            (base == carried.var.into() && is_fixed && loops.innermost(block) == Some(id)).then_some(Counter {
                id,
                position,
                carried,
                step,
                stepped_at: Point { block, index },
            })
        })
    }

    fn remedy(&self, &Counter { id, carried, stepped_at, .. }: &Counter) -> Option<Remedy> {
        let Structure { loops, dominators, .. } = self.structure;
        let reads = &self.reads[carried.var.index()];
        let is_outside = |read: &Point| !loops.contains(id, read.block);
        let is_later = |read: &Point| *read > stepped_at && !is_outside(read);
        let leaves_late = loops[id].exits.iter().any(|exit| dominators.dominates(stepped_at.block, exit.from));
        let outlives = leaves_late && reads.iter().any(is_outside);
        if self.reads[carried.next.var()?.index()].len() == 1 {
            (outlives || reads.iter().any(is_later)).then_some(Remedy::StepFirst)
        } else {
            (outlives && !reads.iter().any(is_later)).then_some(Remedy::StepBack)
        }
    }
}

fn step_first(function: &mut Function, structure: &Structure, counter: &Counter) {
    let (natural, &Counter { position, carried, step, .. }) = (&structure.loops[counter.id], counter);
    let (behind, loc) = (function.add_var_like(carried.var), natural.mark(function).loc);
    let initial = Builder::new(function, natural.preheader(), loc).op(Op::Sub, &[carried.initial, step]);
    natural.entries[0].get_mut(function).arguments[position] = initial;
    natural.back_edges[0].get_mut(function).arguments[position] = carried.var.into();
    let header = &mut function.blocks[natural.header];
    header.params[position] = behind;
    header.insts.insert(0, Inst::compute(Op::Add, carried.var, &[behind.into(), step], loc));
}

fn step_back(function: &mut Function, structure: &Structure, counter: &Counter) {
    let (natural, &Counter { carried, step, stepped_at, .. }) = (&structure.loops[counter.id], counter);
    let undo = Inst::compute(Op::Sub, carried.var, &[carried.next, step], natural.mark(function).loc);
    for &exit in natural.exits.iter().filter(|exit| structure.dominators.dominates(stepped_at.block, exit.from)) {
        let landing = split_edge(function, exit);
        function.blocks[landing].insts.push(undo.clone());
    }
}
