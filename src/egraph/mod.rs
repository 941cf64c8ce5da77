//! Equality saturation: pure values leave the control-flow graph as terms, rules add their equals, and the cheapest
//! program among them is written back. Effects stay in a skeleton, so nothing here can drop, copy or reorder one.

mod agenda;
mod build;
mod computed;
pub mod extract;
mod facts;
mod graph;
mod known;
mod matcher;
mod node;
mod remarks;
pub mod rules;
mod saturate;
mod skeleton;

use std::sync::Arc;

use egg::Id;

pub use graph::Graph;
pub use node::{Label, Node, Point};
pub use rules::RuleSet;
pub use saturate::{Applications, MOST_ROUNDS};
pub use skeleton::{Skeleton, floats};

use crate::context::{Context, Settings};
use crate::cost::CostTable;
use crate::ir::Function;
use extract::{Extraction, Menu};
use rules::Rule;
use saturate::Saturation;

/// A function as a skeleton and a graph of terms.
#[derive(Clone)]
pub struct Terms {
    pub graph: Graph,
    pub skeleton: Arc<Skeleton>,
    saturation: Saturation,
}

/// The rules that `settings` leave on.
pub fn enabled<'r>(rules: &'r RuleSet, settings: &Settings) -> Vec<&'r Rule> {
    let permitted =
        |rule: &&Rule| rule.equation.as_ref().is_none_or(|equation| matcher::is_permitted(equation, settings));
    rules
        .rules()
        .iter()
        .map(|rule| &**rule)
        .filter(|rule| settings.allows(&rule.name, &rule.family))
        .filter(permitted)
        .collect()
}

impl Terms {
    /// Needs canonical form. With `explain`, egg records why any two terms are equal.
    pub fn new(function: Function, rules: &[&Rule], explain: bool) -> Terms {
        let widen =
            rules.iter().any(|rule| rule.name == computed::WIDEN_COUNTER).then(|| computed::WIDEN_COUNTER.into());
        let (graph, skeleton) = build::build(function, widen, explain);
        Terms { saturation: Saturation::new(&graph, &skeleton), graph, skeleton: Arc::new(skeleton) }
    }

    /// Lets rules apply to a term that the program does not need.
    pub fn want(&mut self, class: Id) {
        self.saturation.wanted.push(class);
    }

    /// One round of `rules`.
    pub fn step(&mut self, rules: &[&Rule]) -> Applications {
        self.saturation.round(&mut self.graph, &self.skeleton, rules)
    }

    pub fn is_out_of_budget(&self) -> bool {
        self.graph.size() >= saturate::node_budget(&self.skeleton)
    }

    /// Runs rounds until one adds nothing or the budget ends, and returns what each added.
    pub fn saturate(&mut self, rules: &[&Rule]) -> Vec<Applications> {
        let round = || (!self.is_out_of_budget()).then(|| self.step(rules)).filter(|added| !added.is_empty());
        std::iter::from_fn(round).take(MOST_ROUNDS).collect()
    }

    /// The cheapest program, in which a node that is `avoided` in its class is used only where it has to be.
    pub fn extract(&self, costs: &CostTable, avoided: &dyn Fn(Id, &Node) -> bool) -> Extraction {
        Extraction::new(Menu::new(&self.graph, &self.skeleton, costs, avoided), true)
    }

    pub fn emit(&self, extraction: &Extraction) -> Function {
        extract::emit(&self.graph, &self.skeleton, extraction)
    }
}

/// Takes a function in canonical form, and leaves it in single-assignment form.
pub fn optimize(function: &mut Function, rules: &RuleSet, context: &mut Context) {
    let rules = enabled(rules, context.settings);
    let mut terms = Terms::new(function.clone(), &rules, false);
    terms.saturate(&rules);
    let extraction = terms.extract(&context.settings.costs, &|_, _| false);
    remarks::record(&terms.graph, &terms.skeleton, &extraction, &mut context.log);
    *function = terms.emit(&extraction);
}
