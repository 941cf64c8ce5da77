//! Matches patterns against statements, and lists the values that metavariables can take together.

use rustc_hash::FxHashMap;

use super::syntax::{Condition, Meta, Operator, Statement, Term};
use crate::analysis::Cfg;
use crate::analysis::flow::Point;
use crate::diagnostic::Diagnostic;
use crate::ir::{BlockId, Const, Exit, Function, Inst, Kind, Op, Operand, Type, Var, eval};
use crate::tac::Names;

const MOST_BINDINGS: usize = 500_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Value {
    Operand(Operand),
    Op(Op),
    Block(BlockId),
    Node(Point),
}

/// By metavariable.
pub type Binding = Vec<Option<Value>>;

pub fn check_size(count: usize) -> Result<(), Diagnostic> {
    if count > MOST_BINDINGS {
        let error = Diagnostic::error(format!("the metavariables can be bound in more than {MOST_BINDINGS} ways"));
        return Err(error.with_help("use fewer of them, or tie them together in one pattern"));
    }
    Ok(())
}

/// The reachable statements.
pub fn statements<'f>(function: &'f Function, cfg: &'f Cfg) -> impl Iterator<Item = Point> + 'f {
    cfg.order().iter().flat_map(|&block| Point::all_in(function, block))
}

/// Gives terms their meaning in one function.
pub struct Matcher<'f> {
    pub function: &'f Function,
    names: Names,
    metas: usize,
}

impl<'f> Matcher<'f> {
    pub fn new(function: &'f Function, metas: usize) -> Matcher<'f> {
        Matcher { function, names: Names::new(function), metas }
    }

    pub fn inst(&self, point: Point) -> Option<&'f Inst> {
        self.function.blocks[point.block].insts.get(point.index)
    }

