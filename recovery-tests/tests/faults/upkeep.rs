//! Backup, compaction and salvage, on a disk that fails.

use std::collections::BTreeMap;

use buddydb::vfs::{Crash, Damage, SimDisk};
use buddydb::{Database, Error, Loss, Report, Row, Salvage, Space, TableKind};

use crate::ledger::{Content, SOLE, Writer, sound_commits};
use crate::support::{
    CONTROL, DATA, DB, NEVER, PAGE_BYTES, after, assert_sound, closed_disk, closed_disk_with_id,
    crash_at_every_call, file_bytes, new_disk, open, options, roomy_options, segments,
    sound_report, synced_part,
};

const COPY: &str = "copy";

fn open_copy(disk: &SimDisk) -> buddydb::Result<Database> {
    options(disk).open(COPY)
}

/// Every row, by its table and its key.
fn rows(db: &Database) -> BTreeMap<(String, Vec<u8>), Row> {
    let (now, mut all) = (db.snapshot(), BTreeMap::new());
    for table in now.tables().unwrap() {
        let rows: buddydb::Result<Vec<_>> = match table.kind {
            TableKind::Ordered => now.range(&now.open_table(&table.name).unwrap(), ..).collect(),
            TableKind::Spatial(_) => {
                now.range(&now.open_spatial_table(&table.name).unwrap(), ..).collect()
            }
            _ => now.range(&now.open_moving_table(&table.name).unwrap(), ..).collect(),
        };
        all.extend(
            rows.unwrap().into_iter().map(|row| ((table.name.clone(), row.key.clone()), row)),
        );
    }
    all
}

fn salvage(disk: &SimDisk) -> (Salvage, Database) {
    let before = disk.contents(DATA).unwrap();
    let salvage = options(disk).salvage(DB, COPY).unwrap();
    assert!(disk.contents(DATA).unwrap() == before, "the original was changed");
    let copy = open_copy(disk).unwrap();
    assert_sound(&copy);
    (salvage, copy)
}

#[test]
fn a_backup_among_writers_holds_whole_commits_and_all_that_came_before_it() {
    let disk = new_disk(0);
    let db = buddydb::Options::new().vfs(disk.clone()).page_bytes(PAGE_BYTES).create(DB).unwrap();
    SOLE.commit(&db, 1..=1).unwrap();
    std::thread::scope(|scope| {
        let db = &db;
        let writers =
            [1, 2].map(|writer| scope.spawn(move || Writer(writer).commit(db, 1..=150).unwrap()));
        for round in 0.. {
            let is_last = writers.iter().all(|writer| writer.is_finished());
            let (before, path) = (Content::read(db, 3).unwrap(), format!("copy {round}"));
            db.backup(&path).unwrap();
            let copy = options(&synced_part(&disk)).open(&path).unwrap();
            let content = Content::read(&copy, 3).unwrap();
            assert!(
                (0..3).map(Writer).all(|writer| content.commits(writer) >= before.commits(writer))
            );
            assert_sound(&copy);
            assert_eq!(copy.recovery(), None);
            if is_last {
                break;
            }
        }
    });
    assert!(matches!(db.backup("copy 0"), Err(Error::DatabaseExists { .. })));
    assert!(matches!(db.backup(DB), Err(Error::DatabaseExists { .. })));
}

#[test]
fn a_copy_that_a_crash_interrupts_is_whole_or_is_no_database() {
    let backup = |disk: &SimDisk| options(disk).read_only(true).open(DB)?.backup(COPY);
    let salvage = |disk: &SimDisk| options(disk).salvage(DB, COPY).map(drop);
    for make in [&backup as &dyn Fn(&SimDisk) -> buddydb::Result<()>, &salvage] {
        crash_at_every_call(&closed_disk(6), make, |disk, outcome| {
            if let Err(error) = open_copy(disk) {
                assert!(outcome.is_err() && matches!(error, Error::NotFound { .. }), "{error}");
                make(disk).unwrap();
            }
            assert_eq!(sound_commits(&open_copy(disk).unwrap()), 6);
        });
    }
}

