//! Opening, sharing, syncing and closing.

use std::time::Duration;

use buddydb::vfs::{Crash, Faults, SimDisk, Survival};
use buddydb::{Database, Durability, Error, Options, Table};

use crate::alone::in_own_process;
use crate::support::{
    assert_fails, assert_sound, eventually, key, number, on_threads, tiny, with_table,
};

/// Whether `key` would be there if `crash` came now, and nothing unsynced reached the disk.
fn survives(disk: &SimDisk, crash: Crash, key: &str) -> bool {
    let disk = disk.fork();
    disk.set_faults(Faults::new().survival(Survival::Nothing));
    disk.crash(crash);
    disk.restart();
    let db = tiny(4096).vfs(disk).open("db").unwrap();
    db.open_table("table").unwrap().get(key).unwrap().is_some()
}

fn on_sim_disk(sync_interval: Duration) -> (SimDisk, Database, Table) {
    let disk = SimDisk::new(1);
    let options = tiny(4096).vfs(disk.clone()).durability(Durability::Synced);
    let (db, table) = with_table(options.sync_interval(sync_interval));
    (disk, db, table)
}

fn put(db: &Database, table: &Table, key: &str, durability: Durability) {
    let mut tx = db.begin();
    tx.set_durability(durability);
    tx.put(table, key, "").and(tx.commit()).unwrap();
}

#[test]
fn each_durability_survives_what_it_promises() {
    let (disk, db, table) = on_sim_disk(Duration::MAX);
    let fates = |key| [Crash::Kill, Crash::PowerLoss].map(|crash| survives(&disk, crash, key));
    put(&db, &table, "synced", Durability::Synced);
    assert_eq!(fates("synced"), [true, true]);
    put(&db, &table, "written", Durability::Written);
    assert_eq!(fates("written"), [true, false]);
    put(&db, &table, "deferred", Durability::Deferred);
    assert_eq!(fates("deferred"), [false, false]);
    db.sync().unwrap();
    assert_eq!([fates("written"), fates("deferred")], [[true, true]; 2]);
}

#[test]
fn commits_that_did_not_wait_for_a_sync_get_one_by_themselves() {
    let (disk, db, table) = on_sim_disk(Duration::from_millis(10));
    for (key, durability) in
        [("a", Durability::Deferred), ("b", Durability::Written), ("c", Durability::Deferred)]
    {
        put(&db, &table, key, durability);
        eventually("the commit is synced", || survives(&disk, Crash::PowerLoss, key));
    }
}

#[test]
fn a_snapshot_moves_to_another_thread_and_is_shared_by_many() {
    let (db, table) = with_table(tiny(512));
    let set_all =
        |value| db.transact(|tx| (0..300).try_for_each(|row| tx.put(&table, key(row), key(value))));
    set_all(1).unwrap();
    let before = std::thread::scope(|scope| scope.spawn(|| db.snapshot()).join().unwrap());
    let sums = on_threads(4, |thread| {
        set_all(2 + thread).unwrap();
        before.range(&table, ..).map(|row| number(&row.unwrap().value)).sum::<u64>()
    });
    assert_eq!(sums, [300; 4]);
}

#[test]
fn closing_fails_every_live_handle_and_releases_the_lock() {
    let options = tiny(512).durability(Durability::Deferred);
    let (db, table) = with_table(options.clone());
    db.transact(|tx| (0..2000).try_for_each(|row| tx.put(&table, key(row), key(row)))).unwrap();
    let (clone, snapshot, mut tx) = (db.clone(), db.snapshot(), db.begin());
    tx.put(&table, "uncommitted", "").unwrap();
    let mut paused = snapshot.range(&table, ..);
    paused.next().unwrap().unwrap();
    db.close().unwrap();

    assert_fails!(table.get(key(1)), Error::Closed);
    assert_fails!(table.put(key(1), ""), Error::Closed);
    assert_fails!(snapshot.get(&table, key(1)), Error::Closed);
    assert_fails!(snapshot.first(&table), Error::Closed);
    assert_fails!(tx.commit(), Error::Closed);
    assert_fails!(clone.tables(), Error::Closed);
    assert_fails!(clone.sync(), Error::Closed);
    assert_fails!(clone.checkpoint(), Error::Closed);
    assert_fails!(clone.check(), Error::Closed);
    assert_fails!(clone.table_stats(&table), Error::Closed);
    // It may finish the rows that it has in hand, but must not seem to have reached the end.
    assert_fails!(paused.last().unwrap(), Error::Closed);
    clone.close().unwrap();

    let db = options.open("db").unwrap();
    assert_eq!(db.recovery(), None);
    assert_eq!(db.snapshot().count(&db.open_table("table").unwrap(), ..).unwrap(), 2000);
}

