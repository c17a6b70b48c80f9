//! A disk that says that it has written a page, and keeps the old one.

use std::path::Path;
use std::sync::atomic::{AtomicU32, Ordering};

use buddydb::vfs::{CallKind, Crash, Damage, SimDisk};
use buddydb::{Error, Loss, Result};
use hooked_vfs::Hooked;

use crate::ledger::{SOLE, read_commits, sound_commits};
use crate::support::*;

const LSNS: &str = "db/lsns";

fn is_lost_write(error: &Error, page: usize) -> bool {
    let (file, blamed_page, _) = blamed(error);
    (file, blamed_page) == (Path::new(DATA), Some(page as u32))
        && error.to_string().contains("lost a write")
}

/// A disk with `commits` commits, and another on which `more` have followed.
fn earlier_and_later(commits: u64, more: u64, crash: Option<Crash>) -> (SimDisk, SimDisk) {
    let earlier = closed_disk(commits);
    let later = earlier.fork();
    let db = open(&later);
    SOLE.commit(&db, commits + 1..=commits + more).unwrap();
    match crash {
        Some(crash) => (earlier, db.checkpoint().map(|()| after(crash, &later)).unwrap()),
        None => (earlier, db.close().map(|()| later).unwrap()),
    }
}

/// For each page that differs, a copy of `later` with that page as it is in `earlier`.
fn with_a_write_lost(earlier: &SimDisk, later: &SimDisk) -> Vec<(usize, SimDisk)> {
    let [old, new] = [earlier, later].map(|disk| disk.contents(DATA).unwrap());
    let pages = old.chunks(PAGE_BYTES).zip(new.chunks(PAGE_BYTES)).enumerate();
    let changed = pages.filter(|(_, (old, new))| old != new && old.iter().any(|byte| *byte != 0));
    let put_back = |(page, (old, _)): (usize, (&[u8], _))| {
        let (disk, mut bytes) = (later.fork(), new.clone());
        bytes[page * PAGE_BYTES..][..PAGE_BYTES].copy_from_slice(old);
        disk.damage(DATA, Damage::Replace(bytes)).unwrap();
        (page, disk)
    };
    changed.map(put_back).collect()
}

#[test]
fn an_older_copy_of_a_page_is_damage_by_name_and_never_old_rows() {
    // The first has all its page LSNs in the control file, and the others most of them in `lsns`.
    for (commits, more, crash) in [(2, 2, None), (60, 30, None), (60, 30, Some(Crash::PowerLoss))] {
        let (earlier, later) = earlier_and_later(commits, more, crash);
        assert_eq!(later.files().contains(&LSNS.into()), commits > 2);
        let mut refusals = 0;
        for (page, disk) in with_a_write_lost(&earlier, &later) {
            let outcome = options(&disk).open(DB).and_then(|db| {
                let (problems, read) = (db.check()?.problems, read_commits(&db));
                assert!(read.is_ok() || problems.iter().any(|error| is_lost_write(error, page)));
                read
            });
            match outcome {
                // The page is free, or recovery has rebuilt it.
                Ok(found) => assert_eq!(found, commits + more),
                Err(error) => {
                    assert!(is_lost_write(&error, page), "page {page}: {error}");
                    refusals += 1;
                }
            }
        }
        assert!(refusals > 0);
    }
}

#[test]
fn a_write_that_is_lost_while_the_database_is_open_is_damage_and_never_old_rows() {
    let mut refusals = 0;
    for seed in 0..30 {
        let disk = closed_disk(60).fork();
        disk.reseed(seed);
        let (faulty, calm) = (disk.clone(), disk.faults());
        let vfs = Hooked::new(&disk, move |call| {
            let is_page = call.path == Path::new(DATA) && call.kind == CallKind::Write;
            faulty.set_faults(calm.lost_writes(if is_page { 0.01 } else { 0.0 }));
        });
        let db = options(&disk).vfs(vfs).open(DB).unwrap();
        match SOLE.commit(&db, 61..=100).and_then(|()| read_commits(&db)) {
            Ok(commits) => assert_eq!(commits, 100),
            Err(error) => {
                assert!(disk.fault_counts().lost_writes > 0);
                assert!(error.to_string().contains("db/data is damaged at page"), "{error}");
                refusals += 1;
            }
        }
    }
    assert!(refusals > 5, "{refusals}");
}

#[test]
fn an_older_or_missing_table_of_page_lsns_is_damage_that_salvage_gets_past() {
    let (earlier, later) = earlier_and_later(60, 60, None);
    let older = Damage::Replace(earlier.contents(LSNS).unwrap());
    for damage in [older, Damage::Truncate(PAGE_BYTES as u64), Damage::Remove] {
        let disk = later.fork();
        disk.damage(LSNS, damage).unwrap();
        let error = options(&disk).open(DB).and_then(|db| read_commits(&db)).unwrap_err();
        assert_eq!(blamed(&error).0, Path::new(LSNS));

        let losses = options(&disk).salvage(DB, "copy").unwrap().losses;
        assert!(
            matches!(&losses[..], [Loss::Log { cause, .. }] if blamed(cause).0 == Path::new(LSNS))
        );
        assert_eq!(sound_commits(&options(&disk).open("copy").unwrap()), 120);
    }
}

#[test]
fn a_lost_write_is_still_noticed_after_a_compaction() {
    let earlier = closed_disk(60);
    options(&earlier).compact(DB).unwrap();
    let later = earlier.fork();
    let db = open(&later);
    SOLE.commit(&db, 61..=70).and_then(|()| db.close()).unwrap();
    let read = |disk: &SimDisk| -> Result<u64> { read_commits(&options(disk).open(DB)?) };
    let outcomes = with_a_write_lost(&earlier, &later).into_iter().map(|(page, disk)| {
        read(&disk).inspect_err(|error| assert!(is_lost_write(error, page), "{error}")).ok()
    });
    let outcomes: Vec<_> = outcomes.collect();
    assert!(outcomes.contains(&None) && outcomes.iter().flatten().all(|commits| *commits == 70));
}

#[test]
fn a_compaction_that_loses_a_write_fails_and_leaves_the_database_as_it_was() {
    let disk = closed_disk(60);
    let (faulty, calm, writes) = (disk.clone(), disk.faults(), AtomicU32::new(0));
    let vfs = Hooked::new(&disk, move |call| {
        let is_copy = call.path.ends_with("data.new") && call.kind == CallKind::Write;
        let is_lost = is_copy && writes.fetch_add(1, Ordering::Relaxed) == 2;
        faulty.set_faults(calm.lost_writes(f64::from(u8::from(is_lost))));
    });
    let error = roomy_options(&disk).vfs(vfs).compact(DB).unwrap_err();
    assert!(error.to_string().contains("lost a write"), "{error}");
    assert_eq!(sound_commits(&open(&disk)), 60);
}
