//! The tables of the four dataflow problems, and of a temporal formula.

use rustc_hash::FxHashMap;

use super::Detail;
use super::table::{Cell, Table};
use super::words::{Words, infix};
use crate::analysis::Structure;
use crate::analysis::flow::{Aliases, Available, Definition, Effects, Expression, Liveness, Object, Point, PointsTo};
use crate::analysis::flow::{Problem, Reaching, Set, Solution, Source, Storage};
use crate::ir::{Op, Operand, Symbol, Var};
use crate::trans::{Match, Subject};

pub struct Flow<'f> {
    words: &'f Words<'f>,
    structure: &'f Structure,
    aliases: Aliases,
    effects: Effects,
    detail: Detail,
}

impl<'f> Flow<'f> {
    pub fn new(words: &'f Words<'f>, structure: &'f Structure, detail: Detail) -> Flow<'f> {
        let aliases = Aliases::new(words.function, &structure.cfg, words.symbols);
        let effects = Effects::new(words.function, structure, &aliases, words.symbols);
        Flow { words, structure, aliases, effects, detail }
    }

    /// A definition is written `x@7` by its line, or `x@7:12` where that line has several.
    pub fn reaching(&self) -> Table {
        let function = self.words.function;
        let mut on_line: FxHashMap<(Storage, u32), u32> = FxHashMap::default();
        for point in function.block_ids().flat_map(|block| Point::all_in(function, block)) {
            for &storage in &self.effects.at(point).writes {
                *on_line.entry((storage, self.words.loc(point).line)).or_default() += 1;
            }
        }
        let name = |Definition { storage, source }| {
            let site = match source {
                Source::Caller => "entry".to_owned(),
                Source::Block(block) => self.words.block(block).to_owned(),
                Source::Statement(point) => match self.words.loc(point) {
                    loc if on_line[&(storage, loc.line)] > 1 => format!("{}:{}", loc.line, loc.column),
                    loc => loc.line.to_string(),
                },
            };
            Some(format!("{}@{site}", self.storage(storage)?))
        };
        self.tabulate(("reaching", "reaching definitions"), Reaching::new(function, &self.effects), |problem, fact| {
            problem.all(fact).into_iter().filter_map(name).collect()
        })
    }

    pub fn available(&self) -> Table {
        let is_shown = |expression: &Expression| match expression {
            Expression::Contents(position, _) => self.aliases.variables(position.base).all(|var| self.shows(var)),
            Expression::Compute(_, _, operands) => operands.iter().filter_map(|it| it.var()).all(|var| self.shows(var)),
        };
        let available = Available::new(self.words.function, &self.aliases, is_shown);
        self.tabulate(("available", "available expressions"), available, |problem, fact| {
            fact.members().into_iter().map(|number| self.expression(problem.expression(number))).collect()
        })
    }

    pub fn live(&self) -> Table {
        self.tabulate(("live", "liveness"), Liveness::new(self.words.function, &self.effects), |problem, fact| {
            problem.live(fact).into_iter().filter_map(|storage| self.storage(storage)).collect()
        })
    }

    pub fn points_to(&self) -> Table {
        let points_to = PointsTo::new(self.words.function, &self.aliases);
        self.tabulate(("points_to", "points-to sets"), points_to, |problem, fact| {
            let pairs = problem.pairs(fact).into_iter().filter(|&(pointer, _)| self.shows(pointer));
            pairs.map(|(pointer, object)| format!("{} -> {}", self.words.var(pointer), self.object(object))).collect()
        })
    }

    /// Solves `problem`, and lists the `members` of its facts before and after each block or statement.
    fn tabulate<P: Problem<Fact = Set>>(
        &self,
        (name, title): (&'static str, &'static str),
        problem: P,
        members: impl Fn(&P, &Set) -> Vec<String>,
    ) -> Table {
        let words = self.words;
        let solution = Solution::new(words.function, self.structure, problem);
        let cell = |fact: &Set| {
            let mut members = members(&solution.problem, fact);
            members.sort_by(|a, b| natural_key(a).cmp(&natural_key(b)));
            members.dedup();
            Cell::Set(members)
        };
        let position: &[&str] =
            if self.detail.statements { &["block", "line", "statement"] } else { &["block", "lines"] };
        let mut table = Table::new(name, title, &[position, &["in", "out"]].concat());
        for &block in self.structure.cfg.order() {
            let label = || words.block(block).into();
            if !self.detail.statements {
                table.push([
                    label(),
                    words.lines(block).into(),
                    cell(solution.at_start(block)),
                    cell(solution.at_end(block)),
                ]);
                continue;
            }
            for (point, facts) in Point::all_in(words.function, block).zip(solution.at_statements(block).windows(2)) {
                let (line, statement) = (Cell::line(words.loc(point).line), words.statement(point).into());
                table.push([label(), line, statement, cell(&facts[0]), cell(&facts[1])]);
            }
        }
        table
    }

    fn shows(&self, var: Var) -> bool {
        self.detail.temporaries || self.words.is_named(var)
    }

    fn storage(&self, storage: Storage) -> Option<String> {
        match storage {
            Storage::Var(var) => self.shows(var).then(|| self.words.var(var).to_owned()),
            Storage::Place(place) => Some(self.words.place(place)),
            Storage::Elsewhere => Some("<memory>".to_owned()),
        }
    }

    fn object(&self, object: Object) -> String {
        match object {
            Object::Place(place) => self.words.place(place),
            Object::Allocation(var) => {
                let call = self.structure.definitions.inst(self.words.function, var.into());
                format!("<allocation@{}>", call.map_or(0, |call| call.loc.line))
            }
            Object::Exclusive(param) | Object::Argument(param) => format!("*{}", self.words.var(param)),
            Object::Unknown => "<escaped>".to_owned(),
        }
    }

    /// Spells an expression as the statement at `point` has it.
    fn expression(&self, (expression, point): (&Expression, Point)) -> String {
        let operands = &self.words.function.blocks[point.block].insts[point.index].operands;
        match *expression {
            Expression::Compute(op, ty, _) => {
                infix(op, ty, &operands.iter().map(|&operand| self.words.operand(operand)).collect::<Vec<_>>())
            }
            Expression::Contents(position, _) => match self.aliases.fixed(operands[0]) {
                Some((place, 0)) => self.words.place(place),
                Some((place, offset)) => format!("*(&{} + {offset})", self.words.place(place)),
                None => match (&self.aliases.variables(position.base).collect::<Vec<_>>()[..], position.offset) {
                    (&[base], offset) if offset != 0 && self.is_offset_from(base, operands[0]) => {
                        format!("*({} + {offset})", self.words.var(base))
                    }
                    _ => format!("*{}", self.words.operand(operands[0])),
                },
            },
        }
    }

    /// Whether `address` is `base` plus a constant.
    fn is_offset_from(&self, base: Var, address: Operand) -> bool {
        let operation = self.structure.definitions.operation(self.words.function, address);
        matches!(operation, Some((Op::Add, &[left, Operand::Const(_)])) if left == base.into())
    }
}

/// Orders `x@9` before `x@10`.
fn natural_key(text: &str) -> (&str, Vec<u32>) {
    let (name, site) = text.rsplit_once('@').unwrap_or((text, ""));
    (name, site.split(':').filter_map(|number| number.parse().ok()).collect())
}

/// The statements of `subject` at which a formula holds or a rule applies.
pub fn matches(subject: &Subject, symbols: &[Symbol], matches: &[Match]) -> Table {
    let words = Words::new(subject.function(), symbols);
    let mut table = Table::new("where", "statements that match", &["block", "line", "statement", "with"]);
    for found in matches {
        let (point, bindings) =
            (found.point, found.describe(|it| words.operand(it), |it| words.block(it).to_owned(), |it| words.loc(it)));
        let line = Cell::line(words.loc(point).line);
        table.push([words.block(point.block).into(), line, words.statement(point).into(), Cell::Set(bindings)]);
    }
    table
}

/// The statement of one match, as `.tac`.
pub fn statement(subject: &Subject, symbols: &[Symbol], found: &Match) -> String {
    Words::new(subject.function(), symbols).statement(found.point)
}
