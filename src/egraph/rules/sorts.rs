//! The types at which a rule applies.

use smallvec::SmallVec;

use super::{Condition, Derivation, Equation, Head, Pattern, Sort};
use crate::ir::{Op, Scalar, Shape, Type};

/// A number of lanes that every scalar but `i1` can have.
const SAMPLE_LANES: u32 = 4;

impl Equation {
    /// Fills in the types that follow from those of the left side, and says whether the rule applies at them.
    pub fn complete(&self, types: &mut [Option<Type>]) -> bool {
        for &(sort, derivation) in &self.derived {
            types[sort] = match derivation {
                Derivation::Condition(of) => types[of].map(Type::condition),
                Derivation::Element(of) => types[of].map(Type::element),
                Derivation::Lanes(of, scalar) => types[of].map(|ty| ty.with_scalar(scalar)),
                Derivation::Spread(of) => {
                    types[of].zip(types[self.left.sort]).map(|(lane, all)| all.with_scalar(lane.scalar))
                }
            };
        }
        self.admits(types)
    }

    /// Every way to give each sort a type. Rules work lane by lane, so vectors of four lanes stand for all.
    pub fn instances(&self) -> Vec<Vec<Type>> {
        let scalars = [Type::I1, Type::I8, Type::I16, Type::I32, Type::I64, Type::F32, Type::F64];
        let candidates = scalars.into_iter().chain(scalars.map(|ty| ty.with_lanes(SAMPLE_LANES)));
        let mut partial = vec![vec![None; self.demands.len()]];
        for sort in (0..self.demands.len()).filter(|&sort| self.derived.iter().all(|derived| derived.0 != sort)) {
            let with = |types: &Vec<Option<Type>>, ty: Type| {
                let mut types = types.clone();
                types[sort] = Some(ty);
                self.admits(&types).then_some(types)
            };
            partial = partial.iter().flat_map(|types| candidates.clone().filter_map(|ty| with(types, ty))).collect();
        }
        let whole = partial.into_iter().filter_map(|mut types| self.complete(&mut types).then_some(types));
        whole.filter_map(|types| types.into_iter().collect()).collect()
    }

    /// Whether nothing is wrong with the types that are known.
    fn admits(&self, types: &[Option<Type>]) -> bool {
        let as_demanded = |(ty, demand): (&Option<Type>, &Option<Scalar>)| {
            ty.is_none_or(|ty| ty.is_valid() && demand.is_none_or(|scalar| scalar == ty.scalar))
        };
        let allowed = |condition: &Condition| match condition {
            Condition::Vector(sort, vector) => types[*sort].is_none_or(|ty| ty.is_vector() == *vector),
            Condition::Bits(sort, widths) => types[*sort].is_none_or(|ty| widths.contains(&ty.bits())),
            _ => true,
        };
        types.iter().zip(&self.demands).all(as_demanded)
            && self.conditions.iter().all(allowed)
            && self.patterns().all(|pattern| is_well_typed(pattern, types))
    }

    /// Works out `derived`. The error is a part whose type nothing determines.
    pub(super) fn derive_sorts(&mut self) -> Result<(), Pattern> {
        let mut known = vec![false; self.demands.len()];
        self.left.parts().iter().for_each(|part| known[part.sort] = true);
        let parts: Vec<Pattern> = self.patterns().flat_map(Pattern::parts).cloned().collect();
        let links: Vec<(Sort, Sort, Derivation)> = parts.iter().flat_map(|part| self.links(part)).collect();
        while let Some(&(_, sort, derivation)) = links.iter().find(|&&(from, to, _)| known[from] && !known[to]) {
            known[sort] = true;
            self.derived.push((sort, derivation));
        }
        parts.into_iter().find(|part| !known[part.sort]).map_or(Ok(()), Err)
    }

    /// The ways in which, at the root of `part`, a first sort determines a second.
    fn links(&self, part: &Pattern) -> Vec<(Sort, Sort, Derivation)> {
        let Head::Op(op) = part.head else { return Vec::new() };
        let (result, first) = (part.sort, part.operands[0].sort);
        let cast = |from: Sort, to: Sort| Some((from, to, Derivation::Lanes(from, self.demands[to]?)));
        match op {
            Op::Splat => vec![(result, first, Derivation::Element(result)), (first, result, Derivation::Spread(first))],
            Op::Select => vec![(result, first, Derivation::Condition(result))],
            _ if op.is_comparison() => vec![(first, result, Derivation::Condition(first))],
            _ if op.states_type() => [cast(first, result), cast(result, first)].into_iter().flatten().collect(),
            _ => Vec::new(),
        }
    }
}

fn is_well_typed(pattern: &Pattern, types: &[Option<Type>]) -> bool {
    let operands: Option<SmallVec<[Type; 3]>> = pattern.operands.iter().map(|operand| types[operand.sort]).collect();
    let fits = types[pattern.sort].zip(operands).is_none_or(|(ty, operands)| match pattern.head {
        Head::Variable(_) => true,
        Head::Literal(literal) => literal.at(ty).is_some(),
        Head::Op(Op::Splat) => operands[0] == ty.element(),
        Head::Op(op) => op.accepts(&operands, ty) && (op.shape() != Shape::Across || operands[0].lanes == ty.lanes),
        Head::Rec => ty.is_int() && ty != Type::I1,
        Head::Exit | Head::Trips => ty.is_int() && ty != Type::I1 && !ty.is_vector(),
    });
    fits && pattern.operands.iter().all(|operand| is_well_typed(operand, types))
}
