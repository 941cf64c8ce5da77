//! A program with the arguments to run it on, and the file that holds both.
//!
//! The file is the program followed by comments, so every command and every C compiler reads it:
//!
//! ```text
//! // loopsat case 1
//! // function: kernel
//! // run: &0+4, &0, 2, 1.5
//! // buffer: i32 7 8 9
//! ```

use std::fmt::{self, Write};

use crate::diagnostic::{Diagnostic, Position};
use crate::front::{Language, c};
use crate::ir::{Const, Function, Linkage, Module, SourceType, Type};
use crate::tac;

const MARKER: &str = "loopsat case";
const VERSION: &str = "1";

/// An object that a run's pointers point into.
#[derive(Clone, Debug, PartialEq)]
pub struct Buffer {
    pub element: Type,
    pub bytes: Vec<u8>,
}

impl Buffer {
    pub fn of(element: Type, items: impl Iterator<Item = Const>) -> Buffer {
        let mut bytes = Vec::new();
        items.for_each(|item| bytes.extend_from_slice(&item.bits.to_le_bytes()[..element.bytes() as usize]));
        Buffer { element, bytes }
    }

    /// The offset of an element that is about halfway.
    pub fn middle(&self) -> usize {
        self.bytes.len() / 16 * 8
    }

    pub fn items(&self) -> impl Iterator<Item = Const> + '_ {
        self.bytes.chunks(self.element.bytes() as usize).map(|bytes| Const::new(self.element, little_endian(bytes)))
    }
}

pub fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().rfold(0, |bits, &byte| bits << 8 | u64::from(byte))
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Argument {
    Int(i64),
    Float(f64),
    /// `offset` bytes into one of the run's buffers.
    Pointer {
        buffer: usize,
        offset: i64,
    },
}

impl From<Const> for Argument {
    fn from(value: Const) -> Argument {
        if value.ty.is_float() { Argument::Float(value.as_float()) } else { Argument::Int(value.signed()) }
    }
}

/// The arguments of one call.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Run {
    pub arguments: Vec<Argument>,
    pub buffers: Vec<Buffer>,
}

impl Run {
    /// The values of the parameters of `function`, when the buffers lie at `addresses`.
    pub fn values(&self, function: &Function, addresses: &[u64]) -> Vec<Const> {
        let values = function.params.iter().zip(&self.arguments).map(|(param, &argument)| {
            let ty = function.type_of(param.var);
            let whole = match argument {
                Argument::Float(value) if ty.is_float() => return Const::float(ty, value),
                Argument::Int(value) if ty.is_float() => return Const::float(ty, value as f64),
                Argument::Float(value) => value as i64,
                Argument::Int(value) => value,
                Argument::Pointer { buffer, offset } => addresses[buffer].wrapping_add_signed(offset) as i64,
            };
            match param.source {
                SourceType::Integer { bits, signed: true } => Const::int(ty, whole << (64 - bits) >> (64 - bits)),
                SourceType::Integer { bits, signed: false } => Const::new(ty, whole as u64 & u64::MAX >> (64 - bits)),
                _ => Const::int(ty, whole),
            }
        });
        values.collect()
    }
}

#[derive(Clone, Debug)]
pub struct Case {
    /// What diagnostics call the source.
    pub name: String,
    pub source: String,
    pub language: Language,
    pub options: c::Options,
    /// It is optimized with fast-math, so floats need only come out close.
    pub fast_math: bool,
    /// The rank of the plan that its nests take, if not the best.
    pub plan: usize,
    pub function: String,
    pub runs: Vec<Run>,
}

impl Case {
    /// A case with no runs yet.
    pub fn new(name: impl Into<String>, source: String, language: Language, function: impl Into<String>) -> Case {
        let options = c::Options::default();
        Case {
            name: name.into(),
            source,
            language,
            options,
            fast_math: false,
            plan: 0,
            function: function.into(),
            runs: Vec::new(),
        }
    }

