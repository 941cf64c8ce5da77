//! The e-graph of one function, with the record of how it grew.

use std::sync::Arc;

use serde::Serialize;

use crate::context::{Context, Log, Settings};
use crate::egraph::rules::Rule;
use crate::egraph::{self, MOST_ROUNDS, RuleSet, Terms};
use crate::ir::{Function, Module};
use crate::pipeline;

/// A function that has passed the stages in front of the e-graph.
pub struct Shaped {
    /// The module that it belongs to, after inlining.
    pub module: Arc<Module>,
    pub settings: Settings,
    pub function: Function,
    pub log: Log,
}

impl Shaped {
    pub fn new(module: &Arc<Module>, function: &Function, settings: Settings) -> Shaped {
        let mut function = function.clone();
        let mut context = Context { settings: &settings, symbols: &module.symbols, log: Log::default() };
        pipeline::shape(&mut function, &mut context, &mut |_, _| {});
        Shaped { module: module.clone(), log: context.log, settings, function }
    }
}

/// The size of the graph after a round, and how many equalities each rule added in it, the busiest first.
#[derive(Clone, Serialize)]
pub struct Round {
    pub nodes: usize,
    pub classes: usize,
    pub added: Vec<(String, usize)>,
}

#[derive(Clone)]
pub struct Space {
    pub shaped: Arc<Shaped>,
    pub terms: Terms,
    /// The first is the graph as it was built.
    pub rounds: Vec<Round>,
}

impl Space {
    pub fn new(shaped: Arc<Shaped>, rules: &RuleSet) -> Space {
        let terms = Terms::new(shaped.function.clone(), &egraph::enabled(rules, &shaped.settings), true);
        let mut space = Space { shaped, terms, rounds: Vec::new() };
        space.record(Vec::new());
        space
    }

    fn record(&mut self, mut added: Vec<(String, usize)>) {
        let classes = &self.terms.graph.classes;
        added.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        self.rounds.push(Round { nodes: classes.total_number_of_nodes(), classes: classes.number_of_classes(), added });
    }

    /// Runs one round, and says whether it added anything.
    pub fn step(&mut self, rules: &[&Rule]) -> bool {
        let added = if self.terms.is_out_of_budget() { Default::default() } else { self.terms.step(rules) };
        if !added.is_empty() {
            self.record(added.iter().map(|(rule, &count)| (rule.to_string(), count)).collect());
        }
        !added.is_empty()
    }

    /// Runs as many rounds as the optimizer would, and says why they ended.
    pub fn saturate(&mut self, rules: &[&Rule]) -> &'static str {
        let is_growing = (0..MOST_ROUNDS).all(|_| self.step(rules));
        if is_growing { "stopped at the limit on rounds" } else { self.why_still() }
    }

    /// Why a round adds nothing.
    pub fn why_still(&self) -> &'static str {
        if self.terms.is_out_of_budget() {
            "stopped at the budget of nodes"
        } else {
            "saturated: nothing is left to add"
        }
    }

    /// One line for each round from the `first` on.
    pub fn growth(&self, first: usize) -> String {
        const NAMED: usize = 5;
        let line = |(number, Round { nodes, classes, added }): (usize, &Round)| {
            let mut rules: Vec<String> =
                added.iter().take(NAMED).map(|(rule, count)| format!("{rule} {count}")).collect();
            rules.extend((added.len() > NAMED).then(|| format!("and {} more", added.len() - NAMED)));
            let rules = if number == 0 { "the original terms".to_owned() } else { rules.join(", ") };
            format!("round {number}: {nodes} nodes in {classes} classes ({rules})\n")
        };
        self.rounds.iter().enumerate().skip(first).map(line).collect()
    }
}
