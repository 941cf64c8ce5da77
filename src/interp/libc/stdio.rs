//! `<stdio.h>`, on the three standard streams.

use std::io::{self, BufRead, ErrorKind, Write};

use super::format::Source;
use super::{Arguments, Machine, Memory, Origin, Reason, Reply, int, word};

const NAMES: [&str; 3] = ["stdin", "stdout", "stderr"];
const BUFFER_BYTES: usize = 1 << 13;
/// The most output that is kept for a caller.
const CAPTURE_LIMIT: usize = 1 << 28;
/// How a shell reports death by `SIGPIPE`.
const BROKEN_PIPE_STATUS: i32 = 128 + libc::SIGPIPE;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stream {
    Input,
    Output,
    Error,
}

pub struct Streams {
    /// The `FILE *` of each.
    handles: [u64; 3],
    inherited: bool,
    /// All the output if it is captured, else what has yet to be written.
    pending: Vec<u8>,
    input_ended: bool,
}

impl Streams {
    pub fn new(memory: &mut Memory) -> Streams {
        let handles = NAMES.map(|name| memory.opaque(Origin::Missing(name)));
        Streams { handles, inherited: false, pending: Vec::new(), input_ended: false }
    }

    pub fn inherit(&mut self) {
        self.inherited = true;
    }

    pub fn captured(&self) -> &[u8] {
        &self.pending
    }

    pub fn handle(&self, name: &str) -> Option<u64> {
        NAMES.iter().position(|&known| known == name).map(|index| self.handles[index])
    }

    fn stream(&self, handle: u64) -> Result<Stream, Reason> {
        let index = self.handles.iter().position(|&known| known == handle);
        let index = index.ok_or_else(|| Reason::Undefined("a `FILE *` that is not an open stream".to_owned()))?;
        Ok([Stream::Input, Stream::Output, Stream::Error][index])
    }

    /// Says whether anyone is still reading.
    pub fn flush(&mut self) -> bool {
        if !self.inherited {
            return true;
        }
        let result = io::stdout().write_all(&self.pending).and_then(|()| io::stdout().flush());
        self.pending.clear();
        !result.is_err_and(|error| error.kind() == ErrorKind::BrokenPipe)
    }

    fn write(&mut self, stream: Stream, bytes: &[u8]) -> Result<(), Reason> {
        match stream {
            Stream::Input => {}
            Stream::Error if self.inherited => {
                self.flush();
                // As in C, a program that does not check is not told.
                let _ = io::stderr().write_all(bytes);
            }
            _ if self.pending.len() > CAPTURE_LIMIT => return Err(Reason::Unsupported("this much output".to_owned())),
            _ => self.pending.extend(bytes),
        }
        if self.pending.len() >= BUFFER_BYTES && !self.flush() { Err(Reason::Exit(BROKEN_PIPE_STATUS)) } else { Ok(()) }
    }

    fn read(&mut self, stream: Stream) -> Option<u8> {
        let mut byte = None;
        if self.inherited && stream == Stream::Input {
            if !self.pending.is_empty() {
                self.flush();
            }
            let mut input = io::stdin().lock();
            byte = input.fill_buf().ok().and_then(|bytes| bytes.first().copied());
            input.consume(byte.iter().len());
        }
        self.input_ended |= byte.is_none();
        byte
    }
}

