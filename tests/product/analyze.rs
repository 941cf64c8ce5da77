//! `loopsat analyze`: the facts of the worked examples in `examples/classic`, and of the cases that textbooks get wrong.

use serde_json::{Value, json};

use crate::common::{Run, loopsat, piped};

/// The tables of the first function.
fn facts(run: Run) -> Value {
    serde_json::from_str::<Value>(&run.succeeds()).unwrap()["functions"][0].take()
}

fn of_example(name: &str, flags: &[&str]) -> Value {
    facts(loopsat([&["analyze", &format!("examples/classic/{name}.c"), "--json"], flags].concat()))
}

fn of_source(source: &str) -> Value {
    facts(piped(["analyze", "-", "--json"], source))
}

/// Two columns of a table, a line for each row.
fn pairs(table: &Value, [left, right]: [&str; 2]) -> Vec<String> {
    let text = |value: &Value| value.as_str().map_or(value.to_string(), str::to_owned);
    table.as_array().unwrap().iter().map(|row| format!("{} {}", text(&row[left]), text(&row[right]))).collect()
}

fn triples(facts: &Value) -> Vec<String> {
    pairs(&facts["induction"], ["variable", "triple"])
}

#[test]
fn an_expression_is_available_until_an_operand_changes() {
    let facts = of_example("common_subexpressions", &["--statements"]);
    let assigns_c = |row: &&Value| row["statement"].as_str().unwrap().starts_with("c:");
    assert_eq!(facts["available"].as_array().unwrap().iter().find(assigns_c).unwrap()["in"], json!(["a + z", "x + y"]));
    assert_eq!(
        facts["live"].as_array().unwrap().iter().find(assigns_c).unwrap()["in"],
        json!(["<memory>", "a", "b", "z"])
    );
}

#[test]
fn the_triples_of_the_textbook_loop() {
    let facts = of_example("strength_reduction", &[]);
    assert_eq!(triples(&facts), ["i (i, 1, 0)", "t1 (i, 2, 0)", "t2 (i, -2, 202)", "t5 (i, 4, 0)", "t6 (i, 4, t4)"]);
    assert_eq!(facts["invariants"][0]["variable"], "t4");
    assert_eq!(pairs(&facts["trips"], ["test", "count"]), ["i <= 100 100"]);
}

#[test]
fn the_scans_of_quicksort_step_both_ways() {
    let steps = pairs(&of_example("quicksort_scans", &[])["induction"], ["variable", "step"]);
    assert_eq!(steps, ["i 1", "t2 4", "a + t2 4", "j -1", "t4 -4", "a + t4 -4"]);
}

#[test]
fn points_to_sets_are_replaced_and_unite() {
    let facts = of_example("points_to", &[]);
    assert_eq!(facts["points_to"][0]["out"], json!(["q -> c"]));
    assert_eq!(facts["points_to"][1]["out"], json!(["p -> c", "q -> a"]));
    assert_eq!(facts["points_to"][2]["in"], json!(["p -> c", "q -> a", "q -> c"]));
    let definitions_of_c = |block: usize| facts["reaching"][block]["out"].to_string().matches("\"c@").count();
    assert_eq!([0, 1, 2].map(definitions_of_c), [1, 1, 3], "only a sure target is killed");
}

#[test]
fn fixed_bounds_give_a_nest_with_constant_counts() {
    let facts = of_example("fixed_bounds", &["--function", "sum"]);
    assert_eq!(facts["loops"][1]["parent"], facts["loops"][0]["loop"]);
    assert_eq!(pairs(&facts["trips"], ["test", "count"]), ["i <= 50 50", "j <= 10 10"]);
}

#[test]
fn checks_against_run_time_bounds_are_invariant_or_counted() {
    let facts = of_example("runtime_bounds", &[]);
    assert_eq!(facts["invariants"][0]["value"], "k < 0");
    let counts = pairs(&facts["trips"], ["test", "count"]);
    assert!(counts.contains(&"i < a_length max(0, a_length)".to_owned()), "{counts:?}");
    assert!(counts.iter().any(|count| count.ends_with("max(0, ceil((b_length - 1) / 2))")), "{counts:?}");
}

