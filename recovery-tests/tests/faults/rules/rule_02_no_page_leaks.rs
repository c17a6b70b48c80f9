//! Every allocated page belongs to a tree or to the to-free list.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use buddydb::testing::{self, Job};
use buddydb::vfs::{CallKind, Crash, SimDisk};
use buddydb::{Database, Result};
use hooked_vfs::Hooked;

use crate::ledger::{PLACES, ROWS};
use crate::support::*;

fn large(byte: u8) -> Vec<u8> {
    vec![byte; 60 * PAGE_BYTES]
}

/// The pages in use. The check accounts for each, and none may be waiting to be freed.
#[track_caller]
fn settled_pages(db: &Database) -> u64 {
    let report = sound_report(db);
    assert_eq!(report.pages_to_free, 0);
    report.allocated_pages
}

#[test]
fn a_large_value_and_a_table_under_construction_are_kept_whole_or_freed() {
    let disk = closed_disk(0);
    let build = |disk: &SimDisk| {
        options(disk).open(DB)?.transact(|tx| {
            let table = tx.create_table("new")?;
            tx.put(&table, "large", large(1))
        })
    };
    let built = disk.fork();
    build(&built).unwrap();
    let (before, after) = (settled_pages(&open(&disk)), settled_pages(&open(&built)));
    assert!(after > before + 60);

    crash_at_every_call(&disk, build, |disk, outcome: Result<()>| {
        let db = open(disk);
        let is_there = db.open_table("new").is_ok();
        assert!(is_there || outcome.is_err());
        assert_eq!(settled_pages(&db), if is_there { after } else { before });
    });
}

#[test]
fn a_replaced_value_waits_on_the_list_and_opening_frees_it() {
    let disk = new_disk(0);
    let db = options(&disk).create(DB).unwrap();
    let table = db.create_table("table").unwrap();
    table.put("key", large(1)).unwrap();
    let pages = settled_pages(&db);

    let reader = db.snapshot();
    table.put("key", large(2)).unwrap();
    testing::tidy(&db).unwrap();
    assert!(sound_report(&db).pages_to_free >= 60);
    assert_eq!(reader.get(&table, "key").unwrap(), Some(large(1)));

    assert_eq!(settled_pages(&open(&after(Crash::PowerLoss, &disk))), pages);
}

#[test]
fn a_dropped_table_is_freed_wherever_the_freeing_is_interrupted() {
    let disk = closed_disk(15);
    let db = open(&disk);
    let _reader = db.snapshot();
    db.drop_table(ROWS).unwrap();
    db.drop_table(PLACES).unwrap();
    assert!(sound_report(&db).pages_to_free > 20);

    let empty = settled_pages(&open(&closed_disk(0)));
    let recover = |disk: &SimDisk| drop(options(disk).open(DB));
    crash_at_every_call(&after(Crash::Kill, &disk), recover, |disk, ()| {
        assert_eq!(settled_pages(&open(disk)), empty);
    });
}

#[test]
fn undo_takes_a_value_back_before_the_list_is_drained() {
    let disk = new_disk(0);
    let db = options(&disk).create(DB).unwrap();
    let table = db.create_table("table").unwrap();
    table.put("a", large(1)).unwrap();
    let pages = settled_pages(&db);

    let mut tx = db.begin();
    tx.put(&table, "a", large(2)).unwrap();
    tx.put(&table, "b", "never applied").unwrap();
    let _unfinished = apply_in_part(tx, 1);
    db.sync().unwrap();

    let db = open(&after(Crash::PowerLoss, &disk));
    assert_eq!(db.recovery().unwrap().undone_commits, 1);
    assert_eq!(settled_pages(&db), pages);
    // Were the old value's pages free as well, these would be given them.
    let table = db.open_table("table").unwrap();
    table.put("c", large(3)).unwrap();
    table.put("d", large(4)).unwrap();
    assert_eq!(table.get("a").unwrap(), Some(large(1)));
    assert_sound(&db);
}

