//! A form's loop in words: the statements of the skeleton, with the chosen term in the place of each operand.

use egg::Id;
use rustc_hash::FxHashMap;

use super::forms::Form;
use super::notation::{Notation, Phrase, Style};
use super::price::Region;
use super::why::{self, Step};
use crate::analysis::LoopId;
use crate::egraph::extract::{Extraction, Recipe, Want};
use crate::egraph::{Graph, Label, Skeleton, Terms, floats};
use crate::ir::verify::mnemonic;
use crate::ir::{BlockId, Const, Edge, Exit, Function, Kind, Loc, Op, Place, Symbol};

pub struct View<'a> {
    /// A copy of the form's graph, in which each chosen term has an id of its own.
    pub graph: Graph,
    skeleton: &'a Skeleton,
    symbols: &'a [Symbol],
    /// The loop, unless none is left and the whole function is shown.
    natural: Option<LoopId>,
    blocks: Vec<BlockId>,
    /// By block, as the skeleton's roots are.
    chosen: Vec<Vec<Id>>,
    /// Invariants are shown in front of the loop.
    hoists: bool,
    style: Style,
}

/// The terms that the e-graph of `function`, in canonical form, starts from.
pub fn print_terms(function: &Function, symbols: &[Symbol]) -> String {
    let terms = Terms::new(function.clone(), &[], true);
    let view = View::of_source(&terms, symbols, None, Style::Sexpr);
    format!("function {}\n{}", symbols[function.symbol.index()].name, view.listing())
}

impl<'a> View<'a> {
    /// The terms that were built for the source loop at `loc`.
    pub fn of_source(terms: &'a Terms, symbols: &'a [Symbol], loc: Option<Loc>, style: Style) -> View<'a> {
        let Terms { graph, skeleton, .. } = terms;
        let (natural, blocks) = match loc.and_then(|loc| Region::find(&skeleton.function, graph.structure(), loc)) {
            Some(region) => (Some(region.natural), region.blocks),
            None => (None, graph.structure().cfg.order().to_vec()),
        };
        let chosen = skeleton.roots.iter().map(|roots| roots.iter().map(|root| root.class).collect()).collect();
        View { graph: graph.clone(), skeleton, symbols, natural, blocks, chosen, hoists: false, style }
    }

    pub fn of_form(form: &'a Form, loc: Loc, style: Style) -> View<'a> {
        let remains = form.price(loc).iterations > 0.0;
        let mut view =
            View::of_source(&form.space.terms, &form.space.shaped.module.symbols, remains.then_some(loc), style);
        let spelled = spell(&mut view.graph, &form.extraction);
        for (root, item) in view.chosen.iter_mut().flatten().zip(&form.extraction.menu.roots) {
            *root = spelled[item.index()].filter(|&id| view.graph.find(id) == view.graph.find(*root)).unwrap_or(*root);
        }
        View { hoists: true, ..view }
    }

    pub fn notation(&self) -> Notation<'_> {
        Notation::new(&self.graph, self.skeleton, self.symbols, &self.blocks, self.style)
    }

    pub fn roots(&self) -> impl Iterator<Item = Id> + '_ {
        self.blocks.iter().flat_map(|block| &self.chosen[block.index()]).copied()
    }

    /// The rewrites that lead from the source's terms to the chosen ones.
    pub fn why(&mut self) -> Vec<Step> {
        let sources = self.blocks.iter().flat_map(|block| &self.skeleton.roots[block.index()]).map(|root| root.class);
        let pairs: Vec<(Id, Id)> = sources.zip(self.roots()).collect();
        self.chain(&pairs)
    }

    /// The rewrites that lead from the first of each pair of equal terms to the second.
    pub fn chain(&mut self, pairs: &[(Id, Id)]) -> Vec<Step> {
        let explain = |&(from, to): &(Id, Id)| self.graph.classes.explain_id_equivalence(from, to).explanation_trees;
        let proofs: Vec<_> = pairs.iter().filter(|(from, to)| from != to).map(explain).collect();
        why::steps(&proofs, &self.notation())
    }

    pub fn listing(&self) -> String {
        let mut uses = FxHashMap::<Id, usize>::default();
        let mut pending: Vec<Id> = self.roots().collect();
        while let Some(id) = pending.pop() {
            if *uses.entry(id).and_modify(|count| *count += 1).or_insert(1) == 1 {
                pending.extend(&self.graph.classes.id_to_node(id).operands);
            }
        }
        let (phrases, before, lines, named) = Default::default();
        let mut writer = Writer { view: self, notation: self.notation(), uses, phrases, before, lines, named };
        self.blocks.iter().for_each(|&block| writer.block(block));
        let before =
            if writer.before.is_empty() { String::new() } else { format!("before the loop:\n{}", writer.before) };
        before + &writer.lines
    }
}

