//! Loops for the vectorizer: maps, reductions, choices and searches, over narrow, interleaved and strided data.

use super::{CType, Expr, Family, Kernel, Values, emit, family};

pub const FAMILIES: &[Family] = &[
    family("maps", 7, maps),
    family("pixels", 5, pixels),
    family("fields", 4, fields),
    family("branches", 3, branches),
    family("strides", 2, strides),
    family("reductions", 6, reductions),
    family("narrow-sums", 3, narrow_sums),
    family("choices", 4, choices),
    family("hand-overs", 3, hand_overs),
    family("searches", 5, searches),
];

const NARROW: &[CType] = &[CType::U8, CType::U8, CType::I8, CType::U16, CType::I16];

fn maps(k: &mut Kernel) {
    k.scalar_operators = k.chance(20);
    let n = k.count("n", 200);
    let ty = k.any_type();
    let source = if k.chance(60) { ty } else { k.any_type() };
    let (out, a, p) =
        (k.array("out", ty, Values::Any), k.array("a", source, Values::Any), k.scalar("p", ty, Values::Any));
    k.counted("i", &n, |k, i| {
        let other = k.pick(&["i", "i + 1", "2 * i", "3 * i + 1", "n - i", "0"]);
        let mut leaves = vec![a.at(i), a.at(other), out.at(k.pick(&["i", "i", "i + 1", "i + 9"])), p];
        leaves.extend(k.chance(25).then(|| i.clone()));
        if k.chance(25) {
            emit!(k, "if ({})", k.condition(&leaves, 0));
        }
        emit!(k, "{} = {};", out.at(k.pick(&["i", "i", "i", "i + 8", "n - i"])), k.expression(ty, &leaves, 2));
    });
}

/// Narrow arithmetic in the shapes that have instructions of their own, and in others that are nearly those.
fn pixels(k: &mut Kernel) {
    let n = k.count("n", 200);
    let ty = k.pick(NARROW);
    let (other, result) =
        (if k.chance(80) { ty } else { k.pick(NARROW) }, if k.chance(70) { ty } else { k.int_type() });
    let (out, a, b) =
        (k.array("out", result, Values::Any), k.array("a", ty, Values::Any), k.array("b", other, Values::Any));
    let bound = k.pick(&[300, 70_000]);
    k.scalar("p", CType::I32, Values::Between(-bound, bound));
    let half = 1i64 << (ty.bits() - 1);
    let (low, high) = if ty.signed == k.chance(90) { (-half, half - 1) } else { (0, 2 * half - 1) };
    let (low, high) = (low + i64::from(k.chance(10)), high - i64::from(k.chance(10)));
    let (shift, divisor) = (k.pick(&[1, 4, 7, 8, 15, 16, 17]), k.pick(&[2, 3, 8, 10, 255, -3]));
    let order = k.pick(&["<", "<=", ">", ">=", "==", "!="]);
    let unsigned_product = if ty == CType::U16 && other == CType::U16 { "(unsigned)x * y" } else { "x * y" };
    let values = [
        "x + y".to_owned(),
        "x - y".to_owned(),
        "x + p".to_owned(),
        format!("(x + y{}) {}", k.pick(&["", " + 1", " + 2"]), k.pick(&[">> 1", "/ 2"])),
        "x - y < 0 ? y - x : x - y".to_owned(),
        format!("x {order} y ? x - y : {}", k.pick(&["0", "y - x", "y"])),
        format!("x - (x {order} y ? x : y)"),
        format!("{unsigned_product} >> {shift}"),
        format!("(x * 77 + y * 150) >> {shift}"),
        format!("(x + y) {} {divisor}", k.pick(&["/", "%"])),
        format!("x {} (y | 1)", k.pick(&["/", "%"])),
        format!("y ? x / {} : 0", k.pick(&["y", "(p | 1)"])),
        format!("(x * (y & 255) + (x & 127) * (255 - (y & 255))) / {divisor}"),
        format!("x {order} {}p ? {} : {}", k.pick(&["", "(unsigned)"]), k.pick(&["-1", "y", "1"]), k.pick(&["0", "x"])),
        format!("({ty})(x + y) < x ? {high} : ({ty})(x + y)"),
        format!("x + (y < ({ty})~x ? y : ({ty})~x)"),
        "(x | y) - ((x ^ y) >> 1)".to_owned(),
    ];
    k.counted("i", &n, |k, i| {
        emit!(k, "{ty} x = {};\n{other} y = {};\nint v = {};", a.at(i), b.at(i), k.pick(&values));
        match k.between(0, 7) {
            1 => emit!(k, "v = v < {low} ? {low} : v > {high} ? {high} : v;"),
            2 => emit!(k, "if (v > {high}) v = {high};\nif (v < {low}) v = {low};"),
            3 => emit!(k, "v = v < {} ? v : {high};", high + 1),
            4 => emit!(k, "if (v <= {low}) v = {low};"),
            _ => {}
        }
        emit!(k, "{} = v;", out.at(i));
    });
}

