//! Like statements on neighbouring cells, in loops that walk memory irregularly.

use super::{Family, Kernel, Values, emit, family};

pub const FAMILIES: &[Family] = &[family("neighbours", 3, neighbours)];

fn neighbours(k: &mut Kernel) {
    k.scalar_operators = false;
    let n = k.count("n", 12);
    let ty = if k.chance(50) { k.float_type() } else { k.int_type() };
    let out = if k.chance(70) { k.separate_array("out", ty, Values::Any) } else { k.array("out", ty, Values::Any) };
    let (a, p) = (k.array("a", ty, Values::Any), k.scalar("p", ty, Values::Any));
    let shared = k.local("shared", ty, &p);
    let lanes = k.pick(&[2, 3, 4, 4, 5, 8]);
    let stride = lanes + k.between(0, 5);
    // `@` stands for the lane.
    let cell = format!("{stride} * (i ^ 1) + @");
    let leaves = [out.at(&cell), out.at(format!("{cell} + {}", k.between(1, lanes))), a.at("i + @"), shared.clone(), p];
    let term = k.expression(ty, &leaves, 1);
    let operator = k.pick(&["+", "-", "*"]);
    let statement = format!("{} = {};", leaves[0], k.binary(&leaves[0], operator, &term));
    let mut order: Vec<i64> = (0..lanes).collect();
    order.rotate_left(k.pick(&[0, 0, 1]));
    k.upward("i", &n, |k, i| {
        for lane in order {
            k.lines(&statement.replace('@', &lane.to_string()));
            if k.chance(8) {
                emit!(k, "{shared} = {};", k.pick(&[out.at(cell.replace('@', "0")), a.at(i)]));
            }
        }
    });
}