/// For each live item, the id of the very term that was chosen for it.
fn spell(graph: &mut Graph, extraction: &Extraction) -> Vec<Option<Id>> {
    let mut spelled = vec![None; extraction.menu.items.len()];
    for &item in &extraction.live {
        let (way, offer) = (extraction.way(item), &extraction.menu.items[item]);
        let Some(parts) = way.ingredients.iter().map(|part| spelled[part.index()]).collect::<Option<Vec<Id>>>() else {
            continue;
        };
        let with = |graph: &mut Graph, op: Op, id: Id, amount: i64| {
            let amount = (amount != 0).then(|| graph.add_constant(Const::int(offer.ty, amount)));
            amount.map_or(Some(id), |amount| graph.add_op(op, &[id, amount]))
        };
        let term = match &way.recipe {
            Recipe::Node(node) if !matches!(node.label, Label::Rec(_)) => graph.add(node.label, node.ty, &parts),
            Recipe::Node(_) | Recipe::Same => Some(parts[0]),
            &Recipe::Counter(id) => graph.add(Label::Rec(id), offer.ty, &parts),
            Recipe::Next => {
                let step = graph.classes.id_to_node(parts[0]).operands[1];
                graph.add_op(Op::Add, &[parts[0], step])
            }
            &Recipe::Mode { shift, offset } => {
                let index = parts.get(1).and_then(|&index| with(graph, Op::Shl, index, shift.into()));
                let sum = index.map_or(Some(parts[0]), |index| graph.add_op(Op::Add, &[parts[0], index]));
                sum.and_then(|sum| with(graph, Op::Add, sum, offset))
            }
        };
        spelled[item.index()] = term.or(if let Want::Value(class) = offer.want { Some(class) } else { None });
    }
    spelled
}

struct Writer<'v> {
    view: &'v View<'v>,
    notation: Notation<'v>,
    uses: FxHashMap<Id, usize>,
    phrases: FxHashMap<Id, Phrase>,
    before: String,
    lines: String,
    /// How many parts have been given a name.
    named: usize,
}

