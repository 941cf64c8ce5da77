//! Nests in many spellings, taken through the loop transforms alone and interpreted beside their sources.

use crate::context::{Context, Log, Remark, Settings};
use crate::front::c;
use crate::ir::Module;
use crate::pipeline::{self, Config};
use crate::verify::arguments::{self, Request};
use crate::verify::check::Original;

/// Checks the function `f` under the plan of `rank`, and returns what was said about its loops.
fn shaped(source: &str, rank: usize) -> Vec<Remark> {
    let module: Module = c::compile_preprocessed("nest.c", source.as_bytes(), &c::Options::default()).unwrap().0;
    let config = Config { settings: Settings { plan: rank, ..Settings::default() }, ..Config::default() };
    let mut changed = module.clone();
    pipeline::inline(&mut changed, &config);
    let mut context = Context { settings: &config.settings, symbols: &module.symbols, log: Log::default() };
    pipeline::shape(&mut changed.functions[0], &mut context, &mut |_, _| {});

    let request = Request { size: 19, ..Request::default() };
    let function = &module.functions[0];
    let mut runs = arguments::varied(&module, function, &request, 4).unwrap().runs;
    runs.push(arguments::typical(&module, function, &request).unwrap());
    let original = Original::new(&module, "f", &runs, request.steps);
    assert!(original.valid_runs() > 0);
    original.interpret(&changed).unwrap_or_else(|fault| panic!("{fault}"));
    context.log.remarks
}

#[track_caller]
fn assert_reports(phrase: &str, source: &str) {
    let remarks = shaped(source, 0);
    assert!(remarks.iter().any(|remark| remark.text.contains(phrase)), "{remarks:#?}");
}

#[test]
fn pointers_that_run_through_the_nest_are_subscripts() {
    let source = "void f(float *y, const float *w, const float *x, int rows, int n) {
        while (rows--) { float s = 0; for (int k = 0; k < n; k++) s += *w++ * x[k]; *y++ = s > 0 ? s : 0; } }";
    assert_reports("behind an overlap test", source);
}

#[test]
fn unsigned_subscripts_are_tested_not_to_wrap() {
    let source = "void f(double *a, unsigned rows, unsigned n) {
        for (unsigned j = 0; j < n; j++) for (unsigned i = 1; i < rows; i++) a[i * n + j] += a[(i - 1) * n + j]; }";
    assert_reports("j in ", source);
}

#[test]
fn a_row_may_be_a_difference_long() {
    let source = "void f(double *out, const double *in, int n, int taps) {
        for (int y = 0; y < 3; y++) for (int x = 0; x <= n + 20 - taps; x++) {
            double s = 0; for (int k = 0; k < taps; k++) s += in[y * n + x + k]; out[y * (n + 21 - taps) + x] = s; } }";
    assert_reports("lanes", source);
}

#[test]
fn a_guard_around_an_inner_loop_joins_the_test() {
    let source = "void f(double *restrict y, const double *a, long rows, long n) {
        for (long i = 0; i < rows; i++) if (n > 0) for (long j = 0; j != n; j++) y[j * rows + i] = a[j] * i; }";
    assert_reports("behind a test of its sizes", source);
}

#[test]
fn tests_of_indices_are_peeled_off() {
    let source = "void f(double *y, const double *x, const double *h, int n, int taps) {
        for (int i = 0; i < n; i++) {
            double s = 0; for (int k = 0; k < taps; k++) if (i - k >= 0) s += h[k] * x[i - k]; y[i] = s; } }";
    assert_reports("peeled the edges off i", source);
}

#[test]
fn a_sweep_in_place_is_skewed() {
    let source = "void f(double *a, int n) {
        for (int i = 1; i < n - 1; i++) for (int j = 1; j < n - 1; j++)
            a[i * n + j] = (a[i * n + j - 1] + a[(i - 1) * n + j + 1] + a[(i + 1) * n + j - 1]) / 3; }";
    assert_reports("skewed against i", source);
}