/// Arrays of structures, with fields that are treated alike, moved about, or left out.
fn fields(k: &mut Kernel) {
    k.scalar_operators = false;
    let n = k.count("n", 100);
    let ty = k.any_type();
    let source = if k.chance(70) { ty } else { k.any_type() };
    let (out, a, p) =
        (k.array("out", ty, Values::Any), k.array("a", source, Values::Any), k.scalar("p", ty, Values::Any));
    let written = k.between(1, 5);
    let read = if k.chance(60) { written } else { k.between(1, 4) };
    let leaves = [Expr::new("FIRST", source), Expr::new("SECOND", source), Expr::new("OWN", ty), p];
    let (depth, is_regular) = (k.between(0, 2) as u32, k.chance(50));
    let working = if k.chance(70) { ty } else { k.any_type() };
    let shared = k.expression(working, &leaves, depth).cast(ty);
    k.counted("i", &n, |k, i| {
        for field in 0..written {
            let value = if k.chance(85) { shared.clone() } else { k.expression(ty, &leaves, 1) };
            let [first, second] = [(); 2].map(|()| if is_regular { field % read } else { k.between(0, read - 1) });
            let [first, second] = [first, second].map(|field| a.at(format!("{read} * {i} + {field}")).text);
            let own = out.at(format!("{written} * {i} + {field}")).text;
            let text = value.text.replace("FIRST", &first).replace("SECOND", &second).replace("OWN", &own);
            let sign = if ty.is_float() { k.pick(&["", "", "+", "-"]) } else { "" };
            if !k.chance(5) {
                emit!(k, "{own} {sign}= {text};");
            }
        }
    });
}

/// Loads and stores under nested conditions.
fn branches(k: &mut Kernel) {
    k.scalar_operators = false;
    let n = k.count("n", 150);
    let (ty, other) = (k.any_type(), k.any_type());
    let (out, a, b) =
        (k.array("out", ty, Values::Small), k.array("a", other, Values::Small), k.array("b", ty, Values::Small));
    let (total, choice) =
        (k.local("total", CType::U32, 0), k.separate_array("choice", CType::U8, Values::Between(0, 4)));
    k.counted("i", &n, |k, i| {
        let leaves = [a.at(i), b.at(i), out.at(i), choice.at(i)];
        let statement = |k: &mut Kernel| match k.between(0, 3) {
            0 => format!("{total} += {};", k.expression(CType::U32, &leaves, 1)),
            1 => format!("{} = {};", b.at(i), k.expression(ty, &leaves, 1)),
            _ => format!("{} = {};", out.at(i), k.expression(ty, &leaves, 1)),
        };
        let [first, second, third] = [(); 3].map(|()| statement(k));
        let (outer, inner) = (k.condition(&leaves, 1), k.condition(&leaves, 0));
        match k.between(0, 2) {
            0 => emit!(k, "if ({outer}) {{\n{first}\n}} else if ({inner}) {{\n{second}\n}} else {{\n{third}\n}}"),
            1 => emit!(k, "if ({outer}) {{\n{first}\nif ({inner}) {second}\n}}\n{third}"),
            _ => emit!(
                k,
                "switch ({}) {{\ncase 0: {first}\ncase 3: {second}\nbreak;\ndefault: {third}\n}}",
                choice.at(i)
            ),
        }
    });
}

