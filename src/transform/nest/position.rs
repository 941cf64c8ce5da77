//! Where statements stand in a plan, and how often the loops around them are likely to run.

use super::plan::Shape;
use super::tree::{Extent, Loop, Node, Range, constant_slope, slope, uses};
use crate::analysis::{Atom, Poly};

/// What a parameter is taken to be.
const TYPICAL_SIZE: f64 = 300.0;
/// The same for the size of a window that slides over an array, as in `in[i + k]`.
const WINDOW_SIZE: f64 = 9.0;
/// The counts that a loop is taken to have at least and at most, if they depend on parameters.
const TYPICAL_COUNTS: (f64, f64) = (32.0, 4096.0);

/// A loop around the statements.
#[derive(Clone, Copy)]
pub struct Frame {
    pub counter: Atom,
    /// How many values the counter covers.
    pub span: f64,
    pub step: f64,
}

/// The iterations of a strip, which go through the statements together.
#[derive(Clone, Copy)]
pub struct Lockstep {
    pub point: Atom,
    pub shape: Shape,
}

/// Where statements stand.
#[derive(Clone, Default)]
pub struct Position {
    pub frames: Vec<Frame>,
    pub lockstep: Vec<Lockstep>,
    /// Typical values of the counters, and the widths of the strips.
    pub samples: Vec<(Atom, f64)>,
}

impl Position {
    /// The position of a whole nest.
    pub fn outside(nest: &[Node]) -> Position {
        fn visit<'a>(nodes: &'a [Node], outer: &mut Vec<&'a Range>, samples: &mut Vec<(Atom, f64)>) {
            for inner in nodes.iter().filter_map(Node::as_loop) {
                let slides = |address: &Poly| {
                    let own = slope(address, inner.counter());
                    let is_alike = |other: Poly| !own.is_zero() && (other == own || other == -&own);
                    outer.iter().any(|range| is_alike(slope(address, range.counter)))
                };
                let is_shared = |atom: &Atom| {
                    let lengthens = |range: &&Range| constant_slope(&(&range.upper[0] - &range.lower[0]), *atom).is_none_or(|it| it > 0);
                    outer.iter().any(|range| range.counter == *atom || lengthens(range))
                };
                let (slid, written): (Vec<_>, Vec<_>) = uses(&inner.body).filter(|it| it.access.address.as_ref().is_some_and(slides)).partition(|it| !it.writes);
                let lengths = inner.range.upper.iter().flat_map(|upper| inner.range.lower.iter().map(move |lower| upper - lower));
                for length in lengths.filter(|it| !slid.is_empty() && written.is_empty() && !it.atoms().any(|atom| is_shared(&atom))) {
                    samples.extend(length.atoms().map(|atom| (atom, WINDOW_SIZE)));
                }
                outer.push(&inner.range);
                visit(&inner.body, outer, samples);
                outer.pop();
            }
        }
        let mut samples = Vec::new();
        visit(nest, &mut Vec::new(), &mut samples);
        Position { samples, ..Position::default() }
    }

    pub fn value(&self, poly: &Poly) -> f64 {
        let sample = |atom: &Atom| self.samples.iter().find(|it| it.0 == *atom).map_or(TYPICAL_SIZE, |it| it.1);
        poly.terms().iter().map(|(atoms, factor)| atoms.iter().map(sample).product::<f64>() * *factor as f64).sum()
    }

    /// The typical start and count of a loop.
    pub fn measure(&self, Loop { range, extent, .. }: &Loop) -> (f64, f64) {
        let start = range.lower.iter().map(|bound| self.value(bound)).fold(f64::MIN, f64::max);
        let is_known = |atom: Atom| self.samples.iter().any(|it| it.0 == atom);
        let count = |length: Poly| {
            let value = self.value(&length);
            match extent {
                _ if length.atoms().all(is_known) => value.max(0.0),
                Extent::Scrap => WINDOW_SIZE / 2.0,
                _ => value.clamp(TYPICAL_COUNTS.0, TYPICAL_COUNTS.1),
            }
        };
        let counts = range.upper.iter().flat_map(|upper| range.lower.iter().map(move |lower| upper - lower)).map(count);
        (start, counts.fold(f64::MAX, f64::min))
    }

    pub fn copies(&self) -> u32 {
        self.lockstep.iter().map(|it| it.shape.copies).product()
    }

    pub fn lanes(&self) -> Option<Lockstep> {
        self.lockstep.iter().copied().find(|it| it.shape.lanes > 1)
    }
}
