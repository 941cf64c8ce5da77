//! Claims in SMT-LIB. An integer is a bit-vector, even an `i1`. A float is an IEEE float, or a real if the claim is inexact.

use std::collections::BTreeSet;
use std::fmt::Write;

use super::claim::{Claim, Id, Node, Term};
use crate::ir::{Const, Op, Shape, Type};

/// How products and quotients of integers are written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Arithmetic {
    Exact,
    /// As functions about which nothing is known but when they are plainly 0. What is proved so holds for the real ones too.
    Opaque,
}

/// A claim as commands, in which node `k` is called `nk`.
pub struct Script {
    /// Definitions, and assertions of what is given.
    pub premises: String,
    pub conclusion: String,
}

/// The bits of an input.
pub fn input(id: Id) -> String {
    format!("i{id}")
}

pub fn bits(width: u32, value: u64) -> String {
    format!("(_ bv{value} {width})")
}

/// `None` if an operator has no meaning over the reals.
pub fn script(claim: &Claim, arithmetic: Arithmetic) -> Option<Script> {
    let mut writer = Writer { claim, arithmetic, functions: BTreeSet::new() };
    let (mut text, mut goals) = (String::new(), vec![format!("(= n{} n{})", claim.left, claim.right)]);
    for (id, Node { ty, term }) in claim.nodes.iter().enumerate() {
        let value = match term {
            Term::Input(_) if ty.is_float() && claim.inexact => {
                let _ = writeln!(text, "(declare-const {} Real)", input(id));
                input(id)
            }
            Term::Input(_) => {
                let _ = writeln!(text, "(declare-const {} (_ BitVec {}))", input(id), ty.bits());
                with_type(*ty, &input(id))
            }
            Term::Constant(value) if ty.is_float() && claim.inexact => real(Const::new(*ty, *value).as_float())?,
            Term::Constant(value) => with_type(*ty, &bits(ty.bits(), *value)),
            Term::Apply(op, operands) => {
                match writer.safety(*op, *ty, operands) {
                    Some(safe) if id < claim.given => _ = writeln!(text, "(assert {safe})"),
                    safe => goals.extend(safe),
                }
                writer.apply(*op, *ty, operands)?
            }
        };
        let _ = writeln!(text, "(define-fun n{id} () {} {value})", writer.sort(*ty));
    }
    for &id in &claim.assumptions {
        let _ = writeln!(text, "(assert (distinct n{id} {}))", bits(claim.nodes[id].ty.bits(), 0));
    }
    let premises = writer.functions.into_iter().chain([text]).collect();
    Some(Script { premises, conclusion: format!("(and {})", goals.join(" ")) })
}

fn float_format(ty: Type) -> &'static str {
    if ty == Type::F32 { "8 24" } else { "11 53" }
}

fn with_type(ty: Type, bits: &str) -> String {
    if ty.is_float() { format!("((_ to_fp {}) {bits})", float_format(ty)) } else { bits.to_owned() }
}

fn real(value: f64) -> Option<String> {
    let digits = format!("{:.1100}", value.abs());
    let sign = if value < 0.0 { "-" } else { "+" };
    value.is_finite().then(|| format!("({sign} 0.0 {}0)", digits.trim_end_matches('0')))
}

struct Writer<'c> {
    claim: &'c Claim,
    arithmetic: Arithmetic,
    /// Declarations of opaque functions.
    functions: BTreeSet<String>,
}

