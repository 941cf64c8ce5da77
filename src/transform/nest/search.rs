//! Enumerates the legal plans of a nest, and keeps the cheapest.
//!
//! Sibling loops are planned independently. A loop is tried in each of its forms, and each loop of a form alone or
//! in strips of each shape. Up to two loops around a statement run in strips, which makes a register tile.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::legality::{self, Conflict, Surroundings};
use super::plan::{Change, Ladder, Plan, Rung, Shape, Step};
use super::position::{Frame, Lockstep, Position};
use super::reshape::{self, Form};
use super::strip::{Strip, strips};
use super::tree::{Access, Counters, Extent, Loop, Node, Statement, groups, uses};
use super::vectorizer::{self, Forecast, reduces};
use super::{interior, price};
use crate::context::Settings;

/// The work that one nest may take, in short runs of statements that are priced. After that, loops stay as they are.
pub const BUDGET: usize = 5000;
/// A longer run counts once more for each so many terms.
const TERMS_PER_RUN: usize = 40;
/// So many pairs of accesses take as long to test as a run takes to price.
const PAIRS_PER_RUN: usize = 8;
const MOST_PLANS: usize = 63;
/// The most instructions that one loop may become.
const LARGEST_PLAN: usize = 1200;
/// Each instruction of a plan has to save this part of the time that the source takes.
const RENT: f64 = 3e-5;
/// The instructions that set up, count and test a loop.
const LOOP_SIZE: usize = 12;
/// Where the model sees little difference, the order of the source is the better guess.
const DOUBT: f64 = 1.04;
const MOST_COPIES: u32 = 12;
/// The cycles to enter and leave a loop.
const ENTRY: f64 = 6.0;
/// The iterations that strips typically leave over.
const LEFTOVER: f64 = 2.0;

/// How far a loop may still be reshaped.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Freedom {
    /// It runs as it is written.
    None,
    Strips,
    /// It is a piece of a distributed loop.
    Reorder,
    All,
}

#[derive(Clone)]
struct Place {
    around: Surroundings,
    position: Position,
    freedom: Freedom,
    /// What an instruction of code costs here, in cycles for each run. It is high where code seldom runs.
    rent: f64,
}

/// What is known of a loop, whatever the widths of the strips around it.
struct Facts {
    /// Keeps the address by which the facts are found from being reused.
    source: Rc<Loop>,
    held: Rc<[Access]>,
    strips: Vec<Rc<Strip>>,
}

pub struct Search<'a> {
    settings: &'a Settings,
    counters: &'a mut Counters,
    facts: FxHashMap<*const Loop, Rc<Facts>>,
    pub budget: usize,
    /// The first outer loop whose iterations could not run in lockstep.
    pub obstacle: Option<(Rc<Loop>, Conflict)>,
}

