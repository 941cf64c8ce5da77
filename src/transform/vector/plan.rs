//! Decides how a loop is vectorized: a strategy for each carried value, and how many lanes each vector loop has.

use super::body::{Body, Cycle, Obstacle};
use super::graph::Node;
use super::hazards::{Hazards, Step};
use super::lanes::Strategy;
use super::lanes::{Lanes, Progress, REGISTER_BYTES};
use super::strategies::{LAST_RESORTS, PLAIN, SERIAL};
use super::{SEARCH, price, recurrences};
use crate::analysis::flow::Aliases;
use crate::analysis::{Atom, Definition, LoopId, Structure};
use crate::context::Context;
use crate::ir::{Function, Op, Operand, Role, Type};

/// A vector loop has to be this much faster than the scalar one, for it also costs a guard and a remainder.
const LEAST_GAIN: f64 = 1.25;
/// And a longer step has to be this much faster than a shorter one.
const LEAST_UNROLLING_GAIN: f64 = 1.04;
/// A step that takes this many cycles gains nothing from being longer.
const LONG_STEP: f64 = 24.0;
const MOST_UNROLLING: u32 = 4;

pub struct Plan<'e> {
    pub body: Body<'e>,
    pub hazards: Hazards,
    pub strategies: Vec<Box<dyn Strategy>>,
    /// The lanes of the main loop, and of those that take its remainder.
    pub counts: Vec<u32>,
}

/// What came of writing a loop with some number of lanes.
struct Trial {
    count: u32,
    /// For each iteration.
    cycles: f64,
    missing: Option<(Op, Type)>,
}

impl<'e> Plan<'e> {
    /// Leaves `function` as it was.
    pub fn new(
        function: &mut Function,
        mut body: Body<'e>,
        aliases: &Aliases,
        context: &Context,
    ) -> Result<Plan<'e>, Obstacle> {
        if body.exits.is_empty() && body.trips.is_empty() {
            return Err("it never ends".into());
        }
        if !body.exits.is_empty()
            && !body.tracks.iter().any(|track| body.is_peeked(track) && !track.stream.step.is_zero())
        {
            return Err("its trip count is not known".into());
        }
        if !body.exits.is_empty() && !context.allows(&SEARCH) {
            return Err("it may leave early".into());
        }
        if resumes_search(&body) {
            return Err("it goes on from where it last stopped, and such searches are mostly short".into());
        }
        let hazards = Hazards::new(&body, aliases)?;
        let strategies = find_strategies(&mut body, context)?;
        let fuses = context.settings.contract || context.settings.fast_math;
        body.graph.prepare_narrowing(
            body.narrowest(),
            fuses,
            strategies.iter().flat_map(|strategy| strategy.supplies()),
        );
        let mut plan = Plan { body, hazards, strategies, counts: Vec::new() };
        if plan.body.constant_count().is_some_and(|count| count < plan.least_iterations().into()) {
            return Err("it is too short".into());
        }
        plan.counts = plan.choose_counts(function, context)?;
        Ok(plan)
    }

    /// The fewest iterations that pay for the set-up of all the strategies.
    pub fn least_iterations(&self) -> u32 {
        self.strategies.iter().map(|strategy| strategy.least_iterations()).sum()
    }

    fn choose_counts(&mut self, function: &mut Function, context: &Context) -> Result<Vec<u32>, Obstacle> {
        let scalar = price::scalar(function, &self.body, &context.settings.costs);
        let trials = self.try_counts(function, context)?;
        let better = |best: &'_ Trial, trial: &'_ Trial| trial.cycles * LEAST_UNROLLING_GAIN < best.cycles;
        let best = trials[1..].iter().fold(&trials[0], |best, trial| if better(best, trial) { trial } else { best });
        let pays = |trial: &Trial| trial.cycles * LEAST_GAIN <= scalar;
        if !pays(best) {
            return Err(self.excuse(best));
        }
        let full = REGISTER_BYTES * 8 / self.body.narrowest();
        let (mut counts, mut left) =
            (vec![best.count], self.body.constant_count().map(|count| count % u64::from(best.count)));
        for trial in trials.iter().rev().filter(|trial| trial.count < best.count && pays(trial)) {
            // A search ends in the first loop that has a single register to look at.
            let is_wanted = match left {
                _ if !self.body.exits.is_empty() => trial.count == full,
                Some(left) => left >= trial.count.into(),
                None => {
                    trial.count == full || (trial.count == trials[0].count && (trial.count >= 8 || counts.len() == 1))
                }
            };
            if is_wanted && (trial.count >= full || trial.count * 2 > self.least_iterations()) {
                counts.push(trial.count);
                left = left.map(|left| left % u64::from(trial.count));
            }
        }
        Ok(counts)
    }

    /// Prices each count that is possible, the smallest first.
    fn try_counts(&mut self, function: &mut Function, context: &Context) -> Result<Vec<Trial>, Obstacle> {
        let full = REGISTER_BYTES * 8 / self.body.narrowest();
        let least = (full / 2).clamp(4, 8);
        let (mut trials, mut obstacle) = (Vec::new(), None);
        for count in (least.ilog2()..=(full * MOST_UNROLLING).ilog2()).map(|power| 1 << power) {
            let is_enough = |trial: &Trial| trial.count >= full && trial.cycles * f64::from(trial.count) > LONG_STEP;
            let trial = match self.body.constant_count() {
                _ if trials.last().is_some_and(is_enough) => break,
                Some(iterations) if iterations < count.into() => Err("it is too short".into()),
                _ if !self.hazards.allows(Step { lanes: count, repeats: false }) => {
                    Err("an iteration needs what one shortly before it stored".into())
                }
                _ => self.try_count(function, count, context),
            };
            match trial {
                Ok(trial) => trials.push(trial),
                Err(found) => obstacle = obstacle.or(Some(found)),
            }
        }
        obstacle.filter(|_| trials.is_empty()).map_or(Ok(trials), Err)
    }

    /// Writes a loop where nothing reaches it, prices it, and takes it away again.
    fn try_count(&mut self, function: &mut Function, count: u32, context: &Context) -> Result<Trial, Obstacle> {
        let sizes = (function.blocks.len(), function.vars.len(), function.tables.len(), function.slots.len());
        let unknown: Operand = function.add_var(Type::I64, None).into();
        let progress = self.progress(function, |_, _| unknown);
        let written =
            Lanes::new(function, &mut self.body, &self.strategies, &progress, count).write(unknown, Role::Main, None);
        let trial = written.map(|written| Trial {
            count,
            cycles: price::vector(function, &written, &context.settings.costs) / f64::from(count),
            missing: price::missing_operation(function, &written),
        });
        function.blocks.truncate(sizes.0);
        function.vars.truncate(sizes.1);
        function.tables.truncate(sizes.2);
        function.slots.truncate(sizes.3);
        trial
    }

    /// Whether a loop of so many lanes may finish by a step that overlaps the one before it, if its distances allow.
    /// That leaves no remainder, and is right if doing an iteration twice changes nothing.
    pub fn may_repeat(&self, count: u32) -> bool {
        let body = &self.body;
        let counts = |root| body.graph.contains(root, |node| matches!(node, Node::Induction { .. }));
        count * body.narrowest() <= REGISTER_BYTES * 8
            && self.strategies.is_empty()
            && !body.is_paged()
            && body.constant_count().is_none()
            && body.tracks.iter().all(|track| track.store.is_none() || track.last_load.is_none())
            && !body.roots(&[]).into_iter().any(counts)
            && self.hazards.allows(Step { lanes: count, repeats: true })
    }

    /// New variables for the progress, given a way to get the counter of each loop around this one.
    pub fn progress(
        &self,
        function: &mut Function,
        mut counter: impl FnMut(&mut Function, LoopId) -> Operand,
    ) -> Progress {
        let loops = &self.body.evolution.structure.loops;
        Progress {
            done: function.add_var(Type::I64, None),
            carried: self
                .body
                .cycles
                .iter()
                .map(|cycle| {
                    (
                        cycle.var,
                        function.add_var(self.body.graph.ty(cycle.current), function.vars[cycle.var].name.clone()),
                    )
                })
                .collect(),
            counters: loops
                .around(loops[self.body.id].header)
                .skip(1)
                .map(|outer| (outer, counter(function, outer)))
                .collect(),
        }
    }

    /// Why the best vector loop is not worth having.
    fn excuse(&self, best: &Trial) -> Obstacle {
        let serial =
            self.strategies.iter().find(|strategy| *strategy.technique() == SERIAL).map(|strategy| strategy.carries());
        match (serial, best.missing) {
            (Some(vars), _) => {
                carried_obstacle(&self.body, self.body.cycles.iter().filter(|cycle| vars.contains(&cycle.var)))
            }
            (None, Some((op, ty))) => format!("AVX2 has no `{}` for {ty}", op.name()),
            (None, None) => "vectors would be no faster".into(),
        }
    }
}

