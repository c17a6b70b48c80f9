//! Read-only opens beside a writer. They share nothing with it but the files.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use buddydb::testing::{self, Progress, SteppedCommit};
use buddydb::vfs::{CallKind, SimDisk};
use buddydb::{Database, Error, Options, Space, Table, View};
use hooked_vfs::Hooked;

use crate::support::{assert_fails, assert_sound, contents, key, on_threads, tiny, with_table};

const ROWS: u64 = 600;

fn options() -> Options {
    testing::deterministic(tiny(512).checkpoint_bytes(32 << 10), 1)
}

fn open_reader(options: &Options) -> Database {
    options.clone().read_only(true).open("db").unwrap()
}

fn write_edition(db: &Database, edition: u8) {
    let table = db.create_table("table").unwrap();
    let value = |row| vec![edition; if row % 50 == 0 { 900 } else { 20 }];
    db.transact(|tx| (0..ROWS).try_for_each(|row| tx.put(&table, key(row), value(row)))).unwrap();
}

fn edition(view: &View, table: &Table) -> buddydb::Result<u8> {
    let rows: Vec<_> = view.range(table, ..).collect::<Result<_, _>>()?;
    assert_eq!((rows.len() as u64, view.count(table, ..)?), (ROWS, ROWS));
    let edition = rows[0].value[0];
    assert!(rows.iter().flat_map(|row| &row.value).all(|byte| *byte == edition));
    Ok(edition)
}

#[test]
fn snapshots_keep_their_view_while_writers_come_and_go() {
    let options = options();
    write_edition(&options.create("db").unwrap(), 0);
    let reader = open_reader(&options);
    let (table, mut snapshots) = (reader.open_table("table").unwrap(), vec![reader.snapshot()]);
    for next in 1..8 {
        let writer = options.clone().keep_log(next % 3 == 0).open("db").unwrap();
        write_edition(&writer, next);
        (next % 2 == 0).then(|| writer.checkpoint().unwrap());
        assert_eq!(edition(&reader.snapshot(), &table).unwrap(), next - 1);
        reader.refresh().unwrap();
        snapshots.push(reader.snapshot());
    }
    let writer = options.open("db").unwrap();
    writer.drop_table("table").and(writer.close()).and(reader.refresh()).unwrap();
    assert_fails!(table.get(key(0)), Error::NoSuchTable { .. });
    assert!(snapshots.iter().map(|view| edition(view, &table).unwrap()).eq(0..8));

    let readers = options.readers("db").unwrap();
    assert!(readers.hold_a_lease && readers.kept_bytes > 0);
    reader.close().unwrap();
    assert_fails!(edition(&snapshots[0], &table), Error::Closed);
    options.open("db").unwrap().close().unwrap();
    let readers = options.readers("db").unwrap();
    assert_eq!((readers.hold_a_lease, readers.kept_bytes), (false, 0));
}

#[test]
fn a_reader_sees_no_part_of_a_commit_however_often_it_looks() {
    let options = testing::large_commit(options(), 100).checkpoint_bytes(1 << 30);
    let writer = options.create("db").unwrap();
    write_edition(&writer, 0);
    let [written, other] = ["table", "other"].map(|name| writer.create_table(name).unwrap());
    let reader = open_reader(&options);
    let table = reader.open_table("table").unwrap();
    let mut tx = writer.begin();
    (0..ROWS).for_each(|row| tx.put(&written, key(row), [1; 40]).unwrap());
    let mut commit = SteppedCommit::new(tx).unwrap();
    for step in 0..10 {
        assert_eq!(commit.step(50).unwrap(), Progress::Advanced);
        other.put("step", [step]).and(reader.refresh()).unwrap();
        assert_eq!(reader.open_table("other").unwrap().get("step").unwrap(), Some(vec![step]));
        assert_eq!(edition(&reader.snapshot(), &table).unwrap(), 0);
        assert_sound(&reader);
    }
    while commit.step(50).unwrap() != Progress::Done {}
    reader.refresh().unwrap();
    assert_eq!(contents(&reader.snapshot()), contents(&writer.snapshot()));
    assert_sound(&reader);
}

