//! Finished versions of a function, and the search for some that really differ.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use egg::Id;
use rayon::prelude::*;

use super::price::{Price, Region};
use super::space::{Shaped, Space};
use crate::context::{Context, Remark, Settings};
use crate::egraph::extract::{Extraction, Menu, Recipe};
use crate::egraph::{self, Label, Node, RuleSet};
use crate::ir::{Function, Loc, Op};
use crate::pipeline;
use crate::transform::{self, classic};

/// How many other loop plans are tried, and how many extractions.
const MOST_PLANS: usize = 3;
const MOST_EXTRACTIONS: usize = 16;

pub struct Form {
    /// How it was found.
    pub title: String,
    pub space: Arc<Space>,
    pub extraction: Extraction,
    /// Ready for the back end.
    pub function: Function,
    pub remarks: Vec<Remark>,
}

/// What an extraction can be told to do without.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Ingredient {
    Operator(Op),
    NewCounters,
}

impl Form {
    fn new(title: String, space: &Arc<Space>, extraction: Extraction) -> Form {
        let Shaped { module, settings, log, .. } = &*space.shaped;
        let mut function = space.terms.emit(&extraction);
        let mut context = Context { settings, symbols: &module.symbols, log: log.clone() };
        pipeline::finish(&mut function, &mut context, &mut |_, _| {});
        Form { title, space: space.clone(), extraction, function, remarks: context.log.remarks }
    }

    pub fn cheapest(title: &str, space: &Arc<Space>) -> Form {
        Form::new(title.to_owned(), space, space.terms.extract(&space.shaped.settings.costs, &|_, _| false))
    }

    /// The terms that the graph was built from.
    pub fn original(space: &Arc<Space>) -> Form {
        let menu = Menu::new(&space.terms.graph, &space.terms.skeleton, &space.shaped.settings.costs, &|_, _| false);
        Form::new("the original terms".to_owned(), space, Extraction::new(menu, false))
    }

    pub fn price(&self, loc: Loc) -> Price {
        Price::of(&self.function, loc, &self.space.shaped.settings.costs)
    }

    /// What was done to the source loop at `loc` and to those around it, or what stood in the way.
    pub fn remarks_on(&self, loc: Loc, obstacles: bool) -> Vec<String> {
        let nest = self.price(loc).nest;
        let concerns =
            |remark: &&Remark| remark.obstacle == obstacles && (remark.loc == loc || nest.contains(&remark.loc.line));
        let phrase = |Remark { loc: at, text, .. }: &Remark| {
            if *at == loc { text.clone() } else { format!("line {}: {text}", at.line) }
        };
        self.remarks.iter().filter(concerns).map(phrase).collect::<indexmap::IndexSet<String>>().into_iter().collect()
    }
}

/// The cheapest forms of `function` under other loop plans, and without the loop transforms that changed it.
pub fn other_plans(shaped: &Shaped, function: &Function, rules: &RuleSet) -> Vec<Arc<Form>> {
    let fired = || transform::techniques().filter(|technique| shaped.log.fired.contains(technique.name));
    let families: BTreeSet<&str> = fired().filter(|it| !classic::TECHNIQUES.contains(it)).map(|it| it.family).collect();
    let without = |title: String, names: &mut dyn Iterator<Item = &str>| {
        let mut settings = shaped.settings.clone();
        settings.disabled.extend(names.map(str::to_owned));
        (title, settings)
    };
    let mut plans: Vec<(String, Settings)> = (1..=MOST_PLANS)
        .map(|plan| (format!("loop plan {}", plan + 1), Settings { plan, ..shaped.settings.clone() }))
        .collect();
    for family in families {
        let mut names = transform::techniques().filter(|it| it.family == family).map(|it| it.name);
        plans.push(without(format!("without {family} transforms"), &mut names));
    }
    let reshaping =
        transform::techniques().filter(|it| !classic::TECHNIQUES.contains(it) || it.name == "unroll-partly");
    plans.push(without("the loop as it is written".to_owned(), &mut reshaping.map(|it| it.name)));

    let shape = |(title, settings)| (title, Shaped::new(&shaped.module, function, settings));
    let mut distinct: Vec<(String, Shaped)> = Vec::new();
    for (title, other) in plans.into_par_iter().map(shape).collect::<Vec<_>>() {
        if other.function != shaped.function && distinct.iter().all(|(_, known)| known.function != other.function) {
            distinct.push((title, other));
        }
    }
    let finish = |(title, other): (String, Shaped)| {
        let enabled = egraph::enabled(rules, &other.settings);
        let mut space = Space::new(Arc::new(other), rules);
        space.saturate(&enabled);
        Arc::new(Form::cheapest(&title, &Arc::new(space)))
    };
    distinct.into_par_iter().map(finish).collect()
}

