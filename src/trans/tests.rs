//! Formulas against the dataflow analyses, and rules against the interpreter.

use std::collections::BTreeSet;

use proptest::prelude::*;

use super::*;
use crate::analysis::flow::{Effects, Liveness, Reaching, Solution, Source, Storage, sample};
use crate::ir::Module;
use crate::tac;

/// Each statement at which `formula` holds, with the values of its metavariables in their order.
fn solutions(subject: &Subject, formula: &str) -> BTreeSet<(Point, Vec<Result<Operand, Point>>)> {
    let plain = |value: Option<Value>| match value {
        Some(Value::Operand(operand)) => Ok(operand),
        Some(Value::Node(point)) => Err(point),
        other => panic!("unexpected {other:?}"),
    };
    let matches = subject.holds(&Formula::parse(formula).unwrap()).unwrap();
    matches.into_iter().map(|found| (found.point, found.binding.into_iter().map(plain).collect())).collect()
}

/// Applies the first match of `rules` until there is none, and gives the function as text.
fn rewritten(source: &str, rules: &[Rule]) -> String {
    let mut module = sample::parse(source);
    let mut subject = Subject::new(module.functions[0].clone());
    while let Some((rule, found)) =
        rules.iter().find_map(|rule| Some((rule, subject.matches(rule).unwrap().first()?.clone())))
    {
        subject.apply(rule, &found, &module.symbols).unwrap();
    }
    module.functions[0] = subject.0;
    tac::print(&module)
}

fn standard(names: &[&str]) -> Vec<Rule> {
    Rule::standard().into_iter().filter(|rule| names.iter().any(|name| rule.name.starts_with(name))).collect()
}

proptest! {
    #![proptest_config(sample::config(32))]

    #[test]
    fn a_formula_gives_liveness(source in sample::source()) {
        let subject = Subject::new(sample::parse(&source).functions.remove(0));
        let (function, mut expected) = (subject.function(), BTreeSet::new());
        let (structure, effects) = (Structure::new(function), Effects::on_variables(function));
        let liveness = Solution::new(function, &structure, Liveness::new(function, &effects));
        for &block in structure.cfg.order() {
            for (point, fact) in Point::all_in(function, block).zip(liveness.at_statements(block)) {
                for storage in liveness.problem.live(&fact) {
                    let Storage::Var(var) = storage else { unreachable!() };
                    expected.insert((point, vec![Ok(var.into())]));
                }
            }
        }
        prop_assert_eq!(solutions(&subject, "E(not def(?x) U use(?x))"), expected);
    }

    #[test]
    fn a_formula_gives_reaching_definitions(source in sample::source()) {
        let subject = Subject::new(sample::parse(&source).functions.remove(0));
        let (function, mut expected) = (subject.function(), BTreeSet::new());
        let (structure, effects) = (Structure::new(function), Effects::on_variables(function));
        let reaching = Solution::new(function, &structure, Reaching::new(function, &effects));
        for &block in structure.cfg.order() {
            reaching.walk(block, |point, fact| {
                for definition in reaching.problem.all(fact) {
                    if let (Storage::Var(var), Source::Statement(site)) = (definition.storage, definition.source) {
                        expected.insert((point, vec![Ok(var.into()), Err(site)]));
                    }
                }
            });
        }
        prop_assert_eq!(solutions(&subject, "back EX back E(not def(?x) U def(?x) and node(?d))"), expected);
    }

    #[test]
    fn the_universal_operators_are_the_duals_of_the_existential_ones(source in sample::source()) {
        let subject = Subject::new(sample::parse(&source).functions.remove(0));
        for way in ["", "back"] {
            let (hold, goal, ends) = ("not def(?x)", "use(?x)", format!("not {way} EX true"));
            let fails = format!("{way} E(not {goal} U not {goal} and (not {hold} or {ends}))");
            let weak = format!("{way} A({hold} W {goal})");
            prop_assert_eq!(solutions(&subject, &weak), solutions(&subject, &format!("not {fails}")));
            let strong = format!("{weak} and not {way} E(not {goal} W false)");
            prop_assert_eq!(solutions(&subject, &format!("{way} A({hold} U {goal})")), solutions(&subject, &strong));
        }
    }

    #[test]
    fn the_standard_rules_keep_the_meaning_in_any_order(source in sample::source(), picks in any::<[(usize, usize); 12]>()) {
        let (original, rules) = (sample::parse(&source), Rule::standard());
        let mut subject = Subject::new(original.functions[0].clone());
        for (rule, pick) in picks.map(|(rule, pick)| (&rules[rule % rules.len()], pick)) {
            let matches = subject.matches(rule).unwrap();
            if !matches.is_empty() {
                subject.apply(rule, &matches[pick % matches.len()], &original.symbols).unwrap();
            }
        }
        sample::assert_same_behaviour(&original, &Module { functions: vec![subject.0], ..original.clone() });
    }
}

