//! Loop nests over matrices that may overlap.

use super::{CType, Family, Kernel, Values, emit, family};

pub const FAMILIES: &[Family] = &[family("nests", 8, nests)];

fn nests(k: &mut Kernel) {
    let ty = k.pick(&[CType::F32, CType::F64, CType::U32]);
    let (n, m) = (k.scalar("n", CType::I32, Values::Count(19)), k.scalar("m", CType::I32, Values::Count(19)));
    let (out, a, b) = (k.array("out", ty, Values::Any), k.array("a", ty, Values::Any), k.array("b", ty, Values::Any));
    k.upward("i", &n, |k, _| match k.between(0, 2) {
        0 => {
            emit!(k, "{ty} sum = 0;");
            let index = k.pick(&["i * m + j", "j * n + i", "i + j"]);
            k.upward("j", &m, |k, j| emit!(k, "sum += {} * {};", a.at(index), b.at(j)));
            emit!(k, "{} = sum;", out.at("i"));
        }
        1 => k.upward("j", &m, |k, _| {
            let shift = k.pick(&["- m", "+ m", "- 1", "+ 1", "- m + 1"]);
            emit!(k, "out[i * m + j] = a[i * m + j] + {}[i * m + j {shift}];", k.pick(&["a", "out"]));
        }),
        _ => k.upward("j", &m, |k, _| {
            k.upward("l", &n, |k, _| emit!(k, "out[i * m + j] += a[i * n + l] * b[l * m + j];"));
        }),
    });
}
