//! Calls: helpers that are inlined or not, long argument lists, function pointers, and recursion.

use super::{CType, Expr, Family, Kernel, Values, emit, family};

pub const FAMILIES: &[Family] = &[family("helpers", 4, helpers), family("recursion", 3, recursion)];

/// Defines a function of `types` that may loop, return early and write through its first parameter.
fn helper(k: &mut Kernel, returns: CType, types: &[CType]) -> String {
    let name = k.fresh("helper");
    let leaves: Vec<Expr> = types.iter().enumerate().map(|(index, &ty)| Expr::new(format!("p{index}"), ty)).collect();
    let parameters: String = leaves.iter().map(|leaf| format!(", {} {leaf}", leaf.ty)).collect();
    let storage = k.pick(&["static ", "static inline ", "", "static __attribute__((noinline)) "]);
    let (first, last) = (&leaves[0], &leaves[leaves.len() - 1]);
    let work = match k.between(0, 4) {
        0 => format!("if ({}) return {};", k.condition(&leaves, 0), k.constant(returns)),
        1 => format!("*cell += {};", k.expression(CType::U32, &leaves, 1)),
        2 => format!(
            "for (unsigned j = *cell & 3; j > 0; j--) {{\n{first} = {};\n}}",
            k.expression(first.ty, &leaves, 1)
        ),
        3 => {
            format!("unsigned pair[2] = {{*cell, 4}};\npair[*cell & 1] += {};\n*cell = pair[0];", last.cast(CType::U32))
        }
        _ => String::new(),
    };
    let value = k.expression(returns, &leaves, 2);
    k.prelude(&format!("{storage}{returns} {name}(unsigned *cell{parameters}) {{\n{work}\nreturn {value};\n}}"));
    name
}

fn helpers(k: &mut Kernel) {
    let n = k.count("n", 20);
    let ty = k.any_type();
    let a = k.array("a", ty, Values::Any);
    k.array("cells", CType::U32, Values::Any);
    let leaves = [k.local("x", ty, 1), k.local("cell", CType::U32, 5), a.at("i")];
    let arity = if k.chance(25) { k.between(6, 14) } else { k.between(1, 3) };
    let types: Vec<CType> = (0..arity).map(|_| if k.chance(50) { ty } else { k.any_type() }).collect();
    let names = [helper(k, ty, &types), helper(k, ty, &types)];
    k.upward("i", &n, |k, _| {
        for _ in 0..k.between(1, 2) {
            let callee = if k.chance(20) { format!("(i & 1 ? {} : {})", names[0], names[1]) } else { k.pick(&names) };
            let argument =
                |k: &mut Kernel, ty| if k.chance(25) { k.constant(ty) } else { k.expression(ty, &leaves, 0) };
            let arguments: String = types.iter().map(|&ty| format!(", {}", argument(k, ty))).collect();
            emit!(k, "{} = {callee}({}{arguments});", k.pick(&["x", "a[i]"]), k.pick(&["&cell", "cells", "cells + i"]));
        }
    });
}

/// Tail calls, calls under an accumulating operator, and calls that are given a local's address.
fn recursion(k: &mut Kernel) {
    let ty = k.pick(&[CType::U32, CType::U64, CType::U8, CType::F64]);
    k.scalar("n", CType::I32, Values::Count(12));
    let (a, p) = (k.array("a", ty, Values::Any), k.scalar("p", ty, Values::Any));
    let leaves = [Expr::new("x", ty), Expr::new("y", ty), a.at(0)];
    let (next, base) = (k.expression(ty, &leaves, 1), k.expression(ty, &leaves, 1));
    let operator = if ty.is_float() { k.pick(&["+", "*", "-"]) } else { k.pick(&["+", "*", "-", "^", "|"]) };
    let step = match k.between(0, 5) {
        0 => format!("return walk(n - 1, a + 1, y, {next});"),
        1 => "return walk(n - 1, a, y, x);".to_owned(),
        2 => format!("return x {operator} walk(n - 1, a + 1, {next}, y);"),
        3 => format!("{ty} own[1] = {{{next}}};\nown[0] += a[0];\nreturn walk(n - 1, own, a[0], y);"),
        4 => format!("return walk(n - 4, a, y, x) {operator} walk(n - 2, a + 1, x, {next});"),
        _ => format!(
            "a[0] = {next};\nif (n & 1) return walk(n - 1, a + 1, x, y);\nreturn walk(n - 2, a, y, x) {operator} y;"
        ),
    };
    k.prelude(&format!("static {ty} walk(int n, {ty} *a, {ty} x, {ty} y) {{\nif (n <= 0) return {base};\n{step}\n}}"));
    k.returns(ty);
    emit!(k, "return walk(n, a, {p}, {});", k.constant(ty));
}
