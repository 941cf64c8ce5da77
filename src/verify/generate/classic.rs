//! What the classic optimizations look for: state that is kept in memory, and tests that come in runs or twice.

use super::{CType, Family, Kernel, Values, emit, family};

pub const FAMILIES: &[Family] = &[
    family("descriptors", 3, descriptors),
    family("cursors", 3, cursors),
    family("repeated-tests", 4, repeated_tests),
    family("filters", 2, filters),
    family("byte-orders", 2, byte_orders),
];

/// A nest that reads its bounds and strides from memory, which its own stores sometimes reach.
fn descriptors(k: &mut Kernel) {
    let small = Values::Between(0, 5);
    k.array("shape", CType::I32, small);
    let (_, source) = (k.array("out", CType::I32, small), k.array("in", CType::I32, small));
    k.prelude("int *base, width;");
    k.lines("base = out;\nwidth = shape[3];");
    let (target, columns) = (k.pick(&["out", "base"]), k.pick(&["shape[1]", "shape[1]", "width"]));
    let stride = k.pick(&[columns, "shape[2]", "-shape[2]", "6"]);
    let cell = format!("{target}[{}i * {stride} + j]", if stride.starts_with('-') { "30 + " } else { "" });
    k.lines("for (int i = 0; i < shape[0]; i++) {");
    if k.chance(40) {
        emit!(k, "{target}[i] = {};", k.between(0, 3));
    }
    emit!(k, "for (int j = {}; j < {columns}; j++) {{", k.pick(&["0", "0", "0", "1", "i"]));
    match k.between(0, 3) {
        0 => emit!(k, "{cell} = ({} + 1) & 3;", source.at("j")),
        1 => emit!(k, "{target}[i] = ({target}[i] + in[i * {columns} + j]) & 3;"),
        2 => {
            emit!(k, "int sum = 0;\nfor (int l = 0; l < shape[4]; l++) sum += in[l * shape[5] + j];\n{cell} = sum & 3;")
        }
        _ => emit!(k, "{cell} = 0;\nfor (int l = 0; l < shape[4]; l++) {cell} ^= in[l + j] & 3;"),
    }
    k.lines("}\n}\nbase = 0;");
}

/// A position, a limit and a total in memory, behind accessors that check them.
fn cursors(k: &mut Kernel) {
    let n = k.count("n", 40);
    k.array("state", CType::I32, Values::Between(0, 30));
    let ty = k.pick(&[CType::I32, CType::I32, CType::U8, CType::I64]);
    let (out, source) = (k.array("out", ty, Values::Between(0, 30)), k.array("in", ty, Values::Between(0, 30)));
    k.prelude("static __attribute__((noinline)) void hang(void) {\nfor (;;) {\n}\n}");
    let total = k.local("total", CType::U64, 0);
    k.upward("i", &n, |k, i| {
        for _ in 0..k.between(0, 2) {
            let test = k.pick(&["i >= state[1] + 9", "state[0] > 50", "i == state[2]", "state[0] < 0"]);
            emit!(k, "if ({test}) {};", if test.ends_with("< 0") { "hang()" } else { k.pick(&["break", "return i"]) });
        }
        let position = k.pick(&["state[0]++", "++state[0]", "(state[0] += 2)", "state[0] + i", "i"]);
        match k.between(0, 3) {
            0 => emit!(k, "{total} += {};\n{} = 1;", source.at(position), out.at(i)),
            1 => emit!(k, "if ({0} > state[3]) state[3] = {0};", source.at(position)),
            _ => emit!(
                k,
                "{} = ({} + {}) & 31;",
                out.at(position),
                source.at(i),
                k.pick(&["1", "state[2]", "99 / (state[2] + 1)"])
            ),
        }
    });
}

