//! Other forms of a loop: distributed, interchanged, tiled or split. Each is returned only if it is legal.

use std::cmp::Ordering::{Equal, Greater};
use std::rc::Rc;

use super::legality::{Surroundings, pruned, shared_scalars};
use super::plan::Change;
use super::tree::{Access, Counters, Extent, Loop, Node, Range, constant_slope, plus, slope, uses};
use crate::analysis::{Atom, Poly};

/// Longer bands have too many orders.
const LONGEST_BAND: usize = 3;
/// This many rows of two cache lines fill half the first-level cache.
pub const TILE: i64 = 128;

/// Nodes that can take the place of a loop.
pub struct Form {
    pub nodes: Vec<Node>,
    pub change: Change,
}

/// Cuts the body wherever that is legal, and gives each piece its own loop. The inner loops go first if `deep`.
pub fn distributed(outer: &Loop, around: &Surroundings, deep: bool) -> Vec<Node> {
    let inside = around.and(&outer.range);
    let pieces = |node: &Node| match node {
        Node::Loop(inner) if deep => distributed(inner, &inside, true),
        _ => vec![node.clone()],
    };
    let body: Vec<Node> = outer.body.iter().flat_map(pieces).collect();
    let (mut loops, mut start) = (Vec::new(), 0);
    for end in 1..=body.len() {
        let (early, late) = (&body[start..end], &body[end..]);
        if shared_scalars(outer.counter(), early, late).is_empty()
            && around.may_separate(&outer.range, early, late).is_ok()
        {
            loops.push(outer.with(outer.range.clone(), early.to_vec()).into());
            start = end;
        }
    }
    loops
}

/// The other orders of the band that starts at `outer`.
pub fn interchanged(outer: &Loop, around: &Surroundings) -> Vec<Form> {
    let band = outer.band();
    if !(2..=LONGEST_BAND).contains(&band.len()) {
        return Vec::new();
    }
    let directions = around.directions(&band);
    let is_legal = |order: &Vec<usize>| {
        directions
            .iter()
            .all(|direction| order.iter().map(|&it| direction[it]).find(|&it| it != Equal) != Some(Greater))
    };
    let form = |order: Vec<usize>| {
        let band: Vec<&Loop> = order.iter().map(|&position| band[position]).collect();
        let ranges = reordered_ranges(&band, around)?;
        let change = Change::Interchanged(band.iter().map(|member| member.name.clone()).collect());
        Some(Form { nodes: rebuilt(&band, ranges, outer), change })
    };
    orders(band.len()).into_iter().skip(1).filter(is_legal).filter_map(form).collect()
}

/// The body of the band that starts at `outer`, inside `members` with new ranges.
fn rebuilt(members: &[&Loop], ranges: Vec<Range>, outer: &Loop) -> Vec<Node> {
    let body = outer.band().last().map(|innermost| innermost.body.clone()).unwrap_or_default();
    members.iter().zip(ranges).rfold(body, |body, (member, range)| vec![member.with(range, body).into()])
}

/// The permutations of `0..count`, starting with the identity.
fn orders(count: usize) -> Vec<Vec<usize>> {
    let Some(last) = count.checked_sub(1) else { return vec![Vec::new()] };
    let extend = |order: Vec<usize>| (0..count).rev().map(move |at| [&order[..at], &[last], &order[at..]].concat());
    orders(last).into_iter().flat_map(extend).collect()
}

/// Ranges that visit the same points with the loops in this order: the inner counters are projected out in turn.
fn reordered_ranges(band: &[&Loop], around: &Surroundings) -> Option<Vec<Range>> {
    let mut nonnegative: Vec<Poly> = Vec::new();
    for Range { counter, lower, upper } in band.iter().map(|member| &*member.range) {
        let counter = Poly::from(*counter);
        nonnegative.extend(lower.iter().map(|lower| &counter - lower));
        nonnegative.extend(upper.iter().map(|upper| plus(&(upper - &counter), -1)));
    }
    let mut ranges = Vec::new();
    for counter in band.iter().rev().map(|member| member.counter()) {
        let mut range = Range { counter, lower: Vec::new(), upper: Vec::new() };
        for fact in nonnegative.extract_if(.., |fact| fact.mentions(counter)) {
            match constant_slope(&fact, counter)? {
                1 => range.lower.push(&Poly::from(counter) - &fact),
                -1 => range.upper.push(plus(&(&fact + &counter.into()), 1)),
                _ => return None,
            }
        }
        nonnegative
            .extend(range.lower.iter().flat_map(|low| range.upper.iter().map(move |high| plus(&(high - low), -1))));
        ranges.insert(0, range);
    }
    let mut inside = around.clone();
    for range in &mut ranges {
        *range = pruned(range, &inside);
        inside.ranges.push(Rc::new(range.clone()));
    }
    ranges.iter().all(|range| !range.lower.is_empty() && !range.upper.is_empty()).then_some(ranges)
}

