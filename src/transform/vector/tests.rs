//! Takes each kernel under `tests/vector` as far as the e-graph, and interprets it before and after.
//!
//! Kernels are separated by blank lines. The comments in front of one state what is expected of it:
//!
//! | line | meaning |
//! | --- | --- |
//! | `uses: NAMES`, `avoids: NAMES` | instructions, or types of results, in the main vector loop |
//! | `says: TEXT` | a part of a remark |
//! | `stays: TEXT` | it stays scalar, and this is a part of the reason. Any other kernel has to be vectorized |
//! | `fast-math: on` | floats may be reassociated |

use std::collections::BTreeSet;

use crate::analysis::Structure;
use crate::context::{Context, Log, Settings};
use crate::front::c;
use crate::ir::verify::mnemonic;
use crate::ir::{Function, Inst, Op, Role};
use crate::pipeline;
use crate::verify::arguments::{self, Request};
use crate::verify::check::Original;

const PRELUDE: &str = "typedef unsigned char u8; typedef signed char i8; typedef unsigned short u16; typedef short i16;
    typedef unsigned u32; typedef unsigned long u64, size_t;
    int abs(int); double fabs(double); float fabsf(float), sqrtf(float);";
const RUNS: usize = 10;

/// The names and result types of the instructions in the main vector loops.
fn vocabulary(function: &Function) -> BTreeSet<String> {
    let loops = Structure::new(function).loops;
    let main = loops
        .ids()
        .filter(|&id| loops[id].mark(function).role == Role::Main && loops[id].mark(function).iterations > 1);
    let insts = main.flat_map(|id| &loops[id].blocks).flat_map(|&block| &function.blocks[block].insts);
    let words = |inst: &Inst| {
        // These only move bytes about, in whatever type suits the instruction.
        let regroups = matches!(inst.op(), Some(Op::Bitcast | Op::Permute));
        let types = inst.results.iter().filter(|_| !regroups).map(|&result| function.type_of(result).to_string());
        Vec::from_iter(types.chain([mnemonic(&inst.kind).to_owned()]))
    };
    insts.flat_map(words).collect()
}

fn check(kernel: &str) -> Result<(), String> {
    let values = |key: &'static str| {
        kernel.lines().filter_map(move |line| line.strip_prefix("// ")?.strip_prefix(key)?.strip_prefix(": "))
    };
    let require = |holds: bool, complaint: String| if holds { Ok(()) } else { Err(complaint) };
    let source: String =
        kernel.lines().filter(|line| !line.starts_with("//")).fold(PRELUDE.to_owned(), |text, line| text + "\n" + line);
    let original =
        c::compile_preprocessed("kernel.c", source.as_bytes(), &c::Options::default()).map_err(|it| it.message)?.0;

    let (mut module, fast_math) = (original.clone(), values("fast-math").count() > 0);
    let settings = Settings { fast_math, ..Settings::default() };
    let mut context = Context { settings: &settings, symbols: &original.symbols, log: Log::default() };
    pipeline::shape(&mut module.functions[0], &mut context, &mut |_, _| {});

    let said: Vec<&str> = context.log.remarks.iter().map(|remark| &remark.text[..]).collect();
    let stays = values("stays").count() > 0;
    require(context.log.fired.contains("vectorize") != stays, format!("wrongly vectorized, or not: {said:?}"))?;
    for text in values("says").chain(values("stays")) {
        require(said.iter().any(|remark| remark.contains(text)), format!("{text:?} is not among {said:?}"))?;
    }
    let words = vocabulary(&module.functions[0]);
    for (key, wanted) in [("uses", true), ("avoids", false)] {
        for word in values(key).flat_map(str::split_whitespace) {
            require(words.contains(word) == wanted, format!("`{key}: {word}` does not hold of {words:?}"))?;
        }
    }
    if stays {
        return Ok(());
    }
    let (function, request) = (&original.functions[0], Request { size: 200, ..Request::default() });
    let runs = arguments::varied(&original, function, &request, RUNS).map_err(|it| it.message)?.runs;
    let before = Original::new(&original, original.name_of(function), &runs, request.steps).approximate(fast_math);
    require(before.valid_runs() >= RUNS / 2, "too few runs are defined".to_owned())?;
    before.interpret(&module).map_err(|fault| fault.message)
}

macro_rules! kernels {
    ($($topic:ident)*) => {$(
        #[test]
        fn $topic() {
            let text = include_str!(concat!("../../../tests/vector/", stringify!($topic), ".c"));
            let failure = |kernel: &str| Some(format!("{kernel}\n{}\n", check(kernel).err()?));
            let failures: Vec<String> = text.split("\n\n").skip(1).filter_map(failure).collect();
            assert!(failures.is_empty(), "\n{}", failures.join("\n"));
        }
    )*};
}
kernels!(maps widths layouts conditions reductions choices searches obstacles);
