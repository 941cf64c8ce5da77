//! Arithmetic: expressions with extreme constants, facts from branches, floats, and more values than registers.

use super::expression::COMPARISONS;
use super::{CType, Expr, Family, Kernel, Values, emit, family};

pub const FAMILIES: &[Family] = &[
    family("expressions", 8, |k| expressions(k, Kernel::int_type)),
    family("floats", 4, |k| expressions(k, Kernel::float_type)),
    family("constant-operands", 4, constant_operands),
    family("branch-facts", 4, branch_facts),
    family("pressure", 3, pressure),
    family("fast-math", 2, fast_math),
];

/// A few expressions, in a loop so that each meets many values.
fn expressions<'a>(k: &mut Kernel<'a>, some_type: fn(&mut Kernel<'a>) -> CType) {
    let (ty, other) = (some_type(k), some_type(k));
    let n = k.count("n", 24);
    let values = k.pick(&[Values::Any, Values::Any, Values::Small]);
    let (a, b) = (k.separate_array("a", ty, values), k.separate_array("b", other, values));
    let out = k.separate_array("out", ty.promoted(), Values::Small);
    let p = k.scalar("p", ty, values);
    k.upward("i", &n, |k, i| {
        emit!(k, "{ty} x = {};\n{other} y = {};", a.at(i), b.at(i));
        let mut leaves = vec![Expr::holding("x", ty, values), Expr::holding("y", other, values), p];
        for slot in 0..k.between(1, 3) {
            let depth = k.between(1, 3) as u32;
            let value = k.expression(out.ty(), &leaves, depth);
            emit!(k, "{} t{slot} = {value};\nout[3 * i + {slot}] = t{slot};", value.ty);
            leaves.push(Expr { text: format!("t{slot}"), ..value });
        }
    });
}

/// Multiplication, division, remainder and shifts by constants.
fn constant_operands(k: &mut Kernel) {
    let ty = k.int_type();
    let n = k.count("n", 40);
    let a = k.separate_array("a", ty, Values::Any);
    k.separate_array("out", ty.promoted(), Values::Small);
    k.upward("i", &n, |k, i| {
        for slot in 0..k.between(1, 4) {
            let (x, c) = (a.at(i), k.divisor(ty));
            let value = match k.between(0, 8) {
                8 => {
                    let (width, first) = (i64::from(ty.promoted().bits()), k.between(2, 30));
                    format!("{x} >> {first} >> {}", width - first + k.between(-1, 1))
                }
                0 | 1 => format!("{x} / {c}"),
                2 => format!("{x} % {c}"),
                3 => format!("{x} % {c} {} {}", k.pick(&["==", "!="]), k.pick(&[0, 0, 1])),
                4 => format!("{x} / {c} / {}", k.divisor(ty)),
                5 => format!("({x} & {}) {} {c}", k.constant(ty), k.pick(&["/", "%"])),
                6 => format!("{} + {x} % {c}", k.binary(&Expr::new(format!("({x} / {c})"), c.ty), "*", &c)),
                _ => k.binary(&x, "*", &c).text,
            };
            emit!(k, "out[4 * i + {slot}] = {value};");
        }
    });
}

/// The same expression under a condition that simplifies it, and again where the condition may fail.
fn branch_facts(k: &mut Kernel) {
    let ty = k.pick(&[CType::I32, CType::I32, CType::I64, CType::U32, CType::I16]);
    let n = k.count("n", 30);
    k.separate_array("a", ty, Values::Any);
    k.separate_array("out", CType::I64, Values::Small);
    let leaves = [Expr::new("x", ty), k.scalar("p", ty, Values::Any)];
    k.upward("i", &n, |k, _| {
        let (bound, divisor, step) = (k.constant(ty), k.divisor(ty), k.between(1, 9));
        let shared = match k.between(0, 5) {
            0 => format!("x / {divisor}"),
            1 => format!("x % {divisor}"),
            2 => format!("(x {} {})", k.pick(&COMPARISONS), k.constant(ty)),
            3 => format!("(long){}", k.binary(&leaves[0], "+", &Expr::int(step))),
            _ => k.expression(ty, &leaves, 2).text,
        };
        emit!(k, "{ty} x = a[i];");
        match k.between(0, 3) {
            0 => emit!(k, "if (x >= 0 && x < 1000) {{\nout[3 * i + 2] = (long)(x + {step});"),
            1 => emit!(k, "if (x {} p) {{", k.pick(&COMPARISONS)),
            _ => emit!(k, "if (x {} {bound}) {{", k.pick(&COMPARISONS)),
        }
        emit!(k, "out[3 * i] = {shared};\n}} else {{\nout[3 * i] = ~({shared});\n}}\nout[3 * i + 1] = {shared};");
    });
}

/// Many values that live round a loop, perhaps across a call.
fn pressure(k: &mut Kernel) {
    let n = k.count("n", 8);
    let types = [k.any_type(), k.any_type()];
    let a = k.array("a", types[0], Values::Any);
    let mut live = Vec::new();
    for index in 0..k.between(10, 22) {
        let ty = k.pick(&types);
        live.push(if k.chance(40) {
            let parameter = k.scalar(&format!("v{index}"), ty, Values::Any);
            k.keep(parameter.clone());
            parameter
        } else {
            k.local(&format!("v{index}"), ty, a.at(index).cast(ty))
        });
    }
    k.prelude("static __attribute__((noinline)) unsigned stir(unsigned x, double y) {\nreturn x * 7 + (y > 0.5);\n}");
    k.upward("i", &n, |k, i| {
        for target in &live {
            let other = k.pick(&live);
            match k.between(0, 19) {
                19 => emit!(k, "{target} = stir({i}, {other});"),
                16..=18 => emit!(k, "{target} = {};", other.cast(target.ty)),
                _ => emit!(k, "{target} = {};", k.expression(target.ty, &[target.clone(), other, a.at(i)], 1)),
            }
        }
    });
}

/// Float arithmetic that is exact in any order.
fn fast_math(k: &mut Kernel) {
    k.fast_math = true;
    let (ty, whole) = (k.float_type(), Values::OneOf(&[-3, -2, -1, 0, 1, 2, 3, 4]));
    let n = k.count("n", 90);
    let (a, b, p) = (k.separate_array("a", ty, whole), k.separate_array("b", ty, whole), k.scalar("p", ty, whole));
    let (out, total) = (k.separate_array("out", ty, whole), k.local("total", ty, 0));
    k.upward("i", &n, |k, i| {
        let leaves = [a.at(i).text, b.at(i).text, p.to_string(), format!("({ty}){}", k.pick(&[0, 1, 2, 3]))];
        let mut value = k.pick(&leaves);
        for _ in 0..k.between(1, 4) {
            let (operator, other) = (k.pick(&["+", "-", "*", "+", "-", "*", "/"]), k.pick(&leaves));
            value = match operator {
                "/" => format!(
                    "({value} / {})",
                    k.pick(&["2".to_owned(), "-4".to_owned(), format!("({p} > 0 ? 2 : ({ty})4)")])
                ),
                _ if k.chance(30) => format!("({other} {operator} {value})"),
                _ => format!("({value} {operator} {other})"),
            };
        }
        match k.between(0, 3) {
            0 => emit!(k, "{} = {value};", out.at(i)),
            1 => emit!(k, "if ({value} {} {total}) {total} = {value};", k.pick(&["<", ">"])),
            _ => emit!(k, "{total} {}= {value};", k.pick(&["+", "+", "-"])),
        }
    });
}
