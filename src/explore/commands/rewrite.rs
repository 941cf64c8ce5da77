//! The commands that grow the e-graph, and that change the rules and the costs.

use std::collections::{BTreeMap, BTreeSet};

use super::{Answer, needs};
use crate::diagnostic::Diagnostic;
use crate::egraph::{self, MOST_ROUNDS, Terms};
use crate::explore::read::{self, Adder};
use crate::explore::session::Session;
use crate::explore::space::Space;
use crate::explore::state::{Move, State};
use crate::explore::view::View;
use crate::explore::why;
use crate::ir::{Op, Type};
use crate::transform;
use crate::verify::rules::{self, Solver, Verdict};

/// The file that typed rules are said to come from, and so their family.
const TYPED: &str = "typed";

fn known<'a>(state: &State, name: &'a str) -> Result<&'a str, Diagnostic> {
    let switches = state.switches();
    if switches.contains(name) {
        Ok(name)
    } else {
        Err(Diagnostic::unknown("rule or family", name, switches, "`rules` lists them"))
    }
}

pub fn step(Session { state, .. }: &mut Session, name: &str) -> Answer {
    let only = (!name.is_empty()).then(|| known(state, name)).transpose()?;
    if only.is_some() && !state.config.rules.names().any(|(rule, family)| [rule, family].contains(&name)) {
        let refusal = Diagnostic::error(format!("`{name}` transforms the function before the e-graph is built"));
        return Err(refusal.with_help("`enable` and `disable` switch it"));
    }
    Ok(state.make(Move::Step(only.map(str::to_owned))).into())
}

pub fn saturate(Session { state, .. }: &mut Session, _: &str) -> Answer {
    Ok(state.make(Move::Saturate).into())
}

pub fn undo(session: &mut Session, _: &str) -> Answer {
    Ok(format!("undid `{}`\n", session.undo()?).into())
}

pub fn rules(Session { state, .. }: &mut Session, wanted: &str) -> Answer {
    let settings = &state.config.settings;
    if wanted.is_empty() {
        let mut families = BTreeMap::<&str, (usize, usize)>::new();
        for (name, family) in state.config.names() {
            let (on, all) = families.entry(family).or_default();
            (*on, *all) = (*on + usize::from(settings.allows(name, family)), *all + 1);
        }
        return Ok(families
            .iter()
            .map(|(family, (on, all))| format!("{family:12} {on} of {all} on\n"))
            .collect::<String>()
            .into());
    }
    known(state, wanted)?;
    let rules =
        state.config.rules.rules().iter().map(|rule| (rule.name.as_str(), rule.family.as_str(), rule.text.clone()));
    let transforms = transform::techniques().map(|it| (it.name, it.family, format!("{}: {}", it.name, it.summary)));
    let chosen = rules.chain(transforms).filter(|&(name, family, _)| [name, family].contains(&wanted));
    let line = |(name, family, text): (&str, &str, String)| {
        text + if settings.allows(name, family) { "\n" } else { "  ; off\n" }
    };
    Ok(chosen.map(line).collect::<String>().into())
}

/// Turns on or off all that the words of `argument` name, and says how many that changed.
fn switch(state: &mut State, argument: &str, on: bool) -> Result<String, Diagnostic> {
    let words = needs(argument, "a rule, a family or `all`")?.split([' ', ',']).filter(|word| !word.is_empty());
    let words =
        words.map(|word| if word == "all" { Ok(word) } else { known(state, word) }).collect::<Result<Vec<_>, _>>()?;
    // A family is spelled out as its members, so that one of them can be turned on alone.
    let (mut disabled, mut changed) = (BTreeSet::new(), 0);
    for (name, family) in state.config.names() {
        let was_on = state.config.settings.allows(name, family);
        let is_on = if [name, family, "all"].iter().any(|word| words.contains(word)) { on } else { was_on };
        disabled.extend((!is_on).then(|| name.to_owned()));
        changed += usize::from(is_on != was_on);
    }
    state.config.settings.disabled = disabled;
    Ok(format!("rules and transforms turned {}: {changed}\n", if on { "on" } else { "off" }))
}

pub fn disable(Session { state, .. }: &mut Session, argument: &str) -> Answer {
    let reply = switch(state, argument, false)?;
    state.rebuild().map(|()| reply.into())
}

pub fn enable(Session { state, .. }: &mut Session, argument: &str) -> Answer {
    let reply = switch(state, argument, true)?;
    state.extend().map(|()| reply.into())
}

