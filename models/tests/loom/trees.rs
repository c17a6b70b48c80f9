//! The Π-tree protocol: readers against each change of structure, and changes against each other.

use std::sync::Arc;

use buddydb_access::{TreeId, TreeKind};

use crate::explore::{explore, race};
use crate::tree::{Fixture, HIGHEST, ORDERED, buddy};

/// Looks for records that are there throughout, all of them at most `HIGHEST`.
type Reader = fn(&Fixture, &[u16]);

fn search(tree: &Fixture, records: &[u16]) {
    for number in [0, records.len() / 2, records.len() - 1].map(|index| records[index]) {
        assert!(tree.has(number), "a search missed record {number}");
    }
}

fn window(tree: &Fixture, records: &[u16]) {
    assert_eq!(tree.window(records[0], HIGHEST), records);
}

/// The lowest leaf of the tree that `make` makes is filled, and then splits, and the split is posted.
fn against_split(make: impl Fn() -> (Fixture, u16), read: Reader) {
    let ((rehearsal, lowest), (tree, _)) = (make(), make());
    let (one_too_many, tree) = (rehearsal.split_below(lowest), Arc::new(tree));
    (one_too_many + 1..lowest).rev().for_each(|number| tree.put(number));
    let leaves = tree.check().leaves;
    let split = move |tree: &Fixture| {
        tree.put(one_too_many);
        tree.run_maintenance();
    };
    race(&tree, split, |tree| read(tree, &Vec::from_iter(one_too_many + 1..=HIGHEST)));
    let shape = tree.check();
    assert_eq!((shape.height, shape.leaves, shape.unposted_links), (2, leaves + 1, 0));
}

fn against_first_split(kind: TreeKind, read: Reader) {
    against_split(|| (Fixture::new(kind), HIGHEST + 1), read);
}

fn against_later_split(kind: TreeKind, read: Reader) {
    against_split(|| Fixture::with_two_leaves(kind), read);
}

/// Two leaves of one record each are consolidated, the root shrinks, and then `reuse` runs.
fn against_consolidation(kind: TreeKind, read: Reader, reuse: fn(&Fixture)) {
    let (tree, lowest) = Fixture::with_two_sparse_leaves(kind);
    let tree = Arc::new(tree);
    let consolidate = move |tree: &Fixture| {
        let before = tree.pages();
        tree.run_maintenance();
        assert_eq!(tree.pages(), before - 2);
        reuse(tree);
    };
    race(&tree, consolidate, |tree| read(tree, &[lowest, HIGHEST]));
    tree.check();
}

/// The freed pages come back as leaves of the same tree, with other regions.
fn split_elsewhere(tree: &Fixture) {
    tree.split_with(10 * HIGHEST..);
}

fn give_both_freed_pages_away(tree: &Fixture) {
    tree.plant_lookalike(TreeId(2), HIGHEST);
    tree.plant_lookalike(TreeId(3), HIGHEST);
}

#[test]
fn search_survives_a_growing_root() {
    explore(2, || against_first_split(ORDERED, search));
}

#[test]
fn search_survives_split_and_posting() {
    explore(2, || against_later_split(ORDERED, search));
}

#[test]
fn search_survives_consolidation() {
    explore(2, || against_consolidation(ORDERED, search, |_| ()));
}

#[test]
fn search_is_not_misled_by_a_page_reused_in_another_tree() {
    explore(2, || against_consolidation(ORDERED, search, give_both_freed_pages_away));
}

#[test]
fn search_is_not_misled_by_a_page_reused_in_its_own_tree() {
    explore(2, || against_consolidation(ORDERED, search, split_elsewhere));
}

#[test]
fn window_survives_a_growing_root() {
    explore(2, || against_first_split(buddy(), window));
}

#[test]
fn window_survives_split_and_posting() {
    explore(2, || against_later_split(buddy(), window));
}

#[test]
fn window_survives_consolidation() {
    explore(2, || against_consolidation(buddy(), window, |_| ()));
}

#[test]
fn window_is_not_misled_by_a_page_reused_in_another_tree() {
    explore(2, || against_consolidation(buddy(), window, give_both_freed_pages_away));
}

#[test]
fn window_is_not_misled_by_a_page_reused_in_its_own_tree() {
    explore(2, || against_consolidation(buddy(), window, split_elsewhere));
}

#[test]
fn two_postings_of_one_term_post_it_once() {
    explore(2, || {
        let tree = Arc::new(Fixture::new(ORDERED));
        tree.split_below(HIGHEST + 1);
        assert_eq!(tree.check().unposted_links, 1);
        // A writer posts the link that it crosses.
        race(&tree, Fixture::run_maintenance, |tree| tree.put(HIGHEST + 1));
        let shape = tree.check();
        assert_eq!((shape.leaves, shape.unposted_links), (2, 0));
        assert!(tree.has(HIGHEST + 1));
    });
}

#[test]
fn window_finds_a_point_in_a_bound_that_another_thread_is_widening() {
    const FAR: u16 = 60_000;
    explore(2, || {
        let (tree, lowest) = Fixture::with_two_sparse_leaves(buddy());
        let tree = Arc::new(tree);
        // This leaves the root with an image that has the narrow bounds.
        window(&tree, &[lowest, HIGHEST]);
        let put_and_find = |tree: &Fixture, number| {
            tree.put(number);
            assert_eq!(tree.window(number, number), [number]);
        };
        race(&tree, move |tree| put_and_find(tree, FAR), |tree| put_and_find(tree, FAR - 1));
        assert_eq!(tree.check().leaves, 2);
    });
}
