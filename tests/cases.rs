//! Runs every program under `tests/cases` and `examples` four ways: unoptimized and optimized, interpreted and native.
//!
//! A case states what it expects in comment lines, `// key: value` or `# key: value`:
//!
//! | line | meaning |
//! | --- | --- |
//! | `output: TEXT` | a line that `main` prints. A `.out` file beside the case also serves; C with neither must print what `gcc -O0` makes it print |
//! | `status: N` | the exit status of `main` |
//! | `args: WORDS` | the arguments of `main` |
//! | `call: F ARGS => TEXT` | `run --function F -- ARGS` prints `TEXT`, whose lines are separated by `;` |
//! | `flags: WORDS` | for every loopsat command |
//! | `fires: NAMES`, `not-fires: NAMES` | rules and techniques that do or do not change something |
//! | `report: TEXT`, `not-report: TEXT` | a part of what `opt` says |
//! | `ir: TEXT`, `not-ir: TEXT`, `asm: TEXT`, `not-asm: TEXT` | a part of the optimized listing |
//! | `count: OP <= N` | how often an operator runs once optimized, over `main` and the calls; also `>=`, `==`, and `total` for `OP` |
//! | `error: TEXT` | the program is refused with this message |
//! | `undefined: TEXT` | the interpreter stops the unoptimized `main` with this message |
//! | `native-only: WHY` | it is not interpreted |
//!
//! A file with nothing to run is only compiled. `CASES=text cargo test --test cases` runs those with `text` in their path.

mod common;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;

use common::{ROOT, Run, Scratch};
use rayon::prelude::*;

/// Far more than any case needs, so that a loop that no longer ends is a failure and not a hang.
const MAX_STEPS: &str = "50000000";

type Verdict = Result<(), String>;

fn require(holds: bool, complaint: impl FnOnce() -> String) -> Verdict {
    if holds { Ok(()) } else { Err(complaint()) }
}

struct Case {
    path: PathBuf,
    source: String,
}

/// One way to start the program, and what it must do.
struct Invocation<'a> {
    arguments: Vec<&'a str>,
    status: i32,
    output: String,
}

impl Case {
    fn values<'a>(&'a self, key: &'a str) -> impl Iterator<Item = &'a str> {
        let comments = self.source.lines().filter_map(|line| line.strip_prefix("//").or(line.strip_prefix('#')));
        comments.filter_map(move |comment| comment.trim_start().strip_prefix(key)?.strip_prefix(':')).map(str::trim)
    }

    fn words<'a>(&'a self, key: &'a str) -> impl Iterator<Item = &'a str> {
        self.values(key).flat_map(str::split_whitespace)
    }

    fn loopsat(&self, command: &str, arguments: &[&str]) -> Run {
        let head = [command, self.path.to_str().unwrap(), "--verify"];
        common::loopsat(head.into_iter().chain(self.words("flags")).chain(arguments.iter().copied()))
    }

    fn opt(&self, arguments: &[&str]) -> Result<String, String> {
        let run = self.loopsat("opt", arguments);
        require(run.status == 0, || format!("opt {}: status {}\n{}", arguments.join(" "), run.status, run.stderr))?;
        Ok(run.stdout)
    }

    fn check(&self) -> Verdict {
        let refused = |run: Run, message: &str| {
            require(run.status == 1 && run.stderr.contains(message), || format!("expected {message:?}, got {run:#?}"))
        };
        if let Some(message) = self.values("error").next() {
            return refused(self.loopsat("opt", &["-o", "/dev/null"]), message);
        }
        if let Some(message) = self.values("undefined").next() {
            return refused(self.loopsat("run", &["-O0", "--interp"]), message);
        }
        let invocations = self.invocations()?;
        if invocations.is_empty() {
            self.opt(&["-O0", "-o", "/dev/null"])?;
            self.opt(&["-o", "/dev/null"])?;
        }
        let mut counts = BTreeMap::new();
        for invocation in &invocations {
            self.check_runs(invocation, &mut counts)?;
        }
        self.check_counts(&counts)?;
        self.check_optimizations()
    }