impl Writer<'_> {
    fn sort(&self, ty: Type) -> String {
        match ty.is_float() {
            true if self.claim.inexact => "Real".to_owned(),
            true => format!("(_ FloatingPoint {})", float_format(ty)),
            false => format!("(_ BitVec {})", ty.bits()),
        }
    }

    /// The condition under which an operator does not trap, if it can.
    fn safety(&self, op: Op, ty: Type, operands: &[Id]) -> Option<String> {
        let (&[a, b], width) = (operands, ty.bits()) else { return None };
        let nonzero = format!("(distinct n{b} {})", bits(width, 0));
        let (lowest, ones) = (bits(width, 1 << (width - 1)), bits(width, ty.mask()));
        match op {
            Op::UDiv | Op::URem => Some(nonzero),
            Op::SDiv | Op::SRem => Some(format!("(and {nonzero} (not (and (= n{a} {lowest}) (= n{b} {ones}))))")),
            Op::FDiv if self.claim.inexact => Some(format!("(distinct n{b} 0.0)")),
            _ => None,
        }
    }

    fn apply(&mut self, op: Op, ty: Type, operands: &[Id]) -> Option<String> {
        let names: Vec<String> = operands.iter().map(|id| format!("n{id}")).collect();
        let (a, b, c) = (&names[0], &names[names.len() / 2], &names[names.len() - 1]);
        let from = self.claim.nodes[operands[0]].ty;
        let over_reals = self.claim.inexact && (ty.is_float() || from.is_float());
        let text = match op.shape() {
            Shape::Any => format!("(ite (= {a} {}) {c} {b})", bits(from.bits(), 0)),
            // As a product, it can take part in algebra.
            _ if let (Op::Shl, &Term::Constant(amount)) =
                (op, &self.claim.nodes[operands[operands.len() - 1]].term) =>
            {
                format!("(bvmul {a} {})", bits(ty.bits(), 1 << (amount % u64::from(ty.bits()))))
            }
            Shape::Int(_) | Shape::IntCompare => self.integer(op, from.bits(), a, b),
            _ if over_reals && from.is_float() => over_the_reals(op, a, b, c)?,
            _ if over_reals => return None,
            Shape::Float(_) | Shape::FloatCompare => float(op, a, b, c),
            Shape::Cast | Shape::Across => cast(op, from, ty, a),
        };
        let (yes, no) = (bits(ty.bits(), ty.mask()), bits(ty.bits(), 0));
        Some(if op.is_comparison() { format!("(ite {text} {yes} {no})") } else { text })
    }

    fn nonlinear(&mut self, name: &str, width: u32, a: &str, b: &str) -> String {
        if self.arithmetic == Arithmetic::Exact {
            return format!("({name} {a} {b})");
        }
        let sort = format!("(_ BitVec {width})");
        self.functions.insert(format!("(declare-fun {name}_{width} ({sort} {sort}) {sort})\n"));
        let zero = bits(width, 0);
        let vanishes = if name == "bvmul" { format!("(= {a} {zero})") } else { format!("(bvult {a} {b})") };
        format!("(ite {vanishes} {zero} ({name}_{width} {a} {b}))")
    }

    fn integer(&mut self, op: Op, width: u32, a: &str, b: &str) -> String {
        let (number, top) = (|value: u64| bits(width, value), width - 1);
        let (zero, ones) = (number(0), u64::MAX >> (64 - width));
        let amount = format!("(bvand {b} {})", number(top.into()));
        let bit = |index: u32| format!("((_ extract {index} {index}) {a})");
        let widened = |kind: &str, x: &str| format!("((_ {kind}_extend {width}) {x})");
        let negative = |x: &str| format!("(bvslt {x} {zero})");
        let magnitude = |x: &str| format!("(ite {} (bvneg {x}) {x})", negative(x));
        // How far the first set bit is along `order`.
        let distance = |order: Vec<u32>| {
            let step = |rest, (place, &index): (usize, &u32)| {
                format!("(ite (= {} #b1) {} {rest})", bit(index), number(place as u64))
            };
            order.iter().enumerate().rfold(number(width.into()), step)
        };
        match op {
            Op::Add | Op::Sub | Op::And | Op::Or | Op::Xor | Op::Slt | Op::Sle | Op::Ult | Op::Ule => {
                format!("(bv{} {a} {b})", op.name())
            }
            Op::Neg | Op::Not => format!("(bv{} {a})", op.name()),
            Op::Eq => format!("(= {a} {b})"),
            Op::Ne => format!("(distinct {a} {b})"),
            Op::Mul | Op::UDiv => self.nonlinear(&format!("bv{}", op.name()), width, a, b),
            Op::URem | Op::SRem if self.arithmetic == Arithmetic::Opaque => {
                let quotient = self.integer(if op == Op::URem { Op::UDiv } else { Op::SDiv }, width, a, b);
                format!("(bvsub {a} {})", self.nonlinear("bvmul", width, &quotient, b))
            }
            Op::URem => format!("(bvurem {a} {b})"),
            // The signed forms are spelled out as SMT-LIB defines them, so that they share the unsigned circuits.
            Op::SDiv => {
                let quotient = self.nonlinear("bvudiv", width, &magnitude(a), &magnitude(b));
                format!("(let ((q {quotient})) (ite (= {} {}) q (bvneg q)))", negative(a), negative(b))
            }
            Op::SRem => {
                format!("(let ((r (bvurem {} {}))) (ite {} (bvneg r) r))", magnitude(a), magnitude(b), negative(a))
            }
            Op::SMulH | Op::UMulH => {
                let kind = if op == Op::SMulH { "sign" } else { "zero" };
                let product = self.nonlinear("bvmul", 2 * width, &widened(kind, a), &widened(kind, b));
                format!("((_ extract {} {width}) {product})", top + width)
            }
            Op::Fraction => {
                let quotient =
                    self.nonlinear("bvudiv", 2 * width, &format!("(concat {a} {zero})"), &widened("zero", b));
                format!("(ite (bvult {a} {b}) ((_ extract {top} 0) {quotient}) {zero})")
            }
            Op::Shl | Op::LShr | Op::AShr => format!("(bv{} {a} {amount})", op.name()),
            Op::RotL => format!("(bvor (bvshl {a} {amount}) (bvlshr {a} (bvand (bvneg {b}) {})))", number(top.into())),
            Op::SMin => format!("(ite (bvslt {a} {b}) {a} {b})"),
            Op::SMax => format!("(ite (bvslt {a} {b}) {b} {a})"),
            Op::UMin => format!("(ite (bvult {a} {b}) {a} {b})"),
            Op::UMax => format!("(ite (bvult {a} {b}) {b} {a})"),
            Op::SAddSat | Op::SSubSat => {
                let exact = format!("(bv{} {} {})", &op.name()[1..4], widened("sign", a), widened("sign", b));
                let (low, limit) = (format!("((_ extract {top} 0) {exact})"), ones >> 1);
                let clamped = format!("(ite {} {} {})", negative(a), number(limit + 1), number(limit));
                format!("(ite (= {exact} {}) {low} {clamped})", widened("sign", &low))
            }
            Op::UAddSat => format!("(ite (bvult (bvadd {a} {b}) {a}) {} (bvadd {a} {b}))", number(ones)),
            Op::USubSat => format!("(ite (bvult {a} {b}) {zero} (bvsub {a} {b}))"),
            Op::UAvg => format!(
                "((_ extract {width} 1) (bvadd {} {} {}))",
                widened("zero", a),
                widened("zero", b),
                bits(2 * width, 1)
            ),
            Op::Abs => magnitude(a),
            Op::Popcnt => {
                let terms: Vec<String> =
                    (0..width).map(|index| format!("((_ zero_extend 7) {})", bit(index))).collect();
                let sum = format!("((_ zero_extend {}) (bvadd {}))", width - 8, terms.join(" "));
                // A solver is slow to see what a small sum implies, so those are told by clearing the lowest bits.
                let (cleared, one) = (|x: &str| format!("(bvand {x} (bvsub {x} {}))", number(1)), number(1));
                let several = format!("(ite (= {} {zero}) {} {sum})", cleared(&cleared(a)), number(2));
                format!("(ite (= {a} {zero}) {zero} (ite (= {} {zero}) {one} {several}))", cleared(a))
            }
            Op::Clz => distance((0..width).rev().collect()),
            Op::Ctz => distance((0..width).collect()),
            Op::Bswap => (0..width / 8)
                .map(|byte| format!("((_ extract {} {}) {a})", 8 * byte + 7, 8 * byte))
                .reduce(|high, low| format!("(concat {high} {low})"))
                .unwrap_or_default(),
            _ => unreachable!("{op:?} is not an integer operator"),
        }
    }
}

