//! Run-time divisors and recurrences.

use super::{CType, Expr, Family, Kernel, Values, emit, family};

pub const FAMILIES: &[Family] = &[
    family("divisors", 4, divisors),
    family("wraps", 3, wraps),
    family("polynomials", 2, polynomials),
    family("triangles", 2, triangles),
    family("linear", 2, linear),
    family("modular", 2, modular),
    family("fed-recurrences", 4, fed),
    family("bit-scans", 3, bit_scans),
    family("crcs", 2, crcs),
    family("shift-registers", 1, shift_registers),
];

fn unsigned_type(k: &mut Kernel) -> CType {
    k.pick(&[CType::U32, CType::U64, CType::U32, CType::U64, CType::U16, CType::U8])
}

/// A constant or a parameter, of a type whose arithmetic wraps.
fn coefficient(k: &mut Kernel, ty: CType) -> Expr {
    let (name, ty) = (k.fresh("c"), if ty.bits() == 64 { CType::U64 } else { CType::U32 });
    match k.between(0, 2) {
        0 => Expr::literal(ty, k.between(1, 33) as u64),
        1 => k.constant(ty),
        _ => k.scalar(&name, ty, Values::Any),
    }
}

/// A local variable that starts with a parameter's value, or a constant.
fn seeded(k: &mut Kernel, name: &str, ty: CType) -> Expr {
    let seed = if k.chance(70) { k.scalar(&format!("first_{name}"), ty, Values::Any) } else { k.constant(ty) };
    k.local(name, ty, seed)
}

fn divisors(k: &mut Kernel) {
    let n = k.count("n", 80);
    let ty = k.int_type();
    let values = if k.chance(15) { Values::Between(-2, 2) } else { Values::Divisor };
    let divisor_type = if k.chance(80) { ty } else { k.int_type() };
    let (a, d) = (k.array("a", ty, Values::Any), k.scalar("d", divisor_type, values));
    k.local("total", CType::U64, 0);
    k.counted("i", &n, |k, i| {
        let dividend = k.pick(&["a[i]", "a[i]", "a[i]", "(unsigned long)a[i] * a[i + 1]", "(long)a[i] * a[i + 1]"]);
        let result = format!("{dividend} {}", k.pick(&["/ d", "% d", "% d == 0", "% d != 0"]));
        match k.between(0, 6) {
            6 => emit!(k, "total = {result} ? total * 3 : total ^ 5;"),
            0 => emit!(k, "total += {result};"),
            1 => emit!(k, "if ({d} != 0) {} = {result};", a.at(i)),
            2 => emit!(k, "total = total * 3 ^ {result};\nif ({} == 1) break;", a.at(i)),
            _ => emit!(k, "{} = {result};", a.at(i)),
        }
    });
}

fn wraps(k: &mut Kernel) {
    let most = k.pick(&[200, 200, 700]);
    let n = k.count("n", most);
    let ty = k.wide_type();
    let (out, a) = (k.array("out", CType::U32, Values::Any), k.array("a", CType::U32, Values::Any));
    let periods = k.pick(&[Values::Between(1, 70), Values::Between(14, 40), Values::OneOf(&[-5, 1, 2, 16, 64, 65])]);
    let m = if k.chance(80) { k.scalar("m", ty, periods) } else { Expr::int(k.pick(&[3, 4, 13, 64, 70, 128])) };
    let offsets = k.pick(&[Values::Between(0, 99), Values::Small, Values::Any]);
    k.scalar("offset", ty, offsets);
    k.scalar("start", ty, Values::Between(0, 20));
    k.local("j", ty, "start");
    k.local("total", CType::U64, 0);
    k.counted("i", &n, |k, i| {
        let counter = k.pick(&["i", "i", "(i + offset)", "(3 * i + 1)", "(i * start)"]);
        match k.between(0, 6) {
            0 => emit!(k, "total += {} * a[{counter} % {m}];", a.at(i)),
            1 => emit!(k, "{} = a[{counter} / {m} * 3 + {counter} % {m}];", out.at(i)),
            2 => emit!(k, "total = total * 5 + {counter} % {m} - {counter} / {m} + i % (start + 1);"),
            3 => emit!(k, "if ({counter} % {m} == 0) out[i / {m}] = i;"),
            4 => emit!(k, "{} ^= a[{counter} & 63];", out.at(i)),
            _ => {
                emit!(k, "{} += a[j];", out.at(i));
                match k.pick(&["%", "==", ">=", "<"]) {
                    "%" => emit!(k, "j = (j + 1) % {m};"),
                    "<" => emit!(k, "j = j + 1 < {m} ? j + 1 : 0;"),
                    test => emit!(k, "if (++j {test} {m}) j = 0;"),
                }
            }
        }
    });
}

