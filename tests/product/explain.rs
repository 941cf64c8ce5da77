//! `loopsat explain`: its text, its JSON, its page and the exported e-graph.

use std::fs;
use std::process::Command;

use serde_json::Value;

use crate::common::{self, Scratch, loopsat};

const SOURCE: &str = r#"// </div></script><b id='injected'>&amp;
int gather(int *a, int n, int d) { // "</pre><b id='injected'>"
    int sum = 0;
    for (int i = 0; i < n; i++)
        sum = sum * 3 ^ a[i] / d;
    return sum;
}
void fill(long *a, long k) {
    while (*a)
        *a++ = k * 9;
}
"#;

/// Run in the page. It ends by replacing the body with its verdict.
const CLICKS: &str = r#"<script>
const visible = (selector, root = document) => [...root.querySelectorAll(selector)].filter((it) => it.checkVisibility());
const click = (element) => element.dispatchEvent(new MouseEvent("click", { bubbles: true }));
const need = (holds, what) => { if (!holds) throw new Error(what); };
let verdict = "all well";
try {
  need(!document.getElementById("injected"), "source became markup");
  need(visible("nav button").length === 2, "a tab for each loop");
  for (const tab of visible("nav button")) {
    click(tab);
    const [article, second] = visible("article");
    need(!second && article.dataset.panel === tab.dataset.show, "one loop at a time");
    const terms = new Set(visible(".forms button").map((row) => (click(row), visible(".forms pre")[0].textContent)));
    need(terms.size > 1 && visible(".forms pre").length === 1, "each form has its terms");
    need(visible(".class").length > 1, "classes are drawn");
    for (const box of visible(".class")) {
      click(box);
      const [heading, other] = visible(".members h3");
      need(!other && heading.textContent.startsWith(`Class ${box.dataset.show}:`) && visible(".members li").length, "members");
    }
    const [source, assembly] = visible(".code");
    click(assembly.querySelector(".hot:not([data-line='0'])"));
    need(source.querySelector(".hot.selected"), "machine code leads to its source");
  }
} catch (error) {
  verdict = `failed: ${error.message}`;
}
document.documentElement.textContent = verdict;
</script>"#;

fn page(scratch: &Scratch) -> String {
    let source = scratch.write("a <b id='injected'>.c", SOURCE);
    loopsat(["explain", &source, "--forms", "3", "--html", &scratch.path("page.html")]).succeeds();
    fs::read_to_string(scratch.path("page.html")).unwrap()
}

#[test]
fn the_page_stands_alone_and_source_stays_text() {
    let page = page(&Scratch::default());
    assert!(page.contains("&lt;/pre&gt;&lt;b id=&#39;injected") && !page.contains("<b id"));
    assert!(["src=", "href=", "@import"].iter().all(|reference| !page.contains(reference)));
}

#[test]
#[ignore = "needs chromium"]
fn the_page_answers_clicks() {
    let scratch = Scratch::default();
    let path = scratch.write("clicked.html", page(&scratch).replace("</body>", &format!("{CLICKS}</body>")));
    let mut chromium = Command::new("chromium");
    chromium.args(["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--dump-dom"]);
    chromium.arg(format!("--user-data-dir={}", scratch.path("profile"))).arg(format!("file://{path}"));
    let document = common::run(&mut chromium, b"").succeeds();
    assert!(document.contains(">all well</html>"), "{document:.2000}");
}

#[test]
fn the_account_names_the_rule_behind_the_choice() {
    let scratch = Scratch::default();
    let source = scratch.write("a.c", SOURCE);
    let explain = |flags: &[&str]| {
        loopsat([&["explain", &source, "--function", "gather", "--forms", "2"], flags].concat()).succeeds()
    };
    let text = explain(&[]);
    assert!(
        ["a.c:4: loop in gather", "sdiv-invariant", "alternatives", "round 1:"].iter().all(|part| text.contains(part)),
        "{text}"
    );
    let account: Value = serde_json::from_str(&explain(&["--json"])).unwrap();
    let (chosen, before) = (&account["loops"][0]["forms"][0], &account["loops"][0]["before"]);
    assert!(
        chosen["rewrites"]
            .as_array()
            .unwrap()
            .iter()
            .any(|step| step["rule"].as_str().unwrap().starts_with("sdiv-invariant"))
    );
    assert!(chosen["price"]["cycles"].as_f64() < before["cycles"].as_f64());
}

#[test]
fn an_exported_graph_refers_only_to_its_own_parts() {
    let scratch = Scratch::default();
    let arguments = ["--forms", "1", "--egraph-json", "-", "--dot", &scratch.path("graph.dot")];
    let json =
        loopsat([&["explain", "tests/cases/tac/sum.tac", "--function", "sum"], &arguments[..]].concat()).succeeds();
    let (graph, dot): (Value, _) =
        (serde_json::from_str(&json).unwrap(), fs::read_to_string(scratch.path("graph.dot")).unwrap());
    let nodes = graph["nodes"].as_object().unwrap();
    let is_class = |class: &Value| graph["class_data"].get(class.as_str().unwrap()).is_some();
    for (name, node) in nodes {
        assert!(node["op"].is_string() && node["cost"].is_number() && is_class(&node["eclass"]), "{node}");
        assert!(node["children"].as_array().unwrap().iter().all(|child| nodes.contains_key(child.as_str().unwrap())));
        assert!(dot.contains(&format!("n{} [label={}]", name.replace('.', "_"), node["op"])), "{name}");
    }
    assert!(graph["root_eclasses"].as_array().unwrap().iter().all(is_class));
    assert!(
        nodes.values().any(|node| node["op"] == "add") && nodes.len() > graph["class_data"].as_object().unwrap().len()
    );
}