/// The band that starts at `outer`, run for one tile of its last `depth` loops at a time.
pub fn tiled(outer: &Loop, depth: usize, around: &Surroundings, counters: &mut Counters) -> Option<Form> {
    let band = outer.band();
    let first = (depth + 1..=LONGEST_BAND).contains(&band.len()).then(|| band.len() - depth)?;
    let is_long_and_straight = |member: &&Loop| {
        !band.iter().any(|other| member.range.depends_on(other.counter()))
            && member.range.count().is_none_or(|count| count >= 2 * TILE)
    };
    if !band[first..].iter().all(is_long_and_straight)
        || around.directions(&band).iter().any(|direction| direction[first..].contains(&Greater))
    {
        return None;
    }
    let mut ranges: Vec<Range> = band.iter().map(|member| Range::clone(&member.range)).collect();
    let tiles: Vec<Atom> = (0..depth).map(|_| counters.fresh()).collect();
    for (range, &tile) in ranges[first..].iter_mut().zip(&tiles) {
        range.lower = vec![tile.into()];
        range.upper.push(plus(&tile.into(), TILE));
    }
    let around_tile = |body: Vec<Node>, (member, tile): (&&Loop, Atom)| {
        let range = Range { counter: tile, ..Range::clone(&member.range) };
        vec![Loop { extent: Extent::Tiles(TILE), ..member.with(range, body) }.into()]
    };
    let nodes = band[first..].iter().zip(tiles).fold(rebuilt(&band, ranges, outer), around_tile);
    let names: Vec<&str> = band[first..].iter().map(|member| &*member.name).collect();
    Some(Form { nodes, change: Change::Tiled(names.join(" and ").into()) })
}

/// An innermost loop cut around the one iteration that may overwrite a cell which all of them read.
pub fn split(innermost: &Loop, around: &Surroundings) -> Option<Form> {
    let (counter, held) = (innermost.counter(), around.held(innermost));
    let is_disturbed = |access: &&Access| !access.depends_on(counter) && !held.contains(access);
    let pivot = uses(&innermost.body).map(|it| it.access).filter(is_disturbed).find_map(|fixed| {
        let writes = uses(&innermost.body).filter(|it| it.writes && it.access.array == fixed.array);
        let mut pairs = writes.flat_map(|write| write.access.subscripts.iter().zip(&fixed.subscripts));
        pairs.find_map(|(moving, fixed)| solve(&(moving - fixed), counter))
    })?;
    let (pivot, after) = ([pivot.clone()], [plus(&pivot, 1)]);
    let pieces = [(&[][..], &pivot[..], Extent::Whole), (&pivot, &after, Extent::Scrap), (&after, &[], Extent::Whole)];
    let nodes = pieces.map(|(lower, upper, extent)| cut(innermost, lower, upper, extent, around).into()).to_vec();
    Some(Form { nodes, change: Change::Split(innermost.name.clone()) })
}

/// The part of a loop within some further bounds.
pub fn cut(whole: &Loop, lower: &[Poly], upper: &[Poly], extent: Extent, around: &Surroundings) -> Loop {
    let mut range = Range::clone(&whole.range);
    range.lower.extend_from_slice(lower);
    range.upper.extend_from_slice(upper);
    Loop { extent, ..whole.with(pruned(&range, around), whole.body.clone()) }
}

/// The value of `counter` at which `poly` is zero.
fn solve(poly: &Poly, counter: Atom) -> Option<Poly> {
    let sign = slope(poly, counter).as_constant().filter(|slope| slope.abs_diff(0) == 1)?;
    Some(&Poly::from(counter) - &poly.scaled(sign))
}
