//! Counting a whole table.

use buddydb::testing::SteppedCommit;
use buddydb::vfs::{Crash, SimDisk};
use buddydb::{Database, Durability, Error};

use super::{fill, pages, roomy};
use crate::scene::drive;
use crate::support::{assert_fails, assert_sound, key, with_table};

#[test]
fn a_count_reads_no_page_on_any_snapshot() {
    let (db, table) = with_table(roomy());
    let mut snapshots = Vec::new();
    for round in 0..300 {
        snapshots.extend((round % 7 == 0).then(|| (db.snapshot(), 9 * round)));
        fill(&db, &table, 10 * round..10 * (round + 1));
        table.delete(key(10 * round)).and(table.put(key(10 * round + 1), "again")).unwrap();
    }
    let count_all = || {
        snapshots.iter().for_each(|(view, rows)| assert_eq!(view.count(&table, ..).unwrap(), *rows))
    };
    assert_eq!(pages(&db, count_all), 0);
}

#[test]
fn writers_that_change_the_count_do_not_conflict_but_one_that_read_it_does() {
    let (db, table) = with_table(roomy());
    let [mut first, mut second, mut counter] = [(); 3].map(|()| db.begin());
    first.put(&table, "a", "").and(second.put(&table, "b", "")).unwrap();
    assert_eq!(counter.count(&table, ..).unwrap(), 0);
    counter.put(&table, "c", "").unwrap();

    // They end in the other order than that of their stamps.
    let [mut first, mut second] = [first, second].map(|tx| SteppedCommit::new(tx).unwrap());
    assert!(drive(&mut first, 1).is_none() && drive(&mut second, usize::MAX).is_none());
    drive(&mut first, usize::MAX).unwrap().and(drive(&mut second, usize::MAX).unwrap()).unwrap();
    assert_eq!(db.snapshot().count(&table, ..).unwrap(), 2);
    assert_fails!(counter.commit(), Error::Conflict);
}

#[test]
fn counts_survive_a_crash_a_backup_and_a_compaction() {
    const TABLES: u64 = 100;
    let disk = SimDisk::new(1);
    let options = roomy().vfs(disk.clone()).durability(Durability::Synced);
    let add_rows = |db: &Database, first: u64| {
        db.transact(|tx| {
            (0..TABLES).try_for_each(|number| {
                let table = tx.create_table(&number.to_string())?;
                (first..first + number).try_for_each(|row| tx.put(&table, key(row), ""))
            })
        })
        .unwrap();
    };
    let assert_counted = |db: Database| {
        for number in 0..TABLES {
            let table = db.open_table(&number.to_string()).unwrap();
            let count = || assert_eq!(db.snapshot().count(&table, ..).unwrap(), 2 * number);
            assert_eq!(pages(&db, count), 0);
        }
        assert_sound(&db);
    };
    let db = options.create("db").unwrap();
    add_rows(&db, 0);
    db.checkpoint().unwrap();
    add_rows(&db, 1000);
    db.backup("copy").unwrap();
    disk.crash(Crash::PowerLoss);
    drop(db);
    disk.restart();

    assert_counted(options.open("db").unwrap());
    assert_counted(options.open("copy").unwrap());
    options.compact("db").unwrap();
    assert_counted(options.open("db").unwrap());
}
