//! Brings the control flow into the machine's shape: a switch is a bare table, and each edge has room for moves.

use rustc_hash::FxHashMap;

use crate::analysis::Definitions;
use crate::ir::{BlockId, Builder, Edge, Exit, Function, Loc, Op, Operand, Terminator, Type};

/// Fewer cases than this are quicker to compare one by one.
const SMALLEST_TABLE: usize = 5;
/// A table may have this many entries for each case.
const SPARSENESS: u64 = 8;

/// Afterwards a switch has an `i64` operand below its number of edges, and only a jump has arguments or a target with
/// another predecessor.
pub fn prepare(function: &mut Function) {
    for block in function.block_ids() {
        lower_switch(function, block);
    }
    pass_tested_constants(function);
    let mut entries = vec![0usize; function.blocks.len()];
    for target in function.blocks.iter().flat_map(|block| block.terminator.targets()) {
        entries[target.index()] += 1;
    }
    for block in function.block_ids() {
        split_edges(function, block, &entries);
    }
}

/// Where a branch has found a loaded or merged value equal to a constant, its edge passes the constant. What follows a
/// predicted branch then need not wait for the value.
fn pass_tested_constants(function: &mut Function) {
    let definitions = Definitions::new(function);
    for block in function.block_ids() {
        let terminator = &function.blocks[block].terminator;
        let test = terminator.operands.first().filter(|_| terminator.exit == Exit::Branch);
        let Some((op @ (Op::Eq | Op::Ne), &[a, b])) = test.and_then(|&test| definitions.operation(function, test))
        else {
            continue;
        };
        let (value, constant) = if a.var().is_some() { (a, b) } else { (b, a) };
        if constant.var().is_none() && definitions.operation(function, value).is_none() {
            let edge = &mut function.blocks[block].terminator.edges[usize::from(op == Op::Ne)];
            edge.arguments.iter_mut().filter(|argument| **argument == value).for_each(|argument| *argument = constant);
        }
    }
}

fn split_edges(function: &mut Function, block: BlockId, entries: &[usize]) {
    let mut terminator = std::mem::take(&mut function.blocks[block].terminator);
    if !terminator.edges.is_empty() && terminator.edges.iter().all(|edge| *edge == terminator.edges[0]) {
        function.blocks[block].terminator = Terminator::jump(terminator.edges.swap_remove(0), terminator.loc);
        return;
    }
    let mut landings = FxHashMap::default();
    for edge in &mut terminator.edges {
        if entries[edge.target.index()] > 1 || !edge.arguments.is_empty() {
            let landing = landings.entry((edge.target, edge.arguments.clone())).or_insert_with(|| {
                let landing = function.add_block();
                function.blocks[landing].terminator = Terminator::jump(edge.clone(), terminator.loc);
                landing
            });
            *edge = (*landing).into();
        }
    }
    function.blocks[block].terminator = terminator;
}

type Case = (u64, Edge);

fn lower_switch(function: &mut Function, block: BlockId) {
    let Exit::Switch(values) = function.blocks[block].terminator.exit.clone() else { return };
    let Terminator { operands, mut edges, loc, .. } = std::mem::take(&mut function.blocks[block].terminator);
    let default = edges.pop().expect("a switch has a default");
    let mut cases: Vec<Case> = values.into_iter().zip(edges).collect();
    cases.sort_by_key(|&(value, _)| value);
    cases.dedup_by_key(|&mut (value, _)| value);
    let mut builder = Builder::new(function, block, loc);
    let value = builder.resize(operands[0], Type::I64, false);
    Search { function, value, default, loc }.among(block, &clusters(&cases));
}

/// Divides sorted cases into runs that are dense enough for a table, and single cases.
fn clusters(mut cases: &[Case]) -> Vec<&[Case]> {
    let mut clusters = Vec::new();
    while let [(first, _), ..] = cases {
        let dense = cases.iter().zip(2..).take_while(|((value, _), count)| value - first < SPARSENESS * count).count();
        let (cluster, rest) = cases.split_at(if dense < SMALLEST_TABLE { 1 } else { dense });
        clusters.push(cluster);
        cases = rest;
    }
    clusters
}

/// A binary search for the case that `value` selects.
struct Search<'f> {
    function: &'f mut Function,
    value: Operand,
    default: Edge,
    loc: Loc,
}

impl Search<'_> {
    fn among(&mut self, block: BlockId, clusters: &[&[Case]]) {
        match clusters {
            [] => Builder::new(self.function, block, self.loc).jump(self.default.clone()),
            [only] => self.test(block, only, self.default.clone()),
            [first, rest @ ..] if rest.len() < 3 => {
                let next = self.function.add_block();
                self.test(block, first, next.into());
                self.among(next, rest);
            }
            _ => {
                let (lower, upper) = clusters.split_at(clusters.len() / 2);
                let (low, high) = (self.function.add_block(), self.function.add_block());
                let mut builder = Builder::new(self.function, block, self.loc);
                let below = builder.op_with(Op::Ult, self.value, upper[0][0].0 as i64);
                builder.branch(below, low, high);
                self.among(low, lower);
                self.among(high, upper);
            }
        }
    }

    fn test(&mut self, block: BlockId, cluster: &[Case], otherwise: Edge) {
        let mut builder = Builder::new(self.function, block, self.loc);
        let (first, first_edge) = cluster[0].clone();
        if cluster.len() == 1 {
            let equal = builder.op_with(Op::Eq, self.value, first as i64);
            return builder.branch(equal, first_edge, otherwise);
        }
        // A few more entries save the subtraction.
        let first = if first < 4 { 0 } else { first };
        let last = cluster[cluster.len() - 1].0 - first;
        let index = builder.op_with(Op::Sub, self.value, first as i64);
        let inside = builder.op_with(Op::Ule, index, last as i64);
        let table = builder.function.add_block();
        builder.branch(inside, table, otherwise);
        builder.block = table;
        if last < 64 && cluster.iter().all(|(_, edge)| *edge == first_edge) {
            let set = cluster.iter().fold(0, |set, (value, _)| set | 1 << (value - first));
            let shifted = builder.op(Op::LShr, &[Operand::int(Type::I64, set), index]);
            let member = builder.cast(Op::Trunc, Type::I1, shifted);
            return builder.branch(member, first_edge, self.default.clone());
        }
        let mut edges = vec![self.default.clone(); last as usize + 1];
        for (value, edge) in cluster {
            edges[(value - first) as usize] = edge.clone();
        }
        let (exit, operands) = (Exit::Switch((0..last).collect()), [index].into());
        self.function.blocks[table].terminator = Terminator { exit, operands, edges: edges.into(), loc: self.loc };
    }
}
