//! The left side of a rewrite rule, the user's included, as a `.tac` loop. Its operands are close to values that meet
//! the rule's conditions, so that the conditions sometimes just hold and sometimes just fail.

use super::{Family, Kernel, Values, emit, family};
use crate::egraph::rules::{Condition, Equation, Head, Pattern};
use crate::front::Language;
use crate::ir::{Const, Op, Type};
use crate::verify::rules::witness;
use crate::verify::sketch::Need;

pub const FAMILIES: &[Family] = &[family("rewrites", 20, rewrites)];

fn rewrites(k: &mut Kernel) {
    let equations: Vec<&Equation> = k.rules.rules().iter().filter_map(|rule| rule.equation.as_ref()).collect();
    (k.language, k.wrapv) = (Language::Tac, false);
    k.parameter("n: i64".to_owned(), Need::Scalar { ty: Type::I64, signed: true, values: Values::Count(20) });
    let mut parts = Parts::default();
    for _ in 0..k.between(2, 7) {
        // A rule with conditions has more ways to be wrong.
        let equation =
            std::cmp::max_by_key(k.pick(&equations), k.pick(&equations), |equation| equation.conditions.len().min(2));
        let inexact =
            equation.conditions.iter().any(|condition| matches!(condition, Condition::FastMath | Condition::Contract));
        // Fast-math is for the whole function, and other rules' operands are too wild for it.
        if k.fast_math || (inexact && !parts.body.is_empty()) {
            continue;
        }
        k.fast_math = inexact;
        let instances = equation.instances();
        let types = k.pick(&instances);
        let values = witness(equation, &types, &mut k.random());
        Writer { k, parts: &mut parts, equation, types, values, written: Vec::new() }.left_side();
    }
    let Parts { before, body, latch, after } = parts;
    emit!(k, "{before}i: i64 = 0\nloop:\n{body}i = add i, 1\nmore = slt i, n\nbranch more, again, done");
    emit!(k, "again:\n{latch}jump loop\ndone:\n{after}return");
}

/// The text of a loop that is tested at the bottom.
#[derive(Default)]
struct Parts {
    before: String,
    body: String,
    latch: String,
    after: String,
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Before,
    Body,
    After,
}

struct Writer<'w, 'k> {
    k: &'w mut Kernel<'k>,
    parts: &'w mut Parts,
    equation: &'w Equation,
    types: Vec<Type>,
    /// By variable.
    values: Vec<u64>,
    written: Vec<(&'w Pattern, String)>,
}

impl<'w> Writer<'w, '_> {
    fn left_side(&mut self) {
        let left = &self.equation.left;
        let place = if left.parts().iter().any(|part| part.head == Head::Exit) { Place::After } else { Place::Body };
        let (mut value, mut ty) = (self.term(left, place), self.types[left.sort]);
        if ty == Type::I1 {
            (value, ty) = (self.define(place, Type::I32, format!("zext {value}")), Type::I32);
        }
        let address = self.element(place, ty, Values::Small);
        self.text(place).push_str(&format!("store {address}, {value}\n"));
    }

    fn text(&mut self, place: Place) -> &mut String {
        match place {
            Place::Before => &mut self.parts.before,
            Place::Body => &mut self.parts.body,
            Place::After => &mut self.parts.after,
        }
    }

    fn define(&mut self, place: Place, ty: Type, value: impl std::fmt::Display) -> String {
        let name = self.k.fresh("t");
        self.text(place).push_str(&format!("{name}: {ty} = {value}\n"));
        name
    }

    /// The address of this iteration's element of a new array.
    fn element(&mut self, place: Place, ty: Type, values: Values) -> String {
        let array = self.k.fresh("a");
        self.k.pointer(format!("{array}: ptr {}", ty.element()), ty.element(), values, false);
        if place != Place::Body {
            return array;
        }
        let offset = self.define(place, Type::I64, format!("mul i, {}", ty.bytes()));
        self.define(place, Type::I64, format!("add {array}, {offset}"))
    }

    /// Now and then it adds a zero that only the e-graph sees through, so that no earlier stage does the rule's work.
    fn operand(&mut self, pattern: &'w Pattern, place: Place) -> String {
        let (name, ty) = (self.term(pattern, place), self.types[pattern.sort]);
        if !pattern.operands.is_empty() || ty.is_float() || ty.is_vector() || ty == Type::I1 || !self.k.chance(15) {
            return name;
        }
        let even = self.define(Place::Before, Type::I64, "mul n, 6");
        let zero = self.define(Place::Before, Type::I64, format!("and {even}, 1"));
        let zero = if ty == Type::I64 { zero } else { self.define(Place::Before, ty, format!("trunc {zero}")) };
        self.define(place, ty, format!("xor {name}, {zero}"))
    }