/// A sum of products of `factors`.
fn polynomial(k: &mut Kernel, ty: CType, factors: &[&str]) -> String {
    let term = |k: &mut Kernel| {
        let first = coefficient(k, ty).to_string();
        (0..k.between(0, 3)).fold(first, |product, _| format!("{product} * {}", k.pick(factors)))
    };
    let first = term(k);
    (0..k.between(0, 2)).fold(first, |sum, _| format!("{sum} {} {}", k.pick(&["+", "-"]), term(k)))
}

fn polynomials(k: &mut Kernel) {
    k.scalar_operators = false;
    let n = k.count("n", 300);
    let (ty, other) = (unsigned_type(k), unsigned_type(k));
    seeded(k, "x", ty);
    seeded(k, "y", other);
    let out = k.chance(35).then(|| k.array("out", ty, Values::Any));
    let body = |k: &mut Kernel, i: &Expr| match &out {
        Some(out) if k.chance(60) => emit!(k, "{} = {};", out.at(i), polynomial(k, ty, &["i"])),
        _ => {
            emit!(k, "x += {};", polynomial(k, ty, &["i"]));
            match k.between(0, 3) {
                0 => emit!(k, "y += {};", polynomial(k, other, &["i", "x"])),
                1 => emit!(k, "y = (y + x) & {};", k.pick(&["0xff", "0x7fffffff", "0xfff0"])),
                _ => {}
            }
            out.iter().for_each(|out| emit!(k, "{} = x;", out.at(i)));
        }
    };
    if k.chance(25) {
        k.scalar("step", n.ty, Values::Between(1, 7));
        emit!(k, "for ({} i = 1; i {} n; i += step) {{", n.ty, k.pick(&["<", "<="]));
        body(k, &Expr::new("i", n.ty));
        k.lines("}");
    } else {
        k.counted("i", &n, body);
    }
}

fn triangles(k: &mut Kernel) {
    let n = k.count("n", 20);
    k.scalar("m", n.ty, Values::Count(24));
    let ty = unsigned_type(k);
    seeded(k, "x", ty);
    seeded(k, "y", ty);
    k.counted("i", &n, |k, _| {
        let names = &["i", "j", "l"][..k.between(2, 3) as usize];
        for pair in names.windows(2) {
            let (outer, inner) = (pair[0], pair[1]);
            let (from, to) = k.pick(&[("0", "@"), ("@", "n"), ("@ + 1", "n"), ("0", "m"), ("@", "m"), ("1", "2 * @")]);
            let (from, to, test) = (from.replace('@', outer), to.replace('@', outer), k.pick(&["<", "<", "<="]));
            emit!(k, "for ({} {inner} = {from}; {inner} {test} {to}; {inner}++) {{", n.ty);
        }
        emit!(k, "x += {};", polynomial(k, ty, names));
        for _ in 1..names.len() {
            emit!(k, "{}}}", k.pick(&["", "", "", "y += x;\n", "y = y * 3 + x;\n", "x += y;\n"]));
        }
    });
}

fn linear(k: &mut Kernel) {
    k.scalar_operators = false;
    let n = if k.chance(85) { k.count("n", 500) } else { Expr::int(k.between(0, 400)) };
    let ty = unsigned_type(k);
    for name in ["x", "y", "z"] {
        let ty = if k.chance(90) { ty } else { unsigned_type(k) };
        seeded(k, name, ty);
    }
    let out = k.chance(45).then(|| k.array("out", ty, Values::Any));
    k.counted("i", &n, |k, i| {
        let (a, b) = (coefficient(k, ty), coefficient(k, ty));
        match k.between(0, 6) {
            0 => emit!(k, "x = x * {a} + {b};"),
            1 => emit!(k, "x = (x * {a} + {b}) {};", k.pick(&["& 0x7fffffff", "% 65536", "& 0xffffffffffff"])),
            2 => emit!(k, "{ty} next = {a} * x + y;\nx = y;\ny = next;"),
            3 => emit!(k, "{ty} next = x + y + z;\nx = y;\ny = z;\nz = next;"),
            4 => emit!(k, "y += x;\nx *= {a};"),
            5 => emit!(k, "z += 1u * x * y;\nx *= {a};\ny *= {b};"),
            _ => emit!(k, "x = (x << 3) - x + i;"),
        }
        out.iter().for_each(|out| emit!(k, "{} = {};", out.at(i), k.pick(&["x", "x >> 3", "x ^ y"])));
    });
}

