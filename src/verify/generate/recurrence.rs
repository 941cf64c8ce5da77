//! Run-time divisors and recurrences.

use super::{CType, Family, Kernel, Values, emit, family};

pub const FAMILIES: &[Family] = &[family("divisors", 5, divisors), family("recurrences", 6, recurrences)];

fn divisors(k: &mut Kernel) {
    let n = k.count("n", 80);
    let ty = k.wide_type();
    let (a, d) = (k.array("a", ty, Values::Any), k.scalar("d", ty, Values::Divisor));
    k.counted("i", &n, |k, i| {
        let dividend = k.pick(&[a.at(i), a.at(i), i.cast(ty)]);
        emit!(k, "{} = {dividend} {} {d}{};", a.at(i), k.pick(&["/", "%"]), k.pick(&["", "", " == 0"]));
    });
}

fn recurrences(k: &mut Kernel) {
    let n = k.count("n", 150);
    let (ty, element) = (k.pick(&[CType::U32, CType::U64]), k.int_type());
    let a = k.array("a", element, Values::Any);
    let m = if k.chance(50) { k.scalar("m", ty, Values::Any) } else { k.constant(ty) };
    k.scalar("seed", ty, Values::Any);
    k.local("x", ty, "seed");
    k.local("y", ty, 1);
    k.upward("i", &n, |k, i| {
        match k.between(0, 4) {
            0 => emit!(k, "x = x * {m} + {};", k.constant(ty)),
            1 => emit!(k, "x = x * {m} + {};", a.at(i)),
            2 => emit!(k, "x += {};\ny += x;", a.at(i)),
            3 => emit!(k, "{ty} next = x + y;\nx = y;\ny = next;"),
            _ => emit!(
                k,
                "x ^= {};\nfor (int bit = 0; bit < 8; bit++) {{\nx = x & 1 ? (x >> 1) ^ {m} : x >> 1;\n}}",
                a.at(i)
            ),
        }
        if k.chance(30) {
            emit!(k, "{} = x;", a.at(i));
        }
    });
}
