//! Reads gcc's command line. A flag is obeyed, passed to the preprocessor or the linker, known to be harmless, or refused.

use std::path::{Path, PathBuf};

use super::warnings::Warnings;
use crate::cli::input::Optimization;
use crate::diagnostic::Diagnostic;
use crate::front::c;
use crate::ir::Visibility;

/// How far to go. Of several, the earliest wins.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Goal {
    Preprocess,
    Check,
    Compile,
    #[default]
    Link,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Item {
    Source {
        path: PathBuf,
        preprocessed: bool,
    },
    /// An object or a library.
    File(PathBuf),
    LinkerFlag(String),
}

#[derive(Default)]
pub struct Flags {
    pub goal: Goal,
    pub output: Option<PathBuf>,
    /// In the order that the linker needs.
    pub items: Vec<Item>,
    pub c: c::Options,
    pub optimization: Optimization,
    /// `None` leaves it to `-ffast-math`.
    pub contract: Option<bool>,
    pub pic: bool,
    pub warnings: Warnings,
    /// `-MD` or `-MMD` asks for a makefile rule beside the object.
    pub dependencies: bool,
    pub dependency_file: Option<PathBuf>,
    pub has_dependency_target: bool,
    pub verbose: bool,
    /// A flag that asks a question, such as `--version`.
    pub query: Option<String>,
    /// Flags that ask for hardening, which loopsat does not add.
    pub unmet: Vec<String>,
    language: Option<String>,
}

// In these lists, `*` stands for any ending.

const PREPROCESSOR_WITH_VALUE: &str = "-I -D -U -include -imacros -isystem -iquote -idirafter -isysroot -Xpreprocessor";
const LINKER_WITH_VALUE: &str = "-l -L -T -Xlinker -z -u -e";
const PREPROCESSOR: &str = "-Wp,* -nostdinc -undef -MP -MG -P -C -CC -H -dM -dD -trigraphs -finput-charset=* \
    -fmacro-prefix-map=* -ffile-prefix-map=* -fworking-directory -fno-working-directory -fpch-preprocess";
const LINKER: &str = "-Wl,* -static* -shared-libgcc -rdynamic -pie -no-pie -s -r -nostdlib -nostartfiles \
    -nodefaultlibs -fuse-ld=*";
const QUERIES: &str = "--version --help -dumpversion -dumpfullversion -dumpmachine -print-* --print-*";

/// They tune gcc's optimizer or its messages, or ask for what loopsat does anyway.
const HARMLESS: &str = "-g* -pipe -pedantic* -m64 -mtune=* -mmmx -msse* -mssse3 -mavx* -mfma -mbmi* -mpopcnt -mlzcnt \
    -mf16c -mmovbe -mfpmath=sse -mno-avx512* -mprefer-vector-width=* -mcmodel=small -m*omit-leaf-frame-pointer \
    --param=* -fpie -fPIE -fno-pie -fno-PIE -fno-common -fno-stack-protector -fno-stack-clash-protection \
    -fcf-protection=none -fno-trapv -fno-openmp -fno-rounding-math -fno-signaling-nans -fno-short-enums \
    -fno-sanitize* -fsigned-bitfields -fhosted -fmessage-length=* -fmax-errors=* -fdebug-prefix-map=* \
    -frandom-seed=* -fexcess-precision=* -fno-delete-null-pointer-checks";

/// The same, after either `-f` or `-fno-`.
const HARMLESS_SWITCHES: &str = "strict-aliasing omit-frame-pointer unroll-* peel-loops unswitch-loops inline* \
    tree-* vect* slp-vectorize loop-* ipa-* align-* gcse* schedule-* reorder-* expensive-optimizations \
    optimize-sibling-calls prefetch-loop-arrays lto* fat-lto-objects plt semantic-interposition function-sections \
    data-sections merge-*constants asynchronous-unwind-tables unwind-tables exceptions diagnostics-* \
    color-diagnostics show-column ident math-errno trapping-math signed-zeros finite-math-only associative-math \
    reciprocal-math unsafe-math-optimizations opt-info* var-tracking* jump-tables";

const HARDENING: &str = "-fstack-protector* -fstack-clash-protection -fcf-protection*";

