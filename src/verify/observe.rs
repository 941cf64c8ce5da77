//! What a call leaves behind, and whether two versions of a function leave the same.

use std::ops::Range;

use super::case::{Buffer, Run, little_endian};
use crate::interp::{Machine, Stop};
use crate::ir::{Const, Function, Linkage, Module, SymbolKind, Type};

pub const PAGE: usize = 4096;

/// The state after a call.
#[derive(Clone, Debug, Default)]
pub struct Observation {
    pub results: Vec<Const>,
    /// Where each buffer was.
    pub addresses: Vec<u64>,
    pub buffers: Vec<Vec<u8>>,
    /// In the order of `visible_globals`.
    pub globals: Vec<Vec<u8>>,
    pub output: Vec<u8>,
    /// From the first to the last byte stored in each buffer. Only the interpreter knows it.
    pub written: Vec<Range<usize>>,
}

/// The name and size of each variable that other files can see.
pub fn visible_globals(module: &Module) -> impl Iterator<Item = (&str, usize)> {
    module.symbols.iter().filter_map(|symbol| match &symbol.kind {
        SymbolKind::Data(Some(data)) if !data.read_only && symbol.linkage != Linkage::Internal => {
            Some((symbol.name.as_str(), data.size as usize))
        }
        _ => None,
    })
}

/// The interpreter, loaded with the buffers of one run. Some end at the end of a page, and the others cross into the next.
pub struct Execution<'m> {
    machine: Machine<'m>,
    module: &'m Module,
    addresses: Vec<u64>,
}

impl<'m> Execution<'m> {
    pub fn new(module: &'m Module, run: &Run) -> Execution<'m> {
        let mut machine = Machine::new(module);
        let place = |buffer: &Buffer| {
            let elements = buffer.bytes.len() / buffer.element.bytes() as usize;
            let in_first_page = if elements % 3 == 1 { buffer.middle() } else { buffer.bytes.len() };
            machine.allocate(&buffer.bytes, (in_first_page.wrapping_neg() % PAGE) as u64)
        };
        let addresses = run.buffers.iter().map(place).collect();
        Execution { machine, module, addresses }
    }

    pub fn call(&mut self, function: &Function, run: &Run, steps: u64) -> Result<Vec<Const>, Stop> {
        self.machine.limit_steps(steps);
        self.machine.call(self.module.name_of(function), &run.values(function, &self.addresses))
    }

    pub fn touched(&self, buffer: usize) -> Range<usize> {
        self.machine.touched(self.addresses[buffer])
    }

    fn observe(&self, run: &Run, results: Vec<Const>, globals: &[(String, usize)]) -> Observation {
        let Execution { machine, addresses, .. } = self;
        let read =
            |address: Option<u64>, size| address.and_then(|at| machine.read(at, size)).unwrap_or_default().to_vec();
        Observation {
            results,
            addresses: addresses.clone(),
            buffers: run
                .buffers
                .iter()
                .zip(addresses)
                .map(|(buffer, &at)| read(Some(at), buffer.bytes.len()))
                .collect(),
            globals: globals.iter().map(|(name, size)| read(machine.address_of(name), *size)).collect(),
            output: machine.output().to_vec(),
            written: addresses.iter().map(|&address| machine.written(address)).collect(),
        }
    }
}

/// What the original does in a run for which it is defined.
pub struct Expected<'r> {
    pub run: &'r Run,
    pub steps: u64,
    pub globals: Vec<(String, usize)>,
    seen: Observation,
    /// The words left behind that are addresses of other objects than the buffers. They differ from place to place.
    foreign: Vec<u64>,
    /// Memory of no known type may hold a NaN.
    has_floats: bool,
    /// Floats need only be close.
    pub approximate: bool,
}

