//! Loop counters: every comparison and step, bounds near the limits, counters that wrap, and derived ones.

use super::{CType, Expr, Family, Kernel, Values, emit, family};

pub const FAMILIES: &[Family] = &[
    family("trip-counts", 8, trip_counts),
    family("wrapping-counters", 4, wrapping),
    family("derived-counters", 5, derived),
    family("constant-trips", 3, constant_trips),
];

/// Writes a loop body that either has an effect or can be summed up in closed form.
fn body(k: &mut Kernel, counter: &Expr) {
    match k.between(0, 4) {
        0 => {}
        1 => emit!(k, "sum += {counter};"),
        2 => emit!(k, "sum += (unsigned long){counter} * {counter} + {};", k.constant(CType::U32)),
        3 => emit!(k, "out[trips] = {counter};"),
        _ => emit!(k, "sum = sum * 3 ^ {};", k.expression(CType::U64, std::slice::from_ref(counter), 1)),
    }
    k.lines("trips++;");
}

fn start(k: &mut Kernel) {
    k.separate_array("out", CType::I64, Values::Small);
    k.local("sum", CType::U64, 0);
    k.local("trips", CType::U32, 0);
}

/// A counter that runs between two bounds, both close to zero or to a limit of its type.
fn trip_counts(k: &mut Kernel) {
    let ty = k.int_type();
    let (falls, step) = (k.chance(40), k.pick(&[1, 1, 1, 2, 3, 4, 7]));
    let half = 1i64 << (ty.bits() - 1);
    let (lowest, highest) = if ty.signed { (half.wrapping_neg(), half.wrapping_sub(1)) } else { (0, -1) };
    // The step that ends the loop has to stay in range.
    let (below, above) = if falls { (step, 0) } else { (0, step) };
    let low = match k.between(0, 4) {
        0 | 1 if ty.signed => -20,
        2 => highest - 60 - above,
        3 if !ty.signed && ty.bits() < 64 => half - 30,
        _ => lowest + below,
    };
    let constants = k.pick(&[0, 0, 0, 0, 1, 2]);
    let [last, first] = [("last", 0), ("first", 1)].map(|(name, rank)| match rank < constants {
        true => Expr::literal(ty, (low + k.between(0, 60)) as u64),
        false => k.scalar(name, ty, Values::Between(low, low + 60)),
    });
    let step = if k.chance(20) { k.scalar("step", ty, Values::Between(1, step)) } else { Expr::int(step) };
    start(k);
    let i = k.local("i", ty, first);
    let (sign, comparison) = if falls { ("-", k.pick(&[">", ">="])) } else { ("+", k.pick(&["<", "<="])) };
    let (test, advance) = (format!("i {comparison} {last}"), format!("i {sign}= {step}"));
    let (open, close) = match k.between(0, 6) {
        0 => ("do {".to_owned(), format!("{advance};\n}} while ({test});")),
        1 => ("for (;;) {".to_owned(), format!("if (!({test})) break;\n{advance};\n}}")),
        2 => (format!("for (; {test} && trips < {}; {advance}) {{", k.between(0, 20)), "}".to_owned()),
        3 => (format!("if ({test}) {{\nfor (; i != {last}; i{sign}{sign}) {{"), "}\n}".to_owned()),
        _ => (format!("for (; {test}; {advance}) {{"), "}".to_owned()),
    };
    k.lines(&open);
    body(k, &i);
    k.lines(&close);
}