    /// Translates the source, without starting a preprocessor if it can, and checks that the runs suit it.
    pub fn compile(&self) -> Result<Module, Diagnostic> {
        let Case { name, source, options, .. } = self;
        let has_macro = || source.split("__").skip(1).any(|rest| rest.starts_with(|c: char| c.is_ascii_uppercase()));
        let plain = || !["#", "//", "/*", "\\\n", "_Pragma"].iter().any(|sign| source.contains(sign)) && !has_macro();
        let mut module = match self.language {
            Language::Tac => tac::parse(name, source)?,
            Language::C if options.preprocessor.is_empty() && plain() => {
                c::compile_preprocessed(name, source.as_bytes(), options)?.0
            }
            language => {
                crate::front::compile(&crate::front::Source::new(name, source.as_bytes())?, language, options)?.0
            }
        };
        // The optimizer is free to drop or to specialize an internal function.
        let symbol = self.function_in(&module)?.symbol;
        module.symbols[symbol].linkage = Linkage::External;
        let function = self.function_in(&module)?;
        match self.runs.iter().find(|run| run.arguments.len() != function.params.len()) {
            Some(run) => Err(Diagnostic::error(format!(
                "{name}: `{}` takes {} arguments, but a run gives {}",
                self.function,
                function.params.len(),
                run.arguments.len()
            ))),
            None => Ok(module),
        }
    }

    pub fn function_in<'m>(&self, module: &'m Module) -> Result<&'m Function, Diagnostic> {
        let missing = || Diagnostic::error(format!("{} defines no function `{}`", self.name, self.function));
        module.function_named(&self.function).ok_or_else(missing)
    }

    pub fn extension(&self) -> &'static str {
        match self.language {
            Language::C => "c",
            Language::Bril => "bril",
            Language::Tac => "tac",
        }
    }

    /// The contents of its file, with `notes` for whoever reads it.
    pub fn to_text(&self, notes: &[String]) -> String {
        let mut lines = vec![format!("{MARKER} {VERSION}")];
        lines.extend(notes.iter().flat_map(|note| note.lines()).map(|note| format!("note: {note}")));
        lines.push(format!("function: {}", self.function));
        lines.extend(self.options.wrapv.then(|| "option: wrapv".to_owned()));
        lines.extend(self.fast_math.then(|| "option: fast-math".to_owned()));
        lines.extend((self.plan > 0).then(|| format!("plan: {}", self.plan)));
        for run in &self.runs {
            lines.push(format!("run: {run}"));
            for buffer in &run.buffers {
                let mut line = format!("buffer: {}", buffer.element);
                buffer.items().for_each(|item| _ = write!(line, " {item}"));
                lines.push(line);
            }
        }
        let comment = comment_sign(self.language);
        let trailer: String = lines.iter().map(|line| format!("{comment} {}\n", line.trim_end())).collect();
        format!("{}\n\n{trailer}", self.source.trim_end())
    }

    /// Reads what `to_text` wrote. `None` if `text` is just a program.
    pub fn parse(name: &str, text: &str, language: Language) -> Result<Option<Case>, Diagnostic> {
        let comment = |line| Some(str::trim(str::strip_prefix(line, comment_sign(language))?));
        let Some(start) = text.lines().position(|line| comment(line).is_some_and(|text| text.starts_with(MARKER)))
        else {
            return Ok(None);
        };
        let source = text.lines().take(start).flat_map(|line| [line, "\n"]).collect();
        let mut case = Case::new(name, source, language, "");
        for (index, line) in text.lines().enumerate().skip(start).filter(|(_, line)| !line.trim().is_empty()) {
            let at = Position { file: name.to_owned(), line: index as u32 + 1, column: 1, text: Some(line.to_owned()) };
            let read = comment(line).ok_or_else(|| format!("only comments may follow `{MARKER}`"));
            read.and_then(|text| case.read_line(text)).map_err(|message| Diagnostic::error(message).at(at))?;
        }
        for (index, run) in case.runs.iter().enumerate() {
            let dangles = |argument: &Argument| matches!(argument, &Argument::Pointer { buffer, .. } if buffer >= run.buffers.len());
            if run.arguments.iter().any(dangles) {
                return Err(Diagnostic::error(format!("{name}: run {} points into a buffer that it lacks", index + 1)));
            }
        }
        Ok(Some(case))
    }

    fn read_line(&mut self, line: &str) -> Result<(), String> {
        if let Some(version) = line.strip_prefix(MARKER).map(str::trim) {
            let unknown = || format!("this case has version `{version}`, and this loopsat reads version {VERSION}");
            return (version == VERSION).then_some(()).ok_or_else(unknown);
        }
        match line.split_once(':').map(|(key, value)| (key, value.trim())) {
            Some(("note", _)) => {}
            Some(("function", name)) => self.function = name.to_owned(),
            Some(("option", "wrapv")) => self.options.wrapv = true,
            Some(("option", "fast-math")) => self.fast_math = true,
            Some(("plan", rank)) => self.plan = rank.parse().map_err(|_| format!("`{rank}` is not a rank"))?,
            Some(("run", list)) => {
                let arguments =
                    list.split_terminator(',').map(|word| argument(word.trim())).collect::<Result<_, _>>()?;
                self.runs.push(Run { arguments, buffers: Vec::new() });
            }
            Some(("buffer", list)) => {
                self.runs.last_mut().ok_or("a buffer must follow a run")?.buffers.push(buffer(list)?)
            }
            _ => {
                return Err("expected `note:`, `function:`, `option: wrapv`, `option: fast-math`, `run:` or `buffer:`"
                    .to_owned());
            }
        }
        Ok(())
    }
}

