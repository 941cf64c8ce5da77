//! The control-flow graph, the dominator tree and the loop nest, for Graphviz.

use super::Topic;
use super::words::Words;
use crate::analysis::flow::Point;
use crate::analysis::{LoopId, Structure};
use crate::ir::{BlockId, Exit, Function, Symbol};

/// A `digraph`, if the topic has one.
pub fn graph(function: &Function, symbols: &[Symbol], topic: Topic) -> Option<String> {
    let (words, structure) = (Words::new(function, symbols), Structure::new(function));
    let lines = match topic {
        Topic::Blocks => control_flow(&words, &structure),
        Topic::Dominators => dominator_tree(&words, &structure),
        Topic::Loops => loop_nest(&words, &structure),
        _ => return None,
    };
    let name = escaped(&symbols[function.symbol.index()].name);
    let body: String = lines.iter().map(|line| format!("  {line}\n")).collect();
    Some(format!("digraph \"{name}\" {{\n  node [shape=box, fontname=monospace];\n{body}}}\n"))
}

fn escaped(text: &str) -> String {
    text.replace('\\', "\\\\").replace('"', "\\\"")
}

fn heading(words: &Words, block: BlockId) -> String {
    let lines = words.lines(block).map(|lines| format!(" (line {lines})")).unwrap_or_default();
    escaped(words.block(block)) + &lines
}

fn loop_heading(words: &Words, structure: &Structure, id: LoopId) -> String {
    let natural = &structure.loops[id];
    format!("loop {} (line {})", escaped(words.block(natural.header)), natural.mark(words.function).loc.line)
}

/// Each loop is a cluster, and its back edges are dashed.
fn control_flow(words: &Words, structure: &Structure) -> Vec<String> {
    let Structure { cfg, dominators, loops, .. } = structure;
    let mut lines = Vec::new();
    for &block in cfg.order() {
        let statements = Point::all_in(words.function, block).map(|point| escaped(&words.statement(point)) + "\\l");
        lines.push(format!("n{} [label=\"{}\\l{}\"];", block.0, heading(words, block), statements.collect::<String>()));
        let is_branch = words.function.blocks[block].terminator.exit == Exit::Branch;
        for (index, &target) in cfg.successors(block).iter().enumerate() {
            let label = if is_branch { ["yes", "no"][index] } else { "" };
            let style = if dominators.dominates(target, block) { "dashed" } else { "solid" };
            lines.push(format!("n{} -> n{} [label=\"{label}\", style={style}];", block.0, target.0));
        }
    }
    lines.extend(loops.ids().filter(|&id| loops[id].parent.is_none()).map(|id| cluster(words, structure, id)));
    lines
}

fn cluster(words: &Words, structure: &Structure, id: LoopId) -> String {
    let natural = &structure.loops[id];
    let own = natural.blocks.iter().filter(|&&block| structure.loops.innermost(block) == Some(id));
    let inner = natural.children.iter().map(|&child| cluster(words, structure, child));
    let members: Vec<String> = own.map(|block| format!("n{};", block.0)).chain(inner).collect();
    format!("subgraph cluster{} {{ label=\"{}\"; {} }}", id.0, loop_heading(words, structure, id), members.join(" "))
}

fn dominator_tree(words: &Words, Structure { dominators, .. }: &Structure) -> Vec<String> {
    let mut lines = Vec::new();
    for &block in dominators.preorder() {
        lines.push(format!("n{} [label=\"{}\"];", block.0, heading(words, block)));
        lines.extend(dominators.parent(block).map(|parent| format!("n{} -> n{};", parent.0, block.0)));
    }
    lines
}

fn loop_nest(words: &Words, structure: &Structure) -> Vec<String> {
    let mut lines = Vec::new();
    for id in structure.loops.ids() {
        lines.push(format!("n{} [label=\"{}\"];", id.0, loop_heading(words, structure, id)));
        lines.extend(structure.loops[id].parent.map(|parent| format!("n{} -> n{};", parent.0, id.0)));
    }
    lines
}