/// A counter that passes the end of its type, as the loop's test or as an index.
fn wrapping(k: &mut Kernel) {
    let ty = k.pick(&[CType::U8, CType::I8, CType::U16, CType::I16, CType::U32, CType::U32, CType::U64]);
    let edge = if ty.signed { 1 << (ty.bits() - 1) } else { 0 };
    let first = k.scalar("first", ty, Values::Between(edge - 50, edge - 1));
    let n = k.count("n", 90);
    start(k);
    let laps = ty == CType::U32 && k.chance(40);
    let (i, step) = (k.local("i", ty, first), if laps { 0x4000_0001 } else { k.pick(&[1, 1, 3, 5]) });
    match k.between(0, 3) {
        choice if choice == 0 || laps => {
            emit!(k, "for (; i != ({ty})(first + {step}u * ({n} > 0 ? {n} : 0)); i += {step}) {{")
        }
        1 => emit!(k, "for (; i >= first; i += {step}) {{"),
        _ => emit!(k, "for ({} j = 0; j < {n}; j++, i += {step}) {{", n.ty),
    }
    if k.chance(50) {
        let index = if ty.bits() == 8 { "i".to_owned() } else { format!("({})i", k.pick(&[CType::U8, CType::I8])) };
        let table = k.array("table", CType::U32, Values::Any);
        if k.chance(50) { emit!(k, "sum += {};", table.at(index)) } else { emit!(k, "{} += trips;", table.at(index)) }
    }
    body(k, &Expr::new(i.text, ty));
    k.lines("}");
}

/// Variables and addresses that follow the counter, some of them used after the loop.
fn derived(k: &mut Kernel) {
    let n = k.count("n", 40);
    let element = k.int_type();
    let a = k.array("a", element, Values::Any);
    let stride = k.scalar("stride", CType::I32, Values::Between(-3, 5));
    let mut leaves = vec![stride.clone()];
    for name in ["u", "v", "w"].into_iter().take(k.between(1, 3) as usize) {
        let ty = k.int_type();
        let initial = k.expression(ty, &leaves, 1);
        leaves.push(k.local(name, ty, initial));
    }
    emit!(k, "{element} *p = a + {};\nint at = {};", k.between(0, 3), k.between(-2, 2));
    k.counted("i", &n, |k, i| {
        let scaled = format!("{} * (long){i} + {}", k.pick(&["2", "3", "stride", "-1"]), k.between(0, 4));
        let target = k.pick(&["*p".to_owned(), a.at("at").text, a.at(scaled).text]);
        let with_counter = [&leaves[..], std::slice::from_ref(i)].concat();
        emit!(k, "{target} ^= {};", k.expression(element, &with_counter, 2));
        for variable in &leaves[1..] {
            let step = if k.chance(50) { k.constant(variable.ty) } else { k.pick(&with_counter) };
            let operator = k.pick(&["+", "+", "-", "*"]);
            let guard = if k.chance(12) { format!("if ({}) ", k.condition(&with_counter, 0)) } else { String::new() };
            emit!(k, "{guard}{variable} = {};", k.binary(variable, operator, &step));
        }
        emit!(k, "p += {};\nat += {};", k.pick(&["1", "2", "stride"]), k.pick(&["1", "-1", "3", "stride"]));
    });
    k.keep(Expr::new("(p - a)", CType::I64));
    k.keep(Expr::new("at", CType::I32));
}

/// Loops short enough to be unrolled whole, and fixed counts around the vector widths.
fn constant_trips(k: &mut Kernel) {
    let ty = k.any_type();
    let (a, b) = (k.array("a", ty, Values::Any), k.array("b", ty, Values::Any));
    let total = k.local("total", ty, 1);
    let count = Expr::int(k.pick(&[0, 1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 31, 32, 33, 64, 65]));
    let body = |k: &mut Kernel, i: &Expr| {
        let leaves = [a.at(i), b.at(i), i.clone(), total.clone()];
        if k.chance(20) {
            emit!(k, "if ({}) break;", k.condition(&leaves, 0));
        }
        if k.chance(60) {
            emit!(k, "{} = {};", a.at(i), k.expression(ty, &leaves[..3], 2));
        }
        let term = k.expression(ty, &leaves[..3], 1);
        emit!(k, "total = {};", k.binary(&total, "+", &term));
    };
    if k.chance(25) {
        let step = k.between(2, 5);
        emit!(k, "for (int i = 0; i <= {}; i += {step}) {{", step * k.between(0, 9) + k.between(0, 1));
        body(k, &Expr::new("i", CType::I32));
        k.lines("}");
    } else {
        k.counted("i", &count, body);
    }
}