/// Strides that only the caller knows, tables, and counters that become floats.
fn strides(k: &mut Kernel) {
    let n = k.count("n", 100);
    let ty = k.float_type();
    let (out, a) = (k.array("out", ty, Values::Any), k.separate_array("a", ty, Values::Any));
    let places = k.separate_array("places", CType::U8, Values::Between(0, 99));
    let stride = k.scalar("stride", n.ty, Values::OneOf(&[1, 1, 1, 0, 2, 3]));
    let total = k.local("total", ty, 0);
    k.counted("i", &n, |k, i| {
        let read = a.at(k.pick(&[format!("{i} * {stride}"), places.at(i).text, i.text.clone()]));
        let value = format!("{read} / ({} + {i}) / ({read} + 3)", a.at(i));
        match k.between(0, 2) {
            0 => emit!(k, "{total} += {value};"),
            1 => emit!(k, "{} = {value};", out.at(i)),
            _ => emit!(k, "{} = {value};", out.at(format!("{i} * {stride}"))),
        }
    });
}

fn reductions(k: &mut Kernel) {
    k.scalar_operators = false;
    let n = k.count("n", 200);
    let element = k.int_type();
    // Data on one side of zero show a lane that starts at the wrong identity.
    let values = k.pick(&[Values::Any, Values::Any, Values::Between(-99, -1), Values::Between(1, 99)]);
    let (a, b) = (k.array("a", element, values), k.array("b", element, values));
    let totals: Vec<Expr> = (0..k.between(1, 2))
        .map(|_| {
            let (name, ty) = (k.fresh("total"), k.int_type());
            let initial = if k.chance(50) { a.at(0) } else { k.constant(ty) };
            k.local(&name, ty, initial)
        })
        .collect();
    k.counted("i", &n, |k, i| {
        let leaves = [a.at(i), b.at(i)];
        for total in &totals {
            let depth = k.between(0, 1) as u32;
            let term = k.expression(total.ty, &leaves, depth);
            if k.chance(25) {
                emit!(k, "if ({})", k.condition(&leaves, 0));
            }
            match k.pick(&["+", "+", "-", "^", "|", "&", "*", "<", ">"]) {
                order @ ("<" | ">") => emit!(k, "if ({term} {order} {total}) {total} = {term};"),
                operator => emit!(k, "{total} = {};", k.binary(total, operator, &term)),
            }
        }
    });
}

/// Sums that are formed in fewer bits than their total has.
fn narrow_sums(k: &mut Kernel) {
    let n = k.count("n", 300);
    let ty = k.pick(NARROW);
    let other = if k.chance(75) { ty } else { k.pick(NARROW) };
    let values = k.pick(&[Values::Any, Values::Any, Values::OneOf(&[-32768, -128, -1, 127, 32767])]);
    let (a, b, wide) =
        (k.array("a", ty, values), k.array("b", other, values), k.pick(&[CType::U32, CType::U64, CType::U16]));
    let total = k.local("total", wide, 0);
    k.wrapv = true;
    k.counted("i", &n, |k, i| {
        emit!(k, "int x = {}, y = {};", a.at(i), b.at(i));
        for _ in 0..k.between(1, 2) {
            let terms =
                ["x", "x - y", "x * y", "(long)x * y", "x * x + y * y", "(x - y) * (x - y)", "x > y ? x - y : y - x"];
            let tests = ["x == y", "x != 0", "x >= 9 && y <= 99", "x < 0 || y != 1", "x > 5 ? y : 0", "x & 15"];
            let term = if k.chance(60) { k.pick(&terms) } else { k.pick(&tests) };
            emit!(k, "{total} {} {term};", k.pick(&["+=", "+=", "-="]));
        }
    });
}