impl<'r> Expected<'r> {
    pub fn of(module: &Module, function: &Function, run: &'r Run, steps: u64) -> Result<Expected<'r>, Stop> {
        let mut execution = Execution::new(module, run);
        let results = execution.call(function, run, steps)?;
        let globals: Vec<_> = visible_globals(module).map(|(name, size)| (name.to_owned(), size)).collect();
        let seen = execution.observe(run, results, &globals);
        let words = seen.buffers.iter().chain(&seen.globals).flat_map(|bytes| bytes.as_chunks().0);
        let words = words.map(|&word| u64::from_le_bytes(word)).chain(seen.results.iter().map(|result| result.bits));
        let is_foreign = |&word: &u64| execution.machine.read(word, 0).is_some() && !seen.is_in_a_buffer(word);
        let foreign = words.filter(is_foreign).collect();
        let has_floats = module.functions.iter().flat_map(|function| &function.vars).any(|var| var.ty.is_float());
        Ok(Expected { run, steps: execution.machine.steps(), globals, seen, foreign, has_floats, approximate: false })
    }

    /// Interprets another version of the function, and says how it differs.
    pub fn interpret(&self, module: &Module, function: &Function) -> Result<(), String> {
        let mut execution = Execution::new(module, self.run);
        let results = execution.call(function, self.run, 20 * self.steps + 100_000).map_err(|stop| stop.to_string())?;
        self.compare(&execution.observe(self.run, results, &self.globals))
    }

    /// Says where `actual` first differs.
    pub fn compare(&self, actual: &Observation) -> Result<(), String> {
        let seen = &self.seen;
        if seen.results.len() != actual.results.len() {
            return Err(format!("it returns {} values, not {}", actual.results.len(), seen.results.len()));
        }
        for (&wanted, &got) in seen.results.iter().zip(&actual.results) {
            if !self.same_value(wanted, Const::new(wanted.ty, got.bits), actual) {
                return Err(format!("it returns {got}, not {wanted}"));
            }
        }
        for (index, buffer) in self.run.buffers.iter().enumerate() {
            self.compare_memory(Some(buffer.element), &seen.buffers[index], &actual.buffers[index], actual)
                .map_err(|difference| format!("in buffer {index}, {difference}"))?;
        }
        for (index, (name, _)) in self.globals.iter().enumerate() {
            self.compare_memory(None, &seen.globals[index], &actual.globals[index], actual)
                .map_err(|difference| format!("in `{name}`, {difference}"))?;
        }
        for (index, (allowed, made)) in seen.written.iter().zip(&actual.written).enumerate() {
            if !made.is_empty() && (made.start < allowed.start || allowed.end < made.end) {
                return Err(format!(
                    "it stores to bytes {made:?} of buffer {index}, and the source only to {allowed:?}"
                ));
            }
        }
        if seen.output != actual.output {
            let start = seen.output.iter().zip(&actual.output).take_while(|(a, b)| a == b).count().saturating_sub(20);
            let excerpt = |bytes: &[u8]| bytes[start..bytes.len().min(start + 60)].escape_ascii().to_string();
            return Err(format!("it prints \"{}\", not \"{}\"", excerpt(&actual.output), excerpt(&seen.output)));
        }
        Ok(())
    }

    fn compare_memory(
        &self,
        element: Option<Type>,
        wanted: &[u8],
        got: &[u8],
        actual: &Observation,
    ) -> Result<(), String> {
        if wanted == got {
            return Ok(());
        }
        if wanted.len() != got.len() {
            return Err("nothing can be read".to_owned());
        }
        let item = |ty: Type, at: usize| {
            let size = ty.bytes() as usize;
            let read = |bytes: &[u8]| Some(Const::new(ty, little_endian(bytes.get(at / size * size..)?.get(..size)?)));
            read(wanted).zip(read(got))
        };
        let readings: &[Type] = match element {
            Some(ty) => &[ty],
            None if self.has_floats => &[Type::I64, Type::F32, Type::F64],
            None => &[Type::I64],
        };
        let excused = |at| readings.iter().filter_map(|&ty| item(ty, at)).any(|(a, b)| self.same_value(a, b, actual));
        let Some(at) = (0..wanted.len()).find(|&at| wanted[at] != got[at] && !excused(at)) else { return Ok(()) };
        let (unit, ty) = element.map_or(("byte", Type::I8), |ty| ("element", ty));
        let index = at / ty.bytes() as usize;
        item(ty, at).map_or(Ok(()), |(wanted, got)| Err(format!("{unit} {index} is {got}, not {wanted}")))
    }

    fn same_value(&self, wanted: Const, got: Const, actual: &Observation) -> bool {
        if wanted.ty.is_float() {
            let (a, b) = (wanted.as_float(), got.as_float());
            let close = self.approximate && (!a.is_finite() || (a - b).abs() <= 1e-3 * a.abs().max(1.0));
            return wanted == got || (a.is_nan() && b.is_nan()) || close;
        }
        let same_pointer = || self.seen.offsets(wanted.bits).zip(actual.offsets(got.bits)).any(|(a, b)| a == b);
        wanted == got || (wanted.ty == Type::I64 && (same_pointer() || self.foreign.contains(&wanted.bits)))
    }
}

impl Observation {
    /// How far `word` is from the start of each buffer.
    fn offsets(&self, word: u64) -> impl Iterator<Item = u64> {
        self.addresses.iter().map(move |&address| word.wrapping_sub(address))
    }

    fn is_in_a_buffer(&self, word: u64) -> bool {
        self.offsets(word).zip(&self.buffers).any(|(offset, bytes)| offset <= bytes.len() as u64)
    }
}