fn float(op: Op, a: &str, b: &str, c: &str) -> String {
    match op {
        Op::FAdd | Op::FSub | Op::FMul | Op::FDiv => format!("(fp.{} RNE {a} {b})", &op.name()[1..]),
        Op::FNeg | Op::FAbs => format!("(fp.{} {a})", &op.name()[1..]),
        Op::FMin => format!("(ite (fp.lt {a} {b}) {a} {b})"),
        Op::FMax => format!("(ite (fp.gt {a} {b}) {a} {b})"),
        Op::Fma => format!("(fp.fma RNE {a} {b} {c})"),
        Op::FSqrt => format!("(fp.sqrt RNE {a})"),
        Op::FFloor => format!("(fp.roundToIntegral RTN {a})"),
        Op::FCeil => format!("(fp.roundToIntegral RTP {a})"),
        Op::FTrunc => format!("(fp.roundToIntegral RTZ {a})"),
        Op::FEq => format!("(fp.eq {a} {b})"),
        Op::FNe => format!("(not (fp.eq {a} {b}))"),
        Op::FLt => format!("(fp.lt {a} {b})"),
        Op::FLe => format!("(fp.leq {a} {b})"),
        _ => unreachable!("{op:?} is not a float operator"),
    }
}

fn over_the_reals(op: Op, a: &str, b: &str, c: &str) -> Option<String> {
    let binary = |operator: &str| format!("({operator} {a} {b})");
    Some(match op {
        Op::FAdd => binary("+"),
        Op::FSub => binary("-"),
        Op::FMul => binary("*"),
        Op::FDiv => binary("/"),
        Op::FEq => binary("="),
        Op::FNe => binary("distinct"),
        Op::FLt => binary("<"),
        Op::FLe => binary("<="),
        Op::FMin => format!("(ite (< {a} {b}) {a} {b})"),
        Op::FMax => format!("(ite (> {a} {b}) {a} {b})"),
        Op::Fma => format!("(+ (* {a} {b}) {c})"),
        Op::FNeg => format!("(- {a})"),
        Op::FAbs => format!("(ite (< {a} 0.0) (- {a}) {a})"),
        Op::FPExt | Op::FPTrunc => a.to_owned(),
        _ => return None,
    })
}

