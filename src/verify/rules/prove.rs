//! Proofs. A solver settles most claims bit by bit, but not those with wide products and quotients. They yield to
//! polynomial algebra, to reasoning that never looks inside them, or to taking each value of an input that has few.

use std::collections::BTreeSet;

use super::claim::{Claim, Id, Instance, Node, Outcome, Term};
use super::scaling;
use super::smt::{self, Arithmetic, Script};
use super::solver::Solver;
use super::test::{self, Effort};
use crate::diagnostic::Diagnostic;
use crate::ir::{Op, Type};

/// The most cases that a claim is split into.
const MOST_CASES: usize = 200;

const ALGEBRA: &str = "(then simplify solve-eqs (using-params simplify :som true) (using-params simplify :som true))";
const BITS: &str = "(then simplify propagate-values solve-eqs simplify max-bv-sharing bit-blast sat)";
const FLOATS: &str = "qffpbv";
const GENERAL: &str = "(then simplify smt)";

pub enum Proof {
    Found,
    Unknown,
    Refuted(String),
}

type Attempt = Result<Proof, Diagnostic>;

impl Proof {
    /// It stops at the first that is not found.
    pub fn all(mut proofs: impl Iterator<Item = Attempt>) -> Attempt {
        proofs.find(|proof| !matches!(proof, Ok(Proof::Found))).unwrap_or(Ok(Proof::Found))
    }

    fn or_else(self, attempt: impl FnOnce() -> Attempt) -> Attempt {
        if let Proof::Unknown = self { attempt() } else { Ok(self) }
    }
}

/// A rule with a loop is proved by induction over the iterations.
pub fn prove(instance: &Instance, solver: &mut Solver) -> Attempt {
    let first = settle(&instance.first, solver)?;
    let (Proof::Found, Some(step)) = (&first, &instance.step) else { return Ok(first) };
    if let Proof::Found = settle(step, solver)? {
        return Ok(Proof::Found);
    }
    // What breaks the step may be a state that no loop reaches, so a counterexample is sought from the start.
    let later = Proof::all(instance.testable().skip(1).map(|claim| settle(claim, solver)))?;
    Ok(if let Proof::Refuted(_) = later { later } else { Proof::Unknown })
}

fn settle(claim: &Claim, solver: &mut Solver) -> Attempt {
    if claim.nodes.iter().any(|node| node.ty.is_float()) {
        if !claim.inexact && (scaling::proves(claim) || scales_by_powers_of_two(claim, solver)?) {
            return Ok(Proof::Found);
        }
        return ask(claim, solver, Arithmetic::Exact, if claim.inexact { GENERAL } else { FLOATS });
    }
    let applies =
        |wanted: fn(Op) -> bool| claim.nodes.iter().any(|node| matches!(node.term, Term::Apply(op, _) if wanted(op)));
    let multiplies = applies(|op| op.is_division() || matches!(op, Op::Mul | Op::UMulH | Op::SMulH | Op::Fraction));
    let mut proof = Proof::Unknown;
    if multiplies {
        proof = ask(claim, solver, Arithmetic::Exact, ALGEBRA)?;
        if Effort::THOROUGH.exhausts(claim) {
            return proof
                .or_else(|| Ok(test::test(claim, Effort::THOROUGH).map_or_else(Proof::Refuted, |_| Proof::Found)));
        }
        proof =
            proof.or_else(|| by_cases(claim, solver))?.or_else(|| ask(claim, solver, Arithmetic::Opaque, GENERAL))?;
    }
    proof = proof.or_else(|| ask(claim, solver, Arithmetic::Exact, BITS))?;
    if multiplies { Ok(proof) } else { proof.or_else(|| by_cases(claim, solver)) }
}

