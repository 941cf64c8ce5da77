//! The meaning of IR: an interpreter that reports undefined behaviour rather than carrying on.
//!
//! A function is decoded into `code` at its first call. `execute` runs that code against `memory`, `calls` passes
//! arguments as the System V ABI would, and `libc` stands in for the C library.

mod calls;
mod code;
mod execute;
mod libc;
mod memory;

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;
use std::rc::Rc;

use self::calls::Frame;
use self::code::Code;
use self::libc::Library;
use self::memory::{Memory, Origin};
use crate::diagnostic::{Diagnostic, Position};
use crate::ir::{Const, Layout, Linkage, Loc, Module, SymbolId, SymbolKind, Type};

/// Why a run ended before its function returned.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reason {
    /// An access next to a live object.
    OutOfBounds(String),
    /// Any undefined behaviour that has no reason of its own.
    Undefined(String),
    /// A division by zero, or one that overflows.
    Trap,
    /// `abort`, or a failed assertion.
    Abort,
    Exit(i32),
    StepLimit,
    /// Calls nest too deeply, or take too much stack.
    DepthLimit,
    /// Machine code could go on, but the interpreter cannot.
    Unsupported(String),
}

impl fmt::Display for Reason {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Reason::OutOfBounds(what) | Reason::Undefined(what) => write!(out, "undefined behaviour: {what}"),
            Reason::Trap => out.write_str("undefined behaviour: division by zero, or overflow in a division"),
            Reason::Abort => out.write_str("the program aborted"),
            Reason::Exit(status) => write!(out, "the program exited with status {status}"),
            Reason::StepLimit => out.write_str("the step limit was reached"),
            Reason::DepthLimit => out.write_str("stack overflow: the limit on nested calls was reached"),
            Reason::Unsupported(what) => write!(out, "the interpreter does not support {what}"),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stop {
    pub reason: Reason,
    pub loc: Loc,
}

impl Stop {
    /// The error to show. It has a position but no source line.
    pub fn diagnostic(&self, module: &Module) -> Diagnostic {
        let (diagnostic, Loc { file, line, column }) = (Diagnostic::error(self.reason.to_string()), self.loc);
        match module.files.get(file as usize).filter(|_| line != 0) {
            Some(file) => diagnostic.at(Position { file: file.clone(), line, column, text: None }),
            None => diagnostic,
        }
    }
}

impl fmt::Display for Stop {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", self.reason)?;
        if self.loc.line == 0 { Ok(()) } else { write!(out, " (line {})", self.loc.line) }
    }
}

/// The state of one program. Its memory lasts from call to call.
pub struct Machine<'m> {
    module: &'m Module,
    memory: Memory<'m>,
    library: Library,
    /// By symbol.
    addresses: Vec<u64>,
    /// By symbol: an index into the module's functions.
    bodies: Vec<Option<usize>>,
    /// By function.
    decoded: Vec<Option<Rc<Code<'m>>>>,
    frames: Vec<Frame<'m>>,
    /// The variables and constants of every frame.
    registers: Vec<u64>,
    /// The addresses of the objects on the stack.
    stack: Vec<u64>,
    steps: u64,
    step_limit: u64,
    /// Where the innermost call stopped.
    stopped_at: Option<Loc>,
}

