//! The tables of blocks, dominators and loops.

use super::table::{Cell, Table};
use super::words::Words;
use crate::analysis::flow::Point;
use crate::analysis::{EdgeId, LoopId, Structure};

pub fn blocks(words: &Words, Structure { cfg, .. }: &Structure) -> Table {
    let mut table = Table::new("blocks", "blocks", &["block", "lines", "successors", "statements"]);
    for &block in cfg.order() {
        let statements = Point::all_in(words.function, block).map(|point| words.statement(point)).collect();
        let successors = words.blocks(cfg.successors(block).iter().copied());
        table.push([
            words.block(block).into(),
            words.lines(block).into(),
            Cell::Set(successors),
            Cell::Lines(statements),
        ]);
    }
    table
}

pub fn dominators(words: &Words, Structure { cfg, dominators, .. }: &Structure) -> Table {
    let mut table = Table::new("dominators", "dominator tree", &["block", "lines", "parent"]);
    let mut depths = vec![0; cfg.block_count()];
    for &block in dominators.preorder() {
        let parent = dominators.parent(block);
        depths[block.index()] = parent.map_or(0, |parent| depths[parent.index()] + 1);
        let node = Cell::Node(depths[block.index()], words.block(block).to_owned());
        table.push([node, words.lines(block).into(), parent.map(|parent| words.block(parent)).into()]);
    }
    table
}

pub fn loops(words: &Words, structure: &Structure) -> Table {
    let loops = &structure.loops;
    let mut table = Table::new("loops", "loop nest", &["loop", "line", "parent", "blocks", "latches", "exits"]);
    for natural in nest_order(structure).into_iter().map(|id| &loops[id]) {
        let exit =
            |exit: &EdgeId| format!("{} -> {}", words.block(exit.from), words.block(exit.get(words.function).target));
        table.push([
            Cell::Node(natural.depth as usize - 1, words.block(natural.header).to_owned()),
            Cell::line(natural.mark(words.function).loc.line),
            natural.parent.map(|parent| words.block(loops[parent].header)).into(),
            Cell::Set(words.blocks(natural.blocks.iter().copied())),
            Cell::Set(words.blocks(natural.back_edges.iter().map(|edge| edge.from))),
            Cell::Set(natural.exits.iter().map(exit).collect()),
        ]);
    }
    table
}

/// The loops, each followed by those in it.
pub fn nest_order(Structure { loops, .. }: &Structure) -> Vec<LoopId> {
    let mut stack: Vec<LoopId> = loops.ids().rev().filter(|&id| loops[id].parent.is_none()).collect();
    let mut order = Vec::new();
    while let Some(id) = stack.pop() {
        order.push(id);
        stack.extend(loops[id].children.iter().rev());
    }
    order
}
