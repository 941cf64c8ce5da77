//! An account as one self-contained HTML page. Whatever comes from the source goes through `escaped`.
//!
//! In an element marked `data-group`, a click on `data-show="x"` reveals `data-panel="x"` and hides the other panels.

mod diagram;
mod pictures;

use super::account::{Account, FormAccount, LoopAccount};
use super::notation::Style;
use super::space::Round;
use super::state::body;
use super::view::View;
use crate::diagnostic::Diagnostic;
use crate::x64;

/// The page loads nothing.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'";
const ARROWHEAD: &str = "<svg width='0' height='0'><marker id='head' viewBox='0 0 8 8' refX='8' refY='4' \
                         markerWidth='6' markerHeight='6' orient='auto'><path d='M0 0L8 4L0 8z'/></marker></svg>";
/// How many lines of the source are shown on either side of a loop, at most.
const CONTEXT: u32 = 40;

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('\'', "&#39;").replace('"', "&quot;")
}

/// An element, from its name and attributes.
fn tag(opening: &str, contents: &str) -> String {
    format!("<{opening}>{contents}</{}>\n", opening.split(' ').next().unwrap_or_default())
}

fn card(title: &str, contents: &str) -> String {
    tag("section", &(tag("h2", title) + contents))
}

fn bar(share: f64) -> String {
    format!("<span class='track'><span class='bar' style='width:{:.1}%'></span></span>", 100.0 * share)
}

pub fn render(account: &Account) -> Result<String, Diagnostic> {
    let (mut tabs, mut panels) = (String::new(), String::new());
    for (index, entry) in account.loops.iter().enumerate() {
        let first = if index == account.hottest() { " data-first" } else { "" };
        tabs += &tag(
            &format!("button data-show='{index}'{first}"),
            &escaped(&format!("{}, line {}", entry.function, entry.line)),
        );
        panels += &tag(&format!("article data-panel='{index}'"), &article(account, entry)?);
    }
    tabs.extend(
        (account.omitted > 0)
            .then(|| tag("span class='note'", &format!("{} cooler loops are left out", account.omitted))),
    );
    let title = escaped(&format!("loopsat: {}", account.loops[account.hottest()].file));
    let head = format!(
        "<meta charset='utf-8'><meta name='viewport' content='width=device-width'>\n\
         <meta http-equiv='Content-Security-Policy' content=\"{POLICY}\">\n{}{}",
        tag("title", &title),
        tag("style", include_str!("page.css"))
    );
    let main = tag("main data-group", &(tag("header", &(tag("h1", &title) + &tag("nav", &tabs))) + &panels));
    let body = main + ARROWHEAD + &tag("script", include_str!("page.js"));
    Ok(format!("<!doctype html>\n{}", tag("html lang='en'", &(tag("head", &head) + &tag("body", &body)))))
}

fn article(account: &Account, entry: &LoopAccount) -> Result<String, Diagnostic> {
    let (state, first, loc) = (&account.session.state, &entry.forms[0], entry.site.loc);
    let verdict = format!("An iteration, estimated: {} → <b>{}</b>", entry.before.summary(), first.price.summary());
    let done = first.done.iter().map(|done| tag("li", &escaped(done)));
    let chips: String = done.chain(first.obstacles.iter().map(|it| tag("li class='obstacle'", &escaped(it)))).collect();
    let code = card("Source", &source(account, entry))
        + &card("Machine code", &assembly(&state.listing(&entry.chosen)?, entry));
    let flow = pictures::control_flow(&entry.chosen.function, &state.source.symbols, loc);
    Ok([
        tag("div class='verdict'", &(tag("p", &verdict) + &tag("ul", &chips))),
        tag("div class='pair linked'", &code),
        card("Alternatives", &alternatives(&entry.forms)),
        card("E-graph", &pictures::egraph(&View::of_form(&entry.chosen, loc, Style::Infix))),
        tag(
            "div class='pair'",
            &(card("Control flow", &flow) + &card("Growth of the e-graph", &growth(&entry.growth))),
        ),
    ]
    .concat())
}

