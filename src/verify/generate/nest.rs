//! Loop nests over matrices that may overlap, with dependences in every direction.

use super::{CType, Expr, Family, Kernel, Values, emit, family};

pub const FAMILIES: &[Family] = &[
    family("nests", 6, nests),
    family("products", 3, products),
    family("sweeps", 3, sweeps),
    family("triangles", 3, triangles),
    family("windows", 3, windows),
    family("edges", 3, edges),
    family("dot-products", 2, dot_products),
    family("blocks", 1, blocks),
    family("tiles", 1, tiles),
];

/// Small numbers, so that floats stay finite and tell one order of a sum from another.
const DATA: Values = Values::Between(-9, 9);

/// Often asks for a plan that the cost model would pass over.
fn choose_rank(k: &mut Kernel) {
    k.plan = k.pick(&[0, 0, 0, 1, 2, 3, 5, 8, 13]);
}

fn element_type(k: &mut Kernel) -> CType {
    k.pick(&[CType::F64, CType::F64, CType::F32, CType::F32, CType::U32, CType::U64])
}

/// Declares `a`, `b` and `c`, and the sizes `n` and `m`, which have one type.
fn operands(k: &mut Kernel, most: i64) -> (CType, Expr, Expr) {
    choose_rank(k);
    let ty = element_type(k);
    let n = k.count("n", most);
    let m = k.scalar("m", n.ty, Values::Count(most));
    for name in ["a", "b", "c"] {
        k.array(name, ty, DATA);
    }
    (ty, n, m)
}

/// A factor that makes a float's rounding depend on the order of operations.
fn weight(k: &mut Kernel, ty: CType) -> String {
    if ty.is_float() { format!("({ty})0.{}", k.between(1, 7)) } else { (2 * k.between(1, 4) + 1).to_string() }
}

/// A nest of any shape. Its matrices have rows of one length, with a margin so that most subscripts stay in their row.
fn nests(k: &mut Kernel) {
    let (ty, n, m) = operands(k, 13);
    let row = k.pick(&["(n + m + 4)", "(n + m + 4)", "32", "m"]);
    k.local("total", ty, 1);
    let mut nest = Nest { ty, sizes: [n, m], row, counters: Vec::new(), scalars: Vec::new() };
    let depth = k.between(2, 3);
    nest.level(k, depth);
}

struct Nest {
    ty: CType,
    sizes: [Expr; 2],
    row: &'static str,
    counters: Vec<String>,
    scalars: Vec<String>,
}

impl Nest {
    fn level(&mut self, k: &mut Kernel, depth: i64) {
        let (name, size) = (k.fresh("i"), k.pick(&self.sizes));
        let outer = self.counters.last().filter(|_| k.chance(30)).cloned();
        let mut body = |k: &mut Kernel| {
            let scalars = self.scalars.len();
            self.counters.push(name.clone());
            if k.chance(35) {
                let scalar = k.fresh("s");
                emit!(k, "{} {scalar} = {};", self.ty, self.operand(k));
                self.scalars.push(scalar);
            }
            for _ in 0..if depth > 1 { 1 + i64::from(k.chance(20)) } else { 0 } {
                if k.chance(20) {
                    self.statement(k);
                }
                let is_guarded = k.chance(10);
                if is_guarded {
                    emit!(k, "if ({name} > {}) {{", k.between(0, 2));
                }
                self.level(k, depth - 1);
                k.lines(if is_guarded { "}" } else { "" });
            }
            for _ in 0..if depth > 1 { k.between(-1, 1) } else { k.between(1, 2) } {
                self.statement(k);
            }
            if self.scalars.len() > scalars {
                emit!(k, "{} = {};", self.element(k, "c"), self.scalars[scalars]);
            }
            self.scalars.truncate(scalars);
            self.counters.pop();
        };
        let Some(outer) = outer else { return k.counted(&name, &size, |k, _| body(k)) };
        let (start, end) = (outer.as_str(), size.to_string());
        let (start, test, end) = k.pick(&[("0", "<", start), ("0", "<=", start), (start, "<", &end)]);
        emit!(k, "for ({} {name} = {start} + {}; {name} {test} {end}; {name}++) {{", size.ty, k.between(0, 1));
        body(k);
        k.lines("}");
    }