#[test]
fn compaction_gives_space_back_and_the_database_goes_on() {
    let disk = new_disk(0);
    let options = options(&disk).page_bytes(2048).cache_bytes(1 << 20);
    let db = options.create(DB).unwrap();
    let scratch = db.create_table("scratch").unwrap();
    // Far enough to need a second allocation map.
    scratch.put("large", vec![1; 20 << 20]).unwrap();
    SOLE.commit(&db, 1..=100).unwrap();
    let fleet = db.create_moving_table("fleet", Space::lon_lat()).unwrap();
    for number in 0..200_u8 {
        let report =
            Report::new(f64::from(number) * 7.0, [f64::from(number) / 2.0, 1.0], [0.1, 0.0]);
        fleet.report([number], &report, "").unwrap();
    }
    db.drop_table("scratch").unwrap();
    assert!(matches!(options.compact(DB), Err(Error::Locked { .. })));
    let before = rows(&db);
    db.close().unwrap();

    let compaction = options.compact(DB).unwrap();
    assert_eq!(compaction.bytes_after, file_bytes(&disk, DATA));
    assert!(compaction.bytes_before > 20 << 20);
    let disk = synced_part(&disk);
    let db = open(&disk);
    assert!(rows(&db) == before);
    assert_eq!(compaction.bytes_after, (2 + sound_report(&db).allocated_pages) * 2048);
    SOLE.commit(&db, 101..=150).unwrap();
    assert_eq!(sound_commits(&open(&after(Crash::PowerLoss, &disk))), 150);
}

#[test]
fn a_compaction_that_is_interrupted_or_finds_no_room_loses_nothing() {
    let is_intact = |disk: &SimDisk| {
        assert_eq!(sound_commits(&open(disk)), 6);
        assert!(!disk.files().iter().any(|file| file.ends_with("data.new")));
    };
    crash_at_every_call(
        &closed_disk(6),
        |disk| options(disk).compact(DB),
        |disk, _| is_intact(disk),
    );

    let (disk, mut refusals) = (closed_disk(6), 0);
    for room in (0..).step_by(2048) {
        let disk = disk.fork();
        disk.set_capacity(Some(disk.used_bytes() + room));
        let outcome = options(&disk).compact(DB);
        disk.set_capacity(None);
        is_intact(&disk);
        match outcome {
            Ok(_) => break,
            Err(_) => refusals += 1,
        }
    }
    assert!(refusals > 0);
}

#[test]
fn salvage_loses_exactly_what_it_says_whichever_page_is_destroyed() {
    let original = closed_disk(40);
    let all = rows(&open(&original.fork()));
    let (mut harmless, mut kinds) = (0, [0; 3]);
    for page in 0..file_bytes(&original, DATA) / PAGE_BYTES as u64 {
        let disk = original.fork();
        disk.damage(DATA, Damage::Zero { offset: page * PAGE_BYTES as u64, length: PAGE_BYTES })
            .unwrap();
        let (salvage, copy) = salvage(&disk);
        let (mut expected, copied) = (all.clone(), rows(&copy));
        assert_eq!(salvage.tables.iter().map(|table| table.rows).sum::<u64>(), copied.len() as u64);
        match &salvage.losses[..] {
            [] => harmless += 1,
            // Values may share a page.
            losses @ [Loss::Row { .. }, ..] => {
                kinds[0] += 1;
                for loss in losses {
                    let Loss::Row { table, key, .. } = loss else { panic!("{page}: {losses:?}") };
                    expected.remove(&(table.clone(), key.clone())).unwrap();
                }
            }
            [Loss::Keys { table, from, to, .. }] => {
                kinds[1] += 1;
                let is_lost = |key| key >= from && to.as_ref().is_none_or(|to| key < to);
                let lost = all.keys().filter(|(name, key)| name == table && is_lost(key));
                lost.for_each(|lost| _ = expected.remove(lost));
            }
            [Loss::Catalog, Loss::Name { table: rows, .. }, Loss::Name { table: places, .. }] => {
                kinds[2] += 1;
                let renamed =
                    |name: &str| if name == crate::ledger::ROWS { rows } else { places }.clone();
                expected = expected
                    .into_iter()
                    .map(|((name, key), row)| ((renamed(&name), key), row))
                    .collect();
            }
            losses => panic!("page {page} lost {losses:?}"),
        }
        assert!(copied == expected, "page {page}: {:?}", salvage.losses);
    }
    assert!(harmless > 10 && kinds.iter().all(|count| *count > 0), "{harmless} and {kinds:?}");
}

#[test]
fn salvage_does_without_the_control_file_or_the_log() {
    let original = closed_disk(40);
    for file in [CONTROL.into(), segments(&original).remove(0)] {
        let disk = original.fork();
        disk.damage(file, Damage::Remove).unwrap();
        assert!(options(&disk).open(DB).is_err());
        let (salvage, copy) = salvage(&disk);
        assert!(matches!(salvage.losses[..], [Loss::Log { .. }]), "{salvage:?}");
        assert_eq!(sound_commits(&copy), 40);
    }
}

