//! An e-graph in the formats that other tools read: Graphviz's dot, and the JSON of the `egraph-serialize` crate.

use egg::Id;
use serde_json::{Map, json};

use super::notation::{Notation, Style};
use super::space::Space;
use crate::egraph::{Label, Node};

fn notation(space: &Space) -> Notation<'_> {
    Notation::new(&space.terms.graph, &space.terms.skeleton, &space.shaped.module.symbols, &[], Style::Sexpr)
}

/// A node without its operands.
fn head(notation: &Notation, node: &Node) -> String {
    match node.label {
        Label::At(point) => format!("at b{}", point.block.0),
        _ => notation.spelled_out(node, &[]).text.trim_start_matches('(').trim_end_matches(')').to_owned(),
    }
}

fn classes(space: &Space) -> Vec<Id> {
    let mut classes: Vec<Id> = space.terms.graph.classes.classes().map(|class| class.id).collect();
    classes.sort_unstable();
    classes
}

/// Each class is a cluster of its nodes.
pub fn dot(space: &Space) -> String {
    let (graph, notation) = (&space.terms.graph, notation(space));
    let (mut clusters, mut edges) = (String::new(), String::new());
    for class in classes(space) {
        clusters += &format!("  subgraph cluster{class} {{\n    label=\"{}\"; style=dotted;\n", graph.type_of(class));
        for (index, node) in graph.nodes(class).iter().enumerate() {
            clusters += &format!("    n{class}_{index} [label={}];\n", json!(head(&notation, node)));
            for (position, operand) in node.operands.iter().map(|&operand| graph.find(operand)).enumerate() {
                let border = if operand == class { String::new() } else { format!(", lhead=cluster{operand}") };
                edges += &format!("  n{class}_{index} -> n{operand}_0 [taillabel={position}{border}];\n");
            }
        }
        clusters += "  }\n";
    }
    format!("digraph egraph {{\n  compound=true;\n  node [shape=box, fontname=monospace];\n{clusters}{edges}}}\n")
}

/// A node's cost is its throughput, times the frequency of the loop in which it changes.
pub fn json(space: &Space) -> String {
    let (graph, skeleton, notation) = (&space.terms.graph, &space.terms.skeleton, notation(space));
    let (mut nodes, mut data) = (Map::new(), Map::new());
    for class in classes(space) {
        let frequency = graph.level(class).map_or(1.0, |natural| skeleton.loops[natural.index()].frequency);
        for (index, node) in graph.nodes(class).iter().enumerate() {
            let op = if let Label::Rec(_) = node.label { Some(crate::ir::Op::Add) } else { node.label.op() };
            let from = node.operands.last().map_or(node.ty, |&last| graph.type_of(last));
            let cost = op.map_or(0.0, |op| space.shaped.settings.costs.of(op, from, node.ty).throughput) * frequency;
            let children: Vec<String> =
                node.operands.iter().map(|&operand| format!("{}.0", graph.find(operand))).collect();
            let entry =
                json!({ "op": head(&notation, node), "children": children, "eclass": class.to_string(), "cost": cost });
            nodes.insert(format!("{class}.{index}"), entry);
        }
        data.insert(class.to_string(), json!({ "type": graph.type_of(class).to_string() }));
    }
    let roots: indexmap::IndexSet<String> =
        skeleton.all_roots().map(|(_, root)| graph.find(root.class).to_string()).collect();
    format!("{:#}\n", json!({ "nodes": nodes, "root_eclasses": Vec::from_iter(roots), "class_data": data }))
}
