//! Which accesses could get in each other's way, and the tests that they do not.
//!
//! A step of a vector loop makes all its loads, and then its stores. That is wrong only if a load should have seen a
//! store of the same step, or if two stores of one step meet.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::body::{Body, Obstacle, Track};
use crate::analysis::Poly;
use crate::analysis::flow::Aliases;
use crate::ir::{Builder, Op, Operand, Type};
use crate::transform::overlap::{Span, Stream, stays_in_range};

const MOST_TESTS: usize = 40;

/// A step of a vector loop.
#[derive(Clone, Copy)]
pub struct Step {
    pub lanes: u32,
    /// It may do iterations again that are done, so none of its loads may meet any of its stores.
    pub repeats: bool,
}

/// A store and another access that move by the same `step`.
struct Pair {
    /// The address of the store less that of the other.
    distance: Poly,
    step: i64,
    bytes: [i64; 2],
    /// The fewest iterations by which the other may trail the store and still come after it. `None` for a store.
    least_lag: Option<i64>,
}

impl Pair {
    /// How far the other may have moved since the store, within a step.
    fn moves(&self, Step { lanes, repeats }: Step) -> impl Iterator<Item = i64> + Clone {
        let most = i64::from(lanes) - 1;
        (self.least_lag.filter(|_| !repeats).unwrap_or(-most)..=most).map(|lag| lag * self.step)
    }

    /// The values of the variable part of `distance` at which the two meet, once the other has `moved`.
    fn meetings(&self, moved: i64) -> RangeInclusive<i64> {
        let centre = moved.wrapping_sub(self.distance.constant_term());
        centre.wrapping_sub(self.bytes[0] - 1)..=centre.wrapping_add(self.bytes[1] - 1)
    }
}

/// One stream that covers a track and those at constant distances from it, so that one test serves them all.
fn with_neighbours(body: &Body, track: &Track) -> Stream {
    let extents =
        body.tracks.iter().filter_map(|other| Some((other.stream.distance_from(&track.stream)?, other.stream.bytes)));
    let (low, end) = extents.fold((0, 0), |(low, end), (at, bytes)| (at.min(low), (at + bytes).max(end)));
    Stream { start: &track.stream.start + &low.into(), step: track.stream.step.clone(), bytes: end - low }
}

pub struct Hazards {
    /// Those whose distance is a constant.
    fixed: Vec<Pair>,
    /// The others, by the variable part of their distance.
    tested: BTreeMap<Poly, Vec<Pair>>,
    /// Accesses that move at different speeds, and so have to be apart altogether.
    crossing: Vec<[Stream; 2]>,
}

impl Hazards {
    pub fn new(body: &Body, aliases: &Aliases) -> Result<Hazards, Obstacle> {
        let mut hazards = Hazards { fixed: Vec::new(), tested: BTreeMap::new(), crossing: Vec::new() };
        for (index, store) in body.stores() {
            let stored = &body.tracks[index];
            let may_meet = |address| !body.mark.apart && aliases.may_share_object(stored.address, address);
            if body.gathered.iter().any(|&address| may_meet(address)) {
                return Err("a store may change what a load from a computed address reads".into());
            }
            for (other_index, other) in body.tracks.iter().enumerate().filter(|&(other, _)| other != index) {
                let least_lag = match (other.store, other.last_load) {
                    (Some(_), _) if other_index < index => continue,
                    (None, Some(position)) => Some(i64::from(position < store.position)),
                    _ => None,
                };
                let distance = &stored.stream.start - &other.stream.start;
                let bytes = [stored.stream.bytes, other.stream.bytes];
                let step = stored.step().filter(|&step| other.step() == Some(step));
                match step.filter(|_| distance.constant_term().unsigned_abs() < 1 << 40) {
                    Some(step) if distance.as_constant().is_some() => {
                        hazards.fixed.push(Pair { distance, step, bytes, least_lag })
                    }
                    _ if !may_meet(other.address) => {}
                    Some(step) => {
                        let variable = &distance - &distance.constant_term().into();
                        hazards.tested.entry(variable).or_default().push(Pair { distance, step, bytes, least_lag });
                    }
                    None => {
                        let pair = [stored, other].map(|track| with_neighbours(body, track));
                        if !hazards.crossing.iter().any(|known| pair.iter().all(|stream| known.contains(stream))) {
                            hazards.crossing.push(pair);
                        }
                    }
                }
            }
        }
        match hazards.tests() {
            _ if !hazards.allows(Step { lanes: 2, repeats: false }) => {
                Err("an iteration needs what the one before it stored".into())
            }
            tests if tests > MOST_TESTS => Err(format!("it would take {tests} overlap tests")),
            _ => Ok(hazards),
        }
    }

    /// How many tests are made at run time.
    pub fn tests(&self) -> usize {
        self.tested.len() + self.crossing.len()
    }

    /// Whether the distances that are known allow such a step.
    pub fn allows(&self, step: Step) -> bool {
        self.fixed.iter().all(|pair| pair.moves(step).all(|moved| !pair.meetings(moved).contains(&0)))
    }

    /// Computes whether the other distances do. Arrays that coincide exactly pass.
    pub fn emit_distances(
        &self,
        builder: &mut Builder,
        step: Step,
        emit: &impl Fn(&mut Builder, &Poly) -> Operand,
    ) -> Operand {
        self.tested.iter().fold(Operand::int(Type::I1, 1), |safe, (variable, pairs)| {
            let meetings =
                pairs.iter().flat_map(|pair| pair.moves(step).map(|moved| pair.meetings(moved).into_inner()));
            let (low, high) = meetings.fold((i64::MAX, i64::MIN), |(low, high), (a, b)| (low.min(a), high.max(b)));
            let distance = emit(builder, variable);
            let past = builder.op_with(Op::Sub, distance, low);
            let clear = builder.op(Op::Ult, &[Operand::int(Type::I64, high - low), past]);
            builder.op(Op::And, &[safe, clear])
        })
    }

    /// Computes whether, in the first `count` iterations, crossing tracks are apart and all assumptions hold.
    pub fn emit_spans(
        &self,
        builder: &mut Builder,
        body: &Body,
        count: Operand,
        emit: &impl Fn(&mut Builder, &Poly) -> Operand,
    ) -> Operand {
        let span = |builder: &mut Builder, stream: &Stream| {
            let (start, step) = (emit(builder, &stream.start), emit(builder, &stream.step));
            Span::of(builder, start, stream.bytes, &[(step, count)])
        };
        let mut safe = Operand::int(Type::I1, 1);
        for &stride in &body.unit_strides {
            let stride = emit(builder, &stride.into());
            let is_one = builder.op_with(Op::Eq, stride, 1);
            safe = builder.op(Op::And, &[safe, is_one]);
        }
        for [a, b] in &self.crossing {
            let (a, b) = (span(builder, a), span(builder, b));
            let apart = a.is_apart(builder, b);
            safe = builder.op(Op::And, &[safe, apart]);
        }
        for test in &body.assumptions {
            let holds = stays_in_range(body.evolution, builder, body.id, test, count);
            safe = builder.op(Op::And, &[safe, holds]);
        }
        safe
    }
}
