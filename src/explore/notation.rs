//! Writes terms, in infix or as S-expressions, under the source's names.

use egg::Id;
use indexmap::IndexMap;
use rustc_hash::FxHashMap;

use crate::analysis::LoopId;
use crate::egraph::{Graph, Label, Node, Skeleton, floats};
use crate::ir::{BlockId, Const, Op, Place, Symbol, Type, Var};

/// Each sign with how tightly it binds, and what it means for integers and for floats. Unsigned operators go by name.
pub const SIGNS: [(&str, u8, Op, Option<Op>); 14] = [
    ("==", 1, Op::Eq, Some(Op::FEq)),
    ("!=", 1, Op::Ne, Some(Op::FNe)),
    ("<=", 1, Op::Sle, Some(Op::FLe)),
    ("<<", 5, Op::Shl, None),
    (">>", 5, Op::AShr, None),
    ("<", 1, Op::Slt, Some(Op::FLt)),
    ("|", 2, Op::Or, None),
    ("^", 3, Op::Xor, None),
    ("&", 4, Op::And, None),
    ("+", SUM, Op::Add, Some(Op::FAdd)),
    ("-", SUM, Op::Sub, Some(Op::FSub)),
    ("*", PRODUCT, Op::Mul, Some(Op::FMul)),
    ("/", PRODUCT, Op::SDiv, Some(Op::FDiv)),
    ("%", PRODUCT, Op::SRem, None),
];
const SUM: u8 = 6;
const PRODUCT: u8 = 7;
const ATOM: u8 = 8;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Style {
    #[default]
    Infix,
    Sexpr,
}

/// A term as text.
#[derive(Clone)]
pub struct Phrase {
    pub text: String,
    /// How tightly its outermost sign binds.
    binding: u8,
}

impl Phrase {
    pub fn atom(text: impl Into<String>) -> Phrase {
        Phrase { text: text.into(), binding: ATOM }
    }

    fn at_least(&self, binding: u8) -> String {
        if self.binding < binding { format!("({})", self.text) } else { self.text.clone() }
    }
}

pub struct Notation<'a> {
    pub graph: &'a Graph,
    skeleton: &'a Skeleton,
    symbols: &'a [Symbol],
    style: Style,
    /// The loop that a recurrence belongs to unless it says otherwise.
    home: Option<LoopId>,
    /// Distinct names for the variables that hold a term.
    pub names: IndexMap<Var, String>,
    /// The classes of the source's induction variables.
    counters: FxHashMap<Id, Var>,
}

impl<'a> Notation<'a> {
    /// Where variables have the same name, the parameters and those of the `blocks` get it unnumbered.
    pub fn new(
        graph: &'a Graph,
        skeleton: &'a Skeleton,
        symbols: &'a [Symbol],
        blocks: &[BlockId],
        style: Style,
    ) -> Self {
        let (function, loops) = (&skeleton.function, &graph.structure().loops);
        let counter = |&(var, _): &(Var, bool)| Some((graph.find(skeleton.value(var)?), var));
        let counters: Vec<(Id, Var)> = skeleton.counters.iter().filter_map(counter).collect();
        let mut counted: FxHashMap<BlockId, Vec<Var>> = FxHashMap::default();
        counters.iter().for_each(|&(class, var)| counted.entry(graph.home(class).block).or_default().push(var));
        let held = |id: BlockId| {
            let block = &function.blocks[id];
            let results =
                block.insts.iter().filter(|inst| !floats(inst) || function.vars[inst.results[0]].name.is_some());
            counted
                .get(&id)
                .into_iter()
                .flatten()
                .chain(&block.params)
                .chain(results.flat_map(|inst| &inst.results))
                .copied()
        };
        let everywhere = blocks.iter().copied().chain(function.block_ids()).flat_map(held);
        let (mut names, mut taken) = (IndexMap::new(), FxHashMap::<&str, usize>::default());
        for var in function.params.iter().map(|param| param.var).chain(everywhere) {
            names.entry(var).or_insert_with(|| {
                let stem = function.vars[var].name.as_deref().unwrap_or("%");
                let count = *taken.entry(stem).and_modify(|count| *count += 1).or_default();
                match stem {
                    "%" => format!("%{count}"),
                    _ if count == 0 => stem.to_owned(),
                    _ => format!("{stem}.{count}"),
                }
            });
        }
        let home = blocks.first().and_then(|&header| loops.headed_by(header));
        Notation { graph, skeleton, symbols, style, home, names, counters: counters.into_iter().rev().collect() }
    }

    pub fn name(&self, var: Var) -> &str {
        self.names.get(&var).map_or("?", String::as_str)
    }

    pub fn symbol(&self, place: Place) -> String {
        match place {
            Place::Symbol(symbol) => self.symbols[symbol.index()].name.clone(),
            Place::Slot(slot) => {
                self.skeleton.function.slots[slot].name.as_deref().map_or(format!("slot{}", slot.0), str::to_owned)
            }
            Place::Table(table) => format!("table{}", table.0),
        }
    }

