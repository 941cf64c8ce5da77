//! The commands that choose a loop and show it as it was written.

use super::{Answer, needs};
use crate::diagnostic::Diagnostic;
use crate::explore::notation::Style;
use crate::explore::session::Session;
use crate::explore::state::{Site, body};
use crate::explore::view::View;
use crate::facts::{self, Detail, Topic};

pub fn loops(Session { state, .. }: &mut Session, _: &str) -> Answer {
    let line = |(number, &site): (usize, &Site)| {
        let mark = if site == state.focus { '*' } else { ' ' };
        format!("{mark} {number}  {}{}\n", "  ".repeat(site.depth.saturating_sub(1) as usize), state.place(site))
    };
    Ok((1..).zip(&state.sites).map(line).collect::<String>().into())
}

pub fn focus(session: &mut Session, argument: &str) -> Answer {
    let state = &mut session.state;
    let site = match needs(argument, "a loop's number")?.parse::<usize>() {
        Ok(number) => state.sites.get(number.wrapping_sub(1)),
        Err(_) => {
            let inside = state.sites.iter().filter(|site| state.source.symbols[site.function].name == argument);
            inside.rev().max_by_key(|site| site.heat())
        }
    };
    let missing = || Diagnostic::error(format!("there is no loop `{argument}`")).with_help("`loops` lists them");
    state.turn_to(*site.ok_or_else(missing)?);
    Ok(format!("{}\n", session.place()).into())
}

pub fn source(session: &mut Session, _: &str) -> Answer {
    let Site { loc, last_line, .. } = session.state.focus;
    let text = session.text_of(loc.file).ok_or_else(|| Diagnostic::error("the source of this loop cannot be read"))?;
    let lines = (1..=last_line).zip(text.lines()).filter(|&(number, _)| number >= loc.line);
    Ok(lines.map(|(number, line)| format!("{number:4}  {line}\n")).collect::<String>().into())
}

pub fn facts(Session { state, .. }: &mut Session, _: &str) -> Answer {
    let (function, topics) =
        (body(&state.source, state.focus.function), [Topic::Invariants, Topic::Induction, Topic::Trips]);
    let tables = facts::tables(function, &state.source.symbols, &topics, Detail::default());
    Ok(tables.iter().map(ToString::to_string).collect::<String>().into())
}

pub fn terms(Session { state, .. }: &mut Session, _: &str) -> Answer {
    Ok(View::of_source(&state.space.terms, &state.module().symbols, Some(state.focus.loc), state.style)
        .listing()
        .into())
}

pub fn notation(Session { state, .. }: &mut Session, argument: &str) -> Answer {
    state.style = match argument {
        "infix" => Style::Infix,
        "sexpr" => Style::Sexpr,
        _ => return Err(Diagnostic::error("the notations are `infix` and `sexpr`")),
    };
    Ok(String::new().into())
}