    pub fn reads(&self, point: Point) -> &'f [Operand] {
        self.inst(point).map_or(&self.function.blocks[point.block].terminator.operands[..], |inst| &inst.operands)
    }

    /// The binding with which each of `terms` stands for the value beside it.
    pub fn unify<'t>(&self, pairs: impl IntoIterator<Item = (&'t Term, Value)>) -> Option<Binding> {
        let mut binding = vec![None; self.metas];
        let mut fits = |(term, value): (&Term, Value)| match (term, value) {
            (Term::Any, _) => true,
            (&Term::Meta(meta), _) => *binding[meta].get_or_insert(value) == value,
            (Term::Name(name), Value::Operand(Operand::Var(var))) => self.names.var(var) == name,
            (Term::Name(name), Value::Block(block)) => self.names.block(block) == name,
            (&Term::Number(number), Value::Operand(Operand::Const(constant))) => {
                literal(number, constant.ty) == Some(constant)
            }
            _ => false,
        };
        pairs.into_iter().all(&mut fits).then_some(binding)
    }

    /// The ways in which `pattern` matches the statement at `point`.
    pub fn matches(&self, pattern: &Statement, point: Point) -> Vec<Binding> {
        let Statement::Reading(term) = pattern else { return self.whole(pattern, point).into_iter().collect() };
        let reads = self.reads(point);
        let distinct = reads.iter().enumerate().filter(|&(at, operand)| !reads[..at].contains(operand));
        let mut matches: Vec<Binding> =
            distinct.filter_map(|(_, &it)| self.unify([(term, Value::Operand(it))])).collect();
        matches.dedup();
        matches
    }

    fn whole(&self, pattern: &Statement, point: Point) -> Option<Binding> {
        let (inst, terminator) = (self.inst(point), &self.function.blocks[point.block].terminator);
        let results = inst.into_iter().flat_map(|inst| &inst.results).map(|&result| Operand::Var(result));
        let mut values: Vec<Value> = results.chain(self.reads(point).iter().copied()).map(Value::Operand).collect();
        values.extend(terminator.targets().filter(|_| inst.is_none()).map(Value::Block));
        let (mut terms, operator) = (pattern.terms(), Term::Any);
        let operator = match (pattern, inst.map(|inst| (inst, &inst.kind))) {
            (Statement::Any, _) => return self.unify([]),
            (Statement::Pure(result), Some((inst, _))) if !inst.has_effect() => {
                return self.unify([(result, values[0])]);
            }
            (&Statement::Compute(_, Operator::Known(wanted), _), Some((inst, _))) if inst.op() == Some(wanted) => {
                operator
            }
            (&Statement::Compute(_, Operator::Meta(meta), _), Some((_, &Kind::Compute { op, .. })))
                if op != Op::Copy =>
            {
                values.push(Value::Op(op));
                Term::Meta(meta)
            }
            (Statement::Load(..), Some((_, Kind::Load { volatile: false }))) => operator,
            (Statement::Store(..), Some((_, Kind::Store { volatile: false }))) => operator,
            (Statement::Jump(_), None) if terminator.exit == Exit::Jump => operator,
            (Statement::Branch(_), None) if terminator.exit == Exit::Branch => operator,
            _ => return None,
        };
        terms.extend(matches!(operator, Term::Meta(_)).then_some(&operator));
        (terms.len() == values.len()).then(|| self.unify(terms.into_iter().zip(values)))?
    }

    /// What `term` stands for. A number takes the type `ty`. `None` if arithmetic traps or meets a variable.
    pub fn value(&self, term: &Term, binding: &Binding, ty: Type) -> Option<Value> {
        match term {
            Term::Any => None,
            Term::Meta(meta) => binding[*meta],
            Term::Number(number) => Some(Value::Operand(literal(*number, ty)?.into())),
            Term::Name(name) => {
                let var = (0..self.function.vars.len()).map(Var::new).find(|&var| self.names.var(var) == name);
                let block = || self.function.block_ids().find(|&block| self.names.block(block) == name);
                var.map(|var| Value::Operand(var.into())).or_else(|| block().map(Value::Block))
            }
            Term::Apply(operator, arguments) => {
                let op = operator_value(*operator, binding)?;
                let operands = self.operands(arguments, binding, ty)?;
                let constants: Vec<Const> = operands.iter().map(|operand| operand.constant()).collect::<Option<_>>()?;
                let types: Vec<Type> = constants.iter().map(|constant| constant.ty).collect();
                let result = op.result_type(&types).or(op.accepts(&types, ty).then_some(ty))?;
                Some(Value::Operand(eval::fold(op, &constants, result)?.into()))
            }
        }
    }

    pub fn operand(&self, term: &Term, binding: &Binding, ty: Type) -> Option<Operand> {
        if let Value::Operand(operand) = self.value(term, binding, ty)? { Some(operand) } else { None }
    }

    /// The operands of one operation. Numbers take the type of the last operand that has one, or else `ty`.
    pub fn operands(&self, terms: &[Term], binding: &Binding, ty: Type) -> Option<Vec<Operand>> {
        let is_typed = |term: &Term| matches!(term, Term::Name(_)) || !term.metas().is_empty();
        let typed = terms
            .iter()
            .map(|term| if is_typed(term) { self.operand(term, binding, ty).map(Some) } else { Some(None) });
        let typed: Vec<Option<Operand>> = typed.collect::<Option<_>>()?;
        let beside =
            typed.iter().flatten().map(|&it| self.function.type_of(it)).rfind(|&it| it != Type::I1 || ty == it);
        terms
            .iter()
            .zip(typed)
            .map(|(term, it)| it.or_else(|| self.operand(term, binding, beside.unwrap_or(ty))))
            .collect()
    }
}

pub fn operator_value(operator: Operator, binding: &Binding) -> Option<Op> {
    match operator {
        Operator::Known(op) => Some(op),
        Operator::Meta(meta) => binding[meta].and_then(|value| if let Value::Op(op) = value { Some(op) } else { None }),
    }
}

