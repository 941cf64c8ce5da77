//! The commands that compare forms, and write one out.

use std::path::Path;
use std::sync::Arc;

use super::{Answer, Reply, needs};
use crate::bench::Spread;
use crate::diagnostic::Diagnostic;
use crate::explore::forms::Form;
use crate::explore::session::Session;
use crate::explore::state::State;
use crate::explore::view::View;
use crate::explore::{export, why};
use crate::ir::Loc;
use crate::{tac, x64};

const USUAL_FORMS: usize = 5;
const MOST_FORMS: usize = 50;

/// The form with this number in the last list, or the current one.
fn form(state: &State, number: &str) -> Result<Arc<Form>, Diagnostic> {
    let listed = number.parse::<usize>().ok().and_then(|number| state.forms.get(number.wrapping_sub(1)));
    let help = match state.forms.len() {
        0 => "`best` lists the forms and numbers them".to_owned(),
        count => format!("the forms are numbered from 1 to {count}"),
    };
    let missing = || Diagnostic::error(format!("there is no form `{number}`")).with_help(help);
    if number.is_empty() { Ok(state.current()) } else { listed.cloned().ok_or_else(missing) }
}

/// A form's cost and how it comes about.
pub fn entry(form: &Form, loc: Loc, heading: &str) -> String {
    let price = form.price(loc);
    let details = form.remarks_on(loc, false).into_iter().chain(price.breakdown());
    format!("{heading}{}: {}\n", price.summary(), form.title)
        + &details.map(|line| format!("     {line}\n")).collect::<String>()
}

pub fn best(Session { state, .. }: &mut Session, count: &str) -> Answer {
    let count = if count.is_empty() { Some(USUAL_FORMS) } else { count.parse().ok() };
    let count = count.filter(|count| (1..=MOST_FORMS).contains(count));
    state.forms =
        state.best(count.ok_or_else(|| Diagnostic::error(format!("expected a number from 1 to {MOST_FORMS}")))?);
    let entries = (1..).zip(&state.forms).map(|(number, form)| entry(form, state.focus.loc, &format!("{number}. ")));
    Ok(entries.collect::<String>().into())
}

pub fn show(Session { state, .. }: &mut Session, number: &str) -> Answer {
    Ok(View::of_form(&*form(state, number)?, state.focus.loc, state.style).listing().into())
}

pub fn why(Session { state, .. }: &mut Session, number: &str) -> Answer {
    let (form, loc) = (form(state, number)?, state.focus.loc);
    let steps = View::of_form(&form, loc, state.style).why();
    let mut text: String = form.remarks_on(loc, false).iter().map(|done| format!("{done}\n")).collect();
    text.extend(form.remarks_on(loc, true).iter().map(|obstacle| format!("note: {obstacle}\n")));
    Ok((text + if steps.is_empty() { "no rule changed its terms\n" } else { "rewrites:\n" } + &why::describe(&steps))
        .into())
}

pub fn ir(Session { state, .. }: &mut Session, number: &str) -> Answer {
    Ok(tac::Printer::new(&form(state, number)?.function, &state.module().symbols).function().into())
}

pub fn asm(Session { state, .. }: &mut Session, number: &str) -> Answer {
    let form = form(state, number)?;
    let (mut listing, price) = (state.listing(&form)?, form.price(state.focus.loc));
    if listing.lines.iter().any(|line| price.covers(line)) {
        listing.lines.retain(|line| price.covers(line));
    }
    Ok(listing.to_string().into())
}

pub fn check(Session { state, trials, .. }: &mut Session, number: &str) -> Answer {
    match trials.check(state.module_with(&*form(state, number)?), state.focus.function, true)? {
        0 => Err(Diagnostic::error("no arguments were found for which the function is defined")
            .with_help("`loopsat check` can be told them")),
        runs => Ok(format!("it agrees with the source in {runs} runs, interpreted and as machine code\n").into()),
    }
}

pub fn time(Session { state, trials, .. }: &mut Session, numbers: &str) -> Answer {
    let mut numbers: Vec<String> = numbers.split_whitespace().map(str::to_owned).collect();
    if numbers.is_empty() {
        numbers = if state.forms.is_empty() {
            vec![String::new()]
        } else {
            (1..=state.forms.len()).map(|it| it.to_string()).collect()
        };
    }
    let mut versions = vec![("unoptimized".to_owned(), (*state.source).clone())];
    for number in numbers {
        let form = form(state, &number)?;
        versions.push((
            format!("{number}. {}", form.title).trim_start_matches(". ").to_owned(),
            state.finished_with(&form),
        ));
    }
    let names: Vec<String> = versions.iter().map(|(name, _)| name.clone()).collect();
    let times = trials.time(versions, state.focus.function)?;
    let line = |(name, time): (&String, &Spread)| {
        let spread = 50.0 * (time.high - time.low) / time.median;
        format!("{:12.1} ns ±{spread:2.0}% {:7.2}x  {name}\n", time.median * 1e9, times[0].median / time.median)
    };
    Ok(names.iter().zip(&times).map(line).collect::<String>().into())
}

pub fn pick(Session { state, .. }: &mut Session, number: &str) -> Answer {
    let form = form(state, needs(number, "a form's number")?)?;
    let reply = format!("picked {}\n", form.title);
    state.picks.insert(state.focus.function, form);
    Ok(reply.into())
}

fn file(path: &str, bytes: impl Into<Vec<u8>>) -> Answer {
    let text = if path == "-" { String::new() } else { format!("wrote {path}\n") };
    Ok(Reply { text, file: Some((path.into(), bytes.into())) })
}

pub fn write(Session { state, .. }: &mut Session, path: &str) -> Answer {
    let extension = Path::new(needs(path, "a file's name")?).extension().and_then(|extension| extension.to_str());
    let module = state.finished_with(&state.current());
    let compiled = || x64::compile(&module, &x64::Options::default());
    match extension {
        Some("tac") => file(path, tac::print(&module)),
        Some("s") => file(path, compiled()?.listing().to_string()),
        _ => file(path, compiled()?.object()),
    }
}

pub fn save(Session { state, .. }: &mut Session, argument: &str) -> Answer {
    let lines = |lines: &[String]| lines.iter().map(|line| format!("{line}\n")).collect::<String>();
    match argument.split_once(' ').map(|(what, path)| (what, path.trim())) {
        Some(("script", path)) => file(path, lines(&state.script)),
        Some(("rules", _)) if state.typed_rules.is_empty() => Err(Diagnostic::error("no rule has been typed")),
        Some(("rules", path)) => file(path, lines(&state.typed_rules)),
        Some(("dot", path)) => file(path, export::dot(&state.explored())),
        Some(("json", path)) => file(path, export::json(&state.explored())),
        _ => Err(Diagnostic::error("expected `script`, `rules`, `dot` or `json`, and a file's name")),
    }
}