/// Were the second to be logged first, a reader could see it without the first, which comes before
/// it since it did not see its write.
#[test]
fn a_commit_is_not_logged_before_an_earlier_one_that_read_what_it_overwrites() {
    let options = options();
    let (db, table) = with_table(options.clone());
    let (mut first, mut second) = (db.begin(), db.begin());
    first
        .get(&table, "x")
        .and(first.put(&table, "y", ""))
        .and(second.put(&table, "x", ""))
        .unwrap();
    let [mut first, mut second] = [first, second].map(|tx| SteppedCommit::new(tx).unwrap());
    first.step(1).unwrap();
    while second.step(1).unwrap() == Progress::Advanced {}
    db.sync().unwrap();
    assert_eq!(open_reader(&options).open_table("table").unwrap().get("x").unwrap(), None);
    for commit in [&mut first, &mut second] {
        while commit.step(1).unwrap() != Progress::Done {}
    }
}

#[test]
fn handles_follow_renames_and_repacks_across_a_refresh() {
    let options = options().page_bytes(2048);
    let writer = options.create("db").unwrap();
    let places = writer.create_spatial_table("places", Space::planar(2)).unwrap();
    write_edition(&writer, 0);
    let reader = open_reader(&options);
    let (table, seen) =
        (reader.open_table("table").unwrap(), reader.open_spatial_table("places").unwrap());
    write_edition(&writer, 1);
    places.put_at("here", [1.0, 2.0], "").and(writer.repack("places")).unwrap();
    writer.rename_table("table", "renamed").and(reader.refresh()).unwrap();

    assert_eq!(edition(&reader.snapshot(), &table).unwrap(), 1);
    assert_eq!(reader.snapshot().window(&seen, [0.0; 2], [5.0; 2]).total().unwrap(), 1);
    assert_eq!(reader.table_stats(&table).unwrap().rows.records, ROWS);
    assert_fails!(reader.snapshot().get(&places, "here"), Error::ForeignTable { .. });
    assert_fails!(table.put("key", ""), Error::ReadOnly);
}

#[test]
fn moving_on_reads_what_was_written_meanwhile_and_keeps_the_cache() {
    let (vfs, reads) = (Hooked::default(), Arc::new(AtomicU64::new(0)));
    let options = options().vfs(vfs.clone()).cache_bytes(8 << 20).checkpoint_bytes(1 << 30);
    let writer = options.create("db").unwrap();
    (0..100).for_each(|edition| write_edition(&writer, edition));
    let (reader, written) = (open_reader(&options), writer.open_table("table").unwrap());
    let table = reader.open_table("table").unwrap();
    edition(&reader.snapshot(), &table).unwrap();

    let counted = Arc::clone(&reads);
    vfs.set(move |call| {
        _ = counted.fetch_add((call.kind == CallKind::Read).into(), Ordering::Relaxed)
    });
    let misses = reader.stats().pages_read;
    for round in 0..10 {
        written.put(key(1), [round]).and(reader.refresh()).unwrap();
        assert_eq!(table.get(key(1)).unwrap(), Some(vec![round]));
        assert_eq!(reader.snapshot().range(&table, ..).count() as u64, ROWS);
    }
    assert!(reads.load(Ordering::Relaxed) < 10 * 20, "{reads:?}");
    for round in 10..20 {
        // One change before the new checkpoint, and one after it.
        written.put(key(1), [round]).and(writer.checkpoint()).unwrap();
        written.put(key(ROWS - 1), [round]).and(reader.refresh()).unwrap();
        assert!([1, ROWS - 1].iter().all(|row| table.get(key(*row)).unwrap() == Some(vec![round])));
        assert_eq!(reader.snapshot().range(&table, ..).count() as u64, ROWS);
    }
    assert!(reader.stats().pages_read - misses < 20 * 4, "{:?}", reader.stats());
}