    fn element(&self, k: &mut Kernel, array: &str) -> String {
        let mut subscript = || {
            let counter = if k.chance(8) { "0".to_owned() } else { k.pick(&self.counters) };
            format!("{counter} + {}", k.pick(&[1, 1, 1, 0, 2]))
        };
        let (row, column) = (subscript(), subscript());
        format!("{array}[({row}) * {} + {column}]", self.row)
    }

    fn operand(&self, k: &mut Kernel) -> String {
        match k.between(0, 11) {
            0 | 1 if !self.scalars.is_empty() => k.pick(&self.scalars),
            2 => format!("({}){}", self.ty, k.pick(&self.counters)),
            choice => self.element(
                k,
                if choice < 5 {
                    "c"
                } else if choice < 8 {
                    "b"
                } else {
                    "a"
                },
            ),
        }
    }

    fn statement(&self, k: &mut Kernel) {
        let target = match k.between(0, 19) {
            0 => "total".to_owned(),
            1..=9 if !self.scalars.is_empty() => k.pick(&self.scalars),
            choice => self.element(k, if choice < 17 { "c" } else { "b" }),
        };
        let condition = match k.between(0, 15) {
            0 => format!("if ({} < {}) ", self.operand(k), self.operand(k)),
            1 => format!("if ({} != {} + 1) ", k.pick(&self.counters), k.pick(&self.counters)),
            _ => String::new(),
        };
        let (operator, weight) = (k.pick(&["=", "+=", "+=", "-="]), weight(k, self.ty));
        emit!(k, "{condition}{target} {operator} {} * {weight} + {};", self.operand(k), self.operand(k));
    }
}

/// Products of matrices and vectors, in any order of loops and with either operand transposed.
fn products(k: &mut Kernel) {
    let (ty, n, m) = operands(k, 21);
    let (left, right) = (k.pick(&["a[i * m + l]", "a[l * n + i]"]), k.pick(&["b[l * n + j]", "b[j * m + l]"]));
    let term = format!("{left} * {} * {right}", weight(k, ty));
    match k.between(0, 4) {
        0 => k.counted("i", &n, |k, _| {
            k.counted("j", &n, |k, _| {
                emit!(k, "{ty} sum = {};", k.pick(&["0", "c[i * n + j]"]));
                k.counted("l", &m, |k, _| emit!(k, "sum += {term};"));
                emit!(k, "{} = sum;", k.pick(&["c[i * n + j]", "c[j * n + i]", "*c++"]));
            });
        }),
        1 => k.upward("i", &n, |k, _| {
            emit!(k, "for ({} j = {}; j < n; j++) {{\nc[i * n + j] = 0;", n.ty, k.pick(&["0", "i"]));
            k.upward("l", &m, |k, _| emit!(k, "c[i * n + j] += {term};"));
            emit!(k, "{}\n}}", k.pick(&["", "c[j * n + i] = c[i * n + j];"]));
        }),
        2 => k.upward("i", &n, |k, _| {
            emit!(k, "{ty} sum = 0;");
            let element = k.pick(&[left, "*a++"]);
            k.counted("l", &m, |k, _| emit!(k, "sum += {element} * {} * b[l];", weight(k, ty)));
            k.lines("c[i] = sum;");
            if k.chance(40) {
                k.upward("l", &m, |k, _| emit!(k, "b[l + m] += {left} * sum;"));
            }
        }),
        _ => {
            let mut loops = [("i", &n), ("j", &n), ("l", &m)];
            loops.rotate_left(k.between(0, 2) as usize);
            loops.swap(0, k.between(0, 1) as usize);
            let [outer, middle, inner] = loops;
            let innermost = |k: &mut Kernel| k.counted(inner.0, inner.1, |k, _| emit!(k, "c[i * n + j] += {term};"));
            k.counted(outer.0, outer.1, |k, _| k.upward(middle.0, middle.1, |k, _| innermost(k)));
        }
    }
}