fn cast(op: Op, from: Type, to: Type, a: &str) -> String {
    let width = to.bits();
    match op {
        Op::ZExt => format!("((_ zero_extend {}) {a})", width - from.bits()),
        Op::SExt => format!("((_ sign_extend {}) {a})", width - from.bits()),
        Op::Trunc => format!("((_ extract {} 0) {a})", width - 1),
        Op::SIToFP | Op::FPExt | Op::FPTrunc => format!("((_ to_fp {}) RNE {a})", float_format(to)),
        Op::FPToSI => {
            // All that is not strictly inside the range comes out as the most negative integer.
            let limit = with_type(from, &bits(from.bits(), Const::float(from, 2f64.powi(width as i32 - 1)).bits));
            format!(
                "(ite (fp.lt (fp.abs {a}) {limit}) ((_ fp.to_sbv {width}) RTZ {a}) {})",
                bits(width, 1 << (width - 1))
            )
        }
        _ if from.is_float() => with_type(to, &format!("(fp.to_ieee_bv {a})")),
        _ => with_type(to, a),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::eval;
    use crate::verify::random::Random;
    use crate::verify::rules::Solver;

    /// The operators' meaning is written a second time here, so it is held to the first.
    #[test]
    #[ignore = "needs z3"]
    fn every_operator_means_what_the_interpreter_says() {
        let types = [Type::I1, Type::I8, Type::I32, Type::I64, Type::F32, Type::F64];
        let mut solver = Solver::start(0).unwrap().expect("z3 is on the path");
        let mut random = Random(1);
        let lanewise = Op::ALL.iter().filter(|op| !matches!(op.shape(), Shape::Across) && **op != Op::Copy);
        for (&op, from, to) in
            lanewise.flat_map(|op| types.iter().flat_map(move |&from| types.map(|to| (op, from, to))))
        {
            let signatures = [vec![from], vec![from; 2], vec![from; 3], vec![Type::I1, from, from]];
            let Some(operands) = signatures.into_iter().find(|operands| op.accepts(operands, to)) else { continue };
            for _ in 0..12 {
                let values: Vec<Const> = operands.iter().map(|&ty| Const::new(ty, random.value(ty))).collect();
                let Some(result) = eval::fold(op, &values, to) else { continue };
                let constant = |value: &Const| Node { ty: value.ty, term: Term::Constant(value.bits) };
                let mut nodes: Vec<Node> = values.iter().chain([&result]).map(constant).collect();
                nodes.push(Node { ty: to, term: Term::Apply(op, (0..values.len()).collect()) });
                let (left, right) = (values.len(), values.len() + 1);
                let claim = Claim {
                    nodes,
                    given: right,
                    assumptions: Vec::new(),
                    left,
                    right,
                    iteration: None,
                    inexact: false,
                };
                let Script { premises, conclusion } = script(&claim, Arithmetic::Exact).unwrap();
                let answer = solver.ask(&format!("(push){premises}(simplify {conclusion})(pop)")).unwrap();
                assert_eq!(answer, "true", "{op:?} {values:?} gives {result:?}");
            }
        }
    }
}
