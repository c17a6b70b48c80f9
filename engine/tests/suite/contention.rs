//! Retries under contention, and transactions that end badly.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use buddydb::{Database, Error, Result, Space, Table, Transaction, testing};

use crate::support::{
    ISOLATIONS, assert_fails, assert_sound, contents, eventually, key, number, on_threads,
    pages_in_use, tiny, with_table,
};

fn count(table: &Table) -> u64 {
    table.get("count").unwrap().map_or(0, |bytes| number(&bytes))
}

fn increment(tx: &mut Transaction, table: &Table) -> Result<u64> {
    let next = tx.get(table, "count")?.map_or(0, |bytes| number(&bytes)) + 1;
    tx.put(table, "count", key(next)).map(|()| next)
}

/// Unwinds as a panic does, but prints nothing.
fn give_up() -> ! {
    resume_unwind(Box::new("the closure panics"))
}

/// Writes enough to spill, to both kinds of table and to the catalog.
fn scribble(tx: &mut Transaction, table: &Table) -> Result<()> {
    let points = tx.create_spatial_table("points", Space::planar(1))?;
    for row in 0..200 {
        tx.put(table, key(row), [7; 600])?;
        tx.put_at(&points, key(row), [row as f64], "")?;
    }
    tx.delete(table, "count")?;
    tx.rename_table("table", "renamed")
}

fn assert_leaves_no_trace(misadventure: impl Fn(&Database, &Table)) {
    let (db, table) =
        with_table(testing::spill_bytes(testing::deterministic(tiny(512), 1), 8 << 10));
    table.put("count", key(1)).unwrap();
    let (before, pages) = (contents(&db.snapshot()), pages_in_use(&db));
    misadventure(&db, &table);
    assert_eq!((contents(&db.snapshot()), pages_in_use(&db)), (before, pages));
    assert_eq!(table.name(), "table");

    // A snapshot that had leaked would keep the large value and the ghost.
    table.put("large", [1; 5000]).unwrap();
    table.delete("large").unwrap();
    assert_eq!(db.transact(|tx| increment(tx, &table)).unwrap(), 2);
    assert_eq!(pages_in_use(&db), pages);
}

#[test]
fn sixteen_threads_increment_one_key_and_none_reaches_the_retry_limit() {
    for isolation in ISOLATIONS {
        let (db, table) = with_table(tiny(512).isolation(isolation));
        let increments =
            |_| (0..1000).map(|_| db.transact(|tx| increment(tx, &table)).unwrap()).collect();
        let mut counts = on_threads::<Vec<u64>>(16, increments).concat();
        counts.sort_unstable();
        assert!(counts.into_iter().eq(1..=16_000), "two increments came to one count");
        assert_eq!(count(&table), 16_000);
        assert_sound(&db);
    }
}

#[test]
fn a_slow_transaction_gets_through_among_quick_ones() {
    let (db, table) = with_table(tiny(512));
    let is_slow_one_done = || table.get("done").unwrap().is_some();
    let increments = on_threads(4, |index| {
        if index > 0 {
            let quick = (0..).take_while(|_| !is_slow_one_done());
            return quick
                .map(|_| db.transact(|tx| increment(tx, &table)).map(|_| 1).unwrap())
                .sum();
        }
        let slow = db.transact(|tx| {
            std::thread::sleep(std::time::Duration::from_millis(10));
            increment(tx, &table)
        });
        table.put("done", "").unwrap();
        slow.map(|_| 1).unwrap()
    });
    assert_eq!(count(&table), increments.iter().sum::<u64>());
}

#[test]
fn transact_gives_up_after_the_stated_number_of_attempts() {
    let ((db, table), mut runs) = (with_table(tiny(512).max_attempts(3)), 0);
    let outcome = db.transact(|tx| {
        runs += 1;
        increment(tx, &table)?;
        table.put("count", key(100 * runs))
    });
    assert_fails!(outcome, Error::TooManyConflicts { attempts: 3, .. });
    assert_eq!((runs, count(&table)), (3, 300));
}

#[test]
fn a_dropped_transaction_leaves_no_trace() {
    assert_leaves_no_trace(|db, table| scribble(&mut db.begin(), table).unwrap());
}

#[test]
fn a_panic_in_the_closure_leaves_no_trace() {
    assert_leaves_no_trace(|db, table| {
        let body = |tx: &mut Transaction| -> Result<()> { scribble(tx, table).map(|()| give_up()) };
        catch_unwind(AssertUnwindSafe(|| db.transact(body))).unwrap_err();
    });
}

#[test]
fn the_callers_own_error_comes_back_at_once_and_leaves_no_trace() {
    assert_leaves_no_trace(|db, table| {
        let mut runs = 0;
        let outcome = db.transact(|tx| -> Result<(), Box<dyn std::error::Error>> {
            runs += 1;
            scribble(tx, table)?;
            Err("out of stock".into())
        });
        assert_eq!((outcome.unwrap_err().to_string().as_str(), runs), ("out of stock", 1));
    });
}

/// A transaction that keeps losing is given a turn, for which the others wait. Were a turn to
/// outlive its holder, each of the commits that follow would wait a second for it.
#[test]
fn a_panic_after_several_conflicts_gives_up_the_turn() {
    let ((db, table), mut runs) = (with_table(tiny(512)), 0);
    let body = |tx: &mut Transaction| {
        runs += 1;
        increment(tx, &table)?;
        if runs > 3 { give_up() } else { table.put("count", key(runs)) }
    };
    catch_unwind(AssertUnwindSafe(|| db.transact(body))).unwrap_err();
    assert_eq!((runs, count(&table)), (4, 3));

    let mut commits = 0;
    eventually("a thousand more commits are through", || {
        db.transact(|tx| increment(tx, &table)).unwrap();
        commits += 1;
        commits == 1000
    });
    assert_eq!(count(&table), 1003);
}

#[test]
fn panics_among_contending_threads_lose_no_increment() {
    let (db, table) = with_table(tiny(512));
    let committed = on_threads(8, |index| {
        let mut rng = fastrand::Rng::with_seed(index);
        let mut body = |tx: &mut Transaction| {
            increment(tx, &table)?;
            std::thread::yield_now();
            if rng.u8(..8) == 0 { give_up() } else { Ok::<_, Error>(()) }
        };
        let outcomes =
            (0..200).filter_map(|_| catch_unwind(AssertUnwindSafe(|| db.transact(&mut body))).ok());
        outcomes.map(Result::unwrap).count() as u64
    });
    assert_eq!(count(&table), committed.iter().sum::<u64>());
    assert_sound(&db);
}
