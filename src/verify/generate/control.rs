//! Control flow: early exits, guarded traps, bounds checks, switches and jumps into loops.

use super::{CType, Expr, Family, Kernel, Values, emit, family};

pub const FAMILIES: &[Family] = &[
    family("early-exits", 4, early_exits),
    family("guarded", 5, guarded),
    family("bounds-checks", 4, bounds_checks),
    family("switches", 3, switches),
    family("irreducible", 3, irreducible),
];

/// Several ways out of a loop, with effects between them and values that are used after it.
fn early_exits(k: &mut Kernel) {
    let n = k.count("n", 80);
    let ty = k.any_type();
    let (a, out) = (k.array("a", ty, Values::Seldom(0)), k.array("out", ty, Values::Small));
    let (total, i) = (k.local("total", CType::U32, 0), k.local("i", n.ty, 0));
    emit!(k, "for (; i < {n}; i++) {{");
    for _ in 0..k.between(2, 4) {
        let leaves = [a.at(&i), i.clone(), total.clone()];
        let test = match k.between(0, 3) {
            0 => format!("i == {}", k.between(0, 40)),
            1 => format!("total > {}", k.between(0, 3000)),
            _ => format!("{} {}", leaves[0], k.pick(&["== 0", "<= 0", "< 3", "> 97"])),
        };
        match k.between(0, 5) {
            0 => emit!(k, "{} = {};", out.at(&i), k.expression(ty, &leaves, 1)),
            1 => emit!(k, "total += {};", k.expression(CType::U32, &leaves, 1)),
            _ => {
                emit!(k, "if ({test}) {};", k.pick(&["break", "continue", "return i", "goto done", "return total + 7"]))
            }
        }
    }
    k.lines("total++;\n}\ntotal *= 3;\ndone:;");
}

/// Invariant loads, divisions and stores that are safe only under a condition, or only if the loop runs.
fn guarded(k: &mut Kernel) {
    let n = k.count("n", 40);
    let ty = k.wide_type();
    let (a, far) = (k.array("a", ty, Values::Small), k.separate_array("far", ty, Values::Small));
    let d = k.scalar("d", ty, Values::OneOf(&[0, 0, 0, 1, 3, 7, 16]));
    let p = k.scalar("p", ty, Values::Any);
    let total = k.local("total", CType::U64, 0);
    let outer = k.chance(30);
    if outer {
        emit!(k, "for (int round = 0; round < 2; round++) {{");
    }
    let always = k.chance(25);
    let count = if always { Expr { text: format!("({d} ? {n} : 0)"), ..n } } else { n };
    k.upward("i", &count, |k, i| {
        let risky = k.pick(&["p / d", "p % d", "far[0]", "far[d]", "a[i] / d", "far[i]", "far[100 / d]"]);
        let test = k.pick(&["d != 0", "d > 0", "d && a[i] > 0", "d && (i & 1)", "i < d", "d && i > 30"]);
        match k.between(0, 4) {
            _ if always => emit!(k, "{total} += {risky};"),
            0 => emit!(k, "{total} += {test} ? {risky} : {};", a.at(i)),
            1 => emit!(k, "if (!({test})) break;\n{total} += {risky};"),
            2 => emit!(k, "if ({test}) {} ^= {p};", far.at(k.pick(&["0", "i"]))),
            3 => emit!(k, "if ({test}) {} = {risky};", a.at(i)),
            _ => emit!(k, "if ({test}) {total} += {risky};\nelse {total}++;"),
        }
    });
    if outer {
        k.lines("}");
    }
}

/// Tests of the counter against other bounds, which fail in the first, a middle or no iteration.
fn bounds_checks(k: &mut Kernel) {
    let n = k.scalar("n", CType::I32, Values::Count(70));
    let ty = k.int_type();
    let (a, b) = (k.array("a", ty, Values::Any), k.array("b", ty, Values::Any));
    let length_type = k.pick(&[CType::I32, CType::I32, CType::U32, CType::I64, CType::U64]);
    k.scalar("length", length_type, Values::Between(0, 90));
    k.scalar("shift", CType::I32, Values::OneOf(&[0, 0, 1, 4, -1, -3, 20]));
    k.counted("i", &n, |k, i| {
        for round in 1..=k.between(1, 2) {
            let index = k.pick(&["i", "i + shift", "i + 1", "2 * i", "n - 1 - i", "i - shift"]);
            let fails = match k.between(0, 4) {
                0 => format!("(unsigned)({index}) >= (unsigned)length"),
                1 => format!("{index} {} length", k.pick(&[">", ">=", "==", "<"])),
                _ => format!("{index} < 0 || {index} >= length"),
            };
            let work = format!("{} = {};", a.at(i), k.binary(&a.at(i), "+", &b.at(index)));
            match k.between(0, 4) {
                0 => emit!(k, "if ({fails}) {} = {round};\nelse {work}", a.at(i)),
                1 => emit!(k, "if (!({fails})) {work}"),
                _ => emit!(k, "if ({fails}) return {round} + 4 * {i};\n{work}"),
            }
        }
    });
}

/// Dense and sparse switches, with cases that fall through or only give a constant.
fn switches(k: &mut Kernel) {
    let n = k.count("n", 50);
    let ty = k.int_type();
    let (first, cases) = (k.pick(&[0, 0, 1, -3, 100]), k.between(2, 10));
    let code = k.separate_array("code", ty, Values::Between(first - 2, first + cases + 3));
    let leaves = [k.local("x", CType::U32, 1), k.local("y", CType::U64, 2)];
    let only_constants = k.chance(25);
    k.upward("i", &n, |k, i| {
        emit!(
            k,
            "switch ({}) {{",
            k.pick(&[code.at(i).text, code.at(i).text, code.at(0).text, format!("{} & 7", code.at(i))])
        );
        let mut label = first;
        let default = k.between(0, cases + 2);
        for case in 0..cases {
            if case == default {
                k.lines("default:")
            } else {
                emit!(k, "case {label}:")
            }
            label += k.pick(&[1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 3, 1000]);
            if only_constants {
                emit!(k, "x = {};\nbreak;", k.constant(CType::U32));
                continue;
            }
            let target = k.pick(&leaves);
            emit!(k, "{target} += {};", k.expression(target.ty, &leaves, 1));
            emit!(k, "{}", k.pick(&["break;", "break;", "break;", "break;", "", "if (x % 16 == 3) return y;\nbreak;"]));
        }
        k.lines("}\ny = y * 5 + x;");
    });
}

/// Blocks that jump to one another at random, so that loops have several entries.
fn irreducible(k: &mut Kernel) {
    k.scalar("fuel", CType::I32, Values::Count(40));
    let a = k.array("a", CType::U32, Values::Any);
    let ty = k.any_type();
    let leaves = [k.local("x", CType::U32, a.at(0)), k.local("y", ty, 3), a.at("fuel & 7")];
    let blocks = k.between(2, 5);
    emit!(k, "if ({}) goto b{};", k.condition(&leaves, 0), k.between(1, blocks - 1));
    for block in 0..blocks {
        let target = k.pick(&leaves);
        emit!(k, "b{block}:\n{target} = {};", k.expression(target.ty, &leaves, 2));
        let test = if k.chance(50) { k.condition(&leaves, 0).text } else { format!("fuel % {}", k.between(2, 4)) };
        emit!(k, "if (fuel-- > 0 && {test}) goto b{};", k.between(0, blocks - 1));
    }
    emit!(k, "if (fuel-- > 0) goto b{};", k.between(0, blocks - 1));
}
