//! Runs an image in this process. Its memory is first writable and then executable, never both.

use std::ffi::CString;

use rustc_hash::FxHashMap;

use super::abi::{self, Arguments, INTEGER_ARGUMENTS, Location};
use super::image::{Image, Section, Target};
use super::registers::{RAX, RDX};
use crate::diagnostic::Diagnostic;
use crate::ir::{Const, Function, Linkage, SourceType, SymbolId, Type};

const PAGE: u64 = 4096;
/// `jmp [rip + 2]`, two bytes of padding, and the address. The last serves as the symbol's entry in the offset table.
const STUB: [u8; 8] = [0xff, 0x25, 2, 0, 0, 0, 0xcc, 0xcc];
const STUB_SIZE: u64 = 16;

#[derive(Clone, Debug)]
pub struct Signature {
    pub params: Vec<(Type, SourceType)>,
    pub returns: Vec<Type>,
}

impl Signature {
    pub fn of(function: &Function) -> Signature {
        let params = function.params.iter().map(|param| (function.type_of(param.var), param.source)).collect();
        Signature { params, returns: function.returns.clone() }
    }
}

/// A module in executable memory.
pub struct Jit {
    /// It is unmapped with the module.
    _mapping: Mapping,
    addresses: FxHashMap<String, u64>,
    signatures: FxHashMap<String, Signature>,
}

struct Mapping {
    start: u64,
    size: usize,
}

impl Mapping {
    fn new(size: usize) -> Result<Mapping, Diagnostic> {
        let (access, kind) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
        // SAFETY: a new anonymous mapping affects no existing memory.
        let start = unsafe { libc::mmap(std::ptr::null_mut(), size, access, kind, -1, 0) };
        if start == libc::MAP_FAILED { Err(system_error("map")) } else { Ok(Mapping { start: start as u64, size }) }
    }

    fn write(&mut self, address: u64, bytes: &[u8]) {
        // SAFETY: the mapping is ours alone, and nothing is written once it is protected.
        let memory = unsafe { std::slice::from_raw_parts_mut(self.start as *mut u8, self.size) };
        memory[(address - self.start) as usize..][..bytes.len()].copy_from_slice(bytes);
    }

    fn protect(&mut self, from: u64, to: u64, access: i32) -> Result<(), Diagnostic> {
        // SAFETY: the pages are within the mapping, and no reference into it is alive.
        let status = unsafe { libc::mprotect(from as *mut libc::c_void, (to - from) as usize, access) };
        if status == 0 { Ok(()) } else { Err(system_error("protect")) }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is the whole mapping, and its owner is gone.
        unsafe { libc::munmap(self.start as *mut libc::c_void, self.size) };
    }
}

fn system_error(verb: &str) -> Diagnostic {
    Diagnostic::error(format!("cannot {verb} memory for the code: {}", std::io::Error::last_os_error()))
}

