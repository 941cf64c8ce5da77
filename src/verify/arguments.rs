//! Arguments for a function about which only its signature is known.
//!
//! An integer is taken for a count if the function cannot cope with a huge one. Wild values are tried before tame
//! ones, and buffers get the size that a run turns out to need.

use super::case::{Argument, Run};
use super::check::DEFAULT_STEPS;
use super::random::{Random, Values};
use super::sketch::{Limits, Need, Sketch};
use crate::diagnostic::Diagnostic;
use crate::interp::Stop;
use crate::ir::{Function, Module, Param, SourceType, Type};

const HUGE: i64 = 1 << 28;
/// The most elements that are found for a buffer without being told.
const MOST_ELEMENTS: usize = 1 << 18;

/// What the user says about the arguments.
#[derive(Clone, Debug)]
pub struct Request {
    /// The largest count.
    pub size: i64,
    pub seed: u64,
    /// Values, by the parameter's name.
    pub values: Vec<(String, Argument)>,
    /// Buffers' lengths in elements, by the parameter's name.
    pub lengths: Vec<(String, usize)>,
    /// How long the interpreter may take over a run.
    pub steps: u64,
}

impl Default for Request {
    fn default() -> Request {
        Request { size: 100, seed: 0, values: Vec::new(), lengths: Vec::new(), steps: DEFAULT_STEPS }
    }
}

/// Runs for which the function is defined.
#[derive(Debug, Default)]
pub struct Found {
    pub runs: Vec<Run>,
    /// Why the last run that had to be dropped was.
    pub dropped: Option<Stop>,
}

/// Tries to make `count` runs that differ in trip counts, values and overlap.
pub fn varied(module: &Module, function: &Function, request: &Request, count: usize) -> Result<Found, Diagnostic> {
    let mut subject = Subject::new(module, function, request)?;
    let mut found = Found::default();
    let mut size = request.size;
    for index in 0..count {
        for taste in [Taste::Wild, Taste::Mixed, Taste::Tame].into_iter().skip(index / 6 % 2) {
            match subject.run(taste, Values::Count(size), index as u64) {
                Ok(run) => {
                    found.runs.push(run);
                    break;
                }
                Err(stop) => {
                    if stop.reason == crate::interp::Reason::StepLimit {
                        size -= size / 3;
                    }
                    found.dropped = Some(stop);
                }
            }
        }
    }
    Ok(found)
}

/// One run that is fit for timing: tame values, no overlap, and counts as near to the size as the steps allow.
pub fn typical(module: &Module, function: &Function, request: &Request) -> Result<Run, Diagnostic> {
    let mut subject = Subject::new(module, function, request)?;
    let mut size = request.size;
    loop {
        match subject.run(Taste::Tame, Values::Between(size, size), 0) {
            Err(_) if size > 1 => size /= 2,
            outcome => return outcome.map_err(|stop| no_valid_run(module, function, Some(&stop))),
        }
    }
}

pub fn no_valid_run(module: &Module, function: &Function, last: Option<&Stop>) -> Diagnostic {
    let message = format!("no arguments were found for which `{}` is defined", module.name_of(function));
    let Some(stop) = last else { return Diagnostic::error(message) };
    Diagnostic { message: format!("{message}; the last try ended so: {}", stop.reason), ..stop.diagnostic(module) }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Taste {
    Wild,
    /// Small values of both signs, and overlap.
    Mixed,
    Tame,
}

struct Subject<'a> {
    module: &'a Module,
    function: &'a Function,
    request: &'a Request,
    /// By parameter.
    is_count: Vec<bool>,
    random: Random,
}

fn name_of<'f>(function: &'f Function, param: &Param) -> &'f str {
    function.vars[param.var].name.as_deref().unwrap_or_default()
}

impl<'a> Subject<'a> {
    fn new(module: &'a Module, function: &'a Function, request: &'a Request) -> Result<Subject<'a>, Diagnostic> {
        let name = module.name_of(function);
        if function.params.iter().any(|param| matches!(param.source, SourceType::ByValue(_))) {
            let error = Diagnostic::error(format!("`{name}` takes a large struct by value"));
            return Err(error.with_help("wrap it in a function that takes a pointer"));
        }
        let values = request.values.iter().map(|(name, _)| (name, false));
        for (wanted, pointer) in values.chain(request.lengths.iter().map(|(name, _)| (name, true))) {
            let is_pointer = |param: &Param| matches!(param.source, SourceType::Pointer { .. });
            if !function.params.iter().any(|param| name_of(function, param) == wanted && is_pointer(param) == pointer) {
                let kind = if pointer { "pointer" } else { "arithmetic" };
                return Err(Diagnostic::error(format!("`{name}` has no {kind} parameter `{wanted}`")));
            }
        }
        let is_count = vec![true; function.params.len()];
        let mut subject = Subject { module, function, request, is_count, random: Random(request.seed) };
        subject.is_count = (0..function.params.len()).map(|position| subject.fails_when_huge(position)).collect();
        Ok(subject)
    }

    fn fails_when_huge(&mut self, position: usize) -> bool {
        let mut needs = self.needs(Taste::Tame, Values::Between(3, 3));
        if !matches!(needs[position], Need::Scalar { ty, .. } if ty.is_int()) {
            return false;
        }
        needs[position] = Need::Exactly(Argument::Int(HUGE + 255));
        let limits = Limits { steps: 20_000, elements: 0 };
        Sketch::draw(&needs, 0, &mut self.random).settle(self.module, self.function, limits).is_err()
    }

    fn run(&mut self, taste: Taste, counts: Values, index: u64) -> Result<Run, Stop> {
        let limits = Limits { steps: self.request.steps, elements: MOST_ELEMENTS.max(8 * self.request.size as usize) };
        Sketch::draw(&self.needs(taste, counts), index, &mut self.random).settle(self.module, self.function, limits)
    }

    fn needs(&self, taste: Taste, counts: Values) -> Vec<Need> {
        let values = |ty: Type| match taste {
            Taste::Wild => Values::Any,
            Taste::Mixed => Values::Small,
            Taste::Tame if ty.is_float() => Values::Between(0, 1),
            Taste::Tame => Values::Seldom(0),
        };
        let need = |(param, &is_count): (&Param, &bool)| {
            let (name, ty) = (name_of(self.function, param), self.function.type_of(param.var));
            if let Some(&(_, value)) = self.request.values.iter().rfind(|(given, _)| given == name) {
                return Need::Exactly(value);
            }
            let values = match param.source {
                SourceType::Pointer { element, restrict } => {
                    let length =
                        self.request.lengths.iter().rfind(|(given, _)| given == name).map(|&(_, length)| length);
                    let overlaps = !restrict && taste != Taste::Tame && length.is_none();
                    let element = element.unwrap_or(Type::I32);
                    return Need::Pointer { element, values: values(element), overlaps, length };
                }
                SourceType::Integer { bits: 1, .. } => Values::Between(0, 1),
                _ if ty == Type::I1 => Values::Between(0, 1),
                _ if is_count && ty.is_int() => counts,
                _ if taste == Taste::Tame && ty.is_int() => Values::Between(3, 99),
                _ => values(ty),
            };
            Need::Scalar { ty, signed: false, values }
        };
        self.function.params.iter().zip(&self.is_count).map(need).collect()
    }
}