#[test]
fn salvage_replays_the_log_as_far_as_its_damage() {
    let running = new_disk(0);
    let db = roomy_options(&running).create(DB).unwrap();
    SOLE.commit(&db, 1..=40).unwrap();
    let disk = after(Crash::Kill, &running);
    assert_eq!(sound_commits(&salvage(&disk.fork()).1), 40);

    let middle = segments(&disk).remove(segments(&disk).len() / 2);
    disk.damage(middle, Damage::Zero { offset: 8192, length: 4096 }).unwrap();
    assert!(options(&disk).open(DB).is_err());
    let (salvage, copy) = salvage(&disk);
    assert!(matches!(salvage.losses[..], [Loss::Log { .. }]), "{salvage:?}");
    assert!((5..40).contains(&sound_commits(&copy)));
}

#[test]
fn a_kept_log_shows_each_restructure_by_name() {
    let disk = new_disk(0);
    let options = roomy_options(&disk).keep_log(true);
    let db = options.create(DB).unwrap();
    let table = db.create_table("numbers").unwrap();
    db.transact(|tx| (0..500_u32).try_for_each(|n| tx.put(&table, n.to_be_bytes(), ""))).unwrap();
    db.transact(|tx| tx.delete_range(&table, ..)).unwrap();
    assert!(options.read_log(DB).unwrap().any(|record| record.unwrap().name == "split"));
    db.close().unwrap();

    let log: Vec<_> = options.read_log(DB).unwrap().map(Result::unwrap).collect();
    let first = |name| log.iter().position(|record| record.name == name).unwrap();
    assert!(
        ["plant", "grow", "split", "post", "purge", "consolidate", "shrink"].map(first).is_sorted()
    );
    assert_eq!(
        (log[first("split")].pages.len(), log[first("consolidate")].freed_pages.len()),
        (2, 1)
    );
    assert_eq!(log.iter().filter(|record| record.name == "commit").count(), 3);

    open(&disk).close().unwrap();
    assert_eq!(options.read_log(DB).unwrap().count(), 0);
}

#[test]
fn salvage_never_calls_a_copy_complete_that_lacks_a_commit() {
    let assert_is_honest = |disk: &SimDisk, salvage: Salvage| {
        let is_flagged = matches!(salvage.losses.first(), Some(Loss::Log { .. }));
        if salvage.losses.is_empty() {
            assert_eq!(sound_commits(&open_copy(disk).unwrap()), 45);
        }
        usize::from(is_flagged)
    };
    let running = closed_disk(40);
    let db = options(&running).checkpoint_bytes(NEVER).cache_bytes(0).open(DB).unwrap();
    let early = running.fork();
    SOLE.commit(&db, 41..=45).unwrap();

    // The log as it was earlier, under pages that have been written since.
    let disk = after(Crash::Kill, &early);
    disk.damage(DATA, Damage::Replace(running.contents(DATA).unwrap())).unwrap();
    assert_eq!(assert_is_honest(&disk, salvage(&disk).0), 1);

    let disk = after(Crash::Kill, &running);
    let foreign = closed_disk_with_id(41, 2).contents(CONTROL).unwrap();
    disk.damage(CONTROL, Damage::Replace(foreign)).unwrap();
    assert_eq!(assert_is_honest(&disk, salvage(&disk).0), 1);

    // One call fails, and works again afterwards.
    let running = closed_disk(40);
    let db = roomy_options(&running).open(DB).unwrap();
    SOLE.commit(&db, 41..=45).unwrap();
    let flagged = (0..80).filter_map(|call| {
        let disk = after(Crash::Kill, &running);
        disk.fail_after(call);
        let salvage = roomy_options(&disk).salvage(DB, COPY).ok()?;
        Some(assert_is_honest(&disk, salvage))
    });
    assert!(flagged.sum::<usize>() > 10);
}

#[test]
fn a_backup_that_fills_the_disk_gives_the_room_back() {
    let disk = closed_disk(100);
    let db = open(&disk);
    let before = disk.used_bytes();
    let outgrew = (1..).map(|steps| steps * 8192).take_while(|room| {
        disk.set_capacity(Some(before + room));
        let has_failed = db.backup(COPY).is_err();
        assert!(!has_failed || disk.contents("copy/data").is_err());
        has_failed
    });
    assert!(outgrew.count() > 2);
    disk.set_capacity(None);
    assert_eq!(sound_commits(&open_copy(&disk).unwrap()), 100);
}
