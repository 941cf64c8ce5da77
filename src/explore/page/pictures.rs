//! The control-flow graph and the e-graph as diagrams. Each shows the part nearest to the loop, to stay readable.

use egg::Id;
use indexmap::{IndexMap, IndexSet};

use super::diagram::{Diagram, Shape};
use super::{escaped, tag};
use crate::analysis::Structure;
use crate::egraph::{Label, Node};
use crate::explore::notation::Notation;
use crate::explore::price::Region;
use crate::explore::view::View;
use crate::ir::{BlockId, Function, Loc, Role, Symbol};
use crate::tac::Printer;

const MOST_BLOCKS: usize = 60;
/// How many classes of the chosen terms are drawn, and how many others.
const MOST_CHOSEN: usize = 40;
const MOST_OTHERS: usize = 14;
const MOST_MEMBERS: usize = 30;

fn caption(shown: usize, all: usize, what: &str) -> String {
    tag("p class='note'", &format!("{shown} of {all} {what}"))
}

pub fn control_flow(function: &Function, symbols: &[Symbol], loc: Loc) -> String {
    let (structure, printer) = (Structure::new(function), Printer::new(function, symbols));
    let (order, loops, region) = (structure.cfg.order(), &structure.loops, Region::find(function, &structure, loc));
    let centre = region.as_ref().and_then(|region| order.iter().position(|&block| block == loops[region.core].header));
    let start = centre.unwrap_or(0).saturating_sub(MOST_BLOCKS / 2).min(order.len().saturating_sub(MOST_BLOCKS));
    let shown: IndexSet<BlockId> = order.iter().copied().skip(start).take(MOST_BLOCKS).collect();
    let mut diagram = Diagram::default();
    for (index, &id) in shown.iter().enumerate() {
        let block = &function.blocks[id];
        let above =
            structure.cfg.predecessors(id).iter().filter_map(|from| diagram.shapes.get(shown.get_index_of(from)?));
        let rank = above.map(|shape| shape.rank + 1).max().unwrap_or(0);
        let label = match block.mark {
            Some(mark) if mark.role != Role::Main => {
                format!("{:?} of line {}", mark.role, mark.loc.line).to_lowercase()
            }
            Some(mark) if mark.iterations > 1 => format!("loop of line {} ×{}", mark.loc.line, mark.iterations),
            Some(mark) => format!("loop of line {}", mark.loc.line),
            None => printer.names.block(id).to_owned(),
        };
        let lines: Vec<String> =
            block.insts.iter().map(|inst| printer.inst(inst)).chain([printer.terminator(&block.terminator)]).collect();
        let is_core = region.as_ref().is_some_and(|region| loops.contains(region.core, id));
        let class = if is_core { "chosen" } else { ["", "looped"][usize::from(loops.depth(id) > 0)] };
        diagram.shapes.push(Shape {
            rank,
            label,
            tooltip: lines.join("\n"),
            attributes: format!("class='block {class}'"),
        });
        let targets = block.terminator.targets().filter_map(|target| shown.get_index_of(&target));
        diagram.arrows.extend(targets.map(|target| (index, target, if target <= index { "back" } else { "" })));
    }
    let note = "blocks. Those in loops are shaded; point at one for its statements.";
    tag("div class='picture'", &diagram.svg("control-flow graph")) + &caption(shown.len(), order.len(), note)
}

/// A class that is drawn.
struct Drawn<'g> {
    rank: usize,
    /// The node that the form uses, if it uses the class.
    chosen: Option<&'g Node>,
}

