//! Reading through a transaction's own writes, however many and large they are.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use buddydb::vfs::CallKind;
use buddydb::{Geometry, Options, Report, Space, Transaction, testing};
use hooked_vfs::Hooked;

use super::{assert_linear, fill, pages_and_allocations, roomy};
use crate::alone::in_own_process;
use crate::support::{assert_sound, key, number, with_table};

#[test]
fn popping_from_both_ends_is_linear() {
    for (spill_bytes, has_own_rows) in [(8 << 20, false), (8 << 20, true), (4 << 10, false)] {
        assert_linear(500, |rows| {
            let (db, table) = with_table(testing::spill_bytes(roomy(), spill_bytes));
            fill(&db, &table, 0..if has_own_rows { rows / 2 } else { rows });
            let mut tx = db.begin();
            (0..rows)
                .filter(|_| has_own_rows)
                .for_each(|row| tx.put(&table, key(row), "").unwrap());
            let cost = pages_and_allocations(&db, || {
                for step in 0..rows / 2 {
                    let ends =
                        [tx.first(&table), tx.last(&table)].map(|row| row.unwrap().unwrap().key);
                    assert_eq!(ends.each_ref().map(|end| number(end)), [step, rows - 1 - step]);
                    ends.iter().for_each(|end| tx.delete(&table, end).unwrap());
                }
            });
            tx.commit().unwrap();
            assert_eq!(db.snapshot().first(&table).unwrap(), None);
            cost
        });
    }
}

/// Puts a row on each whole point of a strip, and asks after each.
fn cost_of_alternating(rows: u64, ask: impl Fn(&mut Transaction, u64, [f64; 2])) -> u64 {
    let db = roomy().page_bytes(2048).create("db").unwrap();
    let mut tx = db.begin();
    let place = |row: u64| [(row * 7919 % rows / 20) as f64, (row * 7919 % rows % 20) as f64];
    let cost =
        pages_and_allocations(&db, || (0..rows).for_each(|row| ask(&mut tx, row, place(row))));
    tx.commit().unwrap();
    assert_sound(&db);
    cost
}

#[test]
fn alternating_a_put_and_a_spatial_query_is_nearly_linear() {
    for query in ["window", "nearest", "radius", "join", "count"] {
        println!("{query}");
        assert_linear(400, |rows| {
            cost_of_alternating(rows, |tx, row, at| {
                let points = tx.create_spatial_table("points", Space::planar(2)).unwrap();
                let probe = tx.create_spatial_table("probe", Space::planar(2)).unwrap();
                tx.put_at(&points, key(row), at, "")
                    .and(tx.put_at(&probe, "only", at, ""))
                    .unwrap();
                let found: Vec<_> = match query {
                    "window" => {
                        tx.window(&points, at, at).map(|hit| number(hit.unwrap().key())).collect()
                    }
                    "nearest" => tx
                        .nearest(&points, at)
                        .take(1)
                        .map(|hit| number(hit.unwrap().key()))
                        .collect(),
                    "radius" => tx
                        .within_radius(&points, at, 0.5)
                        .map(|hit| number(hit.unwrap().key()))
                        .collect(),
                    "join" => {
                        tx.join(&points, &probe).map(|pair| number(pair.unwrap().0.key())).collect()
                    }
                    _ => vec![tx.count(&points, ..).unwrap() - 1],
                };
                assert_eq!(found, [row], "{query}");
            })
        });
    }
}

#[test]
fn alternating_a_report_and_a_query_is_nearly_linear() {
    assert_linear(400, |rows| {
        cost_of_alternating(rows, |tx, row, at| {
            let fleet = tx.create_moving_table("fleet", Space::planar(2)).unwrap();
            tx.report(&fleet, key(row), &Report::new(0.0, at, [0.0, 0.0]), "").unwrap();
            let seen = tx.window_at(&fleet, Geometry::rect(at, at), 1.0);
            assert!(seen.map(|seen| number(seen.unwrap().key())).eq([row]));
            assert_eq!(tx.nearest_at(&fleet, at, 1.0).next().unwrap().unwrap().key(), key(row));
        })
    });
}

#[test]
fn a_lookup_in_a_spilled_transaction_takes_about_one_read_at_worst() {
    const ROWS: u64 = 40_000;
    let (vfs, reads) = (Hooked::default(), Arc::new(AtomicU64::new(0)));
    let counter = Arc::clone(&reads);
    vfs.set(move |call| {
        let is_spill = call.kind == CallKind::Read && call.path.ends_with("temporary");
        counter.fetch_add(is_spill.into(), Ordering::Relaxed);
    });
    let (db, table) = with_table(testing::spill_bytes(roomy().vfs(vfs), 128 << 10));
    let (mut tx, scattered) = (db.begin(), |row: u64| key(row.wrapping_mul(0x9e37_79b9_7f4a_7c15)));
    for row in 0..ROWS {
        assert!(!tx.contains_key(&table, scattered(row)).unwrap());
        tx.put(&table, scattered(row), [0; 100]).unwrap();
    }
    let while_absent = reads.swap(0, Ordering::Relaxed);
    assert!(while_absent < ROWS / 10, "{while_absent} reads");
    assert!((0..ROWS).all(|row| tx.contains_key(&table, scattered(row)).unwrap()));
    let while_present = reads.load(Ordering::Relaxed);
    assert!((ROWS / 2..ROWS * 11 / 10).contains(&while_present), "{while_present} reads");
}

#[test]
#[cfg(debug_assertions)]
fn creating_and_dropping_many_tables_in_one_transaction_is_linear() {
    assert_linear(300, |tables| {
        let (db, before) = (roomy().create("db").unwrap(), testing::table_comparisons());
        let names = || (0..tables).map(|table| table.to_string());
        db.transact(|tx| {
            names().try_for_each(|name| {
                tx.create_table(&name).and_then(|table| tx.put(&table, "key", ""))
            })
        })
        .unwrap();
        assert_eq!(db.tables().unwrap().len() as u64, tables);
        db.transact(|tx| names().try_for_each(|name| tx.drop_table(&name))).unwrap();
        testing::tidy(&db).unwrap();
        testing::table_comparisons() - before
    });
}

#[test]
fn spilling_huge_values_takes_the_budget_and_a_value_or_two() {
    const VALUE_BYTES: usize = 4 << 20;
    const BUDGET_BYTES: usize = 1 << 20;
    in_own_process(|| {
        let directory = tempfile::tempdir().unwrap();
        let options = testing::deterministic(Options::new().cache_bytes(1 << 20), 1);
        let db = testing::spill_bytes(options, BUDGET_BYTES).create(&directory).unwrap();
        let (table, value) = (db.create_table("table").unwrap(), vec![7; VALUE_BYTES]);
        let peak = allocation_counter::measure(|| {
            db.transact(|tx| (0..20).try_for_each(|row| tx.put(&table, key(row * 7 % 20), &value)))
                .unwrap();
        });
        let peak = peak.bytes_max as usize;
        assert!(peak < 3 * BUDGET_BYTES + 2 * VALUE_BYTES, "{peak} bytes");
        assert_eq!(table.get(key(13)).unwrap(), Some(value));
    });
}
