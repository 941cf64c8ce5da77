//! Replaces the statements that a rule has matched.

use super::Rule;
use super::bind::{Binding, Matcher, Value, operator_value};
use super::syntax::{Rewrite, Statement, Term};
use crate::analysis::flow::Point;
use crate::ir::{BlockId, Function, Inst, Kind, Operand, Symbol, Terminator, Type, verify};

#[derive(Clone)]
enum Built {
    Inst(Inst),
    Terminator(Terminator),
}

fn points(rule: &Rule, binding: &Binding) -> Vec<Point> {
    let point =
        |rewrite: &Rewrite| if let Some(Value::Node(point)) = binding[rewrite.node] { Some(point) } else { None };
    rule.rewrites.iter().filter_map(point).collect()
}

/// Whether the rewrites are at distinct statements, and their arithmetic has results.
pub fn is_possible(matcher: &Matcher, rule: &Rule, binding: &Binding) -> bool {
    let points = points(rule, binding);
    let computes = |template: &Statement| {
        let ty = expected_type(matcher, template, binding);
        let mut sums = template.terms().into_iter().filter(|term| matches!(term, Term::Apply(..)));
        sums.all(|sum| matcher.value(sum, binding, ty).is_some())
    };
    points.iter().enumerate().all(|(at, point)| !points[..at].contains(point))
        && rule.rewrites.iter().flat_map(|rewrite| &rewrite.replacement).all(computes)
}

/// The type of a number in `template` that has no other operand to go by.
fn expected_type(matcher: &Matcher, template: &Statement, binding: &Binding) -> Type {
    match template {
        Statement::Compute(result, ..) => {
            matcher.operand(result, binding, Type::I64).map_or(Type::I64, |it| matcher.function.type_of(it))
        }
        Statement::Branch(_) => Type::I1,
        _ => Type::I64,
    }
}

/// The rewritten function, or what is wrong with it.
pub fn apply(function: &Function, rule: &Rule, binding: &Binding, symbols: &[Symbol]) -> Result<Function, String> {
    let (mut function, mut binding) = (function.clone(), binding.clone());
    for &(fresh, model) in &rule.fresh {
        let Some(Value::Operand(model)) = binding[model] else {
            return Err(format!("`?{}` has no type", rule.names[model]));
        };
        let var = function.add_var(function.type_of(model), Some(rule.names[fresh].as_str().into()));
        binding[fresh] = Some(Value::Operand(var.into()));
    }
    let matcher = Matcher::new(&function, binding.len());
    let mut edits = Vec::new();
    for (rewrite, point) in rule.rewrites.iter().zip(points(rule, &binding)) {
        let site = Site { matcher: &matcher, binding: &binding, pattern: &rewrite.pattern, point };
        let built: Option<Vec<Built>> = rewrite.replacement.iter().map(|template| site.build(template)).collect();
        edits.push((point, built.ok_or("a part of its replacement is not the kind of thing that belongs there")?));
    }
    // Later statements go first, so that the indices of the earlier ones stay.
    edits.sort_by_key(|&(point, _)| std::cmp::Reverse(point));
    edits.into_iter().try_for_each(|(point, built)| splice(&mut function, point, built))?;
    verify::function(&function, symbols).map_err(|invalid| invalid.message)?;
    Ok(function)
}

fn splice(function: &mut Function, point: Point, mut built: Vec<Built>) -> Result<(), &'static str> {
    let block = &mut function.blocks[point.block];
    if point.index < block.insts.len() {
        block.insts.remove(point.index);
    } else if let Some(Built::Terminator(terminator)) = built.pop() {
        block.terminator = terminator;
    } else {
        return Err("the block would not end in a jump, a branch or a return");
    }
    let insts = built.into_iter().map(|built| if let Built::Inst(inst) = built { Some(inst) } else { None });
    let insts: Vec<Inst> = insts.collect::<Option<_>>().ok_or("a jump or a branch can only end a block")?;
    block.insts.splice(point.index..point.index, insts);
    Ok(())
}

/// A statement that is being replaced.
struct Site<'a> {
    matcher: &'a Matcher<'a>,
    binding: &'a Binding,
    pattern: &'a Statement,
    point: Point,
}

impl Site<'_> {
    fn build(&self, template: &Statement) -> Option<Built> {
        let Site { matcher, binding, point, .. } = *self;
        let terminator = &matcher.function.blocks[point.block].terminator;
        let loc = matcher.inst(point).map_or(terminator.loc, |inst| inst.loc);
        let original =
            || matcher.inst(point).cloned().map_or_else(|| Built::Terminator(terminator.clone()), Built::Inst);
        let ty = expected_type(matcher, template, binding);
        let operand = |term: &Term| matcher.operand(term, binding, ty);
        Some(match template {
            Statement::Any | Statement::Pure(_) => original(),
            Statement::Reading(new) => {
                let old = operand(self.pattern.terms()[0])?;
                substituted(original(), old, matcher.operand(new, binding, matcher.function.type_of(old))?)
            }
            Statement::Compute(result, operator, operands) => {
                let (op, operands) = (operator_value(*operator, binding)?, matcher.operands(operands, binding, ty)?);
                Built::Inst(Inst::compute(op, operand(result)?.var()?, &operands, loc))
            }
            Statement::Load(result, address) => Built::Inst(Inst::new(
                Kind::Load { volatile: false },
                &[operand(result)?.var()?],
                &[operand(address)?],
                loc,
            )),
            Statement::Store(address, value) => {
                Built::Inst(Inst::new(Kind::Store { volatile: false }, &[], &[operand(address)?, operand(value)?], loc))
            }
            Statement::Jump(target) => Built::Terminator(Terminator::jump(self.block(target)?, loc)),
            Statement::Branch([condition, then, otherwise]) => Built::Terminator(Terminator::branch(
                operand(condition)?,
                self.block(then)?,
                self.block(otherwise)?,
                loc,
            )),
        })
    }

    fn block(&self, term: &Term) -> Option<BlockId> {
        if let Value::Block(block) = self.matcher.value(term, self.binding, Type::I64)? { Some(block) } else { None }
    }
}

fn substituted(mut statement: Built, old: Operand, new: Operand) -> Built {
    let operands = match &mut statement {
        Built::Inst(inst) => &mut inst.operands[..],
        Built::Terminator(terminator) => &mut terminator.operands[..],
    };
    operands.iter_mut().filter(|operand| **operand == old).for_each(|operand| *operand = new);
    statement
}
