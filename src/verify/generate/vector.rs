//! Loops for the vectorizer: maps, reductions and searches.

use super::{Expr, Family, Kernel, Values, emit, family};

pub const FAMILIES: &[Family] =
    &[family("maps", 8, maps), family("reductions", 6, reductions), family("searches", 3, searches)];

fn maps(k: &mut Kernel) {
    k.scalar_operators = false;
    let n = k.count("n", 150);
    let ty = k.any_type();
    let source = if k.chance(70) { ty } else { k.any_type() };
    let (out, a, p) =
        (k.array("out", ty, Values::Any), k.array("a", source, Values::Any), k.scalar("p", ty, Values::Any));
    k.counted("i", &n, |k, i| {
        let leaves = [a.at(i), a.at(k.pick(&["i", "i + 1", "2 * i", "3 * i + 1"])), out.at(i), p];
        if k.chance(25) {
            emit!(k, "if ({})", k.condition(&leaves, 0));
        }
        emit!(k, "{} = {};", out.at(i), k.expression(ty, &leaves, 2));
    });
}

fn reductions(k: &mut Kernel) {
    k.scalar_operators = false;
    let n = k.count("n", 200);
    let (ty, element) = (k.int_type(), k.int_type());
    let (a, b) = (k.array("a", element, Values::Any), k.array("b", element, Values::Any));
    let initial = k.constant(ty);
    let total = k.local("total", ty, initial);
    k.counted("i", &n, |k, i| {
        let term = k.expression(ty, &[a.at(i), b.at(i)], 1);
        match k.pick(&["+", "+", "-", "^", "|", "&", "*", "<", ">"]) {
            order @ ("<" | ">") => emit!(k, "if ({term} {order} total) total = {term};"),
            operator => emit!(k, "total = {};", k.binary(&total, operator, &term)),
        }
    });
}

fn searches(k: &mut Kernel) {
    let n = k.count("n", 200);
    let ty = k.any_type();
    let a = k.array("a", ty, Values::Seldom(0));
    k.keep(Expr::int(-1));
    k.upward("i", &n, |k, i| emit!(k, "if ({} {}) return {i};", a.at(i), k.pick(&["== 0", "< 1", "> 98"])));
}