    /// The source's induction variable that `node` is.
    pub fn counter(&self, node: &Node) -> Option<Var> {
        let Label::Rec(_) = node.label else { return None };
        self.counters.get(&self.graph.classes.lookup(node.clone())?).copied()
    }

    /// `node`, given its operands. An induction variable of the source goes by its name.
    pub fn phrase(&self, node: &Node, operands: &[Phrase]) -> Phrase {
        self.counter(node).map_or_else(|| self.spelled_out(node, operands), |var| Phrase::atom(self.name(var)))
    }

    pub fn spelled_out(&self, node: &Node, operands: &[Phrase]) -> Phrase {
        let line = |id: LoopId| self.graph.structure().loops[id].mark(&self.skeleton.function).loc.line;
        let is_infix = self.style == Style::Infix;
        match (node.label, operands) {
            (Label::Const(bits), _) => Phrase::atom(Const::new(node.ty, bits).to_string()),
            (Label::Var(var), _) => Phrase::atom(self.name(var)),
            (Label::Address(place), _) => Phrase::atom(format!("&{}", self.symbol(place))),
            (Label::Rec(id), [start, step]) if is_infix => {
                let place = if Some(id) == self.home { String::new() } else { format!("@{}", line(id)) };
                Phrase::atom(format!("{{{}, +, {}}}{place}", start.text, step.text))
            }
            (Label::Rec(id), _) => self.call(&format!("rec L{}", line(id)), operands),
            (Label::Exit(id, _), _) => {
                self.call(&format!("exit{}{}", if is_infix { "@" } else { " L" }, line(id)), operands)
            }
            (Label::At(_), _) => operands[0].clone(),
            (Label::Op(op) | Label::Division(op, _), _) if is_infix => self.infix(op, node.ty, operands),
            (Label::Op(op) | Label::Division(op, _), _) => self.named(op, node.ty, operands),
        }
    }

    fn infix(&self, op: Op, ty: Type, operands: &[Phrase]) -> Phrase {
        let sign = SIGNS.iter().find(|&&(_, _, int, float)| op == int || Some(op) == float);
        let prefix = match op {
            Op::Neg | Op::FNeg => "-".to_owned(),
            Op::Not => if ty == Type::I1 { "!" } else { "~" }.to_owned(),
            Op::SExt | Op::Trunc => format!("({ty})"),
            _ => String::new(),
        };
        match (sign, operands) {
            (Some(&(sign, binding, ..)), [left, right]) => {
                // Few remember how C ranks the bitwise signs, so their operands always have brackets.
                let (before, after) =
                    if (2..SUM).contains(&binding) { (ATOM, ATOM) } else { (binding.max(SUM), (binding + 1).max(SUM)) };
                Phrase { text: format!("{} {sign} {}", left.at_least(before), right.at_least(after)), binding }
            }
            (_, [operand]) if !prefix.is_empty() => Phrase::atom(prefix + &operand.at_least(ATOM)),
            _ => self.named(op, ty, operands),
        }
    }

    fn named(&self, op: Op, ty: Type, operands: &[Phrase]) -> Phrase {
        let is_typed = op.states_type() && op != Op::Splat;
        self.call(&if is_typed { format!("{}.{ty}", op.name()) } else { op.name().to_owned() }, operands)
    }

    pub fn call(&self, head: &str, operands: &[Phrase]) -> Phrase {
        let texts = operands.iter().map(|operand| operand.text.as_str());
        Phrase::atom(match self.style {
            Style::Infix => format!("{head}({})", texts.collect::<Vec<_>>().join(", ")),
            Style::Sexpr => format!("({})", [head].into_iter().chain(texts).collect::<Vec<_>>().join(" ")),
        })
    }

    /// `node` over the shallowest terms of its operands' classes, cut off at `depth`.
    pub fn sketch(&self, node: &Node, depth: usize) -> Phrase {
        let height = |id: &Id| self.graph.classes[*id].data.height;
        let operand = |&class: &Id| {
            let rank = |node: &&Node| (self.counter(node).is_none(), node.operands.iter().map(height).max());
            self.graph
                .nodes(class)
                .iter()
                .min_by_key(rank)
                .map_or(Phrase::atom("…"), |node| self.sketch(node, depth - 1))
        };
        self.cut_off(node, depth)
            .unwrap_or_else(|| self.phrase(node, &node.operands.iter().map(operand).collect::<Vec<_>>()))
    }

    /// What stands for `node` if no `depth` is left.
    pub fn cut_off(&self, node: &Node, depth: usize) -> Option<Phrase> {
        let is_word = node.operands.is_empty() || self.counter(node).is_some();
        (depth == 0).then(|| if is_word { self.phrase(node, &[]) } else { Phrase::atom("…") })
    }
}
