//! A synced block of the log is never written again, and segments are made ahead and reused.

use std::collections::BTreeMap;
use std::path::Path;

use buddydb::Durability;
use buddydb::vfs::{Call, CallKind, Crash, SimDisk};

use crate::ledger::{SOLE, sound_commits};
use crate::support::*;

/// Commits at every level of durability, over many checkpoints.
fn mixed_run(disk: &SimDisk) -> Vec<Call> {
    let db = options(disk).create(DB).unwrap();
    let levels = [Durability::Written, Durability::Synced, Durability::Deferred];
    trace(disk, || {
        for (number, level) in (1..=300).zip(levels.into_iter().cycle()) {
            let mut tx = db.begin();
            tx.set_durability(level);
            SOLE.write(&mut tx, number).unwrap();
            tx.commit().unwrap();
        }
    })
}

#[test]
fn a_synced_block_is_never_written_again() {
    let (mut written, mut synced) = (BTreeMap::new(), BTreeMap::new());
    for call in mixed_run(&new_disk(0)).into_iter().filter(|call| is_segment(&call.path)) {
        match call.kind {
            CallKind::Write => {
                let block = call.offset - call.offset % LOG_BLOCK_BYTES;
                assert!(block >= synced.get(&call.path).copied().unwrap_or(0), "{call:?}");
                written.insert(call.path, call.offset + call.length);
            }
            CallKind::Sync => drop(synced.insert(call.path.clone(), written[&call.path])),
            _ => {}
        }
    }
    assert!(synced.len() > 10);
}

#[test]
fn the_log_is_padded_at_a_sync_and_only_then() {
    let disk = new_disk(0);
    let db = roomy_options(&disk).durability(Durability::Written).create(DB).unwrap();
    let table = db.create_table("table").unwrap();
    db.sync().unwrap();
    let end = |calls: &[Call]| on_log(calls, CallKind::Write).last().map(|w| w.offset + w.length);

    let commits = trace(&disk, || (0..10).for_each(|key| table.put([key], "value").unwrap()));
    let start = on_log(&commits, CallKind::Write).next().unwrap().offset;
    assert!(end(&commits).unwrap() < start + LOG_BLOCK_BYTES, "ten commits share a block");
    assert_eq!(end(&trace(&disk, || db.sync().unwrap())), Some(start + LOG_BLOCK_BYTES));
}

#[test]
fn a_commit_writes_only_over_bytes_that_were_written_ahead() {
    let disk = new_disk(0);
    let db = roomy_options(&disk).create(DB).unwrap();
    let first = segments(&disk).remove(0);
    let mut sizes = BTreeMap::from([(first.clone(), file_bytes(&disk, first))]);
    let calls = trace(&disk, || SOLE.commit(&db, 1..=100).unwrap());

    // No checkpoint has run, so the drafts became the remaining segments, in order.
    let (mut names, mut filled) = (segments(&disk).into_iter().skip(1), 0);
    for call in calls {
        match call.kind {
            CallKind::Write if call.path.ends_with("log.new") && call.offset == filled => {
                filled += call.length;
            }
            CallKind::Rename => {
                sizes.insert(names.next().unwrap(), std::mem::take(&mut filled));
            }
            _ if !is_segment(&call.path) => {}
            CallKind::Write => assert!(call.offset + call.length <= sizes[&call.path], "{call:?}"),
            kind => assert_eq!(kind, CallKind::Sync),
        }
    }
    assert!(sizes.len() > 2);
}

#[test]
fn segments_are_recycled_and_few_are_kept() {
    let disk = new_disk(0);
    let calls = mixed_run(&disk);
    assert!(on_log(&calls, CallKind::Rename).count() > 10);

    let db = open(&disk);
    for number in 301..=500 {
        SOLE.commit(&db, number..=number).unwrap();
        let kept: u64 = segments(&disk).iter().map(|path| file_bytes(&disk, path)).sum();
        assert!(kept < 512 << 10, "{kept} bytes of log for checkpoints of 48 KiB");
    }
}

#[test]
fn stale_records_in_a_recycled_segment_are_not_taken_for_new_ones() {
    let disk = new_disk(0);
    let db = options(&disk).create(DB).unwrap();
    let calls = trace(&disk, || SOLE.commit(&db, 1..=100).unwrap());
    assert!(on_log(&calls, CallKind::Rename).count() > 0);
    for number in 101..=140 {
        SOLE.commit(&db, number..=number).unwrap();
        let db = open(&after(Crash::Kill, &disk));
        assert_eq!((sound_commits(&db), db.recovery().unwrap().cut_bytes), (number, 0));
    }
}

#[test]
fn segments_start_small_and_grow_and_a_close_leaves_one_small_one() {
    let disk = new_disk(0);
    let db = roomy_options(&disk).create(DB).unwrap();
    SOLE.commit(&db, 1..=200).unwrap();
    let sizes =
        || -> Vec<u64> { segments(&disk).iter().map(|path| file_bytes(&disk, path)).collect() };
    let grown = sizes();
    assert!(grown.is_sorted() && grown[0] <= 64 << 10, "{grown:?}");
    assert!(grown[grown.len() - 1] >= 8 * grown[0], "{grown:?}");

    db.close().unwrap();
    assert!(matches!(sizes()[..], [bytes] if bytes <= 16 << 10), "{:?}", sizes());
}

#[test]
fn recovery_copies_the_unproven_tail_to_a_new_incarnation() {
    let after_failed_sync = |seed| {
        let disk = new_disk(seed);
        let db = roomy_options(&disk).durability(Durability::Written).create(DB).unwrap();
        SOLE.commit(&db, 1..=5).unwrap();
        let faults = disk.faults();
        disk.set_faults(faults.failed_syncs(1.0));
        db.sync().unwrap_err();
        disk.set_faults(faults);
        disk
    };
    // The records are still readable, but no later sync of their file will make them durable.
    let is_stranded = |disk: &SimDisk| sound_commits(&open(&disk.fork())) == 5;
    let disk = (0..20).map(after_failed_sync).find(is_stranded).unwrap();
    assert_eq!(sound_commits(&open(&synced_part(&disk))), 0);

    let incarnation = |path: &Path| path.to_str().unwrap().split('-').nth(1).unwrap().to_owned();
    let old = incarnation(segments(&disk).last().unwrap());
    let reopened = disk.fork();
    let mut db = None;
    let calls = trace(&reopened, || db = Some(open(&reopened)));
    assert!(on_log(&calls, CallKind::Write).all(|call| incarnation(&call.path) > old));
    assert_eq!(sound_commits(&open(&synced_part(&reopened))), 5);

    // Pages built on the tail must never outlive it, however much of it is left.
    let recover = |disk: &SimDisk| drop(options(disk).open(DB));
    crash_at_every_call(&disk, recover, |disk, ()| {
        sound_commits(&open(disk));
    });
}
