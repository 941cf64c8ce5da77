//! Statements nested at random, for the combinations that no other family thought of.

use super::kernel::Array;
use super::{CType, Expr, Family, Kernel, Values, emit, family};

pub const FAMILIES: &[Family] = &[family("statements", 10, statements)];

/// What a statement can use.
#[derive(Clone)]
struct Scope {
    arrays: Vec<Array>,
    variables: Vec<Expr>,
    bounds: Vec<Expr>,
    counters: Vec<Expr>,
}

fn statements(k: &mut Kernel) {
    let types = [k.any_type(), k.int_type()];
    let bounds = vec![k.scalar("n", CType::I32, Values::Count(36)), k.scalar("m", CType::I32, Values::Count(9))];
    let arrays = vec![k.array("a", types[0], Values::Any), k.array("b", types[1], Values::Any)];
    let mut variables = vec![k.scalar("p", types[0], Values::Any)];
    for name in ["x", "y"] {
        let ty = k.pick(&types);
        let initial = k.constant(ty);
        variables.push(k.local(name, ty, initial));
    }
    let scope = Scope { arrays, variables, bounds, counters: Vec::new() };
    for _ in 0..k.between(1, 2) {
        scope.repeat(k, 2);
    }
}

impl Scope {
    fn element(&self, k: &mut Kernel) -> Expr {
        let (i, j) = (k.pick(&self.counters), k.pick(&self.counters));
        let index = match k.between(0, 9) {
            0..=3 => i.text,
            4 => format!("{i} + {}", k.pick(&[1, 2, -1, 4])),
            5 => format!("{i} * {} + {j}", k.pick(&self.bounds)),
            6 => format!("{i} {} {j}", k.pick(&["+", "-"])),
            7 => format!("{} * {i}", k.between(2, 3)),
            8 => format!("{} & 7", k.pick(&self.variables).cast(CType::I32)),
            _ => k.between(0, 2).to_string(),
        };
        k.pick(&self.arrays).at(index)
    }

    fn repeat(&self, k: &mut Kernel, depth: u32) {
        let count = match k.between(0, 5) {
            0..=3 => self.bounds[self.counters.len().min(1)].clone(),
            4 if !self.counters.is_empty() => k.pick(&self.counters),
            _ => Expr::int(k.between(1, 5)),
        };
        let name = k.fresh("i");
        k.counted(&name, &count, |k, counter| {
            let mut inner = self.clone();
            inner.counters.push(counter.clone());
            inner.block(k, depth);
        });
    }

    fn block(&self, k: &mut Kernel, depth: u32) {
        for _ in 0..k.between(1, 3) {
            let leaves = [&[self.element(k), self.element(k), k.pick(&self.counters)], &self.variables[..]].concat();
            match k.between(0, 11) {
                7 | 8 if depth > 0 => self.repeat(k, depth - 1),
                9 | 10 if depth > 0 => {
                    emit!(k, "if ({}) {{", k.condition(&leaves, 0));
                    self.block(k, depth - 1);
                    if k.chance(40) {
                        k.lines("} else {");
                        self.block(k, 0);
                    }
                    k.lines("}");
                }
                11 => emit!(k, "if ({}) {};", k.condition(&leaves, 1), k.pick(&["break", "break", "return 77"])),
                _ => {
                    let target = if k.chance(50) { self.element(k) } else { k.pick(&self.variables) };
                    let (value, operator) = (k.expression(target.ty, &leaves, 1), k.pick(&["", "+", "+", "-", "*"]));
                    let value = if operator.is_empty() { value } else { k.binary(&target, operator, &value) };
                    emit!(k, "{target} = {value};");
                }
            }
        }
    }
}
