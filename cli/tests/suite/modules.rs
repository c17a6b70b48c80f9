//! The order of the command's top-level modules.

/// Lowest first.
const FLOORS: &[&[&str]] = &[
    &["column_names", "escape", "json", "plural", "table_kind"],
    &["input", "typed", "value"],
    &["failure", "shape"],
    &["args", "output"],
    &["database"],
    &["table_scan"],
    &["commands", "export", "import", "plot"],
];

#[test]
fn each_module_imports_only_from_lower_floors() {
    module_order::assert_floors("src/main.rs", FLOORS);
}
