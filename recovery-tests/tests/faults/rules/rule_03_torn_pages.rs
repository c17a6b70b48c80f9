//! A torn page can always be repaired.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

use buddydb::testing::{self, Job};
use buddydb::vfs::{Call, CallKind, SimDisk};
use buddydb::{Durability, Table};
use hooked_vfs::Hooked;

use super::power_losses_in_page_writes;
use crate::ledger::sound_commits;
use crate::support::*;

const WIDE_PAGE_BYTES: usize = 4096;
const LEAVES: u32 = 100;
const ROWS_PER_LEAF: u32 = 40;

/// A closed database with a table of at least [`LEAVES`] full leaves.
fn wide_disk() -> SimDisk {
    let disk = new_disk(0);
    let db = roomy_options(&disk).page_bytes(WIDE_PAGE_BYTES).create(DB).unwrap();
    let table = db.create_table("table").unwrap();
    let mut keys = 0..LEAVES * ROWS_PER_LEAF;
    db.transact(|tx| keys.try_for_each(|key| tx.put(&table, key.to_be_bytes(), [1; 100]))).unwrap();
    db.close().unwrap();
    disk
}

fn touch_each_leaf(table: &Table) {
    for leaf in 0..LEAVES {
        table.put((leaf * ROWS_PER_LEAF).to_be_bytes(), [2; 100]).unwrap();
    }
}

fn logged_bytes(calls: &[Call]) -> u64 {
    on_log(calls, CallKind::Write).map(|call| call.length).sum()
}

#[test]
fn every_page_write_may_turn_to_garbage() {
    for disk in power_losses_in_page_writes(|bytes| vec![0xa5; bytes.len()]) {
        assert!(sound_commits(&open(&disk)) >= 20);
    }
}

#[test]
fn images_are_logged_in_batches_and_not_by_commits() {
    let disk = wide_disk();
    let db = roomy_options(&disk).durability(Durability::Written).open(DB).unwrap();
    let table = db.open_table("table").unwrap();
    let page_bytes = u64::from(LEAVES) * WIDE_PAGE_BYTES as u64;

    let commits = trace(&disk, || touch_each_leaf(&table));
    assert!(logged_bytes(&commits) < page_bytes / 10);

    let checkpoint = trace(&disk, || db.checkpoint().unwrap());
    assert!(logged_bytes(&checkpoint) > page_bytes / 2);
    assert!(on_log(&checkpoint, CallKind::Sync).count() < LEAVES as usize / 5);
}

#[test]
fn images_do_not_count_toward_the_next_checkpoint() {
    const CHECKPOINT_BYTES: u64 = 128 << 10;
    let disk = wide_disk();
    let options = testing::pending_bytes(options(&disk), 0)
        .cache_bytes(64 * WIDE_PAGE_BYTES)
        .durability(Durability::Written);
    let db = options.checkpoint_bytes(CHECKPOINT_BYTES).open(DB).unwrap();
    let table = db.open_table("table").unwrap();
    let before = db.stats().checkpoints;

    let calls = trace(&disk, || touch_each_leaf(&table));
    assert!(logged_bytes(&calls) > CHECKPOINT_BYTES);
    testing::step(&db, Job::Checkpoint).unwrap();
    assert_eq!(db.stats().checkpoints, before);

    (0..12).for_each(|_| touch_each_leaf(&table));
    testing::step(&db, Job::Checkpoint).unwrap();
    assert!(db.stats().checkpoints > before, "changes do count");
}

#[test]
fn a_checkpoint_syncs_only_after_the_writes_in_flight() {
    #[derive(Default)]
    struct Stall {
        armed: AtomicBool,
        in_flight: AtomicBool,
        overtaken: AtomicBool,
    }
    let (disk, stall, stalled) =
        (wide_disk(), Arc::new(Stall::default()), Arc::new(Barrier::new(2)));
    let (state, began) = (Arc::clone(&stall), Arc::clone(&stalled));
    let vfs = Hooked::new(&disk, move |call| match call.kind {
        _ if call.path != Path::new(DATA) => {}
        CallKind::Write if state.armed.swap(false, Ordering::SeqCst) => {
            state.in_flight.store(true, Ordering::SeqCst);
            began.wait();
            // Only a chance for a faulty checkpoint to overtake: a sound one passes at any speed.
            thread::sleep(Duration::from_millis(200));
            state.in_flight.store(false, Ordering::SeqCst);
        }
        CallKind::Sync if state.in_flight.load(Ordering::SeqCst) => {
            state.overtaken.store(true, Ordering::SeqCst);
        }
        _ => {}
    });
    let db = testing::pending_bytes(roomy_options(&disk), 0)
        .cache_bytes(200 * WIDE_PAGE_BYTES)
        .vfs(vfs)
        .open(DB)
        .unwrap();
    touch_each_leaf(&db.open_table("table").unwrap());

    stall.armed.store(true, Ordering::SeqCst);
    thread::scope(|scope| {
        scope.spawn(|| {
            stalled.wait();
            db.checkpoint().unwrap();
        });
        testing::step(&db, Job::Clean).unwrap();
        if stall.armed.swap(false, Ordering::SeqCst) {
            stalled.wait();
            panic!("the cleaner wrote nothing");
        }
    });
    assert!(!stall.overtaken.load(Ordering::SeqCst));
}
