//! Adds vectors before their lanes, where a sum has the totals of several short vector loops.
//!
//! A block of 16 by 16 then costs one total, and not one for each row.

use super::lanes::fold_lanes;
use crate::analysis::{LoopId, Structure};
use crate::context::{Context, Technique};
use crate::ir::{BlockId, Builder, Function, Inst, Op, Operand, Var};
use crate::transform::edit::split_edge;

pub const TECHNIQUE: Technique = Technique {
    name: "merge-totals",
    family: "vector",
    summary: "adds the vectors of several sums, or of each iteration, before it adds their lanes",
};

/// An integer that is the sum of some scalars and of the lanes of some vectors, which have one type.
struct Sum {
    result: Var,
    block: BlockId,
    scalars: Vec<Operand>,
    vectors: Vec<Operand>,
}

pub fn run(function: &mut Function, context: &mut Context) -> bool {
    let instructions = || function.blocks.iter().flat_map(|block| &block.insts);
    if !context.allows(&TECHNIQUE) || instructions().all(|inst| inst.op() != Some(Op::Lane)) {
        return false;
    }
    let (structure, uses) = (Structure::new(function), function.use_counts());
    let mut is_part = vec![false; function.vars.len()];
    let mut found = Vec::new();
    // The whole of a sum comes after its parts.
    for block in function.block_ids().rev() {
        for inst in function.blocks[block].insts.iter().rev().filter(|inst| inst.op() == Some(Op::Add)) {
            let result = inst.results[0];
            if !is_part[result.index()] && !function.type_of(result).is_vector() {
                let terms = terms(function, &structure, &uses, result, &mut is_part);
                let sum = Sum::new(function, &structure, result, terms);
                let carried = sum.carried(function, &structure, &uses);
                found.extend((sum.vectors.len() + usize::from(carried.is_some()) > 1).then_some((sum, carried)));
            }
        }
    }
    for (sum, carried) in &found {
        sum.rewrite(function, &structure, *carried);
        context.fired(&TECHNIQUE);
    }
    !found.is_empty()
}

/// What `whole` adds up, through the additions of its own block that have no other use.
fn terms(function: &Function, structure: &Structure, uses: &[u32], whole: Var, is_part: &mut [bool]) -> Vec<Operand> {
    let definitions = &structure.definitions;
    let (mut open, mut terms) = (vec![Operand::Var(whole)], Vec::new());
    while let Some(term) = open.pop() {
        let is_own =
            |&var: &Var| var == whole || (uses[var.index()] == 1 && definitions.block(var) == definitions.block(whole));
        match (term.var().filter(is_own), definitions.operation(function, term)) {
            (Some(var), Some((Op::Add, &[a, b]))) => {
                is_part[var.index()] = true;
                open.extend([b, a]);
            }
            _ => terms.push(term),
        }
    }
    terms
}

impl Sum {
    fn new(function: &Function, structure: &Structure, result: Var, terms: Vec<Operand>) -> Sum {
        let operation = |operand: Operand| structure.definitions.operation(function, operand);
        // The vector of two lanes that these are.
        let pair = |low: Operand, high: Operand| match (operation(low)?, operation(high)?) {
            ((Op::Lane, &[a, Operand::Const(first)]), (Op::Lane, &[b, Operand::Const(second)])) => {
                (a == b && function.type_of(a).lanes == 2 && (first.bits, second.bits) == (0, 1)).then_some(a)
            }
            _ => None,
        };
        // The vector whose halves were added to make this one.
        let unfolded = |&vector: &Operand| {
            let (Op::Add, &[low, high]) = operation(vector)? else { return None };
            let ((Op::LowHalf, &[a]), (Op::HighHalf, &[b])) = (operation(low)?, operation(high)?) else { return None };
            (a == b).then_some(a)
        };
        let mut sum =
            Sum { result, block: structure.definitions.block(result), scalars: Vec::new(), vectors: Vec::new() };
        for term in terms {
            let vector = std::iter::successors(sum.scalars.last().and_then(|&low| pair(low, term)), unfolded).last();
            match vector
                .filter(|&it| sum.vectors.first().is_none_or(|&other| function.type_of(other) == function.type_of(it)))
            {
                Some(vector) => {
                    sum.scalars.pop();
                    sum.vectors.push(vector);
                }
                None => sum.scalars.push(term),
            }
        }
        sum
    }

    /// The variable that a loop only adds this to, if that loop ends at its header.
    fn carried(&self, function: &Function, structure: &Structure, uses: &[u32]) -> Option<(LoopId, Var)> {
        let id = structure.loops.innermost(self.block).filter(|_| !self.vectors.is_empty())?;
        let natural = &structure.loops[id];
        let var = natural.carried(function).into_iter().find(|it| it.next == self.result.into())?.var;
        let inside = natural.blocks.iter().flat_map(|&block| function.blocks[block].uses());
        let leaving = natural.exits.iter().flat_map(|exit| &exit.get(function).arguments);
        let is_private =
            inside.filter(|&it| it == var.into()).count() == 1 + leaving.filter(|&&it| it == var.into()).count();
        let ends_first = self.block != natural.header && natural.exits.iter().all(|exit| exit.from == natural.header);
        (is_private && ends_first && uses[self.result.index()] == 1 && self.scalars.contains(&var.into()))
            .then_some((id, var))
    }

    fn rewrite(&self, function: &mut Function, structure: &Structure, carried: Option<(LoopId, Var)>) {
        let insts = &mut function.blocks[self.block].insts;
        let position = insts.iter().position(|inst| inst.results.contains(&self.result)).expect("it is computed there");
        let (later, loc) = (insts.split_off(position + 1), insts.remove(position).loc);
        let mut builder = Builder::new(function, self.block, loc);
        let (vector, mut scalars) = (add(&mut builder, &self.vectors), self.scalars.clone());
        if let Some((id, var)) = carried {
            let (natural, ty) = (&structure.loops[id], builder.type_of(vector));
            let partial = builder.function.add_var(ty, None);
            builder.function.blocks[self.block].insts.push(Inst::compute(
                Op::Add,
                partial,
                &[partial.into(), vector],
                loc,
            ));
            Builder::new(builder.function, natural.preheader(), loc).assign(partial, Operand::int(ty, 0));
            for &exit in &natural.exits {
                let block = split_edge(builder.function, exit);
                let mut after = Builder::new(builder.function, block, loc);
                let parts = [var.into(), fold_lanes(&mut after, Op::Add, partial.into())];
                let whole = add(&mut after, &parts);
                after.assign(var, whole);
            }
        } else {
            scalars.push(fold_lanes(&mut builder, Op::Add, vector));
        }
        let sum = add(&mut builder, &scalars);
        builder.assign(self.result, sum);
        function.blocks[self.block].insts.extend(later);
    }
}

fn add(builder: &mut Builder, terms: &[Operand]) -> Operand {
    terms[1..].iter().fold(terms[0], |sum, &term| builder.op(Op::Add, &[sum, term]))
}
