//! Memory: pointers that may overlap, globals, local arrays, escaped locals and structs.

use super::{CType, Expr, Family, Kernel, Values, emit, family};
use crate::ir::Type;

pub const FAMILIES: &[Family] = &[
    family("aliasing", 8, aliasing),
    family("objects", 5, objects),
    family("structs", 3, structs),
    family("copies", 2, copies),
];

/// Stores to some of `places`, some of them conditional, with loads of the others in between.
fn traffic(k: &mut Kernel, places: &[Expr], total: &Expr) {
    for _ in 0..k.between(2, 5) {
        let target = k.pick(places);
        if k.chance(20) {
            emit!(k, "if ({})", k.condition(places, 0));
        }
        match k.between(0, 4) {
            0 => emit!(k, "{total} = {total} * 3 + {};", target.cast(total.ty)),
            1 => emit!(k, "{target} = {};", k.pick(places).cast(target.ty)),
            2 => {
                let term = k.pick(places).cast(target.ty);
                emit!(k, "{target} = {};", k.binary(&target, "+", &term));
            }
            _ => emit!(k, "{target} = {};", k.expression(target.ty, places, 1)),
        }
    }
}

/// Loads and stores through pointers, at fixed and moving places, before, in and after a loop.
fn aliasing(k: &mut Kernel) {
    let n = k.count("n", 70);
    let ty = k.any_type();
    let other = if ty.is_float() || k.chance(60) { ty } else { k.int_type() };
    let arrays = [k.array("a", ty, Values::Any), k.array("b", other, Values::Any), k.array("c", ty, Values::Any)];
    let total = k.local("total", if ty.is_float() { ty } else { CType::U64 }, 0);
    let mut places: Vec<Expr> = (0..3).map(|_| k.pick(&arrays).at(k.between(0, 2))).collect();
    let fixed = places.clone();
    if k.chance(40) {
        traffic(k, &fixed, &total);
    }
    k.counted("i", &n, |k, i| {
        places.truncate(k.between(0, 2) as usize);
        for _ in 0..3 {
            let offset = k.pick(&["", "", "", " + 1", " + 2", " + 8"]);
            places.push(k.pick(&arrays).at(format!("{i}{offset}")));
        }
        if k.chance(30) {
            // An index that wraps round to where the plain one is.
            let (array, wrapped) =
                (k.pick(&arrays), k.pick(&["(unsigned char)(i + 256)", "(unsigned short)(i - 65536)"]));
            places = vec![array.at(i), array.at(wrapped)];
        }
        traffic(k, &places, &total);
    });
    if k.chance(40) {
        traffic(k, &fixed, &total);
    }
}

/// Globals and locals, reached by name, through pointers that may point at them, and by a callee.
fn objects(k: &mut Kernel) {
    let ty = k.int_type();
    let n = k.count("n", 20);
    let a = k.array("a", ty, Values::Any);
    let which = k.scalar("which", CType::I32, Values::Between(0, 3));
    let storage = k.pick(&["", "static ", "volatile "]);
    let (first, second) = (k.constant(ty), k.constant(ty));
    let inlining = k.pick(&["", "__attribute__((noinline)) "]);
    k.prelude(&format!(
        "{storage}{ty} single = {first};\n{ty} many[8] = {{1, {second}, 3}};\n{ty} *held;
        static const {ty} table[4] = {{{second}, 7, {first}, 2}};
        static {inlining}void touch(void) {{\n*held ^= 5;\nmany[1] ^= single;\n}}
        static __attribute__((noinline)) {ty} poke({ty} *p) {{\nmany[2] = 1;\n*p ^= 6;\nreturn many[2];\n}}"
    ));
    emit!(k, "{ty} near[4] = {{{first}, 2}};\n{ty} alone = 9;");
    let targets = ["a", "&alone", "near + 1", "many + 2", "&near[which]"];
    emit!(k, "{ty} *p = {which} & 1 ? {} : {};\nheld = {};", k.pick(&targets), k.pick(&targets), k.pick(&targets));
    let total = k.local("total", CType::U64, 0);
    k.upward("i", &n, |k, i| {
        let all =
            ["single", "many[2]", "many[i & 7]", "near[1]", "near[i & 3]", "alone", "p[0]", "held[0]", &a.at(i).text];
        let places: Vec<Expr> = (0..4).map(|_| Expr::new(k.pick(&all), ty)).collect();
        traffic(k, &places, &total);
        if k.chance(50) {
            emit!(k, "{};", k.pick(&["touch()", "touch()", "total += poke(p)", "total += poke(many + 2)"]));
            traffic(k, &places, &total);
        }
        emit!(k, "total += table[{}];", k.pick(&["i & 3", "2", "which"]));
    });
    let readable = ["table + 1", "&last", "&last", "&alone"];
    emit!(k, "{ty} last = 1;\nconst {ty} *q = {which} & 2 ? {} : {};", k.pick(&readable), k.pick(&readable));
    k.lines("last = total;\ntotal += *q;\nheld = 0;");
    ["alone", "near[1]", "near[3]", "single"].into_iter().for_each(|name| k.keep(Expr::new(name, ty)));
}