#[test]
fn a_checkpoint_with_nothing_to_write_frees_the_log_of_a_reader_that_has_gone() {
    let options = options().vfs(SimDisk::new(0));
    let writer = options.create("db").unwrap();
    let reader = open_reader(&options);
    (0..20).for_each(|edition| write_edition(&writer, edition));
    writer.close().unwrap();

    let writer = options.open("db").unwrap();
    assert!(options.readers("db").unwrap().kept_bytes > 0);
    drop(reader);
    writer.checkpoint().unwrap();
    assert_eq!(options.readers("db").unwrap().kept_bytes, 0);
}

#[test]
fn a_forgotten_reader_loses_its_lease_and_says_so() {
    const MOST_BYTES: u64 = 300 << 10;
    for is_disk_small in [false, true] {
        let disk = SimDisk::new(0);
        let options = options().vfs(disk.clone());
        let bounded = if is_disk_small {
            options.clone()
        } else {
            options.clone().reader_log_bytes(MOST_BYTES)
        };
        let writer = bounded.create("db").unwrap();
        write_edition(&writer, 0);
        let reader = open_reader(&options);
        let (table, old) = (reader.open_table("table").unwrap(), reader.snapshot());
        disk.set_capacity(is_disk_small.then(|| disk.used_bytes() + 2 * MOST_BYTES));
        for next in 1..40 {
            write_edition(&writer, next);
            testing::tidy(&writer).unwrap();
            assert!(is_disk_small || options.readers("db").unwrap().kept_bytes <= MOST_BYTES);
        }
        assert_fails!(edition(&old, &table), Error::LeaseExpired);

        // Nothing is in the way of a compaction now, which gives the table another id.
        writer.create_table("a table that comes first").and(writer.close()).unwrap();
        disk.set_capacity(None);
        options.compact("db").and(reader.refresh()).unwrap();
        assert_eq!(edition(&reader.snapshot(), &table).unwrap(), 39);
    }
}

#[test]
fn compaction_says_that_readers_are_in_its_way_and_can_wait_for_them() {
    let options = options();
    write_edition(&options.create("db").unwrap(), 0);
    let reader = open_reader(&options);
    assert_fails!(options.compact("db"), error @ Error::Locked { by_readers: true, .. } if error.to_string().contains("readers are in the way"));
    on_threads(2, |thread| match thread {
        0 => reader.clone().close().unwrap(),
        _ => drop(options.clone().lock_timeout(Duration::MAX).compact("db").unwrap()),
    });
}

#[test]
fn writers_that_wait_for_the_lock_take_turns() {
    let options = options().lock_timeout(Duration::MAX);
    on_threads(4, |thread| {
        let db = options.create("db").unwrap();
        db.create_table("table").unwrap().put(key(thread), "").unwrap();
    });
    let db = options.open("db").unwrap();
    assert_eq!(db.snapshot().count(&db.open_table("table").unwrap(), ..).unwrap(), 4);
    assert_fails!(options.lock_timeout(Duration::from_millis(20)).open("db"), Error::Locked { .. });
}

#[test]
fn a_backup_and_a_salvage_beside_a_writer_have_all_of_it() {
    let options = options();
    let writer = options.create("db").unwrap();
    write_edition(&writer, 1);
    open_reader(&options).backup("backup").unwrap();
    assert!(options.salvage("db", "salvaged").unwrap().losses.is_empty());
    for copy in ["backup", "salvaged"] {
        let reader = options.clone().read_only(true).open(copy).unwrap();
        assert_eq!(contents(&reader.snapshot()), contents(&writer.snapshot()));
        assert_sound(&options.open(copy).unwrap());
    }
}