#[test]
fn constants_travel_round_loops_and_decide_branches() {
    let source = "func @f(n: i64) -> i64 {\nk = 3\nhead:\nn = sub n, 1\nmore = slt 0, n\nbranch more, head, test\n\
                  test:\nj = k\nbig = slt 2, j\nbranch big, yes, no\nyes:\nreturn j\nno:\nreturn n\n}";
    let text = rewritten(source, &standard(&["propagate", "fold", "branch", "dead-code"]));
    assert!(text.contains("test:\n  jump yes\nyes:\n  return 3\n") && !text.contains("k:"), "{text}");
}

#[test]
fn a_parameter_is_not_taken_for_the_constant_that_it_is_later_given() {
    let source = "func @f(n: i64) -> i64 {\nm = add n, 1\nn = 5\nreturn m\n}";
    assert!(rewritten(source, &standard(&["propagate"])).contains("add n, 1"));
}

#[test]
fn a_division_by_zero_is_not_folded() {
    assert!(rewritten("func @f() -> i64 {\nx = sdiv 1, 0\nreturn x\n}", &standard(&["fold"])).contains("sdiv 1, 0"));
}

#[test]
fn strength_reduction_moves_the_product_out_of_the_loop() {
    let source = "data @g = i64 0\nfunc @f(a: i64, b: i64) -> i64 {\njump head(a)\nhead(i: i64):\nx = mul i, 12\nb = add b, x\n\
                  more = slt i, 9\nbranch more, latch, done\nlatch:\n%0 = add i, 2\njump head(%0)\ndone:\nreturn b\n}";
    let text = rewritten(source, &standard(&["reduce-strength"]));
    assert!(text.contains("t: i64 = mul i, 12\n  jump head\n") && text.contains("t: i64 = add t, 24"), "{text}");
    sample::assert_same_behaviour(&sample::parse(source), &sample::parse(&text));
}

#[test]
fn block_parameters_are_assigned_all_at_once() {
    let source = "data @g = i64 0\nfunc @f(a: i64, b: i64) -> i64 {\njump head(a, b, 3)\nhead(x: i64, y: i64, n: i64):\n\
                  m = sub n, 1\nmore = slt 0, n\nbranch more, head(y, x, m), done\ndone:\nz = sub x, y\nreturn z\n}";
    sample::assert_same_behaviour(&sample::parse(source), &sample::parse(&rewritten(source, &[])));
}

#[test]
fn a_condition_can_compute_and_name_the_variables_of_the_program() {
    let rules =
        Rule::parse("mine", "rule shift ?n: ?x = mul i, ?k => ?x = shl i, {ctz(?k)} if ?k > 1 and {popcnt(?k)} == 1");
    let source = "func @f(i: i32, j: i32) -> i32 {\na = mul i, 8\nb = mul i, 6\nc = mul j, 8\nreturn a\n}";
    assert!(rewritten(source, &rules.unwrap()).contains("shl i, 3\n  b: i32 = mul i, 6\n  c: i32 = mul j, 8"));
}

#[test]
fn an_ill_formed_result_is_refused_and_changes_nothing() {
    let module = sample::parse("func @f(i: i32) -> i32 {\na = add i, i\nreturn a\n}");
    for (text, complaint) in [
        ("?n: ?x = add ?a, ?b => ?x = slt ?a, ?b", "slt"),
        ("?n: _[a] => skip", "would not end"),
        ("?n: ?x = ?op ?a, ?b => ?op = ?a", "kind of thing"),
    ] {
        let rule = Rule::parse("mine", &format!("rule wrong {text}")).unwrap().remove(0);
        let mut subject = Subject::new(module.functions[0].clone());
        let error = subject.apply(&rule, &subject.matches(&rule).unwrap()[0], &module.symbols).unwrap_err();
        assert!(error.message.contains(complaint), "{error}");
        assert_eq!(subject.0, module.functions[0]);
    }
}

#[test]
fn a_mistake_is_reported_with_its_place() {
    for (text, complaint) in [
        ("rule r\n  ?n: ?x = _ => ?x = ?y", "mine:2:22: nothing gives `?y` a value"),
        ("rule r ?n: ?x = plus ?a, ?b => skip", "mine:1:17: there is no operator `plus`"),
        ("rule r ?n: _ => skip if E(def(x) use(x))", "mine:1:34: expected `U` or `W`, but found `use`"),
        ("rule r ?n: ?t = _ => skip fresh ?t like ?t", "`?t` is fresh"),
        ("rule r ?n: _ => _[3]", "needs a pattern such as `_[?x]`"),
        ("rule r ?n: ?x = {1 + 2} => skip", "a pattern cannot compute"),
        ("rule r ?n: _ => _\nrule r ?n: _ => _", "mine:2:1: there is already a rule `r`"),
        ("rule r ?n: _ =>", "expected a statement, but found nothing more"),
        ("rule é ?n: _ => _ if ¬", "but found `¬`"),
    ] {
        let error = Rule::parse("mine", text).unwrap_err().to_string();
        assert!(error.contains(complaint), "{text}: {error}");
    }
    let endless = Formula::parse(&"not ".repeat(100_000));
    assert!(endless.unwrap_err().message.contains("at most"));
}