/// Runs of comparisons with constants, searches whose last test is made again, flags, and minima of sums.
fn repeated_tests(k: &mut Kernel) {
    let n = k.count("n", 40);
    let ty = k.int_type();
    let values = k.pick(&[Values::Between(0, 9), Values::Small, Values::Any]);
    let (a, key) = (k.array("a", ty, values), k.scalar("key", ty, values));
    let (total, best) = (k.local("total", CType::U32, 1), k.local("best", CType::I32, key.cast(CType::I32)));
    match k.between(0, 3) {
        0 => {
            let (at, test) = (k.local("at", n.ty, 0), k.pick(&["!=", "<", ">=", "=="]));
            emit!(k, "while ({at} < {n} && a[{at}] {test} {key}) {};", k.pick(&["at++", "a[at++] ^= 1"]));
            let again = k.pick(&["a[at] == key", "key != a[at]", "a[at] < key", "key <= a[at]", "a[at] > key"]);
            emit!(k, "if ({again}) {total} = {}; else a[{at}] = 3;", k.between(2, 9));
        }
        1 => {
            let (at, found) = (k.local("at", n.ty, 0), k.local("found", CType::I32, 0));
            emit!(k, "for (; {at} < {n} && !{found}; {at}++) {{\nif (a[{at}] == {key}) {found} = 1;\n{total} += {at};\n}}");
        }
        2 => k.upward("i", &n, |k, i| {
            let (sign, step) = k.pick(&[("<", "+ 1"), (">", "- 1")]);
            emit!(k, "int x = {}, y = {};", a.at(i), a.at("i + 1"));
            emit!(k, "int most = ({best} {sign} x ? {best} : x) {step};\n{best} = most {sign} y ? most : y;\n{total} += {best};");
        }),
        _ => k.upward("i", &n, |k, i| {
            let (sign, join) = k.pick(&[("==", " || "), ("!=", " && "), ("==", " | ")]);
            let (first, gap) = (k.between(-3, 6), k.pick(&[1, 1, 2, 21, 32]));
            let mut tests: Vec<String> = (0..k.between(2, 4)).map(|at| format!("(c {sign} {})", first + at * gap)).collect();
            if k.chance(30) {
                tests.insert(1, format!("({total} & 1)"));
            }
            emit!(k, "{ty} c = {};\nif ({}) {total} += 5;\n{total} *= {total} | 3;", a.at(i), tests.join(join));
        }),
    }
}

/// Loops that copy or swap some of their elements to a cursor.
fn filters(k: &mut Kernel) {
    let n = k.count("n", 40);
    let (ty, cursor_type) = (k.any_type(), k.wide_type());
    let (a, out) = (k.array("a", ty, Values::Small), k.array("out", ty, Values::Small));
    let (key, at) = (k.scalar("key", ty, Values::Small), k.local("at", cursor_type, 0));
    k.counted("i", &n, |k, i| {
        let (element, skips) = (a.at(i), k.chance(30));
        let test = k.condition(&[element.clone(), a.at("i + 1"), key], 0);
        emit!(k, "if ({test}) {{{}", if skips { "\n} else {" } else { "" });
        match k.between(0, 3) {
            0 => emit!(k, "{} = {element};", out.at("at++")),
            1 => emit!(k, "*{out}++ = {};", k.expression(ty, &[element], 1)),
            2 => emit!(k, "{} = i;\n{at} += 2;", out.at(&at)),
            _ => emit!(k, "{ty} held = {element};\n{element} = {0};\n{0} = held;\n{at}++;", a.at(&at)),
        }
        k.lines("}");
    });
}

/// Words that are put together from the bytes of a value or of memory, now and then with one out of place.
fn byte_orders(k: &mut Kernel) {
    let n = k.count("n", 40);
    let (ty, size) = k.pick(&[(CType::U32, 4), (CType::U64, 8), (CType::U16, 2), (CType::U32, 2), (CType::U32, 3)]);
    let (element, whole) =
        (k.pick(&[CType::U8, CType::U8, CType::U8, CType::I8]), k.pick(&[ty, ty, CType::I32, CType::I64]));
    k.array("bytes", element, Values::Any);
    k.array("a", whole, Values::Any);
    k.array("out", ty, Values::Any);
    k.counted("i", &n, |k, _| {
        let (is_swapped, in_memory) = (k.chance(60), k.chance(50) || 8 * size > whole.bits());
        emit!(k, "{ty} word = 0;");
        for place in 0..size {
            let from = if k.chance(4) {
                0
            } else if is_swapped {
                size - 1 - place
            } else {
                place
            };
            let mask = if k.chance(3) { "0x7f" } else { "0xff" };
            let byte = if in_memory {
                format!("bytes[{size} * i + {from}]")
            } else {
                format!("(a[i] >> {} & {mask})", 8 * from)
            };
            emit!(k, "word {}= ({}){byte} << {};", k.pick(&["|", "|", "+", "^"]), ty.promoted().unsigned(), 8 * place);
            if k.chance(4) {
                emit!(k, "out[i] = word;");
            }
        }
        emit!(k, "out[i] = word;");
    });
}