#[test]
fn a_derived_triple_scales_and_subtracts_both_parts() {
    let source = "void f(int n, int a, int b, int d, int e) {
        for (int i = 0; i < n; i++) { int j = a * i + b, k = j * d, m = e - j; } }";
    assert_eq!(triples(&of_source(source))[1..], ["j (i, a, b)", "k (i, a*d, b*d)", "m (i, -a, e - b)"]);
}

#[test]
fn a_quotient_is_linear_only_if_the_divisor_divides_start_and_step() {
    let source =
        "void f(int n) { for (int i = 6; i < n; i += 4) { int half = i / 2, third = i / 3, quarter = i / 4; } }";
    assert_eq!(pairs(&of_source(source)["induction"], ["variable", "step"]), ["i 4", "half 2"]);
}

#[test]
fn a_value_keeps_the_counter_that_it_saw_and_some_make_no_recurrence() {
    let source = "void f(int n, int j, int *a) { for (int i = 0, some = 0; i < n;) {
        int outside = j + 1; j = 4 * i; i = i + 1; int k = j + 1;
        if (*a) some = some + 1;
        *a = 2 * some + outside; } }";
    assert_eq!(triples(&of_source(source)), ["i (i, 1, 0)", "j (i, 4, 0)", "k (i, 4, 1)"]);
}

#[test]
fn counters_may_step_twice_by_an_invariant_or_downwards() {
    let source = "void f(char *p, int n, int s) { for (unsigned char c = n; c != 0; c--) { p += s; *p = 0; p += 2; } }";
    let mut steps = pairs(&of_source(source)["induction"], ["variable", "step"]);
    steps.sort();
    assert_eq!(steps, ["c -1", "p s + 2"]);
}

#[test]
fn a_pointer_from_memory_may_point_to_what_has_escaped() {
    let source = "int g; void f(int **from) { int hidden, *p = &hidden; p = *from; g = 1; *p = 2; }";
    let facts = of_source(source);
    assert_eq!(facts["points_to"][0]["out"], json!(["from -> *from", "p -> <escaped>"]));
    let reaching = facts["reaching"][0]["out"].to_string();
    assert_eq!(["\"g@", "\"hidden@"].map(|name| reaching.matches(name).count()), [2, 1], "{reaching}");
}

#[test]
fn a_cycle_of_gotos_is_a_loop_unless_it_has_two_entries() {
    let cycle = |entry| {
        format!("int f(int n, int i) {{ {entry} first: n--; second: i += 3; if (n > 0) goto first; return i; }}")
    };
    assert_eq!(of_source(&cycle(""))["loops"][0]["loop"], "first");
    assert_eq!(of_source(&cycle("if (i) goto second;"))["loops"], json!([]));
}

const SUM: [&str; 4] = ["analyze", "tests/cases/tac/sum.tac", "--function", "sum"];

#[test]
fn one_analysis_is_shown_as_a_table() {
    let table = "dominator tree\n  block     lines  parent\n  b0        9-10   -\n    head    12-13  b0\n      body  15-20  head\n";
    let shown = loopsat([&SUM[..], &["--show", "dominators"]].concat()).succeeds();
    assert!(shown.contains(table) && !shown.contains("liveness"), "{shown}");
}

#[test]
fn the_graphs_are_drawn_for_graphviz() {
    let drawn = loopsat([&SUM[..], &["--dot"]].concat()).succeeds();
    assert!(
        drawn.contains("n2 -> n1 [label=\"\", style=dashed]") && drawn.contains("loop head (line 12)\"; n1; n2;"),
        "{drawn}"
    );
    loopsat([&SUM[..], &["--dot", "--show", "live"]].concat()).fails(2, "has no graph");
}

#[test]
fn a_formula_lists_the_statements_where_it_holds() {
    let found = facts(loopsat(
        [&SUM[..], &["--json", "--where", "use(i) and back EF stmt(s = add s, _) and EX use(?y)"]].concat(),
    ));
    assert_eq!(
        pairs(&found["where"], ["line", "with"]),
        [r#"12 ["?y = more"]"#, r#"15 ["?y = offset"]"#, r#"15 ["?y = p"]"#]
    );
    loopsat([&SUM[..], &["--where", "EX"]].concat()).fails(2, "expected a condition");
}