/// Updates in place that read neighbours, pivots, or what the iterations before have left in scalars.
fn sweeps(k: &mut Kernel) {
    let (ty, n, m) = operands(k, 21);
    let at = |down: i64, right: i64| format!("c[(i + {}) * (m + 4) + j + {}]", down + 2, right + 2);
    let (first, second) = (at(k.between(-2, 1), k.between(-2, 2)), at(k.between(-1, 1), k.between(-2, 1)));
    let (here, weight) = (at(0, 0), weight(k, ty));
    match k.between(0, 4) {
        0 => k.upward("l", &n, |k, _| {
            k.upward("i", &n, |k, _| {
                k.upward("j", &n, |k, _| {
                    emit!(k, "{ty} through = c[i * n + l] + c[l * n + j];");
                    let best = "c[i * n + j]";
                    match k.chance(50) {
                        true => emit!(k, "if (through < {best}) {best} = through;"),
                        false => emit!(k, "{best} = through < {best} ? through : {best};"),
                    }
                });
            });
        }),
        1 => k.counted("i", &n, |k, _| {
            emit!(k, "{ty} last = a[i], older = 0;");
            let index = k.pick(&["i * m + j", "j * n + i"]);
            k.counted("j", &m, |k, _| {
                emit!(k, "{ty} next = b[{index}] + last * {weight} - older;");
                emit!(k, "c[{index}] = next;\nolder = last;\nlast = next;");
            });
        }),
        _ => {
            let [outer, inner] = k.pick(&[[("i", &n), ("j", &m)], [("j", &m), ("i", &n)]]);
            k.counted(outer.0, outer.1, |k, _| {
                k.counted(inner.0, inner.1, |k, _| emit!(k, "{here} = ({first} + {second}) * {weight} + a[j];"));
            });
        }
    }
}

/// Substitution and factorization, where each result needs those before it.
fn triangles(k: &mut Kernel) {
    let (ty, n, _) = operands(k, 21);
    let (int, weight) = (n.ty, weight(k, ty));
    let (range, outer) = match k.between(0, 2) {
        0 if int.signed => ("l = j + 1; l < n", "j = n - 1; j >= 0; j--"),
        1 => ("l = 0; l <= j", "j = 0; j < n; j++"),
        _ => ("l = 0; l < j", "j = 0; j < n; j++"),
    };
    let is_factorization = k.chance(50);
    let (result, known) = if is_factorization { ("c[i * n + j]", "c[i * n + l]") } else { ("c[j]", "c[l]") };
    let factor = format!("{}[{}]", if is_factorization { "c" } else { "a" }, k.pick(&["j * n + l", "l * n + j"]));
    if is_factorization {
        emit!(k, "for ({int} i = 0; i < n; i++) {{\nfor ({int} j = 0; j < i; j++) {{");
    } else {
        emit!(k, "{{\nfor ({int} {outer}) {{");
    }
    let sum = k.pick(&[result, "sum"]);
    emit!(k, "{ty} sum = {result};\nfor ({int} {range}; l++) {{\n{sum} -= {known} * {factor} * {weight};\n}}");
    emit!(k, "{result} = {sum} * {weight} + b[j];\n}}\n}}");
}