#[test]
fn closing_under_busy_threads_keeps_exactly_the_commits_that_succeeded() {
    for _ in 0..10 {
        let options = tiny(512).durability(Durability::Deferred);
        let (db, table) = with_table(options.clone());
        let committed = on_threads(6, |thread| {
            if thread == 0 {
                eventually("there are rows", || db.snapshot().count(&table, ..).unwrap() > 300);
                return db.clone().close().map(|()| 0).unwrap();
            }
            let commit = |row| {
                db.transact(|tx| {
                    tx.get(&table, key(thread << 32 | (row / 2)))?;
                    tx.put(&table, key(thread << 32 | row), [0; 40])
                })
            };
            let (count, error) = (0..).find_map(|row| Some((row, commit(row).err()?))).unwrap();
            assert!(matches!(error, Error::Closed), "{error:?}");
            count
        });
        let db = options.open("db").unwrap();
        let rows = db.snapshot().count(&db.open_table("table").unwrap(), ..).unwrap();
        assert_eq!((db.recovery(), rows), (None, committed.iter().sum()));
        assert_sound(&db);
    }
}

#[test]
fn the_last_handle_to_go_closes_the_database_cleanly() {
    let options = tiny(512).durability(Durability::Deferred);
    let (db, table) = with_table(options.clone());
    drop(db);
    table.put("key", "value").unwrap();
    assert_fails!(options.open("db"), Error::Locked { .. });
    drop(table);
    let db = options.open("db").unwrap();
    assert_eq!(db.recovery(), None);
    assert_eq!(db.open_table("table").unwrap().get("key").unwrap().unwrap(), b"value");
}

#[test]
fn a_reader_recovers_a_crashed_database_without_changing_a_byte() {
    let (disk, _db, table) = on_sim_disk(Duration::MAX);
    table.put("key", "value").unwrap();
    let disk = disk.fork();
    let files = || {
        disk.files()
            .into_iter()
            .map(|path| (disk.contents(&path).unwrap(), path))
            .collect::<Vec<_>>()
    };
    let before = files();

    let db = Options::new().vfs(disk.clone()).read_only(true).open("db").unwrap();
    let table = db.open_table("table").unwrap();
    assert!(db.recovery().is_some());
    assert_fails!(table.put("key", "other"), Error::ReadOnly);
    assert_fails!(table.delete("key"), Error::ReadOnly);
    assert_fails!(db.create_table("new"), Error::ReadOnly);
    assert_fails!(db.rename_table("table", "new"), Error::ReadOnly);
    assert_fails!(db.drop_table("table"), Error::ReadOnly);
    assert_fails!(db.checkpoint(), Error::ReadOnly);
    assert_eq!(db.transact(|tx| tx.get(&table, "key")).unwrap().unwrap(), b"value");
    db.close().unwrap();
    assert!(files() == before);
}

#[test]
fn a_directory_with_only_directories_in_it_is_not_taken_for_empty() {
    let options = tiny(512);
    let (db, _) = with_table(options.clone());
    db.backup("backups/monday").unwrap();
    assert_fails!(db.backup("backups"), Error::NotADatabase { .. });
    assert_fails!(options.create("backups"), Error::NotADatabase { .. });
}

#[test]
fn a_database_stays_in_its_directory_when_the_process_leaves_that() {
    in_own_process(|| {
        let homes = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let enter = |home: usize| std::env::set_current_dir(&homes[home]).unwrap();
        let create = |home: usize| {
            enter(home);
            let db = Database::create("db").unwrap();
            db.create_table("table").unwrap().put("home", [home as u8]).unwrap();
            db
        };
        let first = create(0);
        create(1).close().unwrap();
        first.backup("copy").and(first.close()).unwrap();

        for (home, name, value) in [(0, "db", 0), (1, "db", 1), (1, "copy", 0)] {
            let db = Database::open(homes[home].path().join(name)).unwrap();
            assert_eq!(db.open_table("table").unwrap().get("home").unwrap().unwrap(), [value]);
        }
        std::env::set_current_dir(std::env::temp_dir()).unwrap();
    });
}