pub fn comment_sign(language: Language) -> &'static str {
    if language == Language::C { "//" } else { "#" }
}

fn argument(word: &str) -> Result<Argument, String> {
    let pointer = |text: &str| {
        let (buffer, offset) = text.find(['+', '-']).map_or((text, "0"), |sign| text.split_at(sign));
        Some(Argument::Pointer { buffer: buffer.parse().ok()?, offset: offset.parse().ok()? })
    };
    word.strip_prefix('&').map_or_else(|| number(word), pointer).ok_or_else(|| format!("`{word}` is not an argument"))
}

/// Reads an integer, signed or not, or a float.
pub fn number(word: &str) -> Option<Argument> {
    let whole = word.parse::<i64>().or_else(|_| word.parse::<u64>().map(|value| value as i64));
    whole.map(Argument::Int).or_else(|_| word.parse().map(Argument::Float)).ok()
}

fn buffer(list: &str) -> Result<Buffer, String> {
    let mut words = list.split_whitespace();
    let element = words.next().and_then(Type::named).filter(|&ty| !ty.is_vector() && ty != Type::I1);
    let element = element.ok_or("a buffer starts with its element type, such as `i32`")?;
    let item = |word: &str| match number(word) {
        Some(Argument::Int(value)) if element.is_int() => Some(Const::int(element, value)),
        _ if element == Type::F32 => word.parse::<f32>().ok().map(|value| Const::float(element, value.into())),
        _ if element == Type::F64 => word.parse().ok().map(|value| Const::float(element, value)),
        _ => None,
    };
    let items = words.map(|word| item(word).ok_or_else(|| format!("`{word}` is not an {element}")));
    Ok(Buffer::of(element, items.collect::<Result<Vec<_>, _>>()?.into_iter()))
}

impl fmt::Display for Run {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, argument) in self.arguments.iter().enumerate() {
            out.write_str(if index == 0 { "" } else { ", " })?;
            match argument {
                Argument::Int(value) => write!(out, "{value}")?,
                Argument::Float(value) => write!(out, "{value:?}")?,
                Argument::Pointer { buffer, offset: 0 } => write!(out, "&{buffer}")?,
                Argument::Pointer { buffer, offset } => write!(out, "&{buffer}{offset:+}")?,
            }
        }
        Ok(())
    }
}