pub fn load(
    image: &Image,
    signatures: FxHashMap<String, Signature>,
    imports: &[(&str, *const u8)],
) -> Result<Jit, Diagnostic> {
    require_processor()?;
    let align = image.sections.iter().map(|contents| contents.align).fold(PAGE, u64::max);
    let mut end = (STUB_SIZE * image.symbols.len() as u64).next_multiple_of(align);
    let offsets = Section::ALL.map(|section| {
        let start = end;
        end += image.section(section).size.next_multiple_of(align);
        start
    });
    let mut mapping = Mapping::new((end + align) as usize)?;
    let base = mapping.start.next_multiple_of(align);
    let start_of = |section: Section| base + offsets[section as usize];
    let stub = |symbol: SymbolId| base + STUB_SIZE * symbol.index() as u64;
    let defined = |index: usize| image.extents[index].map(|extent| start_of(extent.section) + extent.offset);
    let mut found: Vec<Option<u64>> = (0..image.symbols.len()).map(defined).collect();
    let mut address = |symbol: SymbolId| match found[symbol.index()] {
        Some(address) => Ok(address),
        None => import(image, symbol, imports).inspect(|&address| found[symbol.index()] = Some(address)),
    };

    for section in Section::ALL {
        mapping.write(start_of(section), &image.section(section).bytes);
        for fixup in &image.section(section).fixups {
            let field = start_of(section) + fixup.offset;
            let target = match fixup.target {
                Target::Absolute(symbol) => {
                    mapping.write(field, &address(symbol)?.wrapping_add_signed(fixup.addend).to_le_bytes());
                    continue;
                }
                Target::Callee(symbol) if image.extents[symbol.index()].is_some() => address(symbol)?,
                Target::Symbol(symbol) => address(symbol)?,
                Target::Section(section) => start_of(section),
                Target::Callee(symbol) | Target::Got(symbol) => {
                    mapping.write(stub(symbol), &[STUB, address(symbol)?.to_le_bytes()].concat());
                    stub(symbol) + if matches!(fixup.target, Target::Got(_)) { STUB.len() as u64 } else { 0 }
                }
            };
            let distance = i32::try_from(target.wrapping_add_signed(fixup.addend).wrapping_sub(field) as i64);
            let distance = distance.map_err(|_| Diagnostic::error("the code cannot reach all of its data"))?;
            mapping.write(field, &distance.to_le_bytes());
        }
    }
    mapping.protect(base, start_of(Section::ReadOnly), libc::PROT_READ | libc::PROT_EXEC)?;
    mapping.protect(start_of(Section::ReadOnly), start_of(Section::Writable), libc::PROT_READ)?;
    let names = image.symbols.iter().enumerate();
    let addresses = names.filter_map(|(index, symbol)| Some((symbol.name.clone(), defined(index)?))).collect();
    Ok(Jit { _mapping: mapping, addresses, signatures })
}

fn require_processor() -> Result<(), Diagnostic> {
    use std::arch::is_x86_feature_detected as has;
    if has!("avx2") && has!("bmi1") && has!("bmi2") && has!("fma") && has!("lzcnt") {
        return Ok(());
    }
    Err(Diagnostic::error("this processor cannot run x86-64-v3 code").with_help("`--interp` interprets the program"))
}

/// The address of a symbol that the module does not define.
fn import(image: &Image, symbol: SymbolId, imports: &[(&str, *const u8)]) -> Result<u64, Diagnostic> {
    let symbol = &image.symbols[symbol.index()];
    if let Some(&(_, address)) = imports.iter().find(|&&(name, _)| name == symbol.name) {
        return Ok(address as u64);
    }
    let name = CString::new(symbol.name.as_str()).unwrap_or_default();
    // SAFETY: both strings are terminated, and a null handle means the default search.
    let lookup = |library| unsafe { libc::dlsym(library, name.as_ptr()) } as u64;
    // SAFETY: loading the maths library runs no code of ours. It stays loaded.
    let maths = || unsafe { libc::dlopen(c"libm.so.6".as_ptr(), libc::RTLD_NOW) };
    let address = Some(lookup(libc::RTLD_DEFAULT)).filter(|&address| address != 0).unwrap_or_else(|| lookup(maths()));
    if address == 0 && symbol.linkage != Linkage::Weak {
        return Err(Diagnostic::error(format!("`{}` is not defined here or in the C library", symbol.name)));
    }
    Ok(address)
}

impl Jit {
    /// Where a function or object that the module defines lies.
    pub fn address(&self, name: &str) -> Option<*const u8> {
        self.addresses.get(name).map(|&address| address as *const u8)
    }

    /// Calls a function with scalar arguments of its parameters' types.
    ///
    /// # Safety
    /// The function runs in this process, so it must be defined for these arguments.
    pub unsafe fn call(&self, name: &str, arguments: &[Const]) -> Result<Vec<Const>, Diagnostic> {
        let signature =
            self.signatures.get(name).ok_or_else(|| Diagnostic::error(format!("there is no function `{name}`")))?;
        // SAFETY: the caller vouches for the function and its arguments.
        Ok(unsafe { Invocation::new(signature, arguments)?.run(self.addresses[name] as *const u8) })
    }
}