/// Opens `disk`, whose data file fails one read meanwhile: the first after `good_reads`.
fn open_with_a_bad_read(disk: &SimDisk, good_reads: u64) -> Result<Database> {
    let (failing, reads) = (disk.clone(), Arc::new(AtomicU64::new(0)));
    let counted = Arc::clone(&reads);
    let vfs = Hooked::new(disk, move |call| {
        let is_read = call.path == Path::new(DATA) && call.kind == CallKind::Read;
        if is_read && counted.fetch_add(1, Ordering::SeqCst) == good_reads {
            failing.fail_after(0);
        }
    });
    roomy_options(disk).vfs(vfs).open(DB).inspect(|_| reads.store(good_reads + 1, Ordering::SeqCst))
}

#[test]
fn a_crash_while_the_list_is_drained_never_frees_a_page_twice() {
    let disk = new_disk(0);
    let db = roomy_options(&disk).create(DB).unwrap();
    db.create_table("table").unwrap().put("old", [1; 4 * PAGE_BYTES]).unwrap();
    db.close().unwrap();
    let db = roomy_options(&disk).open(DB).unwrap();
    db.open_table("table").unwrap().delete("old").unwrap();
    let calls = trace(&disk, || testing::tidy(&db).and_then(|()| db.sync()).unwrap());
    let draining = on_log(&calls, CallKind::Write).next().unwrap();

    // A page that cannot be read stays on the list, while other pages are handed out again.
    let mut left_on_the_list = 0;
    for (kept, good_reads) in (0..400).step_by(20).flat_map(|kept| (0..12).map(move |n| (kept, n)))
    {
        println!("{kept} bytes of the draining, and {good_reads} good reads");
        let disk = torn(&disk, draining, kept);
        let Ok(db) = open_with_a_bad_read(&disk, good_reads) else {
            continue;
        };
        left_on_the_list += u64::from(sound_report(&db).pages_to_free > 0);
        db.open_table("table").unwrap().put("new", large(2)).unwrap();

        let db = roomy_options(&after(Crash::Kill, &disk)).open(DB).unwrap();
        assert_eq!(db.open_table("table").unwrap().get("new").unwrap(), Some(large(2)));
        settled_pages(&db);
    }
    assert!(left_on_the_list > 10);
}

fn keys() -> impl Iterator<Item = [u8; 4]> {
    (0..600_u32).map(u32::to_be_bytes)
}

/// Recovers a database whose only table is gone, and asserts that none of its chores is left.
fn assert_no_chore_survives(disk: &SimDisk) {
    let db = roomy_options(&after(Crash::PowerLoss, disk)).open(DB).unwrap();
    assert_eq!((db.tables().unwrap().len(), settled_pages(&db)), (0, 1));
    let chores = (0..).take_while(|_| testing::step(&db, Job::Tidy).unwrap()).count();
    // Each of these steps looks through 64 pages for chores. They and the undo may each find one.
    let reviews = db.stats().data_bytes.div_ceil(64 * PAGE_BYTES as u64) as usize;
    assert!(
        chores <= reviews + 2,
        "{chores} chores, though only the catalog's one page can have any"
    );
}

#[test]
fn the_chores_of_a_table_that_was_never_published_are_not_done_after_recovery() {
    let disk = new_disk(0);
    let db = roomy_options(&disk).create(DB).unwrap();
    let mut tx = db.begin();
    let table = tx.create_table("table").unwrap();
    keys().for_each(|key| tx.put(&table, key, "undone, which leaves empty leaves").unwrap());
    let _unfinished = apply_in_part(tx, 500);
    db.sync().unwrap();
    assert_no_chore_survives(&disk);
}

#[test]
fn the_chores_of_a_dropped_table_are_not_done_after_recovery() {
    let disk = new_disk(0);
    let db = roomy_options(&disk).create(DB).unwrap();
    let table = db.create_table("table").unwrap();
    db.transact(|tx| keys().try_for_each(|key| tx.put(&table, key, "soon a ghost"))).unwrap();
    let _reader = db.snapshot();
    db.transact(|tx| tx.delete_range(&table, ..)).unwrap();
    db.drop_table("table").unwrap();
    assert_no_chore_survives(&disk);
}