/// Filters, with each way of handling their edges, and with types of several widths.
fn windows(k: &mut Kernel) {
    choose_rank(k);
    let (ty, sum) = k.pick(&[
        (CType::F32, CType::F32),
        (CType::F64, CType::F64),
        (CType::F32, CType::F64),
        (CType::U8, CType::U32),
        (CType::I16, CType::I64),
    ]);
    let int = k.pick(&[CType::I32, CType::I32, CType::I64]);
    let (n, m) = (k.scalar("n", int, Values::Count(80)), k.scalar("m", int, Values::Count(12)));
    for name in ["a", "b", "c"] {
        k.array(name, ty, DATA);
    }
    let weight = weight(k, sum);
    k.counted("i", &n, |k, _| {
        emit!(k, "{sum} sum = 0;");
        let add = |index: &str| format!("sum += a[{index}] * {weight} * b[j];");
        match k.between(0, 9) {
            0 => k.upward("j", &m, |k, _| emit!(k, "if (i - j >= 0) {}", add("i - j"))),
            1 => emit!(k, "{int} end = i + 1 < m ? i + 1 : m;\nfor ({int} j = 0; j < end; j++) {}", add("i - j")),
            2 => emit!(k, "for ({int} j = i - m > 0 ? i - m : 0; j < i; j++) {}", add("i - j")),
            3 => emit!(k, "for ({int} j = 0; j < n - i; j++) {}", add("i + j")),
            4 => k.upward("j", &m, |k, _| emit!(k, "if (a[i + j] > sum) sum = a[i + j];")),
            7 => k.upward("j", &m, |k, _| {
                emit!(k, "{int} at = i + j - {};", k.pick(&["2", "m / 2"]));
                emit!(k, "if (at < 0 || at >= n) sum += 1;\nelse {}", add("at"));
            }),
            9 => k.upward("j", &m, |k, _| {
                emit!(k, "if (i - j > 0 && i + {} < n - 1) {}", k.pick(&["j", "1", "2147483647"]), add("i - j"))
            }),
            8 => k.upward("j", &m, |k, _| emit!(k, "if (i != {}) {}", k.pick(&["j", "0", "n - 1"]), add("j"))),
            5 => return k.upward("j", &m, |k, _| emit!(k, "c[i + j] += a[i] * {weight} * b[j];")),
            _ => k.counted("j", &m, |k, _| emit!(k, "{}", add(k.pick(&["i + j", "2 * i + j"])))),
        }
        k.lines("c[i] = sum;");
    });
}

/// Filters whose subscripts are clamped, mirrored or wrapped, and sums that skip the diagonal.
fn edges(k: &mut Kernel) {
    choose_rank(k);
    let (ty, int) = (element_type(k), k.pick(&[CType::I32, CType::I32, CType::I64, CType::I16]));
    let is_image = k.chance(40);
    let (n, m) =
        (k.scalar("n", int, Values::Count(if is_image { 20 } else { 70 })), k.scalar("m", int, Values::Count(4)));
    for name in ["a", "b", "c"] {
        k.array(name, ty, DATA);
    }
    let (weight, reach) = (weight(k, ty), k.pick(&["m", "m", "1", "4"]));
    let taps = |k: &mut Kernel, name: &str| emit!(k, "for ({int} {name} = -{reach}; {name} <= {reach}; {name}++) {{");
    let pixel = |k: &mut Kernel| {
        emit!(k, "{ty} sum = 0;");
        let row = if is_image {
            taps(k, "v");
            confine(k, int, "y", "i0 + v");
            "y * n + "
        } else {
            k.lines("{");
            ""
        };
        if k.chance(20) {
            let (test, other) = (k.pick(&["!=", "!=", "<"]), k.pick(&["i", "i + 1", "0", "2 * i"]));
            let term = format!("a[{row}{}] * b[{}]", k.pick(&["3 * i", "i + j"]), k.pick(&["2 * j", "i"]));
            let size = k.pick(&[&n, &m]);
            k.upward("j", size, |k, _| emit!(k, "if (j {test} {other}) sum += {term} * {weight};"));
        } else {
            taps(k, "u");
            confine(k, int, "x", "i + u");
            let (condition, array) =
                (k.pick(&["", "", "", "if (b[i] > 0) ", "if (u) "]), k.pick(&["a", "a", "a", "c"]));
            emit!(k, "{condition}sum += {array}[{row}x] * {weight} * b[u + {reach}];\n}}");
        }
        emit!(k, "}}\nc[{}i] = sum;", if is_image { "i0 * n + " } else { "" });
    };
    let line = |k: &mut Kernel| k.counted("i", &n, |k, _| pixel(k));
    if is_image { k.upward("i0", &n, |k, _| line(k)) } else { line(k) }
}

