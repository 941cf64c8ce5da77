//! The commands of the prompt, in one table that also serves `help` and completion.

mod choose;
mod flow;
mod look;
mod rewrite;

use std::path::PathBuf;

use super::session::Session;
use crate::diagnostic::Diagnostic;
use crate::ir::Op;

/// What a command has to say, and a file for the caller to write.
#[derive(Default)]
pub struct Reply {
    pub text: String,
    pub file: Option<(PathBuf, Vec<u8>)>,
}

impl From<String> for Reply {
    fn from(text: String) -> Reply {
        Reply { text, file: None }
    }
}

pub type Answer = Result<Reply, Diagnostic>;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Effect {
    None,
    /// Later commands depend on it, so it belongs in a saved script.
    Replayed,
    /// It is also a step for `undo`.
    Undoable,
}

struct Command {
    /// Its name, and then what it takes.
    usage: &'static str,
    summary: &'static str,
    effect: Effect,
    run: fn(&mut Session, &str) -> Answer,
}

impl Command {
    fn name(&self) -> &'static str {
        self.usage.split(' ').next().unwrap_or_default()
    }
}

const fn query(usage: &'static str, run: fn(&mut Session, &str) -> Answer, summary: &'static str) -> Command {
    Command { usage, summary, effect: Effect::None, run }
}

const fn change(usage: &'static str, run: fn(&mut Session, &str) -> Answer, summary: &'static str) -> Command {
    Command { effect: Effect::Undoable, ..query(usage, run, summary) }
}

const fn replayed(usage: &'static str, run: fn(&mut Session, &str) -> Answer, summary: &'static str) -> Command {
    Command { effect: Effect::Replayed, ..query(usage, run, summary) }
}

#[rustfmt::skip]
const GROUPS: &[(&str, &[Command])] = &[
    ("Look", &[
        query("loops", look::loops, "list the loops"),
        change("focus N", look::focus, "turn to a loop, by its number or its function's name"),
        query("source", look::source, "its source lines"),
        query("facts", look::facts, "its function's invariants, induction variables and trip counts"),
        query("terms", look::terms, "the terms that the e-graph starts from"),
        replayed("notation infix|sexpr", look::notation, "how terms are written"),
    ]),
    ("Rewrite", &[
        change("step [RULE]", rewrite::step, "apply the enabled rules once, or one rule or family"),
        change("saturate", rewrite::saturate, "apply them until nothing is new or the budget ends"),
        query("undo", rewrite::undo, "take back the last change"),
        query("rules [RULE]", rewrite::rules, "list the families, or show a rule or a family"),
        change("disable RULE...", rewrite::disable, "turn off rules, transforms, families or `all`"),
        change("enable RULE...", rewrite::enable, "turn them on again"),
        change("rule NAME LEFT RIGHT", rewrite::rule, "verify a new rule, and apply it"),
        change("cost OP [LATENCY THROUGHPUT]", rewrite::cost, "set an operator's cost in cycles, or restore it"),
        query("equal A == B", rewrite::equal, "ask whether the rules show two terms equal"),
    ]),
    ("Choose", &[
        replayed("best [N]", choose::best, "list N different forms, with their costs"),
        query("show [FORM]", choose::show, "a form's terms"),
        query("why [FORM]", choose::why, "the rules that lead to it"),
        query("ir [FORM]", choose::ir, "its function as .tac"),
        query("asm [FORM]", choose::asm, "its loop as machine code"),
        query("check [FORM]", choose::check, "compare it with the interpreted source"),
        query("time [FORM...]", choose::time, "time forms on this machine"),
        change("pick FORM", choose::pick, "make a form the one that is meant, and written"),
        query("write FILE", choose::write, "write an object file; a .s or .tac name gives text"),
        query("save script|rules|dot|json FILE", choose::save, "write the changes so far, the typed rules, or the e-graph"),
    ]),
    ("Flow rules", &[
        query("statements", flow::statements, "the function's statements, as flow rules see them"),
        query("where FORMULA", flow::holds, "the statements at which a temporal formula holds"),
        query("flow [RULE]", flow::list, "count each flow rule's matches, or list those of one"),
        change("apply RULE [ROW|all]", flow::apply, "rewrite a match, and check the result"),
        change("load FILE", flow::load, "add the flow rules in a file"),
    ]),
    ("Other", &[
        query("help [COMMAND]", help, "this list"),
        query("quit", |_, _| Ok(Reply::default()), "leave; so does Ctrl-D"),
    ]),
];

fn commands() -> impl Iterator<Item = &'static Command> {
    GROUPS.iter().flat_map(|(_, commands)| *commands)
}

/// Carries out a command. If it fails, nothing has changed.
pub fn run(session: &mut Session, line: &str) -> Answer {
    let (command, argument) = parse(line)?;
    let before = session.state.clone();
    let reply = (command.run)(session, argument).inspect_err(|_| session.state = before.clone())?;
    if command.effect != Effect::None {
        session.state.script.push(line.to_owned());
    }
    if command.effect == Effect::Undoable {
        session.history.push(before);
    }
    Ok(reply)
}

/// The command that a line names, and the rest of the line. A rule may be typed as it stands in a file.
fn parse(line: &str) -> Result<(&'static Command, &str), Diagnostic> {
    let line = line
        .strip_prefix('(')
        .filter(|form| form.starts_with("rule"))
        .and_then(|form| form.strip_suffix(')'))
        .unwrap_or(line);
    let (name, argument) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
    match commands().find(|command| command.name() == name) {
        Some(command) if command.usage == name && !argument.is_empty() => {
            Err(Diagnostic::error(format!("`{name}` takes nothing after it")))
        }
        Some(command) => Ok((command, argument.trim())),
        None => Err(Diagnostic::unknown("command", name, commands().map(Command::name), "`help` lists them")),
    }
}

/// Refuses an empty argument.
fn needs<'a>(argument: &'a str, what: &str) -> Result<&'a str, Diagnostic> {
    if argument.is_empty() { Err(Diagnostic::error(format!("this command needs {what}"))) } else { Ok(argument) }
}

fn help(_: &mut Session, topic: &str) -> Answer {
    let line = |command: &Command| format!("  {:32} {}\n", command.usage, command.summary);
    if !topic.is_empty() {
        return Ok(line(parse(topic)?.0).into());
    }
    let group =
        |(title, commands): &(&str, &[Command])| format!("{title}\n{}", commands.iter().map(line).collect::<String>());
    Ok((GROUPS.iter().map(group).collect::<String>()
        + "A FORM is a number from `best`; without one, the picked or else the cheapest is meant.\n")
        .into())
}

/// The words that can follow `before` on a line. `None` if it is a file's name that follows.
pub fn completions(Session { state, .. }: &Session, before: &str) -> Option<Vec<String>> {
    let words: Vec<&str> = match before.split_whitespace().collect::<Vec<_>>()[..] {
        [] | ["help"] => commands().map(Command::name).collect(),
        ["step" | "rules"] | ["disable" | "enable", ..] => state.switches().into_iter().collect(),
        ["flow" | "apply"] => state.flow_rules.iter().map(|rule| rule.name.as_str()).collect(),
        ["focus"] => state.sites.iter().map(|site| state.source.symbols[site.function].name.as_str()).collect(),
        ["cost"] => Op::ALL.iter().map(|op| op.name()).collect(),
        ["notation"] => vec!["infix", "sexpr"],
        ["save"] => vec!["script", "rules", "dot", "json"],
        ["save", _] | ["write" | "load"] => return None,
        _ => Vec::new(),
    };
    Some(words.into_iter().map(str::to_owned).collect())
}
