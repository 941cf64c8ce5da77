//! The Bril back end: optimizes a Bril program, and writes it as Bril again.
//!
//! Bril has no bitwise operators, and can neither compare nor subtract pointers. So the optimizer is steered away from
//! these, `types` recovers which values are pointers, `legalize` spells out the operators that Bril lacks, `names`
//! undoes single assignment, and `emit` writes the instructions.

mod emit;
mod legalize;
mod names;
mod types;

use crate::diagnostic::Diagnostic;
use crate::front::bril::signatures::SIMPLE;
use crate::front::bril::syntax::{Function, Program};
use crate::front::bril::{Lowered, Target, Unit, lower};
use crate::ir::{self, Op};
use crate::pipeline::{self, Config, Report};
use crate::transform::{self, classic};

/// Classic techniques that pay only on a processor.
const FOR_PROCESSORS: &[&str] = &[
    "if-convert",
    "unsign-divisions",
    "unroll-partly",
    "test-cells",
    "safe-range",
    "shorten-chains",
    "assemble-bytes",
    "compact-without-branch",
];

/// What an operator that has to be spelled out costs, where one of Bril's own costs 1.
const SPELLED_OUT: f64 = 40.0;

/// Something that the optimizer made and that Bril cannot say.
struct Unsayable(String);

pub struct Optimized {
    pub program: Program,
    pub report: Report,
    /// One for each function that had to be left as it was.
    pub warnings: Vec<Diagnostic>,
}

pub fn optimize(unit: &Unit, config: &Config) -> Result<Optimized, Diagnostic> {
    let mut config = steered(config);
    let mut lowered = unit.lower(Target::Bril)?;
    let mut report = pipeline::optimize(&mut lowered.module, &config);
    let mut plain: Option<(Lowered, Report)> = None;
    let (mut program, mut warnings) = (Program::default(), Vec::new());
    for (index, source) in unit.program.functions.iter().enumerate() {
        let name = lowered.module.symbols[index].name.clone();
        let mut written = write(&lowered, index, &unit.program);
        if written.is_err() {
            // Rewrites take pointers for integers, so there is a second try without them.
            if plain.is_none() {
                config.settings.disabled.extend(config.rules.names().map(|(name, _)| name.to_owned()));
                let mut lowered = unit.lower(Target::Bril)?;
                let report = pipeline::optimize(&mut lowered.module, &config);
                plain = Some((lowered, report));
            }
            let (lowered, second) = plain.as_ref().expect("it has just been made");
            written = write(lowered, index, &unit.program);
            report.loops.retain(|entry| entry.function != name);
            report.loops.extend(second.loops.iter().filter(|entry| entry.function == name && written.is_ok()).cloned());
        }
        program.functions.push(written.unwrap_or_else(|Unsayable(what)| {
            warnings.push(Diagnostic::warning(format!("{name} is left as it was, because Bril cannot say {what}")));
            source.clone()
        }));
    }
    Ok(Optimized { program, report, warnings })
}

/// `config`, made to count Bril instructions.
fn steered(config: &Config) -> Config {
    let mut config = config.clone();
    let unwanted = transform::techniques()
        .filter(|technique| !classic::TECHNIQUES.contains(technique) || FOR_PROCESSORS.contains(&technique.name));
    config.settings.disabled.extend(unwanted.map(|technique| technique.name.to_owned()));
    // It would make loops test their pointers.
    config.settings.disabled.insert("replace-test".to_owned());
    for &op in Op::ALL {
        let cost = match op {
            Op::Copy => 0.0,
            Op::Shl | Op::Neg | Op::Ne | Op::ZExt => 1.0,
            Op::And | Op::Or => 2.0,
            _ if SIMPLE.iter().any(|simple| simple.op == op) => 1.0,
            _ => SPELLED_OUT,
        };
        config.settings.costs.overrides.insert(op, (cost, cost));
    }
    config
}

/// Function `index` of `program`, from its optimized form.
fn write(lowered: &Lowered, index: usize, program: &Program) -> Result<Function, Unsayable> {
    let mut function: ir::Function = lowered.module.functions[index].clone();
    let types = types::infer(&function, &lowered.signatures);
    legalize::run(&mut function, &types)?;
    let written = emit::function(&function, &types, &lowered.signatures, &program.functions[index])?;

    // Arithmetic that treats a pointer as a number shows as a type error.
    let heading = |other: &Function| Function {
        name: other.name.clone(),
        params: other.params.clone(),
        result: other.result,
        ..Function::default()
    };
    let callees = program.functions.iter().filter(|other| {
        other.name != written.name && written.instructions().any(|inst| inst.funcs.contains(&other.name))
    });
    let alone = Program { functions: callees.map(heading).chain([written.clone()]).collect() };
    lower(&alone, Target::Bril)
        .map(|_| written)
        .map_err(|error| Unsayable(format!("a form in which {}", error.message)))
}
