//! The time that a run of statements waits for cache lines.
//!
//! A cache keeps what a loop reuses if one iteration's lines fit in it. So each line that the outermost such loop
//! touches is missed once in each run of that loop.

use std::rc::Rc;

use super::position::Position;
use super::tree::{Statement, distance, slope};
use crate::analysis::Poly;

const LINE: f64 = 64.0;
/// For the first two levels: the bytes that stay in it, and the cycles to bring in a line that was prefetched.
const CACHES: [(f64, f64); 2] = [(28e3, 2.0), (400e3, 1.5)];
/// The lines of a row that arrive late, before the prefetcher has caught on, for each of the levels.
const LATE_LINES: [f64; 2] = [0.5, 3.0];

/// The prefetcher keeps track of a walk that returns to a row after this many others.
const FOLLOWED_ROWS: f64 = 12.0;

/// The accesses that go through an array side by side.
struct Walk<'a> {
    address: &'a Poly,
    bytes: f64,
    /// For each frame, and then each lockstep.
    strides: Vec<f64>,
    writes: bool,
}

impl Walk<'_> {
    /// The rows, and the lines in each, that it touches while each loop covers so many values.
    fn touched(&self, spans: &[f64]) -> (f64, f64) {
        let moves = self.strides.iter().copied().zip(spans.iter().copied()).filter(|it| it.0 > 0.0 && it.1 > 1.0);
        let mut moves: Vec<(f64, f64)> = moves.collect();
        moves.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (mut rows, mut length, mut previous) = (1.0, self.bytes, (0.0, 0.0));
        for (stride, span) in moves {
            if stride <= length.max(LINE) {
                length += stride * (span - 1.0);
            } else if stride == previous.0 {
                // Two loops along one column, as in `a[i + k][j]`.
                rows *= (previous.1 + span - 1.0) / previous.1;
                previous.1 += span - 1.0;
            } else {
                rows *= span;
                previous = (stride, span);
            }
        }
        (rows, (length + LINE - self.bytes) / LINE)
    }
}

/// For one pass through `statements`.
pub fn cycles(statements: &[Rc<Statement>], position: &Position) -> f64 {
    let Position { frames, lockstep, .. } = position;
    let counters = || frames.iter().map(|frame| frame.counter).chain(lockstep.iter().map(|it| it.point));
    let mut walks: Vec<Walk> = Vec::new();
    for it in statements.iter().flat_map(|statement| statement.uses()) {
        let Some(address) = &it.access.address else { continue };
        let is_beside =
            |walk: &&mut Walk| distance(walk.address, address).is_some_and(|gap| gap.unsigned_abs() < LINE as u64);
        match walks.iter_mut().find(is_beside) {
            Some(walk) => walk.writes |= it.writes,
            None => {
                let strides = counters().map(|counter| position.value(&slope(address, counter)).abs()).collect();
                walks.push(Walk { address, bytes: it.access.ty.bytes().into(), strides, writes: it.writes });
            }
        }
    }
    // From one pass outward: the rows and lines of each walk, and the number of passes.
    let mut spans = vec![1.0; frames.len()];
    spans.extend(lockstep.iter().map(|it| f64::from(it.shape.width())));
    let touched = |spans: &[f64]| walks.iter().map(|walk| walk.touched(spans)).collect::<Vec<_>>();
    let mut levels = vec![(touched(&spans), 1.0)];
    for (depth, frame) in frames.iter().enumerate().rev() {
        let trips = (frame.span / frame.step).max(1.0);
        spans[depth] = (trips - 1.0) * frame.step + 1.0;
        levels.push((touched(&spans), levels[levels.len() - 1].1 * trips));
    }
    let waiting = |((capacity, cycles), late): ((f64, f64), f64)| {
        let fits =
            |level: &&(Vec<(f64, f64)>, f64)| level.0.iter().map(|it| it.0 * it.1).sum::<f64>() * LINE <= capacity;
        let kept = levels.iter().take_while(fits).count().min(levels.len() - 1);
        let (touched, passes) = &levels[kept];
        let lines = walks.iter().zip(touched).enumerate().map(|(index, (walk, &(rows, length)))| {
            // The lines of a row that are fetched one after the other, before the walk turns to other rows.
            let followed = levels[0].0[index].0 * FOLLOWED_ROWS;
            let burst =
                levels.iter().map(|level| level.0[index]).find(|it| it.0 > followed).map_or(f64::MAX, |it| it.1);
            rows * length * (1.0 + late / burst) * if walk.writes { 1.5 } else { 1.0 }
        });
        lines.sum::<f64>() * cycles / passes
    };
    CACHES.into_iter().zip(LATE_LINES).map(waiting).sum()
}
