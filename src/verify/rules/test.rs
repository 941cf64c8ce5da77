//! The built-in checker: every value of narrow inputs, and edge and random values of wide ones.

use super::claim::{Claim, Id, Outcome, Term};
use crate::egraph::rules::Equation;
use crate::ir::{Const, Type};
use crate::verify::random::Random;

#[derive(Clone, Copy)]
pub struct Effort {
    /// Inputs with no more bits than this between them get every value.
    exhaustive_bits: u32,
    samples: u32,
}

impl Effort {
    /// Enough to find a plain counterexample before the solver finds an odd one.
    pub const GLANCE: Effort = Effort { exhaustive_bits: 8, samples: 200 };
    pub const THOROUGH: Effort = Effort { exhaustive_bits: 16, samples: 5000 };
    /// For a rule that could not be proved.
    pub const DOGGED: Effort = Effort { exhaustive_bits: 16, samples: 25_000 };

    /// Whether it tries every value, which makes the test a proof.
    pub fn exhausts(self, claim: &Claim) -> bool {
        claim.inputs().map(|id| claim.nodes[id].ty.bits()).sum::<u32>() <= self.exhaustive_bits
    }
}

/// How many values met the assumptions, or a counterexample.
pub fn test(claim: &Claim, effort: Effort) -> Result<u64, String> {
    let mut tester = Tester { claim, inputs: claim.inputs().collect(), values: vec![0; claim.nodes.len()], passed: 0 };
    if effort.exhausts(claim) {
        tester.enumerate(effort.exhaustive_bits)?;
    } else {
        // Small values come first because they make the plainest counterexamples.
        tester.enumerate(8 / tester.inputs.len() as u32)?;
        tester.sample(effort.samples)?;
    }
    Ok(tester.passed)
}

struct Tester<'c> {
    claim: &'c Claim,
    inputs: Vec<Id>,
    values: Vec<u64>,
    passed: u64,
}

impl Tester<'_> {
    /// Whether the current values meet the assumptions.
    fn evaluate(&mut self) -> Result<bool, String> {
        match self.claim.evaluate(&mut self.values) {
            Outcome::Fails(counterexample) => Err(counterexample),
            Outcome::Idle => Ok(false),
            Outcome::Holds => {
                self.passed += 1;
                Ok(true)
            }
        }
    }

    /// Gives each input every signed value of up to `most` bits, in the order 0, -1, 1, -2.
    fn enumerate(&mut self, most: u32) -> Result<(), String> {
        let types: Vec<Type> = self.inputs.iter().map(|&id| self.claim.nodes[id].ty).collect();
        let widths: Vec<u32> = types.iter().map(|ty| ty.bits().min(most)).collect();
        for mut digits in 0..1i64 << widths.iter().sum::<u32>() {
            for index in 0..types.len() {
                let (ty, digit) = (types[index], digits & ((1 << widths[index]) - 1));
                let value = (digit >> 1) ^ -(digit & 1);
                let value = if ty.is_float() { Const::float(ty, value as f64) } else { Const::int(ty, value) };
                self.values[self.inputs[index]] = value.bits;
                digits >>= widths[index];
            }
            self.evaluate()?;
        }
        Ok(())
    }

    /// Values that meet rare conditions are found by changing one input at a time in those that did before.
    fn sample(&mut self, samples: u32) -> Result<(), String> {
        let mut random = Random(0);
        let mut admitted: Vec<Vec<u64>> = Vec::new();
        for _ in 0..samples {
            let mut changed = &self.inputs[..];
            if !admitted.is_empty() && random.chance(50) {
                self.values.copy_from_slice(&admitted[random.below(admitted.len() as u64) as usize]);
                changed = &changed[random.below(changed.len() as u64) as usize..][..1];
            }
            for &id in changed {
                self.values[id] = draw(self.claim, id, &self.values, &mut random);
            }
            if self.evaluate()? && !self.claim.assumptions.is_empty() {
                admitted.push(self.values.clone());
            }
        }
        Ok(())
    }
}

/// A value for an input: any, or one that is next to a constant of the rule or to another of its values.
fn draw(claim: &Claim, id: Id, values: &[u64], random: &mut Random) -> u64 {
    let ty = claim.nodes[id].ty;
    if claim.inexact && ty.is_float() {
        return Const::float(ty, random.between(-32, 32) as f64 / 4.0).bits;
    }
    let other = random.below(values.len() as u64) as usize;
    if claim.nodes[other].ty.is_float() != ty.is_float() || random.chance(70) {
        return random.value(ty);
    }
    let near = if let Term::Constant(bits) = claim.nodes[other].term { bits } else { values[other] };
    let near = if ty.is_int() && random.chance(15) { near.wrapping_mul(random.integer(ty.bits())) } else { near };
    near.wrapping_add_signed(random.pick(&[0, 0, 1, -1])) & ty.mask()
}

/// A value for each variable of a rule. They meet its conditions, unless such values are too hard to find.
pub fn witness(equation: &Equation, types: &[Type], random: &mut Random) -> Vec<u64> {
    let claim = Claim::at_start(equation, types);
    let mut values = vec![0; claim.nodes.len()];
    for _ in 0..1000 {
        claim.inputs().for_each(|id| values[id] = draw(&claim, id, &values, random));
        if !matches!(claim.evaluate(&mut values), Outcome::Idle) {
            break;
        }
    }
    let value =
        |name: &String| claim.nodes.iter().position(|node| matches!(&node.term, Term::Input(other) if other == name));
    equation.variables.iter().map(|name| value(name).map_or(0, |id| values[id])).collect()
}