impl<'m> Machine<'m> {
    /// Loads a well-formed module. The program's input is empty, and its output is kept for `output`.
    pub fn new(module: &'m Module) -> Machine<'m> {
        let mut bodies = vec![None; module.symbols.len()];
        for (index, function) in module.functions.iter().enumerate() {
            bodies[function.symbol.index()] = Some(index);
        }
        let mut memory = Memory::default();
        let mut machine = Machine {
            module,
            library: Library::new(&mut memory),
            memory,
            addresses: Vec::new(),
            bodies,
            decoded: vec![None; module.functions.len()],
            frames: Vec::new(),
            registers: Vec::new(),
            stack: Vec::new(),
            steps: 0,
            step_limit: u64::MAX,
            stopped_at: None,
        };
        machine.addresses = (0..module.symbols.len()).map(|index| machine.place(SymbolId::new(index))).collect();
        machine.initialize_data();
        machine
    }

    fn place(&mut self, id: SymbolId) -> u64 {
        let symbol = &self.module.symbols[id];
        let weak = symbol.linkage == Linkage::Weak;
        match &symbol.kind {
            SymbolKind::Function if weak && self.bodies[id.index()].is_none() => 0,
            SymbolKind::Function => self.memory.opaque(Origin::Function(id)),
            SymbolKind::Data(None) if weak => 0,
            SymbolKind::Data(data) => match data {
                Some(data) => {
                    self.memory.allocate(Layout { size: data.size, align: data.align }, Origin::Global(&symbol.name))
                }
                None => self.library.object(&symbol.name, &mut self.memory),
            }
            .unwrap_or_else(|| self.memory.opaque(Origin::Missing(&symbol.name))),
        }
    }

    fn initialize_data(&mut self) {
        for (symbol, &address) in self.module.symbols.iter().zip(&self.addresses) {
            let SymbolKind::Data(Some(data)) = &symbol.kind else { continue };
            let Ok(bytes) = self.memory.write(address, data.size) else { continue };
            bytes[..data.bytes.len()].copy_from_slice(&data.bytes);
            for relocation in &data.relocations {
                let target = self.addresses[relocation.target.index()].wrapping_add_signed(relocation.addend);
                bytes[relocation.offset as usize..][..8].copy_from_slice(&target.to_le_bytes());
            }
            if data.read_only {
                self.memory.protect(address);
            }
        }
    }

    /// Stops the program once it has run this many more instructions.
    pub fn limit_steps(&mut self, steps: u64) {
        self.step_limit = self.steps.saturating_add(steps);
    }

    /// Connects the program's standard streams to those of this process.
    pub fn inherit_streams(&mut self) {
        self.library.streams.inherit();
    }

    /// The address of a new object that holds `bytes` and starts `page_offset` bytes into a 4096-byte page.
    pub fn allocate(&mut self, bytes: &[u8], page_offset: u64) -> u64 {
        self.memory.insert(bytes.to_vec(), page_offset, Origin::Buffer)
    }

    pub fn address_of(&self, name: &str) -> Option<u64> {
        self.module.symbols.iter().position(|symbol| symbol.name == name).map(|index| self.addresses[index])
    }

    /// The bytes at `address`, if they lie in one live object.
    pub fn read(&self, address: u64, length: usize) -> Option<&[u8]> {
        self.memory.inspect(address, length)
    }

    /// The offsets, from first to last, that the program has read or written in what `allocate` gave. Peeks aside.
    pub fn touched(&self, buffer: u64) -> Range<usize> {
        self.memory.spans(buffer).0
    }

    /// The same for writes alone.
    pub fn written(&self, buffer: u64) -> Range<usize> {
        self.memory.spans(buffer).1
    }

    /// Runs a function of the module. An address is an `i64`.
    pub fn call(&mut self, name: &str, arguments: &[Const]) -> Result<Vec<Const>, Stop> {
        let result = match self.module.function_named(name) {
            Some(function) => self.call_address(self.addresses[function.symbol.index()], arguments),
            None => Err(Reason::Unsupported(format!("calling `{name}`, which is not defined"))),
        };
        self.library.streams.flush();
        let loc = self.stopped_at.take().unwrap_or_default();
        result.map(|values| values.to_vec()).map_err(|reason| Stop { reason, loc })
    }

    /// Runs `main` as a C program, with `argv` from its name on, and gives the exit status.
    pub fn run_main(&mut self, argv: &[impl AsRef<[u8]>]) -> Result<i32, Stop> {
        let strings = argv.iter().map(|text| self.allocate(&[text.as_ref(), b"\0"].concat(), 0));
        let pointers: Vec<u8> = strings.chain([0]).flat_map(u64::to_le_bytes).collect();
        let (pointers, environment) = (self.allocate(&pointers, 0), self.allocate(&[0; 8], 0));
        let arguments = [(Type::I32, argv.len() as u64), (Type::I64, pointers), (Type::I64, environment)];
        let mut outcome = self.call("main", &arguments.map(|(ty, bits)| Const::new(ty, bits)));
        loop {
            let status = match outcome {
                Ok(values) => values.first().map_or(0, |value| value.bits as i32),
                Err(Stop { reason: Reason::Exit(status), .. }) => status,
                Err(stop) => return Err(stop),
            };
            let Some(handler) = self.library.exit_handlers.pop() else { return Ok(status) };
            let result = self.call_address(handler, &[]).map(|_| vec![Const::int(Type::I32, status.into())]);
            self.library.streams.flush();
            outcome = result.map_err(|reason| Stop { reason, loc: self.stopped_at.take().unwrap_or_default() });
        }
    }

    /// What the program has written to its standard output and error.
    pub fn output(&self) -> &[u8] {
        self.library.streams.captured()
    }

    /// How many instructions and terminators have run.
    pub fn steps(&self) -> u64 {
        self.steps
    }

    /// How often each operator has run. One on vectors counts once.
    pub fn counts(&self) -> BTreeMap<&'static str, u64> {
        let mut counts = BTreeMap::new();
        let steps = self.decoded.iter().flatten().flat_map(|code| &code.steps);
        for step in steps.filter(|step| step.count.get() > 0) {
            *counts.entry(step.name).or_default() += step.count.get();
        }
        counts
    }
}