impl<'a> Search<'a> {
    pub fn new(settings: &'a Settings, counters: &'a mut Counters) -> Search<'a> {
        Search { settings, counters, facts: FxHashMap::default(), budget: BUDGET, obstacle: None }
    }

    /// The cycles of the nest as it is written, and the best plans in order, down to the rank that the settings ask for.
    pub fn run(&mut self, nodes: &[Node]) -> (f64, Vec<Plan>) {
        let (around, position) = (Surroundings::default(), Position::outside(nodes));
        let place = Place { around, position, freedom: Freedom::None, rent: 0.0 };
        let unchanged = self.nodes(nodes, &place)[0].cycles;
        (unchanged, self.nodes(nodes, &Place { freedom: Freedom::All, rent: RENT * unchanged, ..place }))
    }

    fn spend(&mut self, work: usize) {
        self.budget = self.budget.saturating_sub(work);
    }

    fn allows(&self, change: &Change) -> bool {
        let technique = super::technique_of(change);
        self.settings.allows(technique.name, technique.family)
    }

    fn ranked(&self, mut plans: Vec<Plan>, place: &Place) -> Vec<Plan> {
        plans.sort_by(|a, b| a.score(place.rent).total_cmp(&b.score(place.rent)));
        plans.dedup_by(|a, b| a.changes == b.changes);
        plans.truncate(self.settings.plan.saturating_add(1).min(MOST_PLANS));
        plans
    }

    fn nodes(&mut self, nodes: &[Node], place: &Place) -> Vec<Plan> {
        let mut plans = vec![Plan::default()];
        for group in groups(nodes) {
            let next = match group[0].as_loop() {
                Some(inner) => self.any_form(inner, place),
                None => vec![self.statements(group, &place.position, None).0],
            };
            plans = self.ranked(plans.iter().flat_map(|plan| next.iter().map(|next| plan.then(next))).collect(), place);
        }
        plans
    }

    /// The plan for some statements, and their cycles if no chain of latency held them up.
    fn statements(&mut self, nodes: &[Node], position: &Position, held: Option<&[Access]>) -> (Plan, f64) {
        let statement = |node: &Node| if let Node::Statement(it) = node { Some(it.clone()) } else { None };
        let statements: Rc<[Rc<Statement>]> = nodes.iter().filter_map(statement).collect();
        let terms: usize = statements.iter().map(|statement| statement.terms.len()).sum();
        self.spend(1 + terms / TERMS_PER_RUN);
        let price = price::of_run(&statements, position, held, &self.settings.costs);
        (
            Plan { steps: vec![Step::Run(statements)], cycles: price.cycles, size: price.size, changes: Vec::new() },
            price.throughput,
        )
    }

    fn any_form(&mut self, source: &Rc<Loop>, place: &Place) -> Vec<Plan> {
        let place = match source.extent {
            Extent::Scrap => &Place { freedom: Freedom::None, ..place.clone() },
            _ => place,
        };
        let mut plans = self.as_it_is(source, place);
        if place.freedom < Freedom::Reorder || self.budget == 0 {
            return plans;
        }
        let around = &place.around;
        if place.freedom == Freedom::All && !source.is_innermost() {
            let mut forms =
                vec![reshape::distributed(source, around, false), reshape::distributed(source, around, true)];
            forms.dedup_by_key(|nodes| nodes.len());
            for nodes in forms.into_iter().filter(|nodes| nodes.len() > 1) {
                let form = Form { nodes, change: Change::Distributed(source.name.clone()) };
                plans.extend(self.form(&form, place, Freedom::Reorder));
            }
        }
        if let Some(form) = interior::peeled(source, around) {
            plans.extend(self.form(&form, place, place.freedom));
        }
        let orders = reshape::interchanged(source, around);
        let mut best = (plans[0].score(place.rent), None);
        for form in &orders {
            let found = self.form(form, place, Freedom::Strips);
            if let Some(plan) = found.first().filter(|plan| plan.score(place.rent) < best.0) {
                best = (plan.score(place.rent), Some(form));
            }
            plans.extend(found);
        }
        let ordered = best.1.and_then(|form| form.nodes[0].as_loop()).unwrap_or(source);
        let last: Vec<Form> = match source.is_innermost() {
            true => reshape::split(source, around).into_iter().collect(),
            false => (1..=2).filter_map(|depth| reshape::tiled(ordered, depth, around, self.counters)).collect(),
        };
        for mut plan in last.iter().flat_map(|form| self.form(form, place, Freedom::Strips)) {
            plan.changes.splice(..0, best.1.map(|form| form.change.clone()));
            plans.push(plan);
        }
        self.ranked(plans, place)
    }

    fn form(&mut self, form: &Form, place: &Place, freedom: Freedom) -> Vec<Plan> {
        if self.budget == 0 || !self.allows(&form.change) {
            return Vec::new();
        }
        let mut plans = self.nodes(&form.nodes, &Place { freedom, ..place.clone() });
        for plan in &mut plans {
            plan.changes.insert(0, form.change.clone());
            plan.cycles *= DOUBT;
        }
        plans
    }

    fn facts(&mut self, source: &Rc<Loop>, around: &Surroundings) -> Rc<Facts> {
        if let Some(facts) = self.facts.get(&Rc::as_ptr(source)) {
            return facts.clone();
        }
        self.spend((legality::pairs(&source.body) + uses(&source.body).count()) / PAIRS_PER_RUN);
        let held = if source.is_innermost() { around.held(source) } else { Vec::new() };
        let may_strip = source.extent == Extent::Whole && around.lockstep.len() < 2 && self.budget > 0;
        let strips = if may_strip { strips(source, around, self.counters) } else { Ok(Vec::new()) };
        if let (Err(Some(conflict)), None, false) = (&strips, &self.obstacle, source.is_innermost()) {
            self.obstacle = Some((source.clone(), *conflict));
        }
        let strips = strips.unwrap_or_default().into_iter().map(Rc::new).collect();
        let facts = Rc::new(Facts { source: source.clone(), held: held.into(), strips });
        self.facts.insert(Rc::as_ptr(source), facts.clone());
        facts
    }

    /// Plans that keep the loop in its place.
    fn as_it_is(&mut self, source: &Rc<Loop>, place: &Place) -> Vec<Plan> {
        let facts = self.facts(source, &place.around);
        let count = place.position.measure(source).1;
        let single = self.rung(&facts, None, Shape::SINGLE, count, place);
        let mut plans: Vec<Plan> = single.iter().map(|rung| ladder(&facts, &[rung], count)).collect();
        if let Some(cycles) =
            self.vectorizer_cycles(&facts, place, single[0].1.cycles).filter(|&it| it < plans[0].cycles)
        {
            plans[0].cycles = cycles;
            if let ([Step::Loop(ladder)], true) = (&mut plans[0].steps[..], reduces(&source.body)) {
                Rc::make_mut(ladder).is_reduction = true;
                plans[0].size *= vectorizer::GROWTH;
            }
        }
        if place.freedom == Freedom::None || self.budget == 0 || facts.strips.is_empty() {
            return plans;
        }
        let leftover = Place { freedom: Freedom::Strips, ..place.clone() };
        let last = self.rung(&facts, None, Shape::SINGLE, LEFTOVER, &leftover).swap_remove(0);
        for strip in &facts.strips {
            let mut narrower: Vec<(Rung, Plan)> = Vec::new();
            for shapes in ladders(source, strip, &place.position) {
                let changes = changes(source, strip, shapes[0]);
                if f64::from(shapes[0].width()) > count || !changes.iter().all(|change| self.allows(change)) {
                    continue;
                }
                for &shape in &shapes[1..] {
                    if narrower.iter().all(|known| known.0.shape != shape) {
                        narrower
                            .push(self.rung(&facts, Some(strip), shape, shape.width().into(), place).swap_remove(0));
                    }
                }
                for first in self.rung(&facts, Some(strip), shapes[0], count, place) {
                    let between =
                        shapes[1..].iter().filter_map(|&shape| narrower.iter().find(|it| it.0.shape == shape));
                    let rungs = [&first].into_iter().chain(between).chain([&last]).collect();
                    let mut plan = leanest_ladder(&facts, rungs, count, place.rent);
                    plan.changes.splice(..0, changes.iter().cloned());
                    plans.extend((plan.size <= LARGEST_PLAN).then_some(plan));
                }
            }
        }
        self.ranked(plans, place)
    }

    /// Plans for one iteration of a loop that takes strips of `shape`, for some `count` iterations of the source.
    fn rung(
        &mut self,
        facts: &Facts,
        strip: Option<&Rc<Strip>>,
        shape: Shape,
        count: f64,
        place: &Place,
    ) -> Vec<(Rung, Plan)> {
        let source = &facts.source;
        let rent = place.rent / (count / step(source, shape)).max(1.0);
        let mut inside = Place { position: within(source, shape, &place.position), rent, ..place.clone() };
        let mut edges = [Plan::default(), Plan::default()];
        if let Some(strip) = strip {
            inside.around.ranges.extend([strip.widths.clone(), strip.firsts.clone()]);
            inside.position.samples.push((strip.widths.counter, shape.width().into()));
            edges = [&strip.before, &strip.after].map(|part| self.nodes(part.as_slice(), &inside).swap_remove(0));
            inside.around.ranges.push(strip.points.clone());
            inside.around.lockstep.push(strip.points.counter);
            inside.position.lockstep.push(Lockstep { point: strip.points.counter, shape });
            inside.position.samples.push((strip.points.counter, 0.0));
            inside.freedom = Freedom::Strips;
        } else {
            inside.around.ranges.push(source.range.clone());
        }
        let body = strip.map_or(&source.body, |strip| &strip.together);
        let plans = match source.is_innermost() {
            true => vec![self.statements(body, &inside.position, Some(&facts.held)).0],
            false => self.nodes(body, &inside),
        };
        let rung = |plan: Plan| {
            let [before, after] = edges.each_ref().map(|edge| edge.steps.clone());
            let all = edges[0].then(&plan).then(&edges[1]);
            (Rung { shape, strip: strip.cloned(), before, together: plan.steps, after }, all)
        };
        plans.into_iter().map(rung).collect()
    }

    /// The cycles of an innermost loop that is left to the vectorizer, if that is likely to take it.
    fn vectorizer_cycles(&mut self, facts: &Facts, place: &Place, scalar: f64) -> Option<f64> {
        let has_lanes = facts.strips.iter().any(|strip| strip.lanes.is_some());
        let forecast = Forecast::of(&facts.source, &facts.held, has_lanes, &place.position, self.settings.fast_math)?;
        let mut position = within(&facts.source, forecast.shape, &place.position);
        position.lockstep.insert(0, Lockstep { point: facts.source.counter(), shape: forecast.shape });
        Some(forecast.cycles(self.statements(&facts.source.body, &position, Some(&facts.held)).1, scalar))
    }
}