pub fn rule(Session { state, .. }: &mut Session, argument: &str) -> Answer {
    let argument = needs(argument, "a rule, such as `rule double (add ?x ?x) (shl ?x 1)`")?;
    let text = if argument.starts_with("(rule") { argument.to_owned() } else { format!("(rule {argument})") };
    let added = state.config.rules.load(TYPED, &text)?;
    let [rule] = &added[..] else { return Err(Diagnostic::error("type one rule at a time")) };
    let (name, equation) = (rule.name.clone(), rule.equation.as_ref().expect("only a built-in rule is computed"));
    let mut solver = Solver::start(Solver::USUAL_LIMIT)?;
    let verdict = rules::verify(equation, solver.as_mut())?;
    if matches!(verdict, Verdict::Refuted { .. } | Verdict::Untested) {
        return Err(Diagnostic::error(format!("`{name}` is {verdict}")));
    }
    let hint = if solver.is_none() { " (install z3 to have rules proved)" } else { "" };
    state.typed_rules.push(text);
    state.extend()?;
    let growth = state.make(if state.is_untouched() { Move::Saturate } else { Move::Step(Some(name.clone())) });
    let fired = state.space.terms.graph.derived.iter().any(|(_, rule)| **rule == *name);
    let idle = if fired { "" } else { "; it adds nothing to this function" };
    Ok(format!("`{name}` is {verdict}{hint}{idle}\n{growth}").into())
}

pub fn cost(Session { state, .. }: &mut Session, argument: &str) -> Answer {
    let mut words = needs(argument, "an operator, such as `cost mul 10 5`")?.split_whitespace();
    let name = words.next().unwrap_or_default();
    let unknown =
        || Diagnostic::unknown("operator", name, Op::ALL.iter().map(|op| op.name()), "they are those of .tac");
    let (op, overrides) = (Op::named(name).ok_or_else(unknown)?, &mut state.config.settings.costs.overrides);
    let cycles = |word: &str| word.parse::<f64>().ok().filter(|cycles| (0.0..=1000.0).contains(cycles));
    match words.map(cycles).collect::<Option<Vec<f64>>>().as_deref() {
        Some(&[]) => overrides.remove(&op),
        Some(&[both]) => overrides.insert(op, (both, both)),
        Some(&[latency, throughput]) => overrides.insert(op, (latency, throughput)),
        _ => return Err(Diagnostic::error("expected a latency and a throughput, in cycles from 0 to 1000")),
    };
    state.rebuild()?;
    Ok(super::choose::entry(&state.cheapest(), state.focus.loc, "").into())
}

pub fn equal(Session { state, .. }: &mut Session, argument: &str) -> Answer {
    let sides = read::pair(needs(argument, "two terms, such as `equal i + i == i * 2`")?).map_err(Diagnostic::error)?;
    let (symbols, loc) = (&state.module().symbols, Some(state.focus.loc));
    // The graph that the user has grown may have no budget left.
    let mut space = Space::new(state.space.shaped.clone(), &state.config.rules);
    let names: Vec<_> = {
        let view = View::of_source(&space.terms, symbols, loc, state.style);
        view.notation()
            .names
            .into_iter()
            .filter_map(|(var, name)| Some((name, space.terms.skeleton.value(var)?)))
            .collect()
    };
    let mut adder = Adder { graph: &mut space.terms.graph, names: &names };
    let ty = adder.common_type(&sides).unwrap_or(Type::I64);
    let [left, right] = sides.map(|side| adder.add(&side, ty).map_err(Diagnostic::error));
    let (left, right) = (left?, right?);
    space.terms.want(left);
    space.terms.want(right);
    let graph = &mut space.terms.graph;
    graph.classes.rebuild();
    if graph.type_of(left) != graph.type_of(right) {
        return Err(Diagnostic::error(format!(
            "the sides have the types {} and {}",
            graph.type_of(left),
            graph.type_of(right)
        )));
    }
    let (enabled, meet) = (egraph::enabled(&state.config.rules, &state.config.settings), |terms: &Terms| {
        terms.graph.find(left) == terms.graph.find(right)
    });
    for _ in 0..MOST_ROUNDS {
        if meet(&space.terms) || !space.step(&enabled) {
            break;
        }
    }
    if !meet(&space.terms) {
        return Ok("not shown equal: the enabled rules do not join them\n".to_owned().into());
    }
    let steps = View::of_source(&space.terms, symbols, loc, state.style).chain(&[(left, right)]);
    Ok(format!("equal\n{}", why::describe(&steps)).into())
}
