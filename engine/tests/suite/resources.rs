//! Memory, the cache, the log and the data file stay within their bounds.

use std::path::Path;

use buddydb::vfs::{CallKind, MemoryVfs, OpenMode, SimDisk, Vfs};
use buddydb::{Options, Space, testing};

use crate::alone::in_own_process;
use crate::support::{assert_sound, key, pages_in_use, tiny, with_table};
use crate::workloads::{Dataset, Order, SlidingWindow};

const ORDERS: [Order; 2] = [Order::Ascending, Order::Random];

fn dataset(rows: u64, order: Order) -> Dataset {
    Dataset { rows, value_bytes: 200, order, edition: 0 }
}

/// The most that `work` had allocated at once, on this thread. The test must be alone in its
/// process, since any thread may free what another has left to the epochs.
fn peak_bytes(work: impl FnOnce()) -> u64 {
    allocation_counter::measure(work).bytes_max
}

/// On real files, since those in memory would count as allocations. With no background thread,
/// all the work is done on the one that is measured.
fn on_disk(directory: &tempfile::TempDir) -> buddydb::Database {
    let options = Options::new().cache_bytes(1 << 20).durability(buddydb::Durability::Written);
    testing::spill_bytes(testing::deterministic(options, 1), 256 << 10).create(directory).unwrap()
}

#[test]
fn a_cached_lookup_into_a_buffer_allocates_nothing() {
    in_own_process(|| {
        let db = Options::new().in_memory().unwrap();
        let table = db.create_table("table").unwrap();
        let points = db.create_spatial_table("points", Space::planar(2)).unwrap();
        dataset(5000, Order::Ascending).load(&db, &table, 1000);
        table.put("large", [1; 50_000]).and(points.put_at("point", [1.0, 2.0], "value")).unwrap();
        testing::tidy(&db).unwrap();
        assert_sound(&db);

        let (now, mut value) = (db.snapshot(), Vec::new());
        let mut look_up = || {
            for row in 0..6000 {
                assert_eq!(table.get_into(key(row), &mut value).unwrap(), row < 5000);
                assert_eq!(now.get_into(&table, key(row), &mut value).unwrap(), row < 5000);
            }
            assert!(now.get_into(&table, "large", &mut value).unwrap());
            assert!(now.get_into(&points, "point", &mut value).unwrap());
        };
        assert!(peak_bytes(&mut look_up) > 0, "the first round grows the buffer");
        assert_eq!(peak_bytes(look_up), 0);
    });
}

#[test]
fn a_long_scan_does_not_evict_the_pages_in_regular_use() {
    let options = testing::deterministic(tiny(4096).cache_bytes(1 << 20), 1);
    let ((db, table), rows) = (with_table(options.clone()), 30_000);
    dataset(rows, Order::Ascending).load(&db, &table, 1000);
    db.close().unwrap();
    let db = options.open("db").unwrap();
    let table = db.open_table("table").unwrap();
    let misses = |work: &dyn Fn()| {
        let before = db.stats().pages_read;
        work();
        db.stats().pages_read - before
    };
    let use_hot_rows =
        || (0..rows).step_by(300).for_each(|row| assert!(table.get(key(row)).unwrap().is_some()));
    let scan = || assert_eq!(db.snapshot().range(&table, ..).count() as u64, rows);

    assert!(misses(&use_hot_rows) >= 100);
    assert_eq!(misses(&use_hot_rows), 0);
    for _ in 0..3 {
        assert!(misses(&scan) > 4 * db.stats().cache_pages as u64);
        assert_eq!(misses(&use_hot_rows), 0);
    }
}

#[test]
fn the_log_stays_bounded_under_an_open_snapshot_and_shrinks_at_the_close() {
    const CHECKPOINT_BYTES: u64 = 256 << 10;
    let threaded = || tiny(4096).cache_bytes(8 << 20).checkpoint_bytes(CHECKPOINT_BYTES);
    for options in [threaded(), testing::deterministic(threaded(), 1)] {
        let disk = MemoryVfs::new();
        let (db, table) = with_table(options.vfs(disk.clone()));
        let _idle = (db.snapshot(), db.begin());
        // Forty checkpoints' worth.
        let log_bytes = dataset(50_000, Order::Ascending).load(&db, &table, 50);
        assert!(log_bytes < 8 * CHECKPOINT_BYTES, "{log_bytes} bytes of log");
        db.close().unwrap();
        let names = disk.list(Path::new("db")).unwrap().into_iter();
        let segments = names.filter(|name| name.to_string_lossy().starts_with("log"));
        let size = |name| disk.open(&Path::new("db").join(name), OpenMode::Read)?.size();
        let sizes: Vec<_> = segments.map(|name| size(name).unwrap()).collect();
        assert!(matches!(sizes[..], [..=0x4000]), "{sizes:?} is not one small segment");
    }
}