/// The classes of the chosen terms from their roots down, and then some that only other nodes use.
fn select<'g>(view: &'g View) -> IndexMap<Id, Drawn<'g>> {
    let graph = &view.graph;
    let is_leaf = |id: Id| graph.classes[id].data.height == 0;
    let mut drawn: IndexMap<Id, Drawn> = IndexMap::new();
    let mut row: IndexSet<Id> = view.roots().collect();
    for rank in 0..MOST_CHOSEN {
        for id in std::mem::take(&mut row).into_iter().filter(|&id| !is_leaf(id)) {
            if drawn.len() < MOST_CHOSEN || drawn.contains_key(&graph.find(id)) {
                let node = graph.classes.id_to_node(id);
                drawn.insert(graph.find(id), Drawn { rank, chosen: Some(node) });
                row.extend(node.operands.iter().copied());
            }
        }
    }
    let limit = drawn.len() + MOST_OTHERS;
    for (class, rank) in drawn.iter().map(|(&class, it)| (class, it.rank)).collect::<Vec<_>>() {
        let operands = graph.nodes(class).iter().flat_map(|node| &node.operands).map(|&operand| graph.find(operand));
        let fresh: IndexSet<Id> = operands.filter(|&id| !is_leaf(id) && !drawn.contains_key(&id)).collect();
        let room = (limit - drawn.len()).min(2);
        drawn.extend(fresh.into_iter().take(room).map(|id| (id, Drawn { rank: rank + 1, chosen: None })));
    }
    drawn
}

pub fn egraph(view: &View) -> String {
    let (graph, notation, drawn) = (&view.graph, view.notation(), select(view));
    let (mut diagram, mut panels) = (Diagram::default(), String::new());
    for (index, (&class, &Drawn { rank, chosen })) in drawn.iter().enumerate() {
        let nodes = graph.nodes(class);
        let face = chosen.unwrap_or(&nodes[0]);
        let more = if nodes.len() > 1 { format!(" [{}]", nodes.len()) } else { String::new() };
        let label = if let Label::At(_) = face.label { "pinned".to_owned() } else { notation.sketch(face, 1).text };
        let attributes =
            format!("class='class {}' data-show='{class}' tabindex='0'", if chosen.is_some() { "chosen" } else { "" });
        diagram.shapes.push(Shape { rank, label: label + &more, tooltip: notation.sketch(face, 3).text, attributes });
        let targets =
            |node: &Node| Vec::from_iter(node.operands.iter().filter_map(|&it| drawn.get_index_of(&graph.find(it))));
        let firm: IndexSet<usize> = chosen.into_iter().flat_map(targets).collect();
        let faint: IndexSet<usize> =
            nodes.iter().flat_map(targets).filter(|to| drawn[*to].rank == rank + 1 && !firm.contains(to)).collect();
        diagram
            .arrows
            .extend(firm.into_iter().map(|to| (index, to, "")).chain(faint.into_iter().map(|to| (index, to, "faint"))));
        panels += &tag(&format!("div data-panel='{class}' hidden"), &members(&notation, class, chosen));
    }
    let note = "classes. The chosen form uses the shaded ones. A number counts the members; click to see them.";
    let halves = tag("div class='picture'", &diagram.svg("e-graph")) + &tag("div class='members'", &panels);
    tag("div class='egraph' data-group", &halves) + &caption(drawn.len(), graph.classes.number_of_classes(), note)
}

fn members(notation: &Notation, class: Id, chosen: Option<&Node>) -> String {
    let graph = notation.graph;
    let is_chosen = |node: &Node| {
        let operands = |node: &Node| node.operands.iter().map(|&operand| graph.find(operand)).collect::<Vec<_>>();
        chosen.is_some_and(|chosen| chosen.label == node.label && operands(chosen) == operands(node))
    };
    let mut nodes: Vec<&Node> = graph.nodes(class).iter().collect();
    nodes.sort_by_key(|node| !is_chosen(node));
    let item = |node: &&Node| {
        tag(if is_chosen(node) { "li class='chosen'" } else { "li" }, &escaped(&notation.sketch(node, 3).text))
    };
    let mut items: String = nodes.iter().take(MOST_MEMBERS).map(item).collect();
    items.extend((nodes.len() > MOST_MEMBERS).then(|| tag("li", &format!("and {} more", nodes.len() - MOST_MEMBERS))));
    tag("h3", &format!("Class {class}: equal terms of type {}", graph.type_of(class))) + &tag("ul", &items)
}
