//! A C function being written: its choices, its parameters with their values, and its text.

use std::fmt;

use arbitrary::Unstructured;

use super::{CType, Draft, Expr};
use crate::egraph::RuleSet;
use crate::front::Language;
use crate::ir::Type;
use crate::verify::case::Case;
use crate::verify::random::{Random, Values};
use crate::verify::sketch::{Need, Sketch};

/// How many sets of arguments a case has.
const RUNS: u64 = 6;

/// Adds formatted lines to a kernel's body. The arguments may make choices of their own.
macro_rules! emit {
    ($kernel:expr, $($format:tt)*) => {{
        let text = format!($($format)*);
        $kernel.lines(&text)
    }};
}
pub(super) use emit;

/// A pointer parameter. It prints as its name.
#[derive(Clone, Debug)]
pub struct Array {
    /// The pointer's name, with the type and size of its elements.
    element: Expr,
}

impl Array {
    pub fn ty(&self) -> CType {
        self.element.ty
    }

    pub fn at(&self, index: impl fmt::Display) -> Expr {
        Expr { text: format!("{}[{index}]", self.element), ..self.element.clone() }
    }
}

impl fmt::Display for Array {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.element.fmt(out)
    }
}

pub struct Kernel<'a> {
    choices: Unstructured<'a>,
    pub rules: &'a RuleSet,
    /// In `.tac`, a family declares its parameters and returns by itself.
    pub language: Language,
    /// Signed arithmetic wraps.
    pub wrapv: bool,
    /// Floats may be reassociated. A family that sets it keeps to small whole numbers, whose arithmetic is exact.
    pub fast_math: bool,
    /// The rank of the plan that nests are to take.
    pub plan: usize,
    /// Expressions may divide, shift by a variable and count bits. Without that they suit vector lanes.
    pub scalar_operators: bool,
    seed: u64,
    prelude: String,
    declarations: Vec<String>,
    needs: Vec<Need>,
    body: String,
    returns: Option<String>,
    kept: Vec<Expr>,
    names: u32,
}

