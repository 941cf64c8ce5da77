//! `loopsat run`: runs `main` or another function, as machine code or interpreted.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::process::ExitCode;

use super::input::{Input, Optimization, Program};
use super::values::{self, Argument};
use super::{Failure, Outcome, output, stages, terminal};
use crate::diagnostic::Diagnostic;
use crate::front::Language;
use crate::interp::{Machine, Reason};
use crate::ir::{Const, Function, Type};
use crate::x64;

const EXAMPLES: &str = "\
The program runs unconfined, unless it is interpreted.

Examples:
  loopsat run program.c -- 100                   run main with the argument 100
  loopsat run program.c -O0 --interp             look for undefined behaviour
  loopsat run program.bril --interp --counts     count the operators that run
  loopsat run sum.c --function sum -- [1,2,3] 3  call a function, and print its result";

/// How a shell reports death by `SIGABRT`.
const ABORT_STATUS: u8 = 128 + libc::SIGABRT as u8;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    optimization: Optimization,
    /// Interpret, and stop at undefined behaviour
    #[arg(long, help_heading = "Interpreter")]
    interp: bool,
    /// Interpret, and print how often each operator ran to the standard error
    #[arg(long, help_heading = "Interpreter")]
    counts: bool,
    /// Interpret, and stop after this many instructions
    #[arg(long, value_name = "N", help_heading = "Interpreter")]
    max_steps: Option<u64>,
    #[command(flatten)]
    inspection: stages::Inspection,
    /// The arguments of main or of --function
    #[arg(value_name = "ARGS", allow_negative_numbers = true, help_heading = None::<&str>)]
    arguments: Vec<OsString>,
}

/// What to run.
enum Entry<'a> {
    /// `main`, with its `argv`.
    Main(Vec<&'a [u8]>),
    Function(&'a str, Vec<Argument>),
}

pub fn run(args: Args) -> Outcome {
    let config = args.optimization.config()?;
    let mut program = args.input.load()?;
    let entry = entry(&args, &program)?;
    if !args.optimization.is_off() {
        args.inspection.optimize(&mut program.module, &config)?;
    }
    if args.interp || args.counts || args.max_steps.is_some() {
        interpret(&args, &program, entry)
    } else {
        execute(&program, entry)
    }
}

fn entry<'a>(args: &'a Args, program: &Program) -> Result<Entry<'a>, Failure> {
    let Some(name) = args.input.function.as_deref().filter(|&name| name != "main") else {
        program.function_named("main").map_err(|error| {
            let help = format!("{}; choose one with --function", error.help.as_deref().unwrap_or_default());
            if program.module.functions.is_empty() { error } else { error.with_help(help) }
        })?;
        let arguments = args.arguments.iter().map(|argument| argument.as_bytes());
        return Ok(Entry::Main([args.input.file.as_os_str().as_bytes()].into_iter().chain(arguments).collect()));
    };
    let arguments = values::parse(program.function_named(name)?, name, &args.arguments).map_err(Failure::Usage)?;
    Ok(Entry::Function(name, arguments))
}

fn interpret(args: &Args, program: &Program, entry: Entry) -> Outcome {
    let mut machine = Machine::new(&program.module);
    machine.inherit_streams();
    machine.limit_steps(args.max_steps.unwrap_or(u64::MAX));
    let outcome = match entry {
        Entry::Main(argv) => machine.run_main(&argv),
        Entry::Function(name, mut arguments) => {
            let values: Vec<Const> =
                arguments.iter_mut().map(|argument| argument.value(|bytes| machine.allocate(bytes, 0))).collect();
            let results = machine.call(name, &values);
            for (argument, address) in arguments.iter_mut().zip(values) {
                argument.refresh(|length| machine.read(address.bits, length));
            }
            if let Ok(results) = &results {
                output::print(values::show(results, &arguments))?;
            }
            results.map(|_| 0)
        }
    };
    if args.counts {
        terminal::note(machine.counts().iter().map(|(name, count)| format!("{name} {count}\n")).collect::<String>());
    }
    match outcome {
        Ok(status) => Ok(ExitCode::from(status as u8)),
        Err(stop) => {
            let diagnostic = program.quote(stop.diagnostic(&program.module));
            match stop.reason {
                Reason::Exit(status) => Ok(ExitCode::from(status as u8)),
                Reason::Abort => {
                    terminal::report(&diagnostic);
                    Ok(ExitCode::from(ABORT_STATUS))
                }
                Reason::Unsupported(_) => Err(diagnostic.with_help("run it without --interp").into()),
                _ => Err(diagnostic.into()),
            }
        }
    }
}

fn execute(program: &Program, entry: Entry) -> Outcome {
    let jit = x64::compile(&program.module, &x64::Options::default())?.load(&[])?;
    // SAFETY: the default action is valid for any signal. Rust ignores this one, and a C program expects it.
    unsafe { libc::signal(libc::SIGPIPE, libc::SIG_DFL) };
    if program.language == Language::Bril {
        // SAFETY: the handler has the type of one, and never returns to the division.
        unsafe { libc::signal(libc::SIGFPE, report_division as extern "C" fn(libc::c_int) as libc::sighandler_t) };
    }
    let call = |name: &str, values: &[Const]| {
        // SAFETY: the user asked for this program to run in this process, and the values have its parameters' types.
        let results = unsafe { jit.call(name, values) };
        // SAFETY: a null stream stands for all of them.
        unsafe { libc::fflush(std::ptr::null_mut()) };
        results
    };
    let status = match entry {
        Entry::Main(argv) => {
            let values = main_arguments(program.function_named("main")?, &argv)?;
            call("main", &values)?.first().map_or(0, |status| status.bits as i32)
        }
        Entry::Function(name, mut arguments) => {
            let values: Vec<Const> =
                arguments.iter_mut().map(|argument| argument.value(|bytes| bytes.as_mut_ptr() as u64)).collect();
            output::print(values::show(&call(name, &values)?, &arguments))?;
            0
        }
    };
    // The program's exit handlers run now, while its code is still mapped.
    std::process::exit(status)
}

/// In Bril a division by zero is an error like any other, so what was printed before it is not lost.
extern "C" fn report_division(_signal: libc::c_int) {
    // SAFETY: the signal comes from the program's own code, so no stream is in the middle of a change.
    unsafe { libc::fflush(std::ptr::null_mut()) };
    terminal::note("error: division by zero\n");
    std::process::exit(1)
}

/// As many of `argc`, `argv` and `envp` as `main` takes. Their memory lasts as long as the process.
fn main_arguments(main: &Function, argv: &[&[u8]]) -> Result<Vec<Const>, Diagnostic> {
    let array = |strings: Vec<Vec<u8>>| {
        let strings = strings.into_iter().map(|bytes| [bytes, vec![0]].concat().leak().as_mut_ptr() as u64);
        strings.chain([0]).collect::<Vec<u64>>().leak().as_mut_ptr() as u64
    };
    let environment = std::env::vars_os().map(|(name, value)| [name.as_bytes(), b"=", value.as_bytes()].concat());
    let words =
        [argv.len() as u64, array(argv.iter().map(|text| text.to_vec()).collect()), array(environment.collect())];
    let types: Vec<Type> = main.params.iter().map(|param| main.type_of(param.var)).collect();
    if types.len() > words.len() || types.iter().any(|ty| ty.is_float()) {
        return Err(Diagnostic::error("`main` can take only argc, argv and envp"));
    }
    Ok(types.into_iter().zip(words).map(|(ty, bits)| Const::new(ty, bits)).collect())
}