fn modular(k: &mut Kernel) {
    let n = k.count("n", 150);
    let (ty, element) = (k.wide_type(), k.pick(&[CType::U8, CType::U8, CType::U16, CType::I8, CType::I32, CType::U64]));
    let data = k.pick(&[Values::Any, Values::Between(0, 127), Values::Between(-1, 99), Values::Between(0, 1 << 28)]);
    let moduli = Values::OneOf(&[1, 2, 7, 251, 65521, 1_000_000_007, 0x7fff_ffff, 0xffff_fffb, -13]);
    let m = if k.chance(50) { k.scalar("m", ty, moduli) } else { Expr::int(k.pick(&[255, 65521, 1_000_000_007])) };
    let (a, factors) = (k.array("a", element, data), k.pick(&[Values::Between(0, 300), Values::Small, Values::Any]));
    k.scalar("b", ty, factors);
    k.scalar("seed", ty, Values::Between(-1, 9));
    k.local("x", ty, "seed");
    k.local("y", ty, 1);
    let out = k.chance(40).then(|| k.array("out", ty, Values::Any));
    k.counted("i", &n, |k, i| {
        let widened = k.pick(&["x", "(unsigned long)x", "(long)x"]);
        match k.between(0, 6) {
            5 => emit!(k, "x = ({widened} + {}) % {m};", k.pick(&["b", "a[i]", "a[i] * b", "i"])),
            6 => emit!(k, "x = ({widened} * 31 + {}) % {m};", k.pick(&["(a[i] - 1)", "a[i] - 2", "a[i] + 1"])),
            0 => emit!(k, "x = {widened} * b % {m};"),
            1 => emit!(k, "x = ({widened} * 48271 + b) % {m};"),
            2 => emit!(k, "{ty} next = (x + 2 * y) % {m};\nx = y;\ny = next;"),
            3 => emit!(k, "x = (x + {}) % {m};\ny = (y + x) % {m};", a.at(i)),
            _ => emit!(k, "x = ({widened} {} + {}) % {m};", k.pick(&["* 31", "* b", "* 256"]), a.at(i)),
        }
        out.iter().for_each(|out| emit!(k, "{} = x;", out.at(i)));
    });
}

/// Hashes, sums of sums and running totals.
fn fed(k: &mut Kernel) {
    k.scalar_operators = false;
    let n = k.count("n", 300);
    let (ty, element) = (unsigned_type(k), k.int_type());
    let (a, out) = (k.array("a", element, Values::Any), k.array("out", ty, Values::Any));
    let other = if k.chance(80) { ty } else { unsigned_type(k) };
    seeded(k, "x", ty);
    seeded(k, "y", other);
    seeded(k, "z", ty);
    k.counted("i", &n, |k, i| {
        let term = if k.chance(70) { a.at(i) } else { k.expression(ty, &[a.at(i), i.clone()], 1) };
        let m = coefficient(k, ty);
        match k.between(0, 8) {
            0 => emit!(k, "x = x * {m} + {term};"),
            1 => emit!(k, "x = ((x << 5) + x - {term}){};", k.pick(&["", " & 0x7fffffff"])),
            2 => emit!(k, "x = (x + {term}) * {m};"),
            3 => emit!(k, "x += {term};\ny += x;{}", k.pick(&["", "", "\nz += y;"])),
            4 => emit!(k, "y += x * {term};\nx *= {m};"),
            5 => emit!(k, "{} = x;\nx += {term};", out.at(i)),
            6 => emit!(k, "if ({term} {} x) x = {term};\n{} = x;", k.pick(&["<", ">"]), out.at(i)),
            _ => emit!(k, "x {}= {term};\n{} = x;", k.pick(&["+", "+", "-", "^", "|"]), out.at(i)),
        }
        if k.chance(10) {
            emit!(k, "{} = y;", out.at(i));
        }
    });
}