impl<'a> Kernel<'a> {
    pub(super) fn new(mut choices: Unstructured<'a>, rules: &'a RuleSet) -> Kernel<'a> {
        Kernel {
            seed: choices.arbitrary().unwrap_or(0),
            wrapv: choices.int_in_range(0..=5) == Ok(5u8),
            choices,
            rules,
            language: Language::C,
            fast_math: false,
            plan: 0,
            scalar_operators: true,
            prelude: String::new(),
            declarations: Vec::new(),
            needs: Vec::new(),
            body: String::new(),
            returns: None,
            kept: Vec::new(),
            names: 0,
        }
    }

    /// Both ends are included. Once the choices run out, it is `low`.
    pub fn between(&mut self, low: i64, high: i64) -> i64 {
        self.choices.int_in_range(low..=high).unwrap_or(low)
    }

    /// Once the choices run out, it is false.
    pub fn chance(&mut self, percent: i64) -> bool {
        self.between(0, 255) * 100 >= (100 - percent) * 256
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        // Two bytes keep the bias small in a long list.
        choices[self.choices.arbitrary::<u16>().map_or(0, usize::from) % choices.len()].clone()
    }

    pub fn random(&mut self) -> Random {
        Random(self.choices.arbitrary::<u32>().map_or(0, u64::from))
    }

    pub fn int_type(&mut self) -> CType {
        if self.chance(35) { self.pick(&[CType::U8, CType::I8, CType::U16, CType::I16]) } else { self.wide_type() }
    }

    /// An integer type that is not promoted.
    pub fn wide_type(&mut self) -> CType {
        self.pick(&[CType::I32, CType::U32, CType::I32, CType::U32, CType::I64, CType::U64])
    }

    pub fn float_type(&mut self) -> CType {
        self.pick(&[CType::F32, CType::F64])
    }

    pub fn any_type(&mut self) -> CType {
        if self.chance(25) { self.float_type() } else { self.int_type() }
    }

    /// A name that nothing else has.
    pub fn fresh(&mut self, stem: &str) -> String {
        self.names += 1;
        format!("{stem}{}", self.names)
    }

    /// Adds a parameter of any form.
    pub fn parameter(&mut self, declaration: String, need: Need) {
        self.declarations.push(declaration);
        self.needs.push(need);
    }

    /// Adds an arithmetic parameter.
    pub fn scalar(&mut self, name: &str, ty: CType, values: Values) -> Expr {
        self.parameter(format!("{ty} {name}"), Need::Scalar { ty: ty.ir, signed: ty.signed, values });
        Expr::holding(name, ty, values)
    }

    /// Adds a trip count of some integer type. A signed one is sometimes negative.
    pub fn count(&mut self, name: &str, most: i64) -> Expr {
        let ty = self.pick(&[CType::I32, CType::I32, CType::I32, CType::U64, CType::I64, CType::U32]);
        self.scalar(name, ty, Values::Count(most))
    }

    /// Adds a pointer that, in some runs, overlaps an earlier one. Now and then it is `restrict` instead.
    pub fn array(&mut self, name: &str, ty: CType, values: Values) -> Array {
        let restrict = self.chance(12);
        self.pointer(format!("{ty} *{}{name}", if restrict { "restrict " } else { "" }), ty.ir, values, !restrict);
        Array { element: Expr::holding(name, ty, values) }
    }

    /// Adds a pointer that overlaps no other, though the compiler is not told so.
    pub fn separate_array(&mut self, name: &str, ty: CType, values: Values) -> Array {
        self.pointer(format!("{ty} *{name}"), ty.ir, values, false);
        Array { element: Expr::holding(name, ty, values) }
    }

    /// Adds a pointer with its own `declaration`, such as `double a[n][n]` or `struct point *p`.
    pub fn pointer(&mut self, declaration: String, element: Type, values: Values, overlaps: bool) {
        self.parameter(declaration, Need::Pointer { element, values, overlaps, length: None });
    }

    /// Adds to the body. Indentation follows the braces; one statement a line reduces best.
    pub fn lines(&mut self, text: &str) {
        self.body.extend([text, "\n"]);
    }

    /// Adds to what comes before the function.
    pub fn prelude(&mut self, text: &str) {
        self.prelude.extend([text, "\n"]);
    }

    /// Declares a variable outside any loop, whose last value is part of the result.
    pub fn local(&mut self, name: &str, ty: CType, initial: impl fmt::Display) -> Expr {
        emit!(self, "{ty} {name} = {initial};");
        self.keep(Expr::new(name, ty));
        Expr::new(name, ty)
    }

    /// Makes the value that `value` has at the end part of the result.
    pub fn keep(&mut self, value: Expr) {
        self.kept.push(value);
    }

    /// The family will end the function itself. Otherwise it returns an `unsigned long` made of what was kept.
    pub fn returns(&mut self, ty: impl fmt::Display) {
        self.returns = Some(ty.to_string());
    }

    /// Writes a loop in which `name` rises from 0 to below `count`, in some spelling. The body must not `continue`.
    pub fn upward(&mut self, name: &str, count: &Expr, body: impl FnOnce(&mut Self, &Expr)) {
        let ty = if count.ty.signed && self.chance(25) { CType::I64 } else { count.ty };
        let (open, close) = match self.between(0, 11) {
            7 => (format!("for ({ty} {name} = 0; {count} > {name}; {name} += 1) {{"), "}".to_owned()),
            8 => (
                format!("if ({count} > 0) {{\nfor ({ty} {name} = 0; {name} != {count}; ++{name}) {{"),
                "}\n}".to_owned(),
            ),
            9 if count.ty.signed => {
                (format!("for ({ty} {name} = 0; {name} <= {count} - 1; {name}++) {{"), "}".to_owned())
            }
            10 => (format!("{{\n{ty} {name} = 0;\nwhile ({name} < {count}) {{"), format!("{name}++;\n}}\n}}")),
            11 => {
                (format!("if ({count} > 0) {{\n{ty} {name} = 0;\ndo {{"), format!("}} while (++{name} < {count});\n}}"))
            }
            _ => (format!("for ({ty} {name} = 0; {name} < {count}; {name}++) {{"), "}".to_owned()),
        };
        self.lines(&open);
        body(self, &Expr { text: name.to_owned(), ty, magnitude: count.magnitude });
        self.lines(&close);
    }

    /// Like `upward`, but the loop may also fall, start late or take longer steps.
    pub fn counted(&mut self, name: &str, count: &Expr, body: impl FnOnce(&mut Self, &Expr)) {
        let ty = count.ty;
        match self.between(0, 13) {
            10 if ty.signed => emit!(self, "for ({ty} {name} = {count} - 1; {name} >= 0; {name}--) {{"),
            11 => emit!(self, "for ({ty} {name} = {count}; {name}-- > 0;) {{"),
            12 => emit!(self, "for ({ty} {name} = {}; {name} < {count}; {name}++) {{", self.between(1, 3)),
            13 => {
                let (test, step) = (self.pick(&["<", "<="]), self.between(2, 4));
                emit!(self, "for ({ty} {name} = 0; {name} {test} {count}; {name} += {step}) {{")
            }
            _ => return self.upward(name, count, body),
        }
        body(self, &Expr { text: name.to_owned(), ..count.clone() });
        self.lines("}");
    }

    /// Returns what was kept: integers in a hash, and floats through a pointer because a NaN's bits may vary.
    fn return_kept(&mut self) {
        let (floats, integers): (Vec<_>, Vec<_>) =
            std::mem::take(&mut self.kept).into_iter().partition(|kept| kept.ty.is_float());
        if !floats.is_empty() {
            self.separate_array("floats", CType::F64, Values::OneOf(&[0]));
            floats.iter().enumerate().for_each(|(index, value)| emit!(self, "floats[{index}] = {value};"));
        }
        if let [only] = &integers[..] {
            return emit!(self, "return {only};");
        }
        self.lines("unsigned long result = 0;");
        integers.iter().for_each(|value| emit!(self, "result = result * 1000003 + {value};"));
        self.lines("return result;");
    }

    fn source(&mut self) -> String {
        if self.language == Language::Tac {
            let lines = self.body.lines().flat_map(|line| [if line.ends_with(':') { "" } else { "  " }, line, "\n"]);
            return format!("func @kernel({}) {{\n{}}}\n", self.declarations.join(", "), lines.collect::<String>());
        }
        if self.returns.is_none() {
            self.return_kept();
        }
        let returns = self.returns.as_deref().unwrap_or("unsigned long");
        let parameters = if self.declarations.is_empty() { "void".to_owned() } else { self.declarations.join(", ") };
        indented(&format!("{}{returns} kernel({parameters}) {{\n{}}}", self.prelude, self.body))
    }

    pub(super) fn finish(mut self, family: &'static str) -> Draft {
        let mut case = Case::new("kernel", self.source(), self.language, "kernel");
        case.options.wrapv = self.wrapv;
        (case.fast_math, case.plan) = (self.fast_math, self.plan);
        let mut random = Random(self.seed);
        Draft { family, case, sketches: (0..RUNS).map(|run| Sketch::draw(&self.needs, run, &mut random)).collect() }
    }
}

/// Lays out `source` by its braces.
pub fn indented(source: &str) -> String {
    let mut depth = 0usize;
    let mut text = String::new();
    for line in source.lines().map(str::trim).filter(|line| !line.is_empty()) {
        text.extend([&"    ".repeat(depth.saturating_sub(line.starts_with('}').into())), line, "\n"]);
        depth = (depth + line.matches('{').count()).saturating_sub(line.matches('}').count());
    }
    text
}