    fn invocations(&self) -> Result<Vec<Invocation<'_>>, String> {
        let mut invocations = Vec::new();
        for call in self.values("call") {
            let (call, printed) = call.split_once("=>").ok_or("a `call:` line needs `=>`")?;
            let mut arguments: Vec<&str> = ["--function"].into_iter().chain(call.split_whitespace()).collect();
            arguments.insert(2, "--");
            let lines = printed.split(';').map(str::trim).filter(|line| !line.is_empty());
            invocations.push(Invocation {
                arguments,
                status: 0,
                output: lines.map(|line| format!("{line}\n")).collect(),
            });
        }
        let is_main = |line: &str| line.contains("@main") || line.starts_with("main(") || line.contains(" main(");
        if self.source.lines().any(is_main) {
            let arguments = ["--"].into_iter().chain(self.words("args")).collect();
            let (status, output) = self.expected_of_main()?;
            invocations.push(Invocation { arguments, status, output });
        }
        Ok(invocations)
    }

    fn expected_of_main(&self) -> Result<(i32, String), String> {
        let status = self.values("status").next().map(|status| status.parse().unwrap());
        let beside = std::fs::read_to_string(Path::new(ROOT).join(self.path.with_extension("out")));
        let output = beside.unwrap_or_else(|_| self.values("output").map(|line| format!("{line}\n")).collect());
        if !output.is_empty() || self.path.extension().is_some_and(|extension| extension != "c") {
            require(!output.is_empty() || status.is_some(), || "it states no output and no status".to_owned())?;
            return Ok((status.unwrap_or(0), output));
        }
        let scratch = Scratch::default();
        let flags = self.words("flags").filter_map(|flag| match flag {
            "--wrapv" => Some("-fwrapv"),
            _ => (flag.starts_with("-D") || flag.starts_with("-I")).then_some(flag),
        });
        let mut gcc = Command::new("gcc");
        gcc.current_dir(ROOT)
            .args(["-O0", "-w", "-std=gnu11", "-o", &scratch.path("a")])
            .args(flags)
            .arg(&self.path)
            .arg("-lm");
        let build = common::run(&mut gcc, b"");
        require(build.status == 0, || format!("gcc refuses it:\n{}", build.stderr))?;
        let run = common::run(Command::new(scratch.path("a")).args(self.words("args")), b"");
        require(run.status == status.unwrap_or(0), || format!("with gcc its status is {}; state that", run.status))?;
        Ok((run.status, run.stdout))
    }

    /// Adds the operators that the optimized program runs to `counts`.
    fn check_runs(&self, invocation: &Invocation, counts: &mut BTreeMap<String, u64>) -> Verdict {
        let interpreted: [&[&str]; 2] = [&["-O0", "--max-steps", MAX_STEPS], &["--counts", "--max-steps", MAX_STEPS]];
        let interpreted = interpreted.into_iter().filter(|_| self.values("native-only").next().is_none());
        for mode in interpreted.chain([&["-O0"][..], &[]]) {
            let arguments = [mode, &invocation.arguments].concat();
            let run = self.loopsat("run", &arguments);
            require(run.status == invocation.status && run.stdout == invocation.output, || {
                let difference = first_difference(&invocation.output, &run.stdout);
                format!(
                    "run {}: status {}, expected {}\n{difference}{}",
                    arguments.join(" "),
                    run.status,
                    invocation.status,
                    run.stderr
                )
            })?;
            for (name, count) in
                run.stderr.lines().filter_map(|line| line.split_once(' ')).filter(|_| mode.contains(&"--counts"))
            {
                for name in [name, "total"] {
                    *counts.entry(name.to_owned()).or_default() += count.parse().unwrap_or(0);
                }
            }
        }
        Ok(())
    }

    fn check_counts(&self, counts: &BTreeMap<String, u64>) -> Verdict {
        self.values("count").try_for_each(|claim| {
            require(!counts.is_empty(), || "it has a `count:` line, but nothing is interpreted".to_owned())?;
            let [name, relation, bound] = claim.split_whitespace().collect::<Vec<_>>()[..] else {
                return Err(format!("cannot read `count: {claim}`"));
            };
            let (count, bound) = (counts.get(name).copied().unwrap_or(0), bound.parse().unwrap());
            let holds = match relation {
                "<=" => count <= bound,
                ">=" => count >= bound,
                "==" => count == bound,
                _ => return Err(format!("cannot read `count: {claim}`")),
            };
            require(holds, || format!("expected {claim}, but it ran {count} times"))
        })
    }

    fn check_optimizations(&self) -> Verdict {
        let views: [(&str, &[&str]); 4] =
            [("fires", &["--json"]), ("report", &[]), ("ir", &["--emit", "ir"]), ("asm", &["--emit", "asm"])];
        for (key, arguments) in views {
            let negated = format!("not-{key}");
            let claims =
                self.values(key).map(|text| (text, true)).chain(self.values(&negated).map(|text| (text, false)));
            let mut claims = claims.peekable();
            let Some(_) = claims.peek() else { continue };
            let mut shown = self.opt(arguments)?;
            let mut fragments = Vec::new();
            if key == "fires" {
                shown = serde_json::from_str::<serde_json::Value>(&shown).unwrap()["fired"].to_string();
                for (names, wanted) in claims {
                    let names = names.split([' ', ',']).filter(|name| !name.is_empty());
                    fragments.extend(names.map(|name| (format!("{name:?}"), wanted)));
                }
            } else {
                fragments.extend(claims.map(|(text, wanted)| (text.to_owned(), wanted)));
            }
            for (fragment, wanted) in fragments {
                let key = if wanted { key } else { &negated };
                require(shown.contains(&fragment) == wanted, || {
                    format!("`{key}: {fragment}` does not hold of:\n{shown}")
                })?;
            }
        }
        Ok(())
    }
}

fn first_difference(expected: &str, found: &str) -> String {
    let (mut expected, mut found) = (expected.lines(), found.lines());
    let pairs = std::iter::from_fn(|| Some((expected.next(), found.next())).filter(|&pair| pair != (None, None)));
    match pairs.zip(1..).find(|((expected, found), _)| expected != found) {
        Some(((expected, found), line)) => format!("line {line}: expected {expected:?}, found {found:?}\n"),
        None => String::new(),
    }
}

#[test]
fn cases() {
    let filter = std::env::var("CASES").unwrap_or_default();
    let mut paths =
        ["tests/cases", "examples"].map(|directory| common::files(directory, &["c", "tac", "bril"])).concat();
    paths.retain(|path| path.to_string_lossy().contains(&filter));
    assert!(!paths.is_empty(), "no case has {filter:?} in its path");
    let check = |path: &PathBuf| {
        let complaint = Case { path: path.clone(), source: common::read(path) }.check().err()?;
        Some(format!("--- {}\n{complaint}", path.display()))
    };
    let failures: Vec<String> = paths.par_iter().filter_map(check).collect();
    assert!(failures.is_empty(), "\n{}\n{} of {} cases failed", failures.join("\n"), failures.len(), paths.len());
}
