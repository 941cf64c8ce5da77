//! Proofs. A solver settles most claims bit by bit, but not those with wide products and quotients. They yield to
//! polynomial algebra, to reasoning that never looks inside them, or to taking each value of an input that has few.

use super::claim::{Claim, Id, Instance, Outcome, Term};
use super::smt::{self, Arithmetic, Script};
use super::solver::Solver;
use super::test::{self, Effort};
use crate::diagnostic::Diagnostic;
use crate::ir::Op;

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
        return ask(claim, solver, Arithmetic::Exact, if claim.inexact { GENERAL } else { FLOATS }, "");
    }
    let applies =
        |wanted: fn(Op) -> bool| claim.nodes.iter().any(|node| matches!(node.term, Term::Apply(op, _) if wanted(op)));
    let multiplies = applies(|op| op.is_division() || matches!(op, Op::Mul | Op::UMulH | Op::SMulH | Op::Fraction));
    let mut proof = Proof::Unknown;
    if multiplies {
        proof = ask(claim, solver, Arithmetic::Exact, ALGEBRA, "")?;
        if Effort::THOROUGH.exhausts(claim) {
            return proof
                .or_else(|| Ok(test::test(claim, Effort::THOROUGH).map_or_else(Proof::Refuted, |_| Proof::Found)));
        }
        proof = proof
            .or_else(|| by_cases(claim, solver))?
            .or_else(|| ask(claim, solver, Arithmetic::Opaque, GENERAL, ""))?;
    }
    proof = proof.or_else(|| ask(claim, solver, Arithmetic::Exact, BITS, ""))?;
    if multiplies { Ok(proof) } else { proof.or_else(|| by_cases(claim, solver)) }
}

/// Takes one by one the values that the assumptions leave an input, and has the solver show that there are no others.
fn by_cases(claim: &Claim, solver: &mut Solver) -> Attempt {
    let Some((input, cases)) = claim.inputs().find_map(|input| Some((input, cases(claim, input)?))) else {
        return Ok(Proof::Unknown);
    };
    let width = claim.nodes[input].ty.bits();
    let others: String =
        cases.iter().map(|(value, _)| format!("(assert (distinct n{input} {}))\n", smt::bits(width, *value))).collect();
    let rest = ask(claim, solver, Arithmetic::Opaque, GENERAL, &others);
    let tactic = format!("(or-else (then {ALGEBRA} fail-if-undecided) {BITS})");
    let each = cases.iter().map(|(value, case)| match ask(case, solver, Arithmetic::Exact, &tactic, "")? {
        // A counterexample has to name the input that was fixed.
        Proof::Refuted(rest) if let Term::Input(name) = &claim.nodes[input].term => {
            Ok(Proof::Refuted(format!("{name} = {value}, {rest}")))
        }
        proof => Ok(proof),
    });
    Proof::all(std::iter::once(rest).chain(each))
}

/// The claim at each likely value of `input`, if the assumptions leave few: small ones, and those with a simple pattern.
fn cases(claim: &Claim, input: Id) -> Option<Vec<(u64, Claim)>> {
    let ty = claim.nodes[input].ty;
    let powers = || (0..ty.bits()).map(|bit| 1u64 << bit);
    let near_powers = powers().flat_map(|power| [power - 1, power, power + 1, power.wrapping_neg()]);
    let pairs = powers().flat_map(|high| powers().map(move |low| high | low));
    let mut values: Vec<u64> =
        (0..=2 * MOST_CASES as u64).chain(near_powers).chain(pairs).map(|value| value & ty.mask()).collect();
    values.sort_unstable();
    values.dedup();
    let admitted = values.into_iter().filter_map(|value| Some((value, claim.specialized(input, value)?)));
    Some(admitted.take(MOST_CASES + 1).collect()).filter(|cases: &Vec<_>| cases.len() <= MOST_CASES)
}

/// Asks for a counterexample that also meets the assertions in `more`.
fn ask(claim: &Claim, solver: &mut Solver, arithmetic: Arithmetic, tactic: &str, more: &str) -> Attempt {
    let Some(Script { premises, conclusion }) = smt::script(claim, arithmetic) else { return Ok(Proof::Unknown) };
    let answer =
        solver.ask(&format!("(push)\n{premises}{more}(assert (not {conclusion}))\n(check-sat-using {tactic})"))?;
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