impl Writer<'_> {
    /// A part that is used twice, or that is computed in front of the loop, gets a line and a name of its own.
    fn term(&mut self, id: Id, is_in_loop: bool) -> Phrase {
        if let Some(phrase) = self.phrases.get(&id) {
            return phrase.clone();
        }
        let View { graph, natural, hoists, .. } = self.view;
        let (node, counter) = (graph.classes.id_to_node(id), self.notation.counter(graph.classes.id_to_node(id)));
        let is_outside = *hoists && natural.is_some_and(|natural| graph.is_invariant(id, natural));
        let operands: Vec<Phrase> = node.operands.iter().map(|&operand| self.term(operand, !is_outside)).collect();
        let mut phrase = self.notation.spelled_out(node, &operands);
        let is_compound = |&operand: &Id| !graph.classes.id_to_node(operand).operands.is_empty();
        let is_shared = self.uses[&id] > 1 && node.operands.iter().any(is_compound);
        let deserves_name = match node.label {
            Label::Rec(_) => true,
            Label::At(_) => false,
            _ => !operands.is_empty() && ((is_outside && is_in_loop) || (is_shared && phrase.text.len() > 12)),
        };
        if deserves_name {
            self.named += usize::from(counter.is_none());
            let name = counter.map_or(format!("${}", self.named), |var| self.notation.name(var).to_owned());
            *if is_outside { &mut self.before } else { &mut self.lines } +=
                &format!("  {name}: {} = {}\n", node.ty, phrase.text);
            phrase = Phrase::atom(name);
        }
        self.phrases.insert(id, phrase.clone());
        phrase
    }

    fn block(&mut self, id: BlockId) {
        let View { skeleton, graph, chosen, blocks, .. } = self.view;
        let (function, loops) = (&skeleton.function, &graph.structure().loops);
        let block = &function.blocks[id];
        let label = if blocks.len() > 1 { format!("b{}", id.0) } else { String::new() };
        let heading = match loops.headed_by(id).map(|natural| loops[natural].mark(function)) {
            Some(mark) if mark.iterations > 1 => {
                format!("{label} loop of line {}, {} at a time:\n", mark.loc.line, mark.iterations)
            }
            Some(mark) => format!("{label} loop of line {}:\n", mark.loc.line),
            None if label.is_empty() => label,
            None => label + ":\n",
        };
        self.lines += heading.trim_start();
        let mut roots = &chosen[id.index()][..];
        let mut take = |writer: &mut Self, count: usize| -> Vec<Phrase> {
            roots.split_off(..count).unwrap_or_default().iter().map(|&root| writer.term(root, true)).collect()
        };
        for inst in block.insts.iter().filter(|inst| !floats(inst)) {
            let operands = take(self, inst.operands.len());
            let head = match &inst.kind {
                Kind::Call(call) if let Some(callee) = call.callee => self.notation.symbol(Place::Symbol(callee)),
                kind => mnemonic(kind).to_owned(),
            };
            let result = |&var| format!("{}: {} = ", self.notation.name(var), function.type_of(var));
            let results: String = inst.results.iter().map(result).collect();
            self.lines += &format!("  {results}{}\n", self.notation.call(&head, &operands).text);
        }
        let operands: Vec<String> = take(self, block.terminator.operands.len()).into_iter().map(|it| it.text).collect();
        let follow = |edge: &Edge| {
            let arguments = take(self, edge.arguments.len());
            self.edge(edge, arguments, block.terminator.edges.len() == 1)
        };
        let edges: Vec<String> = block.terminator.edges.iter().map(follow).collect();
        let line = match block.terminator.exit {
            Exit::Jump => edges.concat(),
            Exit::Branch => format!("if {} then {}", operands[0], edges.join(" else ")),
            Exit::Switch(_) => format!("switch {}: {}", operands[0], edges.join("; ")),
            Exit::Return => format!("return {}", operands.join(", ")),
            Exit::Unreachable => "unreachable".to_owned(),
        };
        self.lines += &format!("  {}\n", line.trim_end());
    }

    /// Where an edge leads. What it passes goes on lines of its own, if it is the only one or the back edge.
    fn edge(&mut self, edge: &Edge, arguments: Vec<Phrase>, is_only: bool) -> String {
        let View { skeleton, natural, blocks, graph, .. } = self.view;
        let loops = &graph.structure().loops;
        let repeats = natural.is_some_and(|id| loops[id].header == edge.target);
        let target = match natural {
            _ if repeats => "repeat".to_owned(),
            Some(id) if !loops.contains(*id, edge.target) => "leave".to_owned(),
            Some(_) if !blocks.contains(&edge.target) => "finish up".to_owned(),
            _ => format!("goto b{}", edge.target.0),
        };
        let params = skeleton.function.blocks[edge.target].params.iter().zip(arguments);
        let mut moves: Vec<String> =
            params.map(|(&param, value)| format!("{} = {}", self.notation.name(param), value.text)).collect();
        if is_only || repeats {
            self.lines.extend(moves.drain(..).map(|passed| format!("  next {passed}\n")));
        }
        if moves.is_empty() { target } else { format!("{target} with {}", moves.join(", ")) }
    }
}
