//! The commands that rewrite the statements of the function in focus with flow rules.

use std::path::Path;
use std::sync::Arc;

use super::{Answer, needs};
use crate::diagnostic::Diagnostic;
use crate::explore::session::Session;
use crate::explore::state::{State, body, replace};
use crate::facts::{self, Detail, Topic};
use crate::front::Source;
use crate::trans::{Formula, Rule, Subject};

/// `apply RULE all` ends here, since a rule may make new matches for itself.
const MOST_APPLICATIONS: usize = 200;

fn subject(state: &State) -> Subject {
    Subject::new(body(&state.source, state.focus.function).clone())
}

fn rule_named(state: &State, name: &str) -> Result<Rule, Diagnostic> {
    let found = state.flow_rules.iter().find(|rule| rule.name == name).cloned();
    found.ok_or_else(|| Diagnostic::error(format!("there is no flow rule `{name}`")).with_help("`flow` lists them"))
}

pub fn statements(Session { state, .. }: &mut Session, _: &str) -> Answer {
    let tables = facts::tables(subject(state).function(), &state.source.symbols, &[Topic::Blocks], Detail::default());
    Ok(tables[0].to_string().into())
}

pub fn holds(Session { state, .. }: &mut Session, formula: &str) -> Answer {
    let subject = subject(state);
    let matches = subject.holds(&Formula::parse(needs(formula, "a formula, such as `back EF def(i)`")?)?)?;
    Ok(facts::matches(&subject, &state.source.symbols, &matches).to_string().into())
}

pub fn list(Session { state, .. }: &mut Session, name: &str) -> Answer {
    let subject = subject(state);
    if name.is_empty() {
        let line = |rule: &Rule| Ok(format!("{:4}  {}\n", subject.matches(rule)?.len(), rule.name));
        let lines = state.flow_rules.iter().map(line).collect::<Result<String, Diagnostic>>()?;
        return Ok(format!("matches of each flow rule\n{lines}").into());
    }
    let rule = rule_named(state, name)?;
    let matches = facts::matches(&subject, &state.source.symbols, &subject.matches(&rule)?);
    Ok(format!("{}\n{matches}", rule.text.trim_end()).into())
}

pub fn load(Session { state, .. }: &mut Session, path: &str) -> Answer {
    let source = Source::read(Path::new(needs(path, "a file of flow rules")?))?;
    let added = Rule::parse(&source.name, &source.text())?;
    let names: Vec<&str> = added.iter().map(|rule| rule.name.as_str()).collect();
    let reply = format!("loaded {}\n", if names.is_empty() { "no rules".to_owned() } else { names.join(", ") });
    let rules = Arc::make_mut(&mut state.flow_rules);
    rules.retain(|rule| !names.contains(&rule.name.as_str()));
    rules.extend(added);
    Ok(reply.into())
}

pub fn apply(Session { state, trials, .. }: &mut Session, argument: &str) -> Answer {
    let (name, which) = needs(argument, "a flow rule")?.split_once(' ').unwrap_or((argument, "1"));
    let (rule, mut subject, mut module) = (rule_named(state, name)?, subject(state), (*state.source).clone());
    let (row, times) = match which.trim() {
        "all" => (0, MOST_APPLICATIONS),
        row => (row.parse::<usize>().unwrap_or(0).wrapping_sub(1), 1),
    };
    let (mut done, mut runs) = (Vec::new(), 0);
    for _ in 0..times {
        let Some(found) = subject.matches(&rule)?.into_iter().nth(row) else { break };
        done.push(facts::statement(&subject, &module.symbols, &found));
        subject.apply(&rule, &found, &module.symbols)?;
        replace(&mut module, subject.function());
        let refuse =
            |error: Diagnostic| Diagnostic::error(format!("`{name}` was not applied, because {}", error.message));
        runs = trials.check(module.clone(), state.focus.function, false).map_err(refuse)?;
    }
    if done.is_empty() {
        return Err(Diagnostic::error(format!("`{name}` has no match {which}"))
            .with_help(format!("`flow {name}` lists its matches")));
    }
    state.source = Arc::new(module);
    state.rebuild()?;
    let verdict = match runs {
        0 => "not checked: no arguments were found for which the function is defined".to_owned(),
        _ => format!("the interpreter agrees with the source in {runs} runs"),
    };
    Ok((done.iter().map(|statement| format!("rewrote `{statement}`\n")).collect::<String>() + &verdict + "\n").into())
}