fn bit_scans(k: &mut Kernel) {
    let n = k.count("n", 12);
    let ty = if k.chance(75) { unsigned_type(k) } else { k.int_type() };
    let (width, unsigned) = (ty.bits(), ty.unsigned());
    let top = Expr::literal(unsigned.promoted(), 1 << (width - 1));
    k.array("a", ty, Values::Any);
    k.array("out", ty, Values::Any);
    let counter_type = k.int_type().unsigned();
    seeded(k, "c", counter_type);
    k.upward("i", &n, |k, _| {
        emit!(k, "{ty} x = a[i];\n{unsigned} y = a[i + 1], mask = 1;\nint b = 0;");
        let tally =
            k.pick(&["c++;", "c += x & 1;", "if (x & 1) c += 3;", "c ^= x & 1;", "if (x % 2 == 0) c++;", "c ^= 1;"]);
        let nonzero = if ty.signed { "x > 0" } else { k.pick(&["x", "x != 0", "x > 0", "x > 1", "x >= 16"]) };
        let shift = k.pick(&["x >>= 1", "x >>= 1", "x /= 2", "x >>= 4", "x >>= 7"]);
        match k.between(0, 11) {
            11 => emit!(k, "do {tally} while (x &= x - 1);"),
            0 | 1 => emit!(k, "while ({nonzero}) {{\n{tally}\n{shift};\n}}"),
            2 => emit!(k, "do {{\n{tally}\n{shift};\n}} while ({nonzero});"),
            3 => emit!(k, "for (; {nonzero}; {}) {tally}", k.pick(&["x &= x - 1", "x -= x & -x", "x ^= x & -x"])),
            4 => emit!(k, "while (x && {}) {{\n{tally}\nx >>= 1;\n}}", k.pick(&["!(x & 1)", "x % 2 == 0"])),
            5 => emit!(k, "for (; b < {width} && {}(y & {top}); b++) y <<= 1;", k.pick(&["!", ""])),
            6 => emit!(k, "for (; b < {}; b++) c += (y >> b) & 1;", k.pick(&[width, width - 3])),
            7 => emit!(k, "for (; mask && !(y & mask); mask <<= 1) b++;"),
            8 => emit!(k, "for (x |= 64; ((x | y) & 1) == 0; b++) x >>= 1, y >>= 1;"),
            9 => emit!(k, "for (y /= 4; mask {} y; mask *= 2) b++;", k.pick(&["<", "<="])),
            _ => emit!(k, "for (; y; y <<= 1) c += (y & {top}) != 0;"),
        }
        emit!(k, "out[i] = {};", k.pick(&["b", "x", "x ^ y ^ b", "mask ^ b"]));
    });
}

fn crcs(k: &mut Kernel) {
    let n = k.count("n", 70);
    let ty = unsigned_type(k);
    let element = k.pick(&[CType::U8, CType::U8, CType::I8, CType::U16]);
    let data = k.array("data", element, Values::Any);
    let width = if k.chance(75) { ty.bits() } else { k.between(8, ty.bits().into()) as u32 };
    let bits = k.random().bits() >> (64 - width);
    let poly = if k.chance(80) { Expr::literal(ty.promoted(), bits) } else { k.scalar("poly", ty, Values::Any) };
    let top = Expr::literal(ty.promoted(), 1 << (width - 1));
    seeded(k, "crc", ty);
    k.counted("i", &n, |k, i| {
        let (byte, each_bit) = (data.at(i), "for (int bit = 0; bit < 8; bit++)");
        match k.between(0, 6) {
            0 => emit!(k, "crc ^= {byte};\n{each_bit} crc = crc & 1 ? (crc >> 1) ^ {poly} : crc >> 1;"),
            1 => emit!(k, "crc ^= {byte};\n{each_bit} crc = (crc >> 1) ^ ({poly} & -({ty})(crc & 1));"),
            2 => emit!(k, "{each_bit} crc = (crc >> 1) ^ ((crc ^ {byte} >> bit) & 1) * {poly};"),
            3 => {
                emit!(k, "crc ^= ({ty}){byte} << {};", width - 8);
                emit!(k, "{each_bit} {{\nif (crc & {top}) crc = crc << 1 ^ {poly};\nelse crc <<= 1;\n}}");
            }
            4 => {
                let step = |entry: u64, _| entry >> 1 ^ if entry & 1 == 1 { bits } else { 0 };
                let entries: Vec<String> = (0..16).map(|nibble| format!("{}u", (0..4).fold(nibble, step))).collect();
                k.prelude(&format!("static const {ty} table[16] = {{ {} }};", entries.join(", ")));
                emit!(k, "crc ^= {byte};\ncrc = crc >> 4 ^ table[crc & 15];\ncrc = crc >> 4 ^ table[crc & 15];");
            }
            5 => emit!(k, "crc = (crc << 5 | crc >> {}) ^ {byte};", ty.bits() - 5),
            _ => emit!(
                k,
                "{ty} from = crc ^ {byte};\nfor (int bit = 0; bit < {width}; bit++) crc = crc << 1 | (from >> bit & 1);"
            ),
        }
        if k.chance(15) {
            emit!(k, "{byte} = crc;");
        }
    });
}

fn shift_registers(k: &mut Kernel) {
    let n = k.count("n", 900);
    let ty = unsigned_type(k);
    seeded(k, "x", ty);
    seeded(k, "y", ty);
    k.counted("i", &n, |k, _| {
        let [a, b, c] = [(); 3].map(|()| k.between(1, i64::from(ty.bits()) - 1));
        match k.between(0, 3) {
            0 => emit!(k, "x ^= x << {a};\nx ^= x >> {b};\nx ^= x << {c};"),
            1 => emit!(k, "x = x >> 1 ^ (x & 1 ? {} : 0);", k.constant(ty)),
            2 => emit!(k, "x = x << 1 | (~(x >> {a} ^ x >> {b}) & 1);"),
            _ => emit!(k, "{ty} next = x ^ x << {a} ^ y >> {b};\nx = y;\ny = next;"),
        }
    });
}
