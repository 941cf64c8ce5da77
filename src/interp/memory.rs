//! Memory as objects with wide gaps between them, so that a stray address belongs to none.
//!
//! The upper bits of an address number a region, and each region has one object in its middle.

use std::cell::Cell;
use std::collections::VecDeque;
use std::ops::Range;

use super::Reason;
use crate::ir::{Layout, SymbolId};

const PAGE: u64 = 4096;
const REGION_BITS: u32 = 36;
/// The most that can be allocated at once.
const CAPACITY: u64 = 4 << 30;
/// A dead object's region is reused once this many others have died after it.
const QUARANTINE: usize = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin<'m> {
    Global(&'m str),
    Stack(Option<&'m str>),
    Heap,
    /// Made by the caller of the interpreter, or by its C library.
    Buffer,
    Table,
    Function(SymbolId),
    /// A global that is defined elsewhere, or is too large.
    Missing(&'m str),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Writable,
    ReadOnly,
    Dead,
}

/// The offsets from the first to the last byte of an object that were accessed in some way.
#[derive(Default)]
struct Span(Cell<(usize, usize)>);

impl Span {
    fn cover(&self, start: usize, size: usize) {
        let (low, high) = self.0.get();
        if start < low || high < start + size {
            self.0.set(if high == 0 { (start, start + size) } else { (low.min(start), high.max(start + size)) });
        }
    }

    fn range(&self) -> Range<usize> {
        self.0.get().0..self.0.get().1
    }
}

struct Object<'m> {
    start: u64,
    bytes: Vec<u8>,
    origin: Origin<'m>,
    state: State,
    touched: Span,
    written: Span,
}

#[derive(Default)]
pub struct Memory<'m> {
    /// Object `k` is in region `k + 1`.
    objects: Vec<Object<'m>>,
    dead: VecDeque<usize>,
    used: u64,
}

fn index_of(address: u64) -> usize {
    ((address >> REGION_BITS) as usize).wrapping_sub(1)
}

impl<'m> Memory<'m> {
    pub fn insert(&mut self, bytes: Vec<u8>, page_offset: u64, origin: Origin<'m>) -> u64 {
        let reused = if self.dead.len() > QUARANTINE { self.dead.pop_front() } else { None };
        let index = reused.unwrap_or(self.objects.len());
        let start = ((index as u64 + 1) << REGION_BITS) + (1 << (REGION_BITS - 1)) + page_offset % PAGE;
        self.used += footprint(bytes.len() as u64);
        let object =
            Object { start, bytes, origin, state: State::Writable, touched: Span::default(), written: Span::default() };
        match reused {
            Some(index) => self.objects[index] = object,
            None => self.objects.push(object),
        }
        start
    }

    /// A zeroed object, if there is room. It ends as near the end of a page as it can, where a bad peek shows.
    pub fn allocate(&mut self, Layout { size, align }: Layout, origin: Origin<'m>) -> Option<u64> {
        let fits = footprint(size) <= CAPACITY.saturating_sub(self.used);
        fits.then(|| self.insert(vec![0; size as usize], size.wrapping_neg() & align.max(1).wrapping_neg(), origin))
    }

    /// An address with no bytes behind it.
    pub fn opaque(&mut self, origin: Origin<'m>) -> u64 {
        self.insert(Vec::new(), 0, origin)
    }

    pub fn protect(&mut self, start: u64) {
        self.objects[index_of(start)].state = State::ReadOnly;
    }

    /// Ends the life of the object at `start`.
    pub fn release(&mut self, start: u64) {
        let object = &mut self.objects[index_of(start)];
        self.used -= footprint(std::mem::take(&mut object.bytes).len() as u64);
        object.state = State::Dead;
        self.dead.push_back(index_of(start));
    }

    /// Frees what `malloc` gave.
    pub fn free(&mut self, address: u64) -> Result<(), Reason> {
        self.heap_size(address).map(|_| self.release(address))
    }

    /// The size of the allocation that is about to be freed.
    pub fn heap_size(&self, address: u64) -> Result<u64, Reason> {
        match self
            .objects
            .get(index_of(address))
            .filter(|object| object.start == address && object.origin == Origin::Heap)
        {
            Some(object) if object.state == State::Dead => Err(Reason::Undefined("memory is freed twice".to_owned())),
            Some(object) => Ok(object.bytes.len() as u64),
            None => Err(Reason::Undefined("what is freed did not come from `malloc`".to_owned())),
        }
    }

    pub fn function_at(&self, address: u64) -> Option<SymbolId> {
        match self.objects.get(index_of(address))? {
            &Object { start, origin: Origin::Function(symbol), .. } if start == address => Some(symbol),
            _ => None,
        }
    }

    /// The bytes from `address` to the end of its object.
    fn tail(&self, address: u64) -> Option<&[u8]> {
        let object = self.objects.get(index_of(address))?;
        object.bytes.get(address.wrapping_sub(object.start) as usize..)
    }

    /// Reads without counting as an access.
    pub fn inspect(&self, address: u64, size: usize) -> Option<&[u8]> {
        self.tail(address)?.get(..size)
    }

    /// The offsets in the object at `start` that were read or written, and those that were written.
    pub fn spans(&self, start: u64) -> (Range<usize>, Range<usize>) {
        let object = &self.objects[index_of(start)];
        (object.touched.range(), object.written.range())
    }

    /// The object and the offset that an access touches, if it lies inside.
    fn touch(&self, address: u64, size: u64) -> Option<(usize, usize)> {
        let index = index_of(address);
        let object = self.objects.get(index)?;
        let (offset, length) = (address.wrapping_sub(object.start), object.bytes.len() as u64);
        if size == 0 || offset > length || size > length - offset {
            return None;
        }
        object.touched.cover(offset as usize, size as usize);
        Some((index, offset as usize))
    }