#[test]
fn an_obstacle_names_its_cause() {
    let one_sum = "double f(const double *a, int n) {
        double total = 0; for (int j = 0; j < n; j++) for (int i = 0; i < n; i++) total += a[i * n + j]; return total; }";
    assert_reports("the iterations of j depend on each other through `total`", one_sum);
    let lookup = "void f(float *y, const float *table, const unsigned char *a, int n) {
        for (int i = 0; i < n; i++) for (int j = 0; j < n; j++) y[i] += table[a[i * n + j]]; }";
    assert_reports("line 2 has an address that is not affine", lookup);
}

#[test]
fn each_rank_is_another_plan() {
    let source = "void f(double *y, const double *a, const double *x, int n) {
        for (int i = 0; i < n; i++) { y[i] = 0; for (int j = 0; j < n; j++) y[i] += a[j * n + i] * x[j]; } }";
    let plans: Vec<Vec<Remark>> = [0, 1, 6].map(|rank| shaped(source, rank)).into();
    assert!(plans[0] != plans[1] && plans[1] != plans[2] && plans[0] != plans[2], "{plans:#?}");
}

#[test]
fn subscripts_that_are_bent_at_the_edges_are_affine_between() {
    for bend in [
        "if (p < 0) p = 0; if (p >= n) p = n - 1;",
        "p = p < 0 ? 0 : p > n - 1 ? n - 1 : p;",
        "if (p < 0) p = -p; if (p >= n) p = 2 * n - 2 - p;",
        "if (p < 0) p += n; if (p >= n) p -= n;",
    ] {
        let source = format!(
            "void f(float *o, const float *a, const float *w, int n) {{ if (n > 4) for (int x = 0; x < n; x++) {{
                float s = 0; for (int u = -4; u <= 4; u++) {{ int p = x + u; {bend} s += a[p] * w[u + 4]; }} o[x] = s; }} }}"
        );
        assert_reports("peeled the edges off x, x in", &source);
    }
}

#[test]
fn an_array_that_is_written_needs_affine_subscripts() {
    let source = "void f(float *a, int n) { for (int x = 0; x < n; x++) {
        float s = 0; for (int u = -4; u <= 4; u++) s += a[x + u < 0 ? 0 : x + u]; a[x] = s; } }";
    assert_reports("has an address that is not affine", source);
}

#[test]
fn tests_of_the_margin_are_not_unswitched_first() {
    let source = "void f(float *o, const float *a, int n) { for (int y = 0; y < n; y++) for (int x = 0; x < n; x++) {
        float s = 0; for (int v = -4; v <= 4; v++) if (x > 0 && y + v >= 0 && y + v < n) s += a[(y + v) * n + x - 1];
        o[y * n + x] = s; } }";
    assert_reports("peeled the edges", source);
}

#[test]
fn a_sum_on_the_right_of_a_conjunction_is_still_an_index() {
    let source = "void f(float *o, const float *a, int n) { for (int x = 0; x < n; x++) { float s = 0;
        for (int u = -4; u <= 4; u++) if (x + u > 0 && x + u + 1 < n - 1) s += a[x + u]; o[x] = s; } }";
    assert_reports("peeled the edges", source);
}

#[test]
fn skipping_the_diagonal_hides_no_read() {
    let source = "void f(float *o, const float *p, int n) { for (int i = 0; i < n; i++) { float s = 0;
        for (int j = 0; j < n; j++) if (j != i) s += 1 / (p[3 * j] - p[3 * i]); o[i] = s; } }";
    assert_reports("lanes", source);
}

#[test]
fn integer_dot_products_are_jammed_and_then_vectorized() {
    let source = "void f(int *c, const short *a, const short *b, int n) { for (int i = 0; i < n; i++) {
        unsigned s = 0; for (int k = 0; k < n; k++) s += a[i * n + k] * b[k]; c[i] = s; } }";
    assert_reports("jammed", source);
    assert_reports("keeps a partial sum in each lane", source);
}