/// Whether the assumptions leave some float input only powers of two, at each of which `scaling` proves the claim.
fn scales_by_powers_of_two(claim: &Claim, solver: &mut Solver) -> Result<bool, Diagnostic> {
    for input in claim.inputs().filter(|&input| claim.nodes[input].ty.is_float()) {
        let ty = claim.nodes[input].ty;
        let fraction = if ty == Type::F32 { f32::MANTISSA_DIGITS } else { f64::MANTISSA_DIGITS } - 1;
        let mut cases =
            (0..1 << (ty.bits() - fraction)).filter_map(|top: u64| claim.specialized(input, top << fraction));
        let other = format!(
            "(assert (distinct ((_ extract {} 0) {}) {}))",
            fraction - 1,
            smt::input(input),
            smt::bits(fraction, 0)
        );
        if cases.all(|case| scaling::proves(&case)) && is_ruled_out(claim, solver, &other, FLOATS)? {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Whether `assertions` contradict the assumptions.
fn is_ruled_out(claim: &Claim, solver: &mut Solver, assertions: &str, tactic: &str) -> Result<bool, Diagnostic> {
    let Some(Script { premises, .. }) = smt::script(claim, Arithmetic::Exact) else { return Ok(false) };
    Ok(solver.ask(&format!("(push)\n{premises}{assertions}(check-sat-using {tactic})(pop)"))? == "unsat")
}

/// Takes the values of an input one by one, if there are few that matter.
fn by_cases(claim: &Claim, solver: &mut Solver) -> Attempt {
    for input in claim.inputs() {
        let Some(cases) = cases(claim, input, solver)? else { continue };
        let tactic = format!("(or-else (then {ALGEBRA} fail-if-undecided) {BITS})");
        return Proof::all(cases.iter().map(|(value, case)| match ask(case, solver, Arithmetic::Exact, &tactic)? {
            // A counterexample has to name the input that was fixed.
            Proof::Refuted(rest) if let Term::Input(name) = &claim.nodes[input].term => {
                Ok(Proof::Refuted(format!("{name} = {value}, {rest}")))
            }
            proof => Ok(proof),
        }));
    }
    Ok(Proof::Unknown)
}

/// The claim at each value of `input` that matters, unless they are many.
fn cases(claim: &Claim, input: Id, solver: &mut Solver) -> Result<Option<Vec<(u64, Claim)>>, Diagnostic> {
    let ty = claim.nodes[input].ty;
    let case = |value| Some((value, claim.specialized(input, value)?));
    if is_only_a_shift_amount(claim, input) {
        return Ok(Some((0..ty.bits().into()).filter_map(case).collect()));
    }
    // Small values and simple patterns are guessed, and the solver shows that the assumptions leave no others.
    let powers = || (0..ty.bits()).map(|bit| 1u64 << bit);
    let near_powers = powers().flat_map(|power| [power - 1, power, power + 1, power.wrapping_neg()]);
    let pairs = powers().flat_map(|high| powers().map(move |low| high | low));
    let guesses: BTreeSet<u64> = (0..256).chain(near_powers).chain(pairs).map(|value| value & ty.mask()).collect();
    let cases: Vec<_> = guesses.into_iter().filter_map(case).take(MOST_CASES + 1).collect();
    let other = |(value, _): &(u64, Claim)| format!("(assert (not (= n{input} {})))\n", smt::bits(ty.bits(), *value));
    let others: String = cases.iter().map(other).collect();
    Ok((cases.len() <= MOST_CASES && is_ruled_out(claim, solver, &others, BITS)?).then_some(cases))
}

fn is_only_a_shift_amount(claim: &Claim, input: Id) -> bool {
    let spares = |node: &Node| match &node.term {
        Term::Apply(Op::Shl | Op::LShr | Op::AShr | Op::RotL, operands) => operands[0] != input,
        Term::Apply(_, operands) => !operands.contains(&input),
        _ => true,
    };
    claim.nodes.iter().all(spares) && ![claim.left, claim.right].contains(&input) && !claim.assumptions.contains(&input)
}

/// Asks for a counterexample.
fn ask(claim: &Claim, solver: &mut Solver, arithmetic: Arithmetic, tactic: &str) -> Attempt {
    let Some(Script { premises, conclusion }) = smt::script(claim, arithmetic) else { return Ok(Proof::Unknown) };
    let answer = solver.ask(&format!("(push)\n{premises}(assert (not {conclusion}))\n(check-sat-using {tactic})"))?;
    let proof = match answer.as_str() {
        "unsat" => Proof::Found,
        "sat" if !claim.inexact => replay(claim, solver)?,
        _ => Proof::Unknown,
    };
    solver.ask("(pop)")?;
    Ok(proof)
}

/// Evaluates the claim on the solver's model.
fn replay(claim: &Claim, solver: &mut Solver) -> Attempt {
    let mut values = vec![0; claim.nodes.len()];
    for id in claim.inputs() {
        values[id] = solver.value(&smt::input(id))?.unwrap_or(0);
    }
    Ok(match claim.evaluate(&mut values) {
        Outcome::Fails(counterexample) => Proof::Refuted(counterexample),
        Outcome::Idle | Outcome::Holds => Proof::Unknown,
    })
}