/// `number` as a constant of type `ty`, if it fits as a signed or an unsigned one.
fn literal(number: i64, ty: Type) -> Option<Const> {
    let constant = Const::int(ty, number);
    match ty.is_float() {
        true => Some(Const::float(ty, number as f64)),
        false => (constant.signed() == number || constant.bits == number as u64).then_some(constant),
    }
}

/// Builds up all the bindings, one pattern at a time.
pub struct Binder<'f> {
    matcher: Matcher<'f>,
    points: Vec<Point>,
    bound: Vec<bool>,
    bindings: Vec<Binding>,
}

impl<'f> Binder<'f> {
    pub fn new(function: &'f Function, cfg: &Cfg, metas: usize) -> Binder<'f> {
        let points = statements(function, cfg).collect();
        Binder {
            matcher: Matcher::new(function, metas),
            points,
            bound: vec![false; metas],
            bindings: vec![vec![None; metas]],
        }
    }

    /// Extends each binding by each match of `pattern` that agrees with it. `node` stands for the statement.
    pub fn join(&mut self, pattern: &Statement, node: Option<Meta>) -> Result<(), Diagnostic> {
        let mut matches = Vec::new();
        for &point in &self.points {
            for mut binding in self.matcher.matches(pattern, point) {
                if node.is_none_or(|node| binding[node].replace(Value::Node(point)).is_none()) {
                    matches.push(binding);
                }
            }
        }
        self.extend(&pattern.metas().into_iter().chain(node).collect::<Vec<_>>(), matches)
    }

    /// Binds what only `condition` mentions: by its patterns, or else to every variable or statement.
    pub fn complete(mut self, condition: &Condition) -> Result<Vec<Binding>, Diagnostic> {
        let parts = condition.parts();
        for part in &parts {
            match part {
                Condition::Stmt(pattern) if pattern.metas().iter().any(|&meta| !self.bound[meta]) => {
                    self.join(pattern, None)?
                }
                _ => {}
            }
        }
        for part in parts {
            match *part {
                Condition::Def(Term::Meta(meta)) | Condition::Use(Term::Meta(meta)) if !self.bound[meta] => {
                    let results =
                        self.points.iter().filter_map(|&point| self.matcher.inst(point)).flat_map(|it| &it.results);
                    let reads =
                        self.points.iter().flat_map(|&point| self.matcher.reads(point)).filter_map(|it| it.var());
                    self.range(meta, results.copied().chain(reads).map(|var| Value::Operand(var.into())).collect())?;
                }
                Condition::Node(meta) | Condition::At(_, meta) if !self.bound[meta] => {
                    self.range(meta, self.points.iter().copied().map(Value::Node).collect())?;
                }
                _ => {}
            }
        }
        Ok(self.bindings)
    }

    fn range(&mut self, meta: Meta, values: Vec<Value>) -> Result<(), Diagnostic> {
        let term = Term::Meta(meta);
        self.extend(&[meta], values.into_iter().filter_map(|value| self.matcher.unify([(&term, value)])).collect())
    }

    /// Joins the bindings with `others`, which bind `metas`.
    fn extend(&mut self, metas: &[Meta], others: Vec<Binding>) -> Result<(), Diagnostic> {
        let shared: Vec<Meta> = metas.iter().copied().filter(|&meta| self.bound[meta]).collect();
        let key = |binding: &Binding| shared.iter().map(|&meta| binding[meta]).collect::<Binding>();
        let mut groups: FxHashMap<Binding, Vec<Binding>> = FxHashMap::default();
        for other in others.into_iter().collect::<indexmap::IndexSet<_>>() {
            groups.entry(key(&other)).or_default().push(other);
        }
        let mut joined = Vec::new();
        for binding in &self.bindings {
            let merge = |other: &Binding| binding.iter().zip(other).map(|(&old, &new)| old.or(new)).collect();
            joined.extend(groups.get(&key(binding)).into_iter().flatten().map(merge));
            check_size(joined.len())?;
        }
        self.bindings = joined;
        metas.iter().for_each(|&meta| self.bound[meta] = true);
        Ok(())
    }
}
