//! The form that every stage starts from.

use super::ssa;
use crate::analysis::{Cfg, Dominators, EdgeId, Loops};
use crate::ir::{BlockId, Edge, Exit, Function, Terminator};

/// Brings any valid function into *canonical form*:
///
/// - it is in single-assignment form, without copies;
/// - its blocks are reachable, and numbered in reverse postorder;
/// - each loop has one back edge, and a preheader that ends in a plain jump;
/// - exactly the headers of loops have a mark.
pub fn canonicalize(function: &mut Function) {
    shape_loops(function);
    function.reorder_blocks(Cfg::new(function).order());
    ssa::rebuild(function);
}

fn shape_loops(function: &mut Function) {
    let cfg = Cfg::new(function);
    let loops = Loops::new(&cfg, &Dominators::new(&cfg));
    for block in function.block_ids() {
        function.blocks[block].mark = loops.headed_by(block).map(|id| loops[id].mark(function));
    }
    for id in loops.ids() {
        let natural = &loops[id];
        if !matches!(natural.entries[..], [entry] if function.blocks[entry.from].terminator.exit == Exit::Jump) {
            funnel(function, &natural.entries, natural.header);
        }
        if natural.back_edges.len() > 1 {
            funnel(function, &natural.back_edges, natural.header);
        }
    }
}

/// Leads `edges` through one new block on their way to `target`.
fn funnel(function: &mut Function, edges: &[EdgeId], target: BlockId) {
    let middle = function.add_block();
    let params = function.blocks[target].params.clone();
    let onward = Edge { target, arguments: params.iter().map(|&param| param.into()).collect() };
    function.blocks[middle].terminator = Terminator::jump(onward, function.blocks[target].terminator.loc);
    function.blocks[middle].params = params;
    for edge in edges {
        edge.get_mut(function).target = middle;
    }
}