/// An array of structs, which are updated in place, copied, and passed and returned by value.
fn structs(k: &mut Kernel) {
    let n = k.count("n", 20);
    let uniform = k.chance(50).then(|| k.any_type());
    let fields: Vec<CType> = (0..k.between(2, 5)).map(|_| uniform.unwrap_or_else(|| k.int_type())).collect();
    let members: String = fields.iter().enumerate().map(|(index, ty)| format!("{ty} f{index};\n")).collect();
    let inlining = k.pick(&["", "__attribute__((noinline)) "]);
    k.prelude(&format!(
        "struct item {{\n{members}}};
        static {inlining}struct item turned(struct item x) {{\nx.f0 = x.f1;\nreturn x;\n}}"
    ));
    // A copy may or may not carry the padding along, so structs that have some are only updated in place.
    k.pointer("struct item *items".to_owned(), uniform.map_or(Type::I64, |ty| ty.ir), Values::Any, false);
    let total = k.local("total", uniform.filter(|ty| ty.is_float()).unwrap_or(CType::U64), 0);
    k.lines("struct item kept = items[0];");
    k.counted("i", &n, |k, _| {
        let place = |k: &mut Kernel| {
            let field = k.between(0, fields.len() as i64 - 1) as usize;
            Expr::new(
                format!("{}f{field}", k.pick(&["items[i].", "items[i].", "items[i + 1].", "items->", "kept."])),
                fields[field],
            )
        };
        let places: Vec<Expr> = (0..4).map(|_| place(k)).collect();
        traffic(k, &places, &total);
        match k.between(0, 4) {
            0 => k.lines("kept = turned(items[i]);"),
            1 if uniform.is_some() => k.lines("items[i] = turned(kept);"),
            2 if uniform.is_some() => k.lines("items[i] = items[i + 1];"),
            _ => {}
        }
    });
    k.keep(Expr::new("kept.f0", fields[0]));
}

/// `memcpy`, `memmove` and `memset`, of fixed and variable sizes, among plain accesses to the same bytes.
fn copies(k: &mut Kernel) {
    let n = k.count("n", 12);
    let ty = k.int_type();
    let (a, b) = (k.array("a", ty, Values::Any), k.array("b", ty, Values::Any));
    let total = k.local("total", CType::U64, 0);
    emit!(k, "{ty} near[40] = {{{}, 2}};\nunsigned long size;", k.constant(ty));
    k.upward("i", &n, |k, i| {
        for _ in 0..k.between(1, 2) {
            let size =
                if k.chance(15) { i.to_string() } else { k.pick(&[1, 2, 3, 4, 7, 8, 12, 16, 24, 31, 32]).to_string() };
            // The front end expands a constant by itself, and leaves a variable to the optimizer.
            let size = if k.chance(30) {
                emit!(k, "size = {size};");
                "size".to_owned()
            } else {
                size
            };
            let (outer, inner) = (k.pick(&["a", "a + i", "b + i"]), k.pick(&["near", "near + 1"]));
            match k.between(0, 3) {
                0 => emit!(k, "__builtin_memcpy({inner}, {outer}, {size});"),
                1 => emit!(k, "__builtin_memcpy({outer}, {inner}, {size});"),
                2 => emit!(k, "__builtin_memmove({outer}, {}, {size});", k.pick(&["a + 1", "b", "a + i + 1", inner])),
                _ => {
                    emit!(k, "__builtin_memset({}, {}, {size});", k.pick(&[outer, inner]), k.pick(&["0", "0x1a5", "i"]))
                }
            }
            traffic(k, &[a.at(i), b.at(1), Expr::new("near[1]", ty), Expr::new("near[2]", ty)], &total);
        }
    });
}
