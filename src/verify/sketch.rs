//! Arguments whose buffers have no size yet. The interpreter runs the function on generous buffers, and each is then
//! cut down to what was touched, so that any further access by the optimized code is out of bounds.

use std::ops::Range;

use super::case::{Argument, Buffer, Run};
use super::observe::Execution;
use super::random::{Random, Values};
use crate::interp::{Reason, Stop};
use crate::ir::{Function, Module, Type};

/// How many elements a buffer first has after its pointer. It has an eighth as many before it.
const FIRST_REACH: usize = 448;

/// What a parameter has to be given.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Need {
    Scalar {
        ty: Type,
        signed: bool,
        values: Values,
    },
    /// With a `length`, it points at the first of exactly that many elements.
    Pointer {
        element: Type,
        values: Values,
        overlaps: bool,
        length: Option<usize>,
    },
    Exactly(Argument),
}

/// How much a run may take.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub steps: u64,
    /// In one buffer.
    pub elements: usize,
}

#[derive(Clone, Debug)]
struct Contents {
    element: Type,
    values: Values,
    length: Option<usize>,
    seed: u64,
}

#[derive(Clone, Debug, Default)]
pub struct Sketch {
    /// A pointer's offset counts from its buffer's origin.
    arguments: Vec<Argument>,
    buffers: Vec<Contents>,
}

impl Sketch {
    /// Successive values of `run` go through the kinds of trip count.
    pub fn draw(needs: &[Need], run: u64, random: &mut Random) -> Sketch {
        let mut sketch = Sketch::default();
        let (mut counts, mut shared) = (Vec::new(), Vec::new());
        for &need in needs {
            let argument = match need {
                Need::Exactly(argument) => argument,
                Need::Scalar { ty, signed, values: values @ Values::Count(_) } => {
                    let mood = if counts.is_empty() || random.chance(60) { run } else { random.bits() };
                    let count = values.draw(ty, mood, random).signed();
                    counts.push(count);
                    Argument::Int(if signed && count == 0 && random.chance(40) {
                        random.between(-3, -1)
                    } else {
                        count
                    })
                }
                Need::Scalar { ty, values, .. } => values.draw(ty, random.bits(), random).into(),
                Need::Pointer { element, values, overlaps, length } => {
                    // Seeing a float as anything else would show a NaN's payload.
                    let suits =
                        |&&(_, other): &&(usize, Type)| other == element || (other.is_int() && element.is_int());
                    let hosts: Vec<(usize, Type)> = shared.iter().filter(suits).copied().collect();
                    if overlaps && !hosts.is_empty() && random.chance(30) {
                        let (buffer, other) = random.pick(&hosts);
                        let unit = i64::from(element.bytes().max(other.bytes()));
                        Argument::Pointer { buffer, offset: distance(&counts, random) * unit }
                    } else {
                        shared.extend(overlaps.then_some((sketch.buffers.len(), element)));
                        sketch.buffers.push(Contents { element, values, length, seed: random.bits() });
                        Argument::Pointer { buffer: sketch.buffers.len() - 1, offset: 0 }
                    }
                }
            };
            sketch.arguments.push(argument);
        }
        sketch
    }

    /// The run with its buffers sized, or why the function is not defined for it.
    pub fn settle(&self, module: &Module, function: &Function, limits: Limits) -> Result<Run, Stop> {
        let mut reach = FIRST_REACH;
        loop {
            let mut run = self.filled(reach);
            let mut execution = Execution::new(module, &run);
            match execution.call(function, &run, limits.steps) {
                Err(Stop { reason: Reason::OutOfBounds(_), .. }) if reach < limits.elements => {
                    reach = limits.elements.min(reach * 8);
                }
                Err(stop) => return Err(stop),
                Ok(_) => {
                    for (index, _) in self.buffers.iter().enumerate().filter(|(_, buffer)| buffer.length.is_none()) {
                        trim(&mut run, index, execution.touched(index));
                    }
                    return Ok(run);
                }
            }
        }
    }

    fn filled(&self, reach: usize) -> Run {
        let mut run = Run { arguments: self.arguments.clone(), buffers: Vec::new() };
        for (index, &Contents { element, values, length, seed }) in self.buffers.iter().enumerate() {
            let (before, after) = length.map_or((reach / 64 * 8, reach), |length| (0, length));
            let mut random = Random(seed);
            let mood = random.bits();
            run.buffers.push(Buffer::of(element, (0..before + after).map(|_| values.draw(element, mood, &mut random))));
            shift(&mut run, index, before as i64 * i64::from(element.bytes()));
        }
        run
    }
}

/// How many elements apart two pointers are: next to nothing, to a vector's width, or to just not overlapping.
fn distance(counts: &[i64], random: &mut Random) -> i64 {
    let around = match random.below(5) {
        0 | 1 => 0,
        2 => 2 << random.below(6),
        3 if !counts.is_empty() => random.pick(counts) * random.pick(&[1, 1, 1, 2]),
        _ => random.between(2, 40),
    };
    (around + random.between(-1, 1)) * random.pick(&[1, -1])
}

/// Moves the pointers into the buffer `index`.
fn shift(run: &mut Run, index: usize, bytes: i64) {
    for argument in &mut run.arguments {
        if let Argument::Pointer { buffer, offset } = argument
            && *buffer == index
        {
            *offset += bytes;
        }
    }
}

/// Keeps only the elements of a buffer that have a byte in `touched`.
pub fn trim(run: &mut Run, index: usize, touched: Range<usize>) {
    let buffer = &mut run.buffers[index];
    let size = buffer.element.bytes() as usize;
    let start = touched.start / size * size;
    buffer.bytes = buffer.bytes[start..touched.end.next_multiple_of(size)].to_vec();
    shift(run, index, -(start as i64));
}