fn source(account: &Account, LoopAccount { site, .. }: &LoopAccount) -> String {
    let Some(text) = account.session.text_of(site.loc.file) else { return tag("p class='note'", "It cannot be read.") };
    let start = body(&account.session.state.source, site.function).loc.line;
    let first = start.clamp(site.loc.line.saturating_sub(CONTEXT), site.loc.line);
    let line = |(number, line): (u32, &str)| {
        let class = if (site.loc.line..=site.last_line).contains(&number) { "hot" } else { "" };
        tag(&format!("div class='{class}' data-line='{number}'"), &format!("<i>{number}</i>{}", escaped(line)))
    };
    let lines = (1..=site.last_line + CONTEXT).zip(text.lines()).filter(|&(number, _)| number >= first);
    tag("div class='code'", &lines.map(line).collect::<String>())
}

fn assembly(listing: &x64::Listing, entry: &LoopAccount) -> String {
    let line = |line: &x64::Line| {
        let number = if line.loc.file == entry.site.loc.file { line.loc.line } else { 0 };
        let class = if entry.forms[0].price.covers(line) { "hot" } else { "" };
        let label = line.label.as_ref().map(|label| tag("div class='label'", &format!("{}:", escaped(label))));
        label.unwrap_or_default()
            + &tag(&format!("div class='{class}' data-line='{number}'"), &format!("    {}", escaped(&line.text)))
    };
    tag("div class='code'", &listing.lines.iter().map(line).collect::<String>())
}

fn alternatives(forms: &[FormAccount]) -> String {
    let dearest = forms.iter().map(|form| form.price.cycles).fold(f64::EPSILON, f64::max);
    let (mut rows, mut panels) = (String::new(), String::new());
    for (index, form) in forms.iter().enumerate() {
        let cells = tag("span", &escaped(&form.title))
            + &bar(form.price.cycles / dearest)
            + &tag("span", &form.price.summary());
        rows += &tag(&format!("button class='row' data-show='{index}'"), &cells);
        let facts: String =
            form.done.iter().chain(&form.price.breakdown()).map(|line| tag("li", &escaped(line))).collect();
        let steps = form.rewrites.iter().map(|step| {
            let rule = if step.backward { format!("{}, reversed", step.rule) } else { step.rule.clone() };
            tag(
                "tr",
                &[tag("th", &escaped(&rule)), tag("td", &escaped(&step.from)), tag("td", &escaped(&step.to))].concat(),
            )
        });
        let chain = if form.rewrites.is_empty() {
            tag("p class='note'", "No rule changed its terms.")
        } else {
            tag("table", &steps.collect::<String>())
        };
        let halves = [("Terms", tag("pre", &escaped(&form.terms))), ("Rule chain", tag("div class='chain'", &chain))];
        let halves = halves.map(|(title, half)| tag("div", &(tag("h3", title) + &half))).concat();
        panels += &tag(
            &format!("div data-panel='{index}'"),
            &(tag("ul class='note'", &facts) + &tag("div class='pair'", &halves)),
        );
    }
    tag("div class='forms' data-group", &(rows + &panels))
}

fn growth(rounds: &[Round]) -> String {
    let most = rounds.iter().map(|round| round.nodes).max().unwrap_or(0).max(1);
    let row = |(number, Round { nodes, classes, added }): (usize, &Round)| {
        let rules: Vec<String> = added.iter().take(6).map(|(rule, count)| format!("{rule} {count}")).collect();
        let cells = tag("span", &format!("round {number}"))
            + &bar(*nodes as f64 / most as f64)
            + &tag("span", &format!("{nodes} nodes, {classes} classes"));
        tag("div class='row round'", &cells) + &tag("p class='note'", &escaped(&rules.join(", ")))
    };
    rounds.iter().enumerate().map(row).collect()
}