/// Up to `count` forms that differ in the loop at `loc`: `first`, then the cheapest of `plans` and of other extractions.
pub fn best(first: Arc<Form>, plans: &[Arc<Form>], loc: Loc, count: usize) -> Vec<Arc<Form>> {
    let others = other_terms(&first, loc, (2 * count).min(MOST_EXTRACTIONS));
    let candidates = [first.clone(), Arc::new(Form::original(&first.space))].into_iter().chain(plans.iter().cloned());
    let mut distinct: Vec<(Price, Arc<Form>)> = Vec::new();
    for form in candidates.chain(others.into_iter().map(Arc::new)) {
        let price = form.price(loc);
        if distinct.iter().all(|(known, _)| !known.is_like(&price)) {
            distinct.push((price, form));
        }
    }
    distinct[1..].sort_by(|a, b| a.0.cycles.total_cmp(&b.0.cycles));
    // Variations on one plan would crowd the other plans out, so those get every other place.
    let is_plan = |form: &Arc<Form>| !Arc::ptr_eq(&form.space, &first.space);
    while distinct.len() > count {
        let drops_plan = distinct.iter().filter(|(_, form)| is_plan(form)).count() > count / 2;
        distinct.remove(distinct.iter().rposition(|(_, form)| is_plan(form) == drops_plan).unwrap_or(count));
    }
    distinct.into_iter().map(|(_, form)| form).collect()
}

/// Extracts again and again, each time without one more of the things that the loop was last computed with.
fn other_terms(first: &Form, loc: Loc, attempts: usize) -> Vec<Form> {
    let Space { terms, shaped, .. } = &*first.space;
    let (graph, skeleton) = (&terms.graph, &terms.skeleton);
    let core = Region::find(&skeleton.function, graph.structure(), loc).map(|region| region.core);
    let counters: Vec<Id> =
        skeleton.counters.iter().filter_map(|&(var, _)| Some(graph.find(skeleton.value(var)?))).collect();
    let ingredient = |node: &Node| match node.label {
        Label::Rec(_) if graph.classes.lookup(node.clone()).is_some_and(|class| counters.contains(&class)) => None,
        Label::Rec(_) => Some(Ingredient::NewCounters),
        label => label.op().filter(|op| !op.is_comparison()).map(Ingredient::Operator),
    };
    let used = |extraction: &Extraction| {
        let inside = extraction.live.iter().filter(|&&item| extraction.menu.items[item].level == core);
        let recipes = inside.map(|&item| &extraction.way(item).recipe);
        recipes
            .filter_map(|recipe| if let Recipe::Node(node) = recipe { ingredient(node) } else { None })
            .collect::<BTreeSet<_>>()
    };
    let mut queue: VecDeque<BTreeSet<Ingredient>> =
        used(&first.extraction).into_iter().map(|it| BTreeSet::from([it])).collect();
    let (mut forms, mut tried) = (Vec::new(), BTreeSet::new());
    while let Some(avoided) = queue.pop_front().filter(|_| tried.len() < attempts) {
        if !tried.insert(avoided.clone()) {
            continue;
        }
        let avoids =
            |class, node: &Node| graph.level(class) == core && ingredient(node).is_some_and(|it| avoided.contains(&it));
        let extraction = terms.extract(&shaped.settings.costs, &avoids);
        let further = used(&extraction);
        if !further.is_disjoint(&avoided) {
            continue;
        }
        queue.extend(further.difference(&avoided).map(|&next| avoided.iter().copied().chain([next]).collect()));
        let name = |ingredient: &Ingredient| match ingredient {
            Ingredient::Operator(op) => op.name().to_owned(),
            Ingredient::NewCounters => "new counters".to_owned(),
        };
        let names: Vec<String> = avoided.iter().map(name).collect();
        forms.push(Form::new(format!("avoiding {}", names.join(" and ")), &first.space, extraction));
    }
    forms
}