#[test]
fn a_sliding_window_keeps_the_file_small_and_leaves_each_tree_one_page() {
    for (order, is_spatial) in ORDERS.into_iter().flat_map(|order| [(order, false), (order, true)])
    {
        let options = testing::deterministic(tiny(1024).cache_bytes(4 << 20), 1);
        let window = SlidingWindow {
            inserts: 50_000,
            live: 2500,
            batch: 25,
            value_bytes: 40,
            order,
            is_spatial,
        };
        window.run(&options.checkpoint_bytes(8 << 20).create("db").unwrap());
    }
}

#[test]
fn a_transaction_larger_than_its_memory_reads_itself_and_commits() {
    in_own_process(|| {
        let directory = tempfile::tempdir().unwrap();
        let (db, dataset) = (on_disk(&directory), dataset(100_000, Order::Random));
        let table = db.create_table("table").unwrap();
        let peak_bytes = peak_bytes(|| {
            let mut tx = db.begin();
            Dataset { edition: 1, ..dataset }.put(&mut tx, &table, 0..5000);
            dataset.put(&mut tx, &table, 0..dataset.rows);
            dataset.assert_is_seen_by(&tx, &table);
            tx.commit().unwrap();
        });
        assert!(peak_bytes < 5 << 20, "{peak_bytes} bytes in memory, for 20 MB of rows");
        dataset.assert_is_seen_by(&db.snapshot(), &table);
        assert_sound(&db);
    });
}

#[test]
fn old_versions_larger_than_their_memory_stay_readable() {
    in_own_process(|| {
        let directory = tempfile::tempdir().unwrap();
        let db = on_disk(&directory);
        let (table, mut snapshots) = (db.create_table("table").unwrap(), Vec::new());
        let peak_bytes = peak_bytes(|| {
            for edition in 0..4 {
                let dataset = Dataset { edition, ..dataset(25_000, Order::Ascending) };
                dataset.load(&db, &table, 500);
                snapshots.push((dataset, db.snapshot()));
            }
            db.transact(|tx| tx.delete_range(&table, ..)).unwrap();
            for (dataset, snapshot) in snapshots {
                dataset.assert_is_seen_by(&snapshot, &table);
            }
        });
        assert!(peak_bytes < 5 << 20, "{peak_bytes} bytes in memory, for 20 MB of old versions");
        assert_eq!(pages_in_use(&db), 2);
    });
}

#[test]
fn a_large_value_that_is_overwritten_again_and_again_reuses_its_pages() {
    let (db, table) = with_table(testing::deterministic(tiny(4096), 1));
    (0..100).for_each(|round| table.put("key", vec![round; 400_000]).unwrap());
    assert_eq!(table.get("key").unwrap().unwrap(), [99; 400_000]);
    assert!(db.stats().data_bytes < 4 * 400_000, "{:?}", db.stats());
}

#[test]
fn opening_and_closing_a_small_database_takes_few_syncs_and_little_disk() {
    let disk = SimDisk::new(0);
    let options = Options::new().vfs(disk.clone());
    with_table(options.clone()).0.close().unwrap();
    disk.set_capacity(Some(1 << 20));
    disk.set_tracing(true);
    let db = options.open("db").unwrap();
    db.open_table("table").unwrap().put("key", "value").unwrap();
    db.close().unwrap();
    let calls = disk.take_trace();
    let syncs = calls.iter().filter(|call| matches!(call.kind, CallKind::Sync | CallKind::SyncDir));
    assert!(syncs.count() <= 10);
    assert!(disk.used_bytes() < 64 << 10, "{} bytes", disk.used_bytes());
}