/// Whether a search starts at a place that the loop around it carries, like the scans of a partition or a lexer.
fn resumes_search(body: &Body) -> bool {
    let Structure { loops, definitions, .. } = body.evolution.structure;
    let Some(outer) = loops[body.id].parent else { return false };
    let is_carried =
        |var| matches!(definitions.of(var), Definition::Param { block, .. } if loops.contains(outer, block));
    let moving = body.tracks.iter().filter(|track| body.is_peeked(track) && !track.stream.step.is_zero());
    moving.flat_map(|track| track.stream.start.atoms()).filter_map(Atom::var).any(is_carried)
}

fn find_strategies(body: &mut Body, context: &Context) -> Result<Vec<Box<dyn Strategy>>, Obstacle> {
    let (mut open, mut strategies) = (body.cycles.clone(), Vec::<Box<dyn Strategy>>::new());
    body.graph.prepare_narrowing(body.narrowest(), false, []);
    for recognize in [recurrences::FIRST, PLAIN, recurrences::RECOGNIZERS, LAST_RESORTS].concat() {
        while let Some(strategy) = recognize(body, &open, context) {
            let (carried, supplied) = (strategy.carries(), strategy.supplies());
            // One that carries nothing is found again and again.
            if carried.is_empty() && strategies.iter().any(|earlier| earlier.supplies() == supplied) {
                break;
            }
            open.retain(|cycle| !carried.contains(&cycle.var));
            strategies.push(strategy);
        }
    }
    if open.is_empty() { Ok(strategies) } else { Err(carried_obstacle(body, open.iter())) }
}

fn carried_obstacle<'c>(body: &Body, mut cycles: impl Iterator<Item = &'c Cycle>) -> Obstacle {
    let is_float_sum = |cycle: &Cycle| {
        matches!(body.graph.operation(cycle.next), Some((Op::FAdd | Op::FSub, sides)) if sides.contains(&cycle.current))
            && body.is_private(&[*cycle])
    };
    if cycles.all(is_float_sum) {
        "a sum of floats has to keep its order, unless -ffast-math is given".into()
    } else {
        "each iteration needs a value from the one before".into()
    }
}