    fn term(&mut self, pattern: &'w Pattern, place: Place) -> String {
        let is_same = |other: &Pattern| {
            other == pattern || (matches!(other.head, Head::Variable(_)) && other.head == pattern.head)
        };
        if let Some((_, name)) = self.written.iter().find(|(other, _)| is_same(other)) {
            return name.clone();
        }
        let ty = self.types[pattern.sort];
        let name = match pattern.head {
            Head::Variable(variable) => self.variable(variable, ty),
            Head::Literal(literal) => {
                return self.define(Place::Before, ty, literal.at(ty).unwrap_or(Const::new(ty, 0)));
            }
            Head::Op(Op::Splat) if !ty.is_vector() => self.term(&pattern.operands[0], place),
            Head::Op(op) => {
                let operands: Vec<String> =
                    pattern.operands.iter().map(|operand| self.operand(operand, place)).collect();
                return self.define(place, ty, format!("{} {}", op.name(), operands.join(", ")));
            }
            Head::Rec => {
                let (initial, step) =
                    (self.term(&pattern.operands[0], Place::Before), self.term(&pattern.operands[1], Place::Body));
                let name = self.define(Place::Before, ty, initial);
                // It goes first because its step may be a recurrence too.
                self.parts.latch.insert_str(0, &format!("{name} = add {name}, {step}\n"));
                name
            }
            Head::Exit | Head::Trips => self.term(&pattern.operands[0], Place::Body),
        };
        self.written.push((pattern, name.clone()));
        name
    }

    fn variable(&mut self, variable: usize, ty: Type) -> String {
        let Equation { left, conditions, .. } = self.equation;
        let within = |pattern: &Pattern| pattern.parts().iter().any(|part| part.head == Head::Variable(variable));
        let is_under =
            |wanted: &dyn Fn(&Pattern) -> bool| left.parts().into_iter().any(|part| wanted(part) && within(part));
        let is_tested = conditions.iter().any(|condition| matches!(condition, Condition::Holds(test) if within(test)));
        let hoistable = conditions.contains(&Condition::Hoistable(variable));
        let is_mask = ty == Type::I1
            || (ty.is_vector()
                && is_under(&|part| {
                    part.head == Head::Op(Op::Select)
                        && within(&part.operands[0])
                        && part.operands[0].operands.is_empty()
                }));
        let value = Const::new(ty, self.values[variable]);
        let constant = conditions.contains(&Condition::Constant(variable))
            || (!hoistable && self.k.chance(if is_tested { 30 } else { 8 }));
        if constant && !is_mask && (ty.is_int() || value.as_float().is_finite()) {
            let nudge = if ty.is_int() && self.k.chance(15) { self.k.pick(&[1, -1]) } else { 0 };
            return self.define(Place::Before, ty, Const::new(ty, value.bits.wrapping_add_signed(nudge)));
        }
        let fixed = hoistable
            || conditions.contains(&Condition::Invariant(variable))
            || is_under(&|part| part.head == Head::Rec);
        let place = if fixed { Place::Before } else { Place::Body };
        let divides =
            is_under(&|part| matches!(part.head, Head::Op(op) if op.is_division() && within(&part.operands[1])));
        let wild = if divides { Values::Divisor } else { Values::Any };
        let values = if self.k.fast_math { Values::OneOf(&[1, 2, -2, 4]) } else { wild };
        let stored = if ty == Type::I1 { Type::I8 } else { ty };
        let address = self.element(place, stored, values);
        let loaded = self.define(place, stored, format!("load {address}"));
        if is_mask {
            return self.define(place, ty, format!("slt {loaded}, 0"));
        }
        if !is_tested || ty.is_float() {
            return loaded;
        }
        // The bits that are left free show the facts of the e-graph where the value can lie.
        let free =
            self.k.pick(&[value.bits, value.bits, value.bits >> 1, 1, 7, ty.mask() >> 1, ty.mask() >> (ty.bits() / 2)]);
        let masked = self.define(place, ty, format!("and {loaded}, {}", Const::new(ty, free)));
        self.define(place, ty, format!("or {masked}, {}", Const::new(ty, value.bits & !free)))
    }
}
