//! Snapshots and commits, through the public interface, with no background threads.

use std::sync::Arc;

use buddydb::{Database, Durability, Options, Table, View, testing};

use crate::explore::{explore, race};
use crate::files::PAGE_BYTES;

fn open() -> Arc<(Database, Table)> {
    let options =
        Options::new().page_bytes(PAGE_BYTES).cache_bytes(0).durability(Durability::Deferred);
    let db = testing::deterministic(options, 1).in_memory().unwrap();
    let table = db.create_table("table").unwrap();
    Arc::new((db, table))
}

fn has(view: &View, table: &Table, key: &str) -> bool {
    view.contains_key(table, key).unwrap()
}

#[test]
fn purging_spares_what_a_new_snapshot_needs() {
    explore(2, || {
        let shared = open();
        shared.1.put("old", "").unwrap();
        race(
            &shared,
            |(db, table)| {
                let now = db.snapshot();
                assert_ne!(has(&now, table, "old"), has(&now, table, "new"), "half a rename");
            },
            |(db, table)| {
                db.transact(|tx| tx.delete(table, "old").and(tx.put(table, "new", ""))).unwrap();
                testing::tidy(db).unwrap();
            },
        );
        let (db, table) = &*shared;
        testing::tidy(db).unwrap();
        assert_eq!(db.table_stats(table).unwrap().rows.ghosts, 0);
    });
}

#[test]
fn commits_become_visible_in_stamp_order() {
    explore(2, || {
        let shared = open();
        let (snapshot, saw_rival) = race(
            &shared,
            |(_, table)| table.put("rival", "").unwrap(),
            |(db, table)| {
                table.put("own", "").unwrap();
                let now = db.snapshot();
                assert!(has(&now, table, "own"), "a commit returned before it was visible");
                let saw_rival = has(&now, table, "rival");
                (now, saw_rival)
            },
        );
        assert_eq!(has(&snapshot, &shared.1, "rival"), saw_rival, "a snapshot changed");
    });
}

#[test]
fn two_increments_both_count() {
    fn increment((db, table): &(Database, Table)) {
        db.transact(|tx| {
            let count = tx.get(table, "count")?.map_or(0, |bytes| bytes[0]);
            tx.put(table, "count", [count + 1])
        })
        .unwrap();
    }
    explore(2, || {
        let shared = open();
        race(&shared, increment, increment);
        assert_eq!(shared.1.get("count").unwrap(), Some(vec![2]));
    });
}
