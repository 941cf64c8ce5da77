//! What `explain` says: for each innermost loop, its forms, the rules behind them, and how the graph grew.

use std::fmt;
use std::sync::Arc;

use serde::Serialize;

use super::export;
use super::forms::Form;
use super::notation::Style;
use super::price::Price;
use super::session::Session;
use super::space::Round;
use super::state::{Move, Site};
use super::view::View;
use super::why::{self, Step};

/// In a larger file, only the hottest loops are explained.
const MOST_LOOPS: usize = 12;

#[derive(Serialize)]
pub struct Account {
    pub(super) loops: Vec<LoopAccount>,
    /// How many cooler loops are left out.
    pub(super) omitted: usize,
    #[serde(skip)]
    pub(super) session: Session,
}

#[derive(Serialize)]
pub struct LoopAccount {
    pub function: String,
    pub file: String,
    pub line: u32,
    /// The estimate before any optimization.
    pub before: Price,
    /// The first is the optimizer's choice.
    pub forms: Vec<FormAccount>,
    pub growth: Vec<Round>,
    #[serde(skip)]
    pub site: Site,
    #[serde(skip)]
    pub chosen: Arc<Form>,
}

#[derive(Serialize)]
pub struct FormAccount {
    pub title: String,
    pub price: Price,
    pub done: Vec<String>,
    pub obstacles: Vec<String>,
    pub terms: String,
    pub rewrites: Vec<Step>,
}

impl FormAccount {
    fn new(form: &Form, Site { loc, .. }: Site) -> FormAccount {
        let (mut view, done, obstacles) =
            (View::of_form(form, loc, Style::Infix), form.remarks_on(loc, false), form.remarks_on(loc, true));
        FormAccount {
            title: form.title.clone(),
            price: form.price(loc),
            done,
            obstacles,
            terms: view.listing(),
            rewrites: view.why(),
        }
    }
}

impl Account {
    /// With up to `count` forms of each loop.
    pub fn new(mut session: Session, count: usize) -> Account {
        let state = &mut session.state;
        let mut sites: Vec<(usize, Site)> =
            state.sites.iter().copied().filter(|site| site.is_innermost).enumerate().collect();
        sites.sort_by_key(|(_, site)| std::cmp::Reverse(site.heat()));
        let omitted = sites.drain(sites.len().min(MOST_LOOPS)..).count();
        sites.sort_by_key(|&(position, _)| position);
        let explain = |(_, site): (usize, Site)| {
            state.turn_to(site);
            if state.is_untouched() {
                state.make(Move::Saturate);
            }
            let forms = state.best(count);
            LoopAccount {
                function: state.name().to_owned(),
                file: state.source.files.get(site.loc.file as usize).cloned().unwrap_or_default(),
                line: site.loc.line,
                before: Price::of(
                    super::state::body(state.module(), site.function),
                    site.loc,
                    &state.config.settings.costs,
                ),
                forms: forms.iter().map(|form| FormAccount::new(form, site)).collect(),
                growth: state.space.rounds.clone(),
                site,
                chosen: forms[0].clone(),
            }
        };
        Account { loops: sites.into_iter().map(explain).collect(), omitted, session }
    }

    /// The position of the hottest loop.
    pub(super) fn hottest(&self) -> usize {
        (0..self.loops.len()).rev().max_by_key(|&index| self.loops[index].site.heat()).unwrap_or(0)
    }

    /// The e-graph of the hottest loop's function, for Graphviz.
    pub fn dot(&self) -> String {
        export::dot(&self.loops[self.hottest()].chosen.space)
    }

    /// The same graph, as `egraph-serialize` reads it.
    pub fn serialized(&self) -> String {
        export::json(&self.loops[self.hottest()].chosen.space)
    }
}

impl fmt::Display for Account {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let indented = |text: &str| text.lines().map(|line| format!("  {line}\n")).collect::<String>();
        for (index, LoopAccount { site, before, forms, chosen, .. }) in self.loops.iter().enumerate() {
            let first = &forms[0];
            writeln!(out, "{}{}", if index == 0 { "" } else { "\n" }, self.session.state.place(*site))?;
            writeln!(out, "  estimate for an iteration: {} -> {}", before.summary(), first.price.summary())?;
            first.done.iter().try_for_each(|done| writeln!(out, "  {done}"))?;
            first.obstacles.iter().try_for_each(|obstacle| writeln!(out, "  note: {obstacle}"))?;
            write!(out, "\nchosen form\n{}", indented(&first.terms))?;
            if !first.rewrites.is_empty() {
                write!(out, "\nrewrites\n{}", why::describe(&first.rewrites))?;
            }
            writeln!(out, "\nalternatives")?;
            for (number, form) in (1..).zip(forms) {
                writeln!(out, "  {number}. {}: {}", form.price.summary(), form.title)?;
                form.done.iter().chain(&form.price.breakdown()).try_for_each(|line| writeln!(out, "       {line}"))?;
            }
            write!(out, "\ne-graph\n{}", indented(&chosen.space.growth(0)))?;
        }
        if self.omitted > 0 {
            writeln!(out, "\n{} cooler loops are left out; --function picks others", self.omitted)?;
        }
        Ok(())
    }
}
