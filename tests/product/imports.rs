//! Imports point one way: no two modules of one parent lead to each other, themselves or through their children.

use std::path::Path;

use petgraph::algo::kosaraju_scc;
use petgraph::graphmap::DiGraphMap;

use crate::common::{self, ROOT};

type Module = Vec<String>;

/// The paths in a use tree, such as `a::{b, c::d}`.
fn paths(tree: &str) -> Vec<Module> {
    let (mut open, mut path, mut found) = (vec![Module::new()], Module::new(), Vec::new());
    for piece in tree.split_inclusive([':', '{', '}', ',', ';']) {
        let (name, mark) = piece.split_at(piece.len() - 1);
        path.extend(name.split_whitespace().next().map(str::to_owned));
        match mark {
            ":" => {}
            "{" => open.push(path.clone()),
            _ => {
                found.push(path);
                open.truncate(open.len() - usize::from(mark == "}"));
                path = open[open.len() - 1].clone();
            }
        }
    }
    found
}

/// What the module `home` imports from its own crate, without its tests.
fn imports(home: &Module, text: &str) -> Vec<Module> {
    let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let trees = ["\nuse ", "\npub use "].into_iter().flat_map(|keyword| code.split(keyword).skip(1));
    let absolute = |path: Module| match path.first()?.as_str() {
        "crate" => Some(path[1..].to_vec()),
        "super" => {
            let steps = path.iter().take_while(|name| *name == "super").count();
            Some([&home[..home.len() - steps], &path[steps..]].concat())
        }
        _ => None,
    };
    trees.flat_map(|tree| paths(&tree[..=tree.find(';').unwrap()])).filter_map(absolute).collect()
}

fn cycles(modules: &[(Module, String)]) -> Vec<Vec<String>> {
    let mut graph = DiGraphMap::<&[String], ()>::new();
    for (home, text) in modules {
        for path in imports(home, text) {
            let depth = 1 + home.iter().zip(&path).take_while(|(a, b)| a == b).count();
            let sibling = modules.iter().find(|(other, _)| Some(&other[..]) == path.get(..depth));
            if let Some((own, (sibling, _))) = home.get(..depth).zip(sibling) {
                graph.add_edge(own, sibling, ());
            }
        }
    }
    let cycles = kosaraju_scc(&graph).into_iter().filter(|members| members.len() > 1);
    cycles.map(|members| members.iter().map(|member| member.join("::")).collect()).collect()
}

fn read(directory: &Path, home: &[String], modules: &mut Vec<(Module, String)>) {
    for path in directory.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_name().unwrap().to_str().unwrap();
        let inner = |name: &str| [home, &[name.to_owned()]].concat();
        match name.strip_suffix(".rs") {
            None if path.is_dir() => read(&path, &inner(name), modules),
            None | Some("tests") => {}
            Some("mod") => modules.push((home.to_vec(), common::read(&path))),
            Some(stem) => modules.push((inner(stem), common::read(&path))),
        }
    }
}

#[test]
fn the_source_has_no_cycle() {
    let mut modules = Vec::new();
    read(&Path::new(ROOT).join("src"), &[], &mut modules);
    assert!(modules.len() > 100);
    assert_eq!(cycles(&modules), Vec::<Vec<String>>::new());
}

#[test]
fn a_cycle_through_a_child_is_found() {
    let modules = [("a", ""), ("a::inner", "\nuse crate::{b::B, c};"), ("b", "\nuse super::a::{self, A};"), ("c", "")];
    let mut found =
        cycles(&modules.map(|(name, text)| (name.split("::").map(Into::into).collect(), text.into()))).concat();
    found.sort();
    assert_eq!(found, ["a", "b"]);
}
