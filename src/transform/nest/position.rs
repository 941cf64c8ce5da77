//! Where statements stand in a plan, and how often the loops around them are likely to run.

use super::plan::Shape;
use super::tree::{Extent, Loop, Node, Range, constant_slope, slope, uses};
use crate::analysis::{Atom, Poly};

/// What a parameter is taken to be.
const TYPICAL_SIZE: f64 = 300.0;
/// The same for the size of a window that slides over an array, as in `in[i + k]`.
const WINDOW_SIZE: f64 = 9.0;
/// The same for any other parameter, if the window slides over arrays of one dimension.
const SIGNAL_SIZE: f64 = 2000.0;
/// The counts that a loop is taken to have at least and at most, if they depend on parameters.
const TYPICAL_COUNTS: (f64, f64) = (32.0, 4096.0);

/// A loop around the statements.
#[derive(Clone, Copy)]
pub struct Frame {
    pub counter: Atom,
    /// How many values the counter covers.
    pub span: f64,
    pub step: f64,
    /// All that it does is to carry one sum through the runs of an inner loop.
    pub only_sums: bool,
}

/// The iterations of a strip, which go through the statements together.
#[derive(Clone, Copy)]
pub struct Lockstep {
    pub point: Atom,
    pub shape: Shape,
}

/// Where statements stand.
#[derive(Clone)]
pub struct Position {
    pub frames: Vec<Frame>,
    pub lockstep: Vec<Lockstep>,
    /// Typical values of the counters, and the widths of the strips.
    pub samples: Vec<(Atom, f64)>,
    /// That of any other atom.
    typical: f64,
}

impl Position {
    /// The position of a whole nest.
    pub fn outside(nest: &[Node]) -> Position {
        let mut samples = Vec::new();
        sample_windows(nest, &mut Vec::new(), &mut samples);
        let is_flat = uses(nest).filter_map(|it| it.access.address.as_ref()).all(|address| address.degree() < 2);
        let typical = if is_flat && !samples.is_empty() { SIGNAL_SIZE } else { TYPICAL_SIZE };
        Position { frames: Vec::new(), lockstep: Vec::new(), samples, typical }
    }

    pub fn value(&self, poly: &Poly) -> f64 {
        let sample = |atom: &Atom| self.samples.iter().find(|it| it.0 == *atom).map_or(self.typical, |it| it.1);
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
        (start, range.lengths().map(count).fold(f64::MAX, f64::min))
    }

    pub fn copies(&self) -> u32 {
        self.lockstep.iter().map(|it| it.shape.copies).product()
    }

    pub fn lanes(&self) -> Option<Lockstep> {
        self.lockstep.iter().copied().find(|it| it.shape.lanes > 1)
    }
}

/// Adds samples for the sizes of the windows among `nodes`, which lie in the loops `outer`.
fn sample_windows<'a>(nodes: &'a [Node], outer: &mut Vec<&'a Range>, samples: &mut Vec<(Atom, f64)>) {
    for inner in nodes.iter().filter_map(Node::as_loop) {
        let slides = |address: &Poly| {
            let own = slope(address, inner.counter());
            let is_alike = |other: Poly| other == own || other == -&own;
            !own.is_zero() && outer.iter().any(|range| is_alike(slope(address, range.counter)))
        };
        let mut sliding = uses(&inner.body).filter(|it| it.access.address.as_ref().is_some_and(slides)).peekable();
        if sliding.peek().is_some() && sliding.all(|it| !it.writes) {
            let lengthens =
                |range: &Range, atom: Atom| range.lengths().any(|it| constant_slope(&it, atom).is_none_or(|it| it > 0));
            let is_own = |atom: Atom| outer.iter().all(|range| range.counter != atom && !lengthens(range, atom));
            for length in inner.range.lengths().filter(|length| length.atoms().all(is_own)) {
                samples.extend(length.atoms().map(|atom| (atom, WINDOW_SIZE)));
            }
        }
        outer.push(&inner.range);
        sample_windows(&inner.body, outer, samples);
        outer.pop();
    }
}
