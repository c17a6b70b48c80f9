//! A panic in the middle of a call, here from the user's own file system.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use buddydb::vfs::CallKind;
use buddydb::{Durability, Error, Space, testing};
use hooked_vfs::Hooked;

use crate::support::{assert_fails, eventually, key, pages_in_use, tiny, with_table};

#[test]
fn a_panic_in_a_write_or_a_sync_of_the_log_halts_it() {
    for fatal in [CallKind::Write, CallKind::Sync] {
        let vfs = Hooked::default();
        let options = tiny(512).durability(Durability::Deferred).vfs(vfs.clone());
        let (db, table) = with_table(testing::deterministic(options, 1));
        vfs.set(move |call| assert_ne!(call.kind, fatal));
        catch_unwind(AssertUnwindSafe(|| db.sync())).unwrap_err();
        vfs.set(|_| ());

        let after = thread::spawn(move || (table.put("key", ""), db.close()));
        eventually("the database is closed", || after.is_finished());
        let (put, closed) = after.join().unwrap();
        assert_fails!(put, Error::Halted { .. });
        assert_fails!(closed, Error::Halted { .. });
    }
}

#[test]
fn a_panic_in_a_sync_of_the_log_fails_those_who_wait_for_it() {
    let vfs = Hooked::default();
    let options = tiny(512).durability(Durability::Deferred).vfs(vfs.clone());
    let (db, _) = with_table(testing::deterministic(options, 1));
    let has_begun = Arc::new(AtomicBool::new(false));
    let begins = Arc::clone(&has_begun);
    vfs.set(move |call| {
        if call.kind == CallKind::Sync && !begins.swap(true, SeqCst) {
            thread::sleep(Duration::from_millis(200));
            panic!("in a sync");
        }
    });
    let sync = |db: buddydb::Database| thread::spawn(move || db.sync());
    let first = sync(db.clone());
    eventually("the first sync begins", || has_begun.load(SeqCst));
    let second = sync(db);
    eventually("the second sync returns", || second.is_finished());
    first.join().unwrap_err();
    assert_fails!(second.join().unwrap(), Error::Halted { .. });
}

#[test]
fn a_bulk_load_that_panics_leaves_no_thread_at_work() {
    if thread::available_parallelism().map_or(1, usize::from) < 2 {
        return;
    }
    let vfs = Hooked::default();
    let db = testing::spill_bytes(tiny(512).vfs(vfs.clone()), 64 << 10).create("db").unwrap();
    let before = pages_in_use(&db);
    let mut load = db.bulk_load_spatial("points", Space::planar(1)).unwrap();
    (0..25_000).try_for_each(|row| load.put_at(key(row), [row as f64], "")).unwrap();

    let (loader, is_helping) = (thread::current().id(), Arc::new(AtomicBool::new(false)));
    let (helps, has_panicked) = (Arc::clone(&is_helping), AtomicBool::new(false));
    vfs.set(move |call| {
        if thread::current().id() != loader {
            if call.path.ends_with("temporary") && !has_panicked.load(SeqCst) {
                helps.store(true, SeqCst);
                thread::sleep(Duration::from_millis(300));
                helps.store(false, SeqCst);
            }
        } else if call.path.ends_with("temporary") && helps.load(SeqCst) {
            has_panicked.store(true, SeqCst);
            panic!("on the load's own thread");
        }
    });
    catch_unwind(AssertUnwindSafe(|| load.finish())).unwrap_err();
    assert!(!is_helping.load(SeqCst));
    eventually("the load's pages are free", || pages_in_use(&db) == before);
}