/// Processors that have x86-64-v3.
const ARCHITECTURES: &str = "native x86-64-v3 x86-64-v4 core-avx2 haswell broadwell skylake* cannonlake cascadelake \
    cooperlake icelake-* tigerlake rocketlake alderlake raptorlake meteorlake *rapids bdver4 znver*";

fn listed(list: &str, word: &str) -> bool {
    list.split_whitespace().any(|entry| match entry.split_once('*') {
        Some((start, end)) => word.strip_prefix(start).is_some_and(|rest| rest.ends_with(end)),
        None => entry == word,
    })
}

fn unsupported(flag: &str) -> Diagnostic {
    Diagnostic::error(format!("`{flag}` is not supported"))
}

impl Flags {
    pub fn parse(arguments: Vec<String>) -> Result<Flags, Diagnostic> {
        let mut flags = Flags::default();
        let mut rest = arguments.into_iter();
        while let Some(word) = rest.next() {
            if word == "-" || !word.starts_with('-') {
                flags.input(word.into())?;
            } else if !flags.switch(&word)? {
                flags.with_value(&word, &mut rest)?;
            }
        }
        if flags.optimization.fast_math {
            flags.c.preprocessor.push("-D__FAST_MATH__".to_owned());
        }
        if flags.pic {
            flags.c.preprocessor.push("-fPIC".to_owned());
        }
        Ok(flags)
    }

    fn input(&mut self, path: PathBuf) -> Result<(), Diagnostic> {
        let extension = path.extension().and_then(|extension| extension.to_str()).unwrap_or_default();
        let preprocessed = match self.language.as_deref().unwrap_or(extension) {
            "c" => false,
            "i" | "cpp-output" => true,
            _ if self.language.is_none() && (path == Path::new("-") || extension == "h") => false,
            other if self.language.is_some() || listed("s S sx asm cc cpp cxx c++ C ii m mm f f90 F F90", other) => {
                let refusal = Diagnostic::error(format!("{} is not C", path.display()));
                return Err(refusal.with_help("compile it with another compiler, and give loopsat the object"));
            }
            _ => {
                self.items.push(Item::File(path));
                return Ok(());
            }
        };
        self.items.push(Item::Source { path, preprocessed });
        Ok(())
    }

    /// Takes a flag that is a single word, if it is one.
    fn switch(&mut self, flag: &str) -> Result<bool, Diagnostic> {
        let switched = flag.strip_prefix("-fno-").or(flag.strip_prefix("-f"));
        let on = !flag.starts_with("-fno-");
        match (flag, switched.unwrap_or_default()) {
            ("-c", _) => self.goal = self.goal.min(Goal::Compile),
            ("-fsyntax-only", _) => self.goal = self.goal.min(Goal::Check),
            ("-E", _) => self.goal = Goal::Preprocess,
            ("-S", _) => return Err(unsupported(flag).with_help("`loopsat opt FILE --emit asm` shows the code")),
            ("-M" | "-MM", _) => {
                self.goal = Goal::Preprocess;
                self.preprocess(flag);
            }
            ("-MD" | "-MMD", _) => {
                self.dependencies = true;
                self.preprocess(flag);
            }
            ("-v", _) => {
                self.verbose = true;
                self.link(flag);
            }
            ("-shared", _) => {
                self.pic = true;
                self.link(flag);
            }
            ("-ansi", _) => self.standard("c89"),
            ("-Ofast", _) => (self.optimization.level, self.optimization.fast_math) = (None, true),
            ("--unchecked-rules", _) => self.optimization.unchecked_rules = true,
            (_, "PIC" | "pic") => self.pic = on,
            (_, "wrapv") => self.c.wrapv = on,
            (_, "strict-overflow") => self.c.wrapv = !on,
            (_, "fast-math") => self.optimization.fast_math = on,
            (_, "unsigned-char") => self.c.unsigned_char = on,
            (_, "signed-char") => self.c.unsigned_char = !on,
            (_, "gnu89-inline") => self.c.gnu89_inline = on,
            (_, "builtin") => self.c.no_builtin = !on,
            ("-ffreestanding", _) => {
                self.c.no_builtin = true;
                self.preprocess(flag);
            }
            _ if flag.starts_with("-fno-builtin-") => self.c.no_builtin = true,
            _ if listed("-O -O0 -O1 -O2 -O3 -O4 -Os -Oz -Og", flag) => {
                self.optimization.level = (flag == "-O0").then(|| "0".to_owned());
            }
            _ if listed("-pthread --sysroot=*", flag) => {
                self.preprocess(flag);
                self.link(flag);
            }
            _ if listed(PREPROCESSOR, flag) => self.preprocess(flag),
            _ if listed(LINKER, flag) => self.link(flag),
            _ if listed(QUERIES, flag) => self.query = Some(flag.to_owned()),
            _ if listed(HARMLESS, flag) || switched.is_some_and(|name| listed(HARMLESS_SWITCHES, name)) => {}
            _ if listed(HARDENING, flag) => self.unmet.push(flag.to_owned()),
            _ if flag == "-w" || flag.starts_with("-W") => self.warnings.flag(flag),
            _ => return flag.split_once('=').map_or(Ok(false), |(name, value)| self.setting(name, value)),
        }
        Ok(true)
    }