/// A minimum or a maximum with what goes with it, or the last match.
fn choices(k: &mut Kernel) {
    let n = k.count("n", 150);
    let (ty, other) = (k.any_type(), k.any_type());
    let values = k.pick(&[Values::Any, Values::Small, Values::Between(0, 3)]);
    let (a, b) = (k.array("a", ty, values), k.array("b", other, Values::Small));
    let place_type = k.pick(&[n.ty, n.ty, CType::I32, CType::I64, CType::U8]);
    let (best, worst) = (k.local("best", ty, a.at(0)), k.local("worst", ty, a.at(0)));
    let (place, partner) = (k.local("place", place_type, 0), k.local("partner", other, 1));
    let order = k.pick(&["<", ">", "<=", ">="]);
    k.counted("i", &n, |k, i| {
        let (key, filter) = (a.at(i), if k.chance(20) { format!("{} > 0 && ", b.at(i)) } else { String::new() });
        let extra = if k.chance(30) { format!("{partner} = {};\n", b.at(i)) } else { String::new() };
        match k.between(0, 5) {
            0 | 1 => emit!(k, "if ({filter}{key} {order} {best}) {{\n{best} = {key};\n{place} = {i};\n{extra}}}"),
            2 => emit!(k, "if ({key} {order} {}) {{\n{place} = {i};\n{extra}}}", a.at(&place)),
            3 => emit!(k, "if ({filter}{key} {order} 2) {{\n{place} = {i};\n{extra}}}"),
            4 => emit!(
                k,
                "{best} = {key} {order} {best} ? {};",
                k.pick(&[format!("{key} : {best}"), format!("{best} : {key}")])
            ),
            _ => {
                emit!(k, "if ({key} {order} {best}) {best} = {key};\nelse if ({worst} {order} {key}) {worst} = {key};")
            }
        }
    });
}

/// Values that one iteration hands to the next: the previous element, and flags.
fn hand_overs(k: &mut Kernel) {
    k.scalar_operators = false;
    let n = k.count("n", 200);
    let ty = k.any_type();
    let values = k.pick(&[Values::Any, Values::Seldom(0), Values::Between(0, 2)]);
    let (out, a) = (k.array("out", ty, Values::Any), k.array("a", ty, values));
    let (held, initial, flag_type) = (k.pick(&[ty, ty.promoted()]), k.between(-1, 1), k.int_type());
    let (previous, flag) = (k.local("previous", held, initial), k.local("flag", flag_type, initial));
    let count = k.local("count", CType::U32, 0);
    k.counted("i", &n, |k, i| {
        emit!(k, "{ty} x = {};", a.at(i));
        let leaves = [Expr::new("x", ty), previous.clone()];
        match k.between(0, 5) {
            0 => emit!(k, "{} = {};", out.at(i), k.expression(ty, &leaves, 1)),
            1 => emit!(k, "{count} += {};", k.condition(&leaves, 0)),
            2 => emit!(k, "if (x == 0) {{\n{flag} = 0;\n}} else if (!{flag}) {{\n{flag} = 1;\n{count}++;\n}}"),
            3 => emit!(k, "{flag} = {flag} {} x {} 0;", k.pick(&["&&", "||"]), k.pick(&["==", "!="])),
            4 => emit!(k, "{flag} = {flag} && {} != 0;", out.at(i)),
            _ => emit!(k, "if (x == 0 && {previous} < 50) break;"),
        }
        emit!(k, "{previous} = x;");
    });
}

fn searches(k: &mut Kernel) {
    let n = k.count("n", 300);
    let ty = k.any_type();
    let other = if k.chance(75) { ty } else { k.any_type() };
    let (a, b) = (k.array("a", ty, Values::Seldom(0)), k.array("b", other, Values::Seldom(0)));
    let (found, total) = (k.local("found", CType::I64, -1), k.local("total", CType::U32, 0));
    let is_nested = k.chance(20);
    if is_nested {
        emit!(k, "for (int round = 0; round < n % 4; round++) {{\n{} += 2;", a);
    }
    k.counted("i", &n, |k, i| {
        let read = a.at(k.pick(&["i", "i", "i", "i + 1", "2 * i", "3 * i + 1"]));
        let test = k.pick(&["== 0", "< 1", "> 98", "<= 0"]);
        let copy = format!("{} = {};", b.at(i), a.at(i));
        let work = ["", "", "", &copy, &format!("{total} += {} > 50;", b.at(i))].map(str::to_owned);
        let second = ["", "", &format!(" || {} == 0", b.at(i)), &format!(" && {} > 9", b.at(i)), " || i == 77"]
            .map(str::to_owned);
        emit!(
            k,
            "{}\nif ({read} {test}{}) {{\n{found} = {i};\nbreak;\n}}\n{}",
            k.pick(&work),
            k.pick(&second),
            k.pick(&work)
        );
    });
    if is_nested {
        k.lines("}");
    }
}