fn step(source: &Loop, shape: Shape) -> f64 {
    if let Extent::Tiles(size) = source.extent { size as f64 } else { shape.width().into() }
}

fn within(source: &Loop, shape: Shape, outside: &Position) -> Position {
    let (start, span) = outside.measure(source);
    let step = step(source, shape);
    let mut inside = outside.clone();
    inside.frames.push(Frame { counter: source.counter(), span, step, only_sums: vectorizer::only_sums(source) });
    inside.samples.push((source.counter(), start + (span - step).max(0.0) / 2.0));
    inside
}

/// The series of shapes in which to try a strip, each from its widest down.
fn ladders(source: &Loop, strip: &Strip, position: &Position) -> Vec<Vec<Shape>> {
    let room = MOST_COPIES / position.copies();
    let is_first = position.lockstep.is_empty();
    let mut found = Vec::new();
    let lanes = strip.lanes.filter(|_| position.lanes().is_none());
    if let Some(fit) = lanes {
        let (lanes, half) = (fit.count(), fit.count() / 2);
        let choices: &[u32] = if source.is_innermost() {
            &[1, 2]
        } else if is_first {
            &[1, 2, 4, 8]
        } else {
            &[1, 2, 4]
        };
        for &copies in choices.iter().filter(|&&copies| copies <= room && fit.narrowest * lanes >= 4) {
            let mut shapes = [copies, copies / 2, 1].map(|copies| Shape { copies: copies.max(1), lanes }).to_vec();
            shapes.dedup();
            shapes.extend((fit.narrowest * half >= 4).then_some(Shape { copies: 1, lanes: half }));
            found.push(shapes);
        }
    }
    if !source.is_innermost() && (is_first || lanes.is_none()) {
        let choices: &[&[u32]] = if is_first { &[&[2], &[4], &[8, 2]] } else { &[&[2], &[4], &[6, 2]] };
        let shapes = |copies: &&[u32]| copies.iter().map(|&copies| Shape { copies, lanes: 1 }).collect();
        found.extend(choices.iter().filter(|copies| copies[0] <= room).map(shapes));
    }
    found
}