impl Machine<'_> {
    pub(super) fn stdio_function(&mut self, arguments: &Arguments) -> Reply {
        let (streams, memory) = (&mut self.library.streams, &mut self.memory);
        match arguments.name.trim_end_matches("_unlocked") {
            "printf" | "vprintf" => self.print(Stream::Output, arguments, 0),
            "fprintf" | "vfprintf" => {
                let stream = streams.stream(arguments.int()?)?;
                self.print(stream, arguments, 1)
            }
            "sprintf" | "vsprintf" => self.print_to(arguments.int()?, u64::MAX, arguments, 1),
            "snprintf" | "vsnprintf" => {
                let [to, size] = arguments.ints()?;
                self.print_to(to, size, arguments, 2)
            }
            "puts" => {
                let line = [memory.string(arguments.int()?)?, b"\n"].concat();
                streams.write(Stream::Output, &line).and(int(line.len()))
            }
            "fputs" => {
                let [text, handle] = arguments.ints()?;
                streams.write(streams.stream(handle)?, memory.string(text)?).and(int(1))
            }
            "putchar" => {
                let byte = arguments.int()? as u8;
                streams.write(Stream::Output, &[byte]).and(int(byte))
            }
            "putc" | "fputc" => {
                let [byte, handle] = arguments.ints()?;
                streams.write(streams.stream(handle)?, &[byte as u8]).and(int(byte as u8))
            }
            "fwrite" => {
                let [start, size, count, handle] = arguments.ints()?;
                streams.write(streams.stream(handle)?, memory.read(start, size.saturating_mul(count))?)?;
                word(if size == 0 { 0 } else { count })
            }
            "getchar" => int(streams.read(Stream::Input).map_or(-1, i32::from)),
            "getc" | "fgetc" => int(streams.read(streams.stream(arguments.int()?)?).map_or(-1, i32::from)),
            "fgets" => {
                let [to, size, handle] = arguments.ints()?;
                let (stream, mut line) = (streams.stream(handle)?, Vec::new());
                while (line.len() as i64) < i64::from(size as i32) - 1 && line.last() != Some(&b'\n') {
                    let Some(byte) = streams.read(stream) else { break };
                    line.push(byte);
                }
                if line.is_empty() {
                    word(0)
                } else {
                    memory.write_bytes(to, &[&line[..], b"\0"].concat()).and(word(to))
                }
            }
            "fread" => {
                let [to, size, count, handle] = arguments.ints()?;
                let stream = streams.stream(handle)?;
                let bytes: Vec<u8> = (0..size.saturating_mul(count)).map_while(|_| streams.read(stream)).collect();
                memory.write_bytes(to, &bytes).and(word(bytes.len() as u64 / size.max(1)))
            }
            "feof" => int(streams.stream(arguments.int()?)? == Stream::Input && streams.input_ended),
            "fflush" => int(if streams.flush() { 0 } else { -1 }),
            "ferror" | "setvbuf" | "setbuf" => int(0),
            "__assert_fail" => {
                let [claim, file, line] = arguments.ints()?;
                let (claim, file) = (memory.string(claim)?.escape_ascii(), memory.string(file)?.escape_ascii());
                if streams.inherited {
                    streams.write(Stream::Error, format!("{file}:{line}: Assertion `{claim}' failed.\n").as_bytes())?;
                }
                Err(Reason::Abort)
            }
            _ => Ok(None),
        }
    }

    /// Expands the format that is integer argument `position`.
    fn formatted(&mut self, arguments: &Arguments, position: usize) -> Result<Vec<u8>, Reason> {
        let format = self.memory.string(arguments.nth(false, position)?.bits)?.to_vec();
        let source = if arguments.name.starts_with('v') {
            Source::List(arguments.nth(false, position + 1)?.bits)
        } else {
            Source::Direct(arguments.values[position + 1..].iter())
        };
        self.format(&format, source)
    }

    fn print(&mut self, stream: Stream, arguments: &Arguments, position: usize) -> Reply {
        let text = self.formatted(arguments, position)?;
        self.library.streams.write(stream, &text).and(int(text.len()))
    }

    fn print_to(&mut self, to: u64, size: u64, arguments: &Arguments, position: usize) -> Reply {
        let text = self.formatted(arguments, position)?;
        if let Some(room) = (size as usize).checked_sub(1) {
            self.memory.write_bytes(to, &[&text[..text.len().min(room)], b"\0"].concat())?;
        }
        int(text.len())
    }
}