/// Arguments that are laid out for a call to any function of one signature.
pub struct Invocation {
    integers: [u64; 6],
    floats: [u64; 8],
    stack: Vec<u8>,
    returns: Vec<Type>,
}

impl Invocation {
    /// # Safety
    /// The argument for an object that is passed by value must be its address.
    pub unsafe fn new(signature: &Signature, arguments: &[Const]) -> Result<Invocation, Diagnostic> {
        if !arguments.iter().map(|argument| argument.ty).eq(signature.params.iter().map(|&(ty, _)| ty)) {
            return Err(Diagnostic::error("the arguments do not match the function's parameters"));
        }
        let mut call =
            Invocation { integers: [0; 6], floats: [0; 8], stack: Vec::new(), returns: signature.returns.clone() };
        let mut places = Arguments::default();
        for (argument, &(ty, source)) in arguments.iter().zip(&signature.params) {
            match places.param(ty, source) {
                Location::Register(register) => match INTEGER_ARGUMENTS.iter().position(|&known| known == register) {
                    Some(position) => call.integers[position] = argument.bits,
                    None => call.floats[register.hw_enc()] = argument.bits,
                },
                Location::Stack(offset) => {
                    call.stack.resize(offset as usize, 0);
                    if let SourceType::ByValue(layout) = source {
                        // SAFETY: the caller promises that the object is there.
                        call.stack.extend(unsafe {
                            std::slice::from_raw_parts(argument.bits as *const u8, layout.size as usize)
                        });
                    } else {
                        call.stack.extend(argument.bits.to_le_bytes());
                    }
                }
            }
        }
        call.stack.resize(places.stack as usize, 0);
        Ok(call)
    }

    /// # Safety
    /// `function` must have the signature, and be defined for the arguments.
    pub unsafe fn run(&self, function: *const u8) -> Vec<Const> {
        // SAFETY: the caller vouches for it.
        let [rax, rdx, xmm0, xmm1] = unsafe { self.enter(function) };
        let value = |(&ty, register): (&Type, regalloc2::PReg)| match register {
            RAX => Const::new(ty, rax),
            RDX => Const::new(ty, rdx),
            _ => Const::new(ty, [xmm0, xmm1][register.hw_enc()]),
        };
        self.returns.iter().zip(abi::results(self.returns.iter().copied())).map(value).collect()
    }

    /// Returns the four registers that may hold results.
    ///
    /// # Safety
    /// As for `run`.
    pub unsafe fn enter(&self, function: *const u8) -> [u64; 4] {
        let [mut rax, mut rdx, mut xmm0, mut xmm1] =
            [self.stack.len() as u64, self.integers[2], self.floats[0], self.floats[1]];
        // SAFETY: the arguments are where System V puts them, and `r12`, which the callee keeps, restores the stack.
        unsafe {
            std::arch::asm!(
                "mov r12, rsp",
                "sub rsp, rax",
                "and rsp, -64",
                "2: sub rax, 8",
                "jb 3f",
                "mov r13, [r10 + rax]",
                "mov [rsp + rax], r13",
                "jmp 2b",
                "3: mov eax, 8",
                "call r11",
                "mov rsp, r12",
                in("r10") self.stack.as_ptr(), in("r11") function, inout("rax") rax, out("r12") _, out("r13") _,
                in("rdi") self.integers[0], in("rsi") self.integers[1], inout("rdx") rdx,
                in("rcx") self.integers[3], in("r8") self.integers[4], in("r9") self.integers[5],
                inout("xmm0") xmm0, inout("xmm1") xmm1, in("xmm2") self.floats[2], in("xmm3") self.floats[3],
                in("xmm4") self.floats[4], in("xmm5") self.floats[5], in("xmm6") self.floats[6], in("xmm7") self.floats[7],
                clobber_abi("sysv64"),
            );
        }
        [rax, rdx, xmm0, xmm1]
    }
}