fn changes(source: &Loop, strip: &Strip, shape: Shape) -> Vec<Change> {
    let name = || source.name.clone();
    let main = if shape.lanes > 1 { Change::Vectorized(name(), shape) } else { Change::Jammed(name(), shape.copies) };
    let expanded = (!strip.expanded.is_empty()).then(|| Change::Expanded(name()));
    strip.is_skewed.then(|| Change::Skewed(name())).into_iter().chain(expanded).chain([main]).collect()
}

/// A whole loop from its first and last rungs, and those between that pay their rent.
fn leanest_ladder(facts: &Facts, mut rungs: Vec<&(Rung, Plan)>, count: f64, rent: f64) -> Plan {
    let mut best = ladder(facts, &rungs, count);
    for position in (1..rungs.len() - 1).rev() {
        let others = [&rungs[..position], &rungs[position + 1..]].concat();
        let plan = ladder(facts, &others, count);
        if plan.score(rent) < best.score(rent) {
            (best, rungs) = (plan, others);
        }
    }
    best
}

/// A whole loop from its rungs, without those that a constant count leaves nothing for.
fn ladder(facts: &Facts, rungs: &[&(Rung, Plan)], count: f64) -> Plan {
    let source = &facts.source;
    let is_exact = source.range.count().is_some();
    let (mut whole, mut left) = (Plan { changes: rungs[0].1.changes.clone(), ..Plan::default() }, count);
    let mut kept = Vec::new();
    for (rung, plan) in rungs.iter().copied() {
        let width = f64::from(rung.shape.width());
        let rest = if is_exact { left % width } else { left.min((width - 1.0) / 2.0) };
        let trips = (left - rest) / step(source, rung.shape);
        left = rest;
        if trips > 0.0 || !is_exact {
            whole.cycles += trips * plan.cycles + if kept.is_empty() { ENTRY } else { ENTRY / 3.0 };
            whole.size += plan.size + LOOP_SIZE;
            kept.push(rung.clone());
        }
    }
    whole.steps.push(Step::Loop(Rc::new(Ladder {
        source: source.clone(),
        held: facts.held.clone(),
        rungs: kept,
        is_reduction: false,
    })));
    whole
}
