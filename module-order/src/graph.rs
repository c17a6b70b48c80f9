//! Searching the graph of imports for a circle, or for an import that does not point down.

use std::collections::{BTreeSet, VecDeque};

use crate::imports::Imports;

#[track_caller]
pub fn assert_no_circle(imports: &Imports) {
    let circles = imports.keys().filter_map(|module| shortest_circle(imports, module));
    if let Some(circle) = circles.min_by_key(Vec::len) {
        let steps: Vec<_> =
            circle.windows(2).map(|step| describe(imports, step[0], step[1])).collect();
        panic!(
            "modules import each other in a circle: {}\n{}",
            circle.join(" → "),
            steps.join("\n")
        );
    }
}

#[track_caller]
pub fn assert_floors(imports: &Imports, floors: &[&[&str]]) {
    let mut declared = floors.concat();
    declared.sort_unstable();
    let modules: Vec<_> = imports.keys().map(String::as_str).collect();
    assert_eq!(declared, modules, "the floors must name each top-level module once");

    let floor_of = |module: &str| floors.iter().position(|floor| floor.contains(&module));
    let upward: Vec<_> = imports
        .iter()
        .flat_map(|(from, targets)| targets.keys().map(move |to| (from, to)))
        .filter(|(from, to)| floor_of(to) >= floor_of(from))
        .map(|(from, to)| describe(imports, from, to))
        .collect();
    assert!(
        upward.is_empty(),
        "a module may import only from lower floors:\n{}",
        upward.join("\n")
    );
}

/// It begins and ends with `start`.
fn shortest_circle<'a>(imports: &'a Imports, start: &'a str) -> Option<Vec<&'a str>> {
    let (mut routes, mut reached) = (VecDeque::from([vec![start]]), BTreeSet::new());
    while let Some(route) = routes.pop_front() {
        for next in imports[*route.last()?].keys().filter(|next| reached.insert(*next)) {
            let longer = [&route[..], &[next.as_str()]].concat();
            if next == start {
                return Some(longer);
            }
            routes.push_back(longer);
        }
    }
    None
}

fn describe(imports: &Imports, from: &str, to: &str) -> String {
    format!("  {from} imports {to}: {}", imports[from][to])
}