    /// Takes `name=value`, if it is a flag of that form.
    fn setting(&mut self, name: &str, value: &str) -> Result<bool, Diagnostic> {
        match (name, value) {
            ("-std" | "--std", _) if listed("c* gnu* iso9899:*", value) && !value.contains('+') => self.standard(value),
            ("-ffp-contract", "fast" | "on" | "off") => self.contract = Some(value == "fast"),
            ("-fvisibility", "default") => self.c.visibility = Visibility::Default,
            ("-fvisibility", "hidden" | "internal") => self.c.visibility = Visibility::Hidden,
            ("-fvisibility", "protected") => self.c.visibility = Visibility::Protected,
            ("-march", _) if listed(ARCHITECTURES, value) => {}
            ("-march", _) => {
                let help = "loopsat's code needs AVX2, BMI2 and FMA: use -march=x86-64-v3 or later";
                return Err(unsupported(&format!("{name}={value}")).with_help(help));
            }
            ("--rules", _) => self.optimization.rules.push(value.into()),
            ("--disable", _) => self.optimization.disable.extend(value.split(',').map(str::to_owned)),
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// Takes a flag whose value is joined to it, or is the next word.
    fn with_value(&mut self, word: &str, rest: &mut impl Iterator<Item = String>) -> Result<(), Diagnostic> {
        const OWN: &str = "-o -x -MF -MT -MQ --param --rules --disable";
        let mut known = [OWN, PREPROCESSOR_WITH_VALUE, LINKER_WITH_VALUE].into_iter().flat_map(str::split_whitespace);
        let flag = known.find(|flag| word.starts_with(flag)).ok_or_else(|| unsupported(word))?;
        let joined = Some(word[flag.len()..].to_owned()).filter(|value| !value.is_empty());
        let value =
            joined.or_else(|| rest.next()).ok_or_else(|| Diagnostic::error(format!("`{flag}` needs a value")))?;
        match flag {
            "-o" => self.output = Some(value.into()),
            "-x" => self.language = (value != "none").then_some(value),
            "-MF" => self.dependency_file = Some(value.into()),
            "--param" => {}
            "--rules" | "--disable" => return self.setting(flag, &value).map(drop),
            _ if listed(LINKER_WITH_VALUE, flag) => self.items.extend([flag.to_owned(), value].map(Item::LinkerFlag)),
            _ => {
                self.has_dependency_target |= matches!(flag, "-MT" | "-MQ");
                self.c.preprocessor.extend([flag.to_owned(), value]);
            }
        }
        Ok(())
    }

    fn standard(&mut self, name: &str) {
        let is_old = listed("*89 *90 *199409", name);
        self.c.gnu89_inline = is_old;
        self.c.free_words = match (name.starts_with("gnu"), is_old) {
            (true, true) => vec!["restrict"],
            (true, false) => Vec::new(),
            (false, true) => vec!["asm", "typeof", "inline", "restrict"],
            (false, false) => vec!["asm", "typeof"],
        };
        self.preprocess(&format!("-std={name}"));
    }

    fn preprocess(&mut self, flag: &str) {
        self.c.preprocessor.push(flag.to_owned());
    }

    fn link(&mut self, flag: &str) {
        self.items.push(Item::LinkerFlag(flag.to_owned()));
    }
}
