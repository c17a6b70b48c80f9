//! The checks, on small crates that are written for each case.

use std::path::Path;
use std::{fs, panic};

use module_order::{assert_floors, assert_no_circle};

const ROOT: &str = "
    mod high;
    mod low;
    pub use high::{Thing as Renamed, inner::{self}};
    pub use std::fmt::Debug;
    type Alias = Vec<Renamed>;";

/// What `check` panics with, if `high` imports `low`, and those have these further sources.
fn complaint(low: &str, low_child: &str, check: fn(&Path)) -> Option<String> {
    let directory = tempfile::tempdir().unwrap();
    fs::create_dir(directory.path().join("low")).unwrap();
    for (file, text) in [
        ("lib.rs", ROOT),
        ("high.rs", "use crate::low::Base; #[macro_export] macro_rules! exported { () => {} }"),
        ("low/mod.rs", &format!("mod child; {low}")),
        ("low/child.rs", low_child),
    ] {
        fs::write(directory.path().join(file), text).unwrap();
    }
    let root = directory.path().join("lib.rs");
    panic::catch_unwind(|| check(&root)).err().map(|panic| *panic.downcast().unwrap())
}

fn circle(low: &str, low_child: &str) -> Option<String> {
    complaint(low, low_child, |root| assert_no_circle(root))
}

#[test]
fn a_circle_is_named_however_the_import_is_written() {
    for (low, low_child) in [
        ("use crate::high::Thing;", ""),
        ("use crate::{low::child, high::{self, Thing}};", ""),
        ("use super::high;", ""),
        ("", "use super::super::high::*;"),
        ("mod inline { use super::super::high; }", ""),
        ("fn f() { use crate::high; }", ""),
        ("fn f() -> Vec<crate::high::Thing> {}", ""),
        ("fn f() { println!(\"{}\", (1, crate::high::f())); }", ""),
        ("fn f() { vec![crate::high::f::<u8>()]; }", ""),
        ("macro_rules! m { ($name:ident) => { $crate::high::$name } }", ""),
        ("m! { use crate::{Debug, high::Thing}; }", ""),
        ("#[error(\"{}\", crate::high::f())] struct E;", ""),
        ("use crate::Renamed;", ""),
        ("use crate::inner::Other;", ""),
        ("use crate::Alias;", ""),
        ("crate::exported!();", ""),
    ] {
        let complaint = circle(low, low_child).unwrap_or_default();
        assert!(complaint.contains("high → low → high"), "{low}{low_child}: {complaint}");
        assert!(complaint.contains(if low.is_empty() { "child.rs" } else { "mod.rs" }));
    }
}

#[test]
fn what_only_looks_like_an_import_is_no_circle() {
    for (low, low_child) in [
        ("/// See [`crate::high`].\npub(crate) const TEXT: &str = \"crate::high\";", ""),
        ("use crate::{Debug, low::child};", "use super::*; use super::high;"),
        ("fn f(&self) { let high = self; } m! { pub(crate) struct S; }", ""),
        ("#[cfg(test)] mod tests { use crate::high; }", ""),
    ] {
        assert_eq!(circle(low, low_child), None, "{low}{low_child}");
    }
}

#[test]
fn what_cannot_be_followed_is_refused() {
    for (low, cause) in [
        ("use super::*;", "name each item"),
        ("use crate as root;", "name each item"),
        ("use crate::FromGlob;", "not declared in the root"),
        ("#[path = \"other.rs\"] mod moved;", "not followed"),
    ] {
        assert!(circle(low, "").unwrap().contains(cause), "{low}");
    }
}

#[test]
fn floors_name_every_module_and_imports_point_down() {
    let says = |check| complaint("", "", check).unwrap_or_default();
    assert_eq!(says(|root| assert_floors(root, &[&["low"], &["high"]])), "");
    assert!(says(|root| assert_floors(root, &[&["high"], &["low"]])).contains("high imports low"));
    assert!(says(|root| assert_floors(root, &[&["low", "high"]])).contains("high imports low"));
    assert!(says(|root| assert_floors(root, &[&["low"]])).contains("each top-level module"));
}
