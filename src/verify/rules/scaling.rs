//! A proof for float rules that only scale one operand, such as `x / 4.0 = x * 0.25`, where a solver drowns in the
//! circuits. IEEE rounds the exact result, so two operations whose exact results are equal give the same bits.

use super::claim::{Claim, Id, Outcome, Term};
use crate::ir::{Const, Op};

/// Whether both sides multiply the only input by the same real number, and agree where that input is no real number.
pub fn proves(claim: &Claim) -> bool {
    let [input] = claim.inputs().collect::<Vec<Id>>()[..] else { return false };
    let Some(((a, b), (c, d))) = factor(claim, claim.left, input).zip(factor(claim, claim.right, input)) else {
        return false;
    };
    // Away from the ends of the range, a fused multiply-add gives a product's exact error.
    let exact =
        |x: f64, y: f64| Some(x * y).filter(|&it| (1e-200..1e200).contains(&it.abs()) && x.mul_add(y, -it) == 0.0);
    let agrees = |special: f64| {
        let mut values = vec![0; claim.nodes.len()];
        values[input] = Const::float(claim.nodes[input].ty, special).bits;
        !matches!(claim.evaluate(&mut values), Outcome::Fails(_))
    };
    exact(a, d).is_some_and(|product| exact(c, b) == Some(product))
        && [0.0, -0.0, f64::INFINITY, f64::NEG_INFINITY, f64::NAN].into_iter().all(agrees)
}

/// The numerator and denominator by which one operation scales `input`.
fn factor(claim: &Claim, side: Id, input: Id) -> Option<(f64, f64)> {
    let constant = |id: Id| match claim.nodes[id].term {
        Term::Constant(bits) => Some(Const::new(claim.nodes[id].ty, bits).as_float()),
        _ => None,
    };
    let Term::Apply(op, operands) = &claim.nodes[side].term else { return None };
    match (op, &operands[..]) {
        (Op::FAdd, &[a, b]) if a == input && b == input => Some((2.0, 1.0)),
        (Op::FMul, &[a, b] | &[b, a]) if a == input => Some((constant(b)?, 1.0)),
        (Op::FDiv, &[a, b]) if a == input => Some((1.0, constant(b)?)),
        _ => None,
    }
}