    pub fn read(&self, address: u64, size: u64) -> Result<&[u8], Reason> {
        match self.touch(address, size) {
            Some((index, offset)) => Ok(&self.objects[index].bytes[offset..offset + size as usize]),
            None if size == 0 => Ok(&[]),
            None => Err(self.fault("read", address, size)),
        }
    }

    pub fn write(&mut self, address: u64, size: u64) -> Result<&mut [u8], Reason> {
        match self.touch(address, size) {
            Some((index, offset)) if self.objects[index].state == State::Writable => {
                let object = &mut self.objects[index];
                object.written.cover(offset, size as usize);
                Ok(&mut object.bytes[offset..offset + size as usize])
            }
            _ if size == 0 => Ok(&mut []),
            _ => Err(self.fault("write", address, size)),
        }
    }

    pub fn write_bytes(&mut self, address: u64, bytes: &[u8]) -> Result<(), Reason> {
        self.write(address, bytes.len() as u64).map(|target| target.copy_from_slice(bytes))
    }

    /// Reads an integer of up to eight bytes.
    pub fn load(&self, address: u64, size: u64) -> Result<u64, Reason> {
        Ok(match *self.read(address, size)? {
            [a, b, c, d, e, f, g, h] => u64::from_le_bytes([a, b, c, d, e, f, g, h]),
            [a, b, c, d] => u32::from_le_bytes([a, b, c, d]).into(),
            ref bytes => bytes.iter().rfold(0, |bits, &byte| bits << 8 | u64::from(byte)),
        })
    }

    pub fn store(&mut self, address: u64, size: u64, bits: u64) -> Result<(), Reason> {
        self.write_bytes(address, &bits.to_le_bytes()[..size as usize])
    }

    /// The bytes at `address` before the first for which `ends` holds, or `limit` of them.
    pub fn scan(&self, address: u64, limit: u64, ends: impl Fn(u8) -> bool) -> Result<&[u8], Reason> {
        let tail = self.tail(address).unwrap_or_default();
        let window = &tail[..tail.len().min(limit as usize)];
        match window.iter().position(|&byte| ends(byte)) {
            Some(end) => self.read(address, end as u64 + 1).map(|_| &window[..end]),
            None if window.len() as u64 == limit => self.read(address, limit),
            None => Err(self.fault("read", address.wrapping_add(tail.len() as u64), 1)),
        }
    }

    /// A C string, without its terminator.
    pub fn string(&self, address: u64) -> Result<&[u8], Reason> {
        self.scan(address, u64::MAX, |byte| byte == 0)
    }

    /// Fills `bytes` from memory that may run off its object. Outside it they are noise, so that relying on them shows.
    pub fn peek(&self, address: u64, bytes: &mut [u8]) -> Result<(), Reason> {
        if address % PAGE + bytes.len() as u64 > PAGE {
            return Err(Reason::Undefined(format!("a peek of {} bytes crosses into another page", bytes.len())));
        }
        let page = address / PAGE;
        let valid = self.objects.get(index_of(address)).is_some_and(|Object { start, bytes, .. }| {
            !bytes.is_empty() && (start / PAGE..=(start + bytes.len() as u64 - 1) / PAGE).contains(&page)
        });
        for (offset, byte) in bytes.iter_mut().enumerate() {
            let at = address + offset as u64;
            let found = self.tail(at).and_then(<[u8]>::first);
            *byte = found
                .copied()
                .unwrap_or_else(|| [0, 0xff, 0x80, 0x5b][(at.wrapping_mul(0x9e37_79b9) >> 13) as usize % 4]);
        }
        if valid { Ok(()) } else { Err(self.fault("peek", address, bytes.len() as u64)) }
    }

    #[cold]
    fn fault(&self, access: &str, address: u64, size: u64) -> Reason {
        let access = format!("a {access} of {size} byte{}", if size == 1 { "" } else { "s" });
        let Some(object) = self.objects.get(index_of(address)) else {
            let place = if address < PAGE {
                "through a null pointer".to_owned()
            } else {
                format!("at {address:#x}, where nothing is")
            };
            return Reason::Undefined(format!("{access} {place}"));
        };
        let name = match object.origin {
            Origin::Global(name) | Origin::Stack(Some(name)) => format!("`{name}`"),
            Origin::Stack(None) => "an object on the stack".to_owned(),
            Origin::Heap => "an allocation".to_owned(),
            Origin::Buffer => "a buffer".to_owned(),
            Origin::Table => "a table".to_owned(),
            Origin::Function(_) => "a function".to_owned(),
            Origin::Missing(name) => {
                return Reason::Unsupported(format!("`{name}`, which is defined elsewhere or too large"));
            }
        };
        let (offset, length) = (address.wrapping_sub(object.start) as i64, object.bytes.len());
        Reason::Undefined(match object.state {
            State::Dead if object.origin == Origin::Heap => format!("{access} in {name} that has been freed"),
            State::Dead => format!("{access} in {name} after its lifetime has ended"),
            _ if self.tail(address).is_some_and(|tail| size <= tail.len() as u64) => {
                format!("{access} to {name}, which is read-only")
            }
            _ => {
                return Reason::OutOfBounds(format!(
                    "{access} out of bounds, at offset {offset} of {name} of {length} bytes"
                ));
            }
        })
    }
}

/// What an object costs the interpreter.
fn footprint(size: u64) -> u64 {
    size.saturating_add(size_of::<Object>() as u64)
}