/// Declares `name` as `index`, brought back at one end or both. It stays at least zero if the filter is short.
fn confine(k: &mut Kernel, int: CType, name: &str, index: &str) {
    let low =
        k.pick(&["if (# < 0) # = 0;", "# = # > 0 ? # : 0;", "if (# < 0) # = -#;", "if (# <= 0) # = 1 - #;", "# += 4;"]);
    let high = k.pick(&[
        "if (# >= n) # = n - 1;",
        "# = # < n ? # : n;",
        "if (# >= n) # -= n;",
        "if (# == n) # = 0;",
        "if ((unsigned)# > n) # = n;",
        "if (# > n) # = 2 * n - # + 8;",
        "",
    ]);
    emit!(k, "{int} {name} = {index};\n{}", format!("{low}\n{high}").replace('#', name));
}

/// Integer reductions along rows, which the vectorizer takes once their outer loops are jammed.
fn dot_products(k: &mut Kernel) {
    choose_rank(k);
    let (ty, sum) = (k.pick(&[CType::U8, CType::I16, CType::U32]), k.pick(&[CType::U32, CType::U64]));
    let (n, m) = (k.scalar("n", CType::I32, Values::Count(11)), k.scalar("m", CType::I32, Values::Count(90)));
    k.array("a", ty, DATA);
    k.array("b", ty, DATA);
    k.array("c", sum, DATA);
    let (operator, target) = (k.pick(&["+=", "+=", "-=", "^="]), k.pick(&["sum", "c[i * n + j]"]));
    k.upward("i", &n, |k, _| {
        emit!(k, "for (int j = 0; j {}; j++) {{\n{sum} sum = 1;", k.pick(&["< n", "<= i", "< 1"]));
        k.counted("l", &m, |k, _| emit!(k, "{target} {operator} a[i * m + l] * b[j * m + l];"));
        k.lines("c[i * n + j] += sum;\n}");
    });
}

/// Sums over blocks of a fixed width, as in motion search.
fn blocks(k: &mut Kernel) {
    choose_rank(k);
    let (ty, sum) =
        (k.pick(&[CType::U8, CType::U8, CType::I16, CType::U32]), k.pick(&[CType::U32, CType::U32, CType::U64]));
    let (n, m) = (k.scalar("n", CType::I32, Values::Count(9)), k.scalar("m", CType::I32, Values::Count(9)));
    k.array("a", ty, Values::Any);
    k.array("b", ty, Values::Any);
    k.array("c", sum, DATA);
    let (rows, width) = (k.pick(&["m", "m", "3", "8"]), k.pick(&[8, 8, 16, 24, 32, 12]));
    let term = k.pick(&["x > y ? x - y : y - x", "(unsigned)x * y", "x", "x > y"]);
    k.counted("i", &n, |k, _| {
        emit!(k, "{sum} sum = i;\nfor (int v = 0; v < {rows}; v++) {{\nfor (int u = 0; u < {width}; u++) {{");
        emit!(k, "{ty} x = a[v * ({m} + 40) + i + u], y = b[v * {width} + u];\nsum += {term};\n}}");
        emit!(k, "{}\n}}\nc[i] = sum;", k.pick(&["", "", "", "sum += v;", "c[v] = sum;", "if (a[v] == 3) break;"]));
    });
}

/// Nests that cross long rows, so that they do not fit a cache.
fn tiles(k: &mut Kernel) {
    choose_rank(k);
    let ty = element_type(k);
    let (n, m) = (k.scalar("n", CType::I32, Values::Count(11)), k.scalar("m", CType::I32, Values::Between(100, 300)));
    for name in ["a", "c"] {
        k.array(name, ty, DATA);
    }
    if k.chance(30) {
        // Two loops just past one tile each, which is all that the interpreter has the steps for.
        k.lines("int planes = 1 + n / 11, side = 129 + m % 3;");
        k.lines(
            "for (int l = 0; l < planes; l++) {\nfor (int i = 0; i < side; i++) {\nfor (int j = 0; j < side; j++) {",
        );
        return emit!(k, "c[i * planes + l] += a[j * planes + l] * {};\n}}\n}}\n}}", k.pick(&["a[i * 7 + j]", "a[i]"]));
    }
    let statement = k.pick(&["c[i * m + j] = a[j * n + i];", "c[i * m + j] += a[j * n + i] + c[i * m + j + m];"]);
    k.upward("i", &n, |k, _| k.upward("j", &m, |k, _| k.lines(statement)));
}
