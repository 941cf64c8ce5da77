//! `<stdlib.h>`, and `errno`.

use std::collections::VecDeque;
use std::ffi::CString;

use smallvec::smallvec;

use super::{Arguments, Machine, Origin, Reason, Reply, int, nothing, word};
use crate::ir::{Const, Layout, Type};

/// The most comparison functions that can be running inside one another.
const CALLBACK_LIMIT: usize = 64;

/// glibc's `rand`: the last 31 terms of an additive sequence.
pub struct Random(VecDeque<u32>);

impl Random {
    fn new(seed: u32) -> Random {
        let next = |&term: &i32| Some((i64::from(term) * 16807).rem_euclid(i32::MAX.into()) as i32);
        let terms = std::iter::successors(Some(seed.max(1) as i32), next).take(31);
        let mut random = Random(terms.map(|term| term as u32).collect());
        random.0.rotate_left(3);
        for _ in 0..310 {
            random.draw();
        }
        random
    }

    fn draw(&mut self) -> u32 {
        let term = self.0[0].wrapping_add(self.0[28]);
        self.0.pop_front();
        self.0.push_back(term);
        term >> 1
    }
}

impl Machine<'_> {
    pub(super) fn stdlib_function(&mut self, arguments: &Arguments) -> Reply {
        match arguments.name.trim_start_matches("__isoc23_") {
            "malloc" => word(self.malloc(arguments.int()?, 16)),
            "calloc" => {
                let [count, size] = arguments.ints()?;
                word(self.malloc(count.saturating_mul(size), 16))
            }
            "aligned_alloc" | "memalign" => {
                let [align, size] = arguments.ints()?;
                word(self.malloc(size, align))
            }
            "posix_memalign" => {
                let [result, align, size] = arguments.ints()?;
                let address = self.malloc(size, align);
                if address == 0 { int(libc::ENOMEM) } else { self.memory.store(result, 8, address).and(int(0)) }
            }
            "realloc" => {
                let [old, size] = arguments.ints()?;
                let kept = if old == 0 { 0 } else { self.memory.heap_size(old)?.min(size) };
                let new = if size == 0 && old != 0 { 0 } else { self.malloc(size, 16) };
                if old != 0 && (new != 0 || size == 0) {
                    let bytes = self.memory.read(old, kept)?.to_vec();
                    self.memory.write_bytes(new, &bytes)?;
                    self.memory.free(old)?;
                }
                word(new)
            }
            "free" => match arguments.int()? {
                0 => nothing(),
                address => self.memory.free(address).and(nothing()),
            },
            "abort" => Err(Reason::Abort),
            name @ ("exit" | "_exit" | "_Exit") => {
                if name != "exit" {
                    self.library.exit_handlers.clear();
                }
                Err(Reason::Exit(arguments.int()? as i32))
            }
            "atexit" => {
                self.library.exit_handlers.push(arguments.int()?);
                int(0)
            }
            "abs" => int((arguments.int()? as i32).wrapping_abs()),
            "labs" | "llabs" | "imaxabs" => word((arguments.int()? as i64).unsigned_abs()),
            "rand" | "random" => int(self.library.random.get_or_insert_with(|| Random::new(1)).draw()),
            "srand" | "srandom" => {
                self.library.random = Some(Random::new(arguments.int()? as u32));
                nothing()
            }
            "getenv" => word(0),
            "__errno_location" => word(self.errno()),
            "atoi" | "atol" | "atoll" => self.parse_number("strtol", arguments.int()?, 0, 10),
            "atof" => self.parse_number("strtod", arguments.int()?, 0, 0),
            name @ ("strtol" | "strtoll" | "strtoul" | "strtoull") => {
                let [text, end, base] = arguments.ints()?;
                self.parse_number(name, text, end, base as i32)
            }
            name @ ("strtod" | "strtof") => {
                let [text, end] = arguments.ints()?;
                self.parse_number(name, text, end, 0)
            }
            "qsort" => self.sort(arguments.ints()?).and(nothing()),
            "bsearch" => self.search(arguments.ints()?),
            _ => Ok(None),
        }
    }

    fn malloc(&mut self, size: u64, align: u64) -> u64 {
        self.memory.allocate(Layout { size, align: align.max(16) }, Origin::Heap).unwrap_or(0)
    }

    fn errno(&mut self) -> u64 {
        *self
            .library
            .statics
            .entry("errno")
            .or_insert_with(|| self.memory.insert(vec![0; 4], 0, Origin::Global("errno")))
    }

    fn parse_number(&mut self, function: &str, address: u64, end: u64, base: i32) -> Reply {
        let text = CString::new(self.memory.string(address)?).expect("a string stops at its NUL");
        let (start, mut stop) = (text.as_ptr(), text.as_ptr().cast_mut());
        // SAFETY: `start` is a C string, `stop` can be written, and `errno` belongs to this thread.
        let (value, error) = unsafe {
            *libc::__errno_location() = 0;
            let value = match function {
                "strtod" => Const::float(Type::F64, libc::strtod(start, &mut stop)),
                "strtof" => Const::float(Type::F32, libc::strtof(start, &mut stop).into()),
                "strtol" | "strtoll" => Const::int(Type::I64, libc::strtoll(start, &mut stop, base)),
                _ => Const::new(Type::I64, libc::strtoull(start, &mut stop, base)),
            };
            (value, *libc::__errno_location())
        };
        if error != 0 {
            let errno = self.errno();
            self.memory.store(errno, 4, error as u64)?;
        }
        if end != 0 {
            self.memory.store(end, 8, address + (stop.addr() - start.addr()) as u64)?;
        }
        Ok(Some(smallvec![value]))
    }

    fn compare(&mut self, function: u64, a: u64, b: u64) -> Result<i32, Reason> {
        if self.library.callbacks == CALLBACK_LIMIT {
            return Err(Reason::DepthLimit);
        }
        self.library.callbacks += 1;
        let results = self.call_address(function, &[a, b].map(|address| Const::new(Type::I64, address)));
        self.library.callbacks -= 1;
        Ok(results?.first().map_or(0, |order| order.bits as i32))
    }

    fn sort(&mut self, [start, count, size, function]: [u64; 4]) -> Result<(), Reason> {
        self.memory.write(start, count.saturating_mul(size))?;
        let elements: Vec<u64> = (0..count).take_while(|_| size > 0).map(|index| start + index * size).collect();
        let mut bytes = Vec::new();
        for element in self.merge_sort(&elements, function)? {
            bytes.extend(self.memory.read(element, size)?);
        }
        self.memory.write_bytes(start, &bytes)
    }

    /// Stable, like glibc's, and content with a comparison that is no order.
    fn merge_sort(&mut self, elements: &[u64], function: u64) -> Result<Vec<u64>, Reason> {
        if elements.len() < 2 {
            return Ok(elements.to_vec());
        }
        let (left, right) = elements.split_at(elements.len() / 2);
        let (left, right) = (self.merge_sort(left, function)?, self.merge_sort(right, function)?);
        let (mut left, mut right, mut merged) = (&left[..], &right[..], Vec::new());
        while let (&[a, ..], &[b, ..]) = (left, right) {
            merged.extend(if self.compare(function, a, b)? <= 0 { &mut left } else { &mut right }.split_off_first());
        }
        Ok([&merged, left, right].concat())
    }

    fn search(&mut self, [key, start, count, size, function]: [u64; 5]) -> Reply {
        let (mut low, mut high) = (0, count);
        while low < high {
            let middle = low.midpoint(high);
            let element = start.wrapping_add(middle.wrapping_mul(size));
            match self.compare(function, key, element)? {
                0 => return word(element),
                ..0 => high = middle,
                _ => low = middle + 1,
            }
        }
        word(0)
    }
}
