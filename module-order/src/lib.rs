//! For tests: checks that a crate's top-level modules import each other in one direction only.
//!
//! A module imports another if its source has a path into it: in a `use`, in code, in a macro or
//! in an attribute, whether by `crate::`, by `super::` or by a name that the crate's root
//! re-exports or defines. Comments and `#[cfg(test)]` modules do not count. A method call has no
//! path, so a method that a higher module adds to a lower one's type goes unnoticed.

#![forbid(unsafe_code)]

mod graph;
mod imports;
mod paths;

use std::path::Path;

/// Checks the crate whose root is the file `root`, such as `src/lib.rs`.
///
/// # Panics
///
/// If its top-level modules import each other in a circle, with the circle and a file for each step.
#[track_caller]
pub fn assert_no_circle(root: impl AsRef<Path>) {
    graph::assert_no_circle(&imports::read(root.as_ref()));
}

/// As [`assert_no_circle`], and also checks a declared order. `floors` come lowest first.
///
/// # Panics
///
/// Unless each top-level module is on exactly one floor, and imports only from lower floors.
#[track_caller]
pub fn assert_floors(root: impl AsRef<Path>, floors: &[&[&str]]) {
    let imports = imports::read(root.as_ref());
    graph::assert_no_circle(&imports);
    graph::assert_floors(&imports, floors);
}
