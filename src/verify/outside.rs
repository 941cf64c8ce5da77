//! Another C compiler as an oracle. It builds the case as a shared library.

use std::ffi::{CString, c_void};
use std::fmt::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::Command;

use super::case::Case;
use super::native::Executable;
use crate::diagnostic::Diagnostic;
use crate::ir::{Const, Function, Scalar, Type};

const ENTRY: &str = "loopsat_call_from_words";
/// The variable that holds the address of the function, which may be static.
pub const CALLEE: &str = "loopsat_callee";

pub struct Library {
    handle: *mut c_void,
    returns: Vec<Type>,
}

impl Library {
    pub fn build(compiler: &str, flags: &[&str], case: &Case, function: &Function) -> Result<Library, Diagnostic> {
        let cannot = |error| Diagnostic::error(format!("cannot run `{compiler}`: {error}"));
        let directory = tempfile::tempdir().map_err(cannot)?;
        let (source, library) = (directory.path().join("case.c"), directory.path().join("case.so"));
        std::fs::write(&source, format!("{}\n{}", case.source, entry(&case.function, function))).map_err(cannot)?;
        let home = Path::new(&case.name).parent().filter(|home| home.is_dir()).unwrap_or(Path::new("."));
        let mut command = Command::new(compiler);
        command.args(["-w", "-ffp-contract=off", "-shared", "-fPIC", "-Wl,-Bsymbolic", "-iquote"]).arg(home);
        command.args(flags).args(case.options.wrapv.then_some("-fwrapv")).args(&case.options.preprocessor);
        let output = command.arg(&source).arg("-lm").arg("-o").arg(&library).output().map_err(cannot)?;
        if !output.status.success() {
            let said = String::from_utf8_lossy(&output.stderr);
            return Err(Diagnostic::error(format!("`{compiler}` refuses {}:\n{}", case.name, said.trim_end())));
        }
        let path = CString::new(library.as_os_str().as_bytes()).unwrap_or_default();
        // SAFETY: the path is a C string. Only the case's constructors run here, if it has any.
        let handle = unsafe { libc::dlopen(path.as_ptr(), libc::RTLD_LAZY | libc::RTLD_LOCAL) };
        if handle.is_null() {
            return Err(Diagnostic::error(format!("cannot load what `{compiler}` made of {}", case.name)));
        }
        Ok(Library { handle, returns: function.returns.clone() })
    }
}

/// C that calls the function with an array of words. It goes by the IR's types, which say all that the ABI needs.
fn entry(name: &str, function: &Function) -> String {
    let c_type = |ty: Type| match ty.scalar {
        Scalar::F32 => "float",
        Scalar::F64 => "double",
        Scalar::I64 => "long",
        _ => "int",
    };
    let types: Vec<&str> = function.params.iter().map(|param| c_type(function.type_of(param.var))).collect();
    let arguments: Vec<String> =
        types.iter().enumerate().map(|(index, ty)| format!("*({ty} *)(in + {index})")).collect();
    let mut members = String::new();
    for (index, &ty) in function.returns.iter().enumerate() {
        let _ = write!(members, "{} r{index} __attribute__((aligned(8))); ", c_type(ty));
    }
    let (returns, store) = if members.is_empty() { ("void", "") } else { ("struct loopsat_results", "*out = ") };
    format!(
        "struct loopsat_results {{ {members}}};
        void *volatile {CALLEE} = (void *){name};
        void {ENTRY}(long *in, struct loopsat_results *out) {{
            {store}(({returns} (*)({})){CALLEE})({});
        }}\n",
        types.join(", "),
        arguments.join(", ")
    )
}

impl Executable for Library {
    fn address(&self, name: &str) -> Option<*const u8> {
        let name = CString::new(name).ok()?;
        // SAFETY: the handle is open, and the name is a C string.
        let address = unsafe { libc::dlsym(self.handle, name.as_ptr()) };
        (!address.is_null()).then_some(address as *const u8)
    }

    unsafe fn call(&self, _name: &str, arguments: &[Const]) -> Result<Vec<Const>, Diagnostic> {
        let entry = self.address(ENTRY).ok_or_else(|| Diagnostic::error("the library has no entry"))?;
        let words: Vec<u64> = arguments.iter().map(|argument| argument.bits).collect();
        let mut results = vec![0; self.returns.len()];
        // SAFETY: `entry` wrote the function with this signature, a word for each argument and each result.
        unsafe {
            let entry: extern "C" fn(*const u64, *mut u64) = std::mem::transmute(entry);
            entry(words.as_ptr(), results.as_mut_ptr());
        }
        Ok(self.returns.iter().zip(results).map(|(&ty, bits)| Const::new(ty, bits)).collect())
    }
}

impl Drop for Library {
    fn drop(&mut self) {
        // SAFETY: the handle is open, and its code ran only in other processes.
        unsafe { libc::dlclose(self.handle) };
    }
}
