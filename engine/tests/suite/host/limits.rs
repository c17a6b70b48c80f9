//! Threads, memory and descriptors, as the operating system counts them.

use std::fs::{self, File};

use buddydb::{Database, Durability, Error, Options};

use crate::alone::in_own_process;
use crate::support::{assert_sound, eventually, key};

/// A figure of this process: a count, or a size in KiB.
fn status(name: &str) -> u64 {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix(name)).unwrap();
    line.trim_matches(|c: char| !c.is_ascii_digit()).parse().unwrap()
}

fn limit_descriptors(most: libc::rlim_t) {
    let limit = libc::rlimit { rlim_cur: most, rlim_max: most };
    // SAFETY: `limit` is there to be read.
    assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &raw const limit) }, 0);
}

#[test]
fn an_idle_database_costs_no_thread_and_under_a_megabyte() {
    in_own_process(|| {
        const DATABASES: u64 = 300;
        limit_descriptors(1024);
        let (directory, before) = (tempfile::tempdir().unwrap(), ["Threads", "VmRSS"].map(status));
        let options = Options::new().durability(Durability::Deferred);
        let open = |number: u64| {
            let db = options.create(directory.path().join(number.to_string())).unwrap();
            db.create_table("table").unwrap().put("key", "value").unwrap();
            db
        };
        let databases: Vec<_> = (0..DATABASES).map(open).collect();
        eventually("one thread serves them all", || status("Threads") == before[0] + 1);
        let kib_each = (status("VmRSS") - before[1]) / DATABASES;
        assert!(kib_each < 1000, "{kib_each} KiB each");
        drop(databases);
        eventually("that one has gone too", || status("Threads") == before[0]);
    });
}

#[test]
fn a_cache_of_any_size_costs_only_what_it_holds() {
    in_own_process(|| {
        let directory = tempfile::tempdir().unwrap();
        Database::create(&directory).unwrap().create_table("table").unwrap().put("a", "b").unwrap();
        for cache_bytes in [16 << 30, 64 << 30, u64::MAX] {
            let before = status("VmRSS");
            let options = Options::new().cache_bytes(cache_bytes.try_into().unwrap_or(usize::MAX));
            let table = options.open(&directory).unwrap().open_table("table").unwrap();
            assert_eq!(table.get("a").unwrap().unwrap(), b"b");
            let taken_kib = status("VmRSS").saturating_sub(before);
            assert!(taken_kib < 4000, "{taken_kib} KiB for a cache of {cache_bytes}");
        }
    });
}

#[test]
fn a_commit_of_hundreds_of_segments_works_under_a_low_limit_and_after_a_shortage() {
    in_own_process(|| {
        limit_descriptors(32);
        let directory = tempfile::tempdir().unwrap();
        let db = Options::new().page_bytes(512).checkpoint_bytes(64 << 10).create(&directory);
        let db = db.unwrap();
        let table = db.create_table("table").unwrap();
        let put_all = |byte| {
            db.transact(|tx| (0..50_000).try_for_each(|n| tx.put(&table, key(n), [byte; 50])))
        };
        put_all(1).unwrap();

        let hogs: Vec<_> = std::iter::from_fn(|| File::open("/dev/null").ok()).collect();
        match put_all(2) {
            Err(Error::Io { source, .. }) => assert_eq!(source.raw_os_error(), Some(libc::EMFILE)),
            other => panic!("{other:?}"),
        }
        assert_eq!(table.get(key(0)).unwrap().unwrap(), [1; 50]);
        drop(hogs);

        put_all(3).unwrap();
        assert_sound(&db);
        db.close().unwrap();
    });
}
