//! The floors of the engine's top-level modules. `docs/architecture.md` says what each holds.

/// Lowest first.
const FLOORS: &[&[&str]] = &[
    &["config", "geometry", "key_range"],
    &["encoding", "row", "table_kind", "tombstone"],
    &["error"],
    &["files", "spill"],
    &["catalog", "mvcc"],
    &["store", "txn", "watch"],
    &["query", "sequencer"],
    &["checkpoint"],
    &["reclaim"],
    &["commit"],
    &["lifecycle"],
    &["open_view"],
    &["upkeep"],
    &["api"],
    &["testing"],
];

#[test]
fn each_module_imports_only_from_lower_floors() {
    module_order::assert_floors("src/lib.rs", FLOORS);
}
