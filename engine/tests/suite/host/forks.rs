//! A handle that a child inherits fails by name, and harms neither process.

use std::io::{Read, Write, pipe};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use buddydb::{Database, Durability, Error, Options};

use crate::alone::in_own_process;
use crate::support::{assert_fails, assert_sound, eventually, key};

/// Runs `body` in a child, which gets its own copy of `inherited`. Returns ours, and a wait for the child.
fn fork<T>(inherited: T, body: impl FnOnce(T)) -> (T, impl FnOnce()) {
    // SAFETY: the process runs this test alone, and the child never returns into the harness.
    let child = unsafe { libc::fork() };
    if child == 0 {
        let has_failed = catch_unwind(AssertUnwindSafe(|| body(inherited))).is_err();
        // SAFETY: it only ends the process.
        unsafe { libc::_exit(has_failed.into()) }
    }
    let wait = move || {
        let mut status = -1;
        // SAFETY: `status` is there to be written.
        assert_eq!((unsafe { libc::waitpid(child, &raw mut status, 0) }, status), (child, 0));
    };
    (inherited, wait)
}

#[test]
fn every_call_on_an_inherited_handle_fails_and_dropping_it_leaves_the_parent_alone() {
    in_own_process(|| {
        let directory = tempfile::tempdir().unwrap();
        let db = Database::create(&directory).unwrap();
        let table = db.create_table("table").unwrap();
        db.transact(|tx| (0..5000).try_for_each(|n| tx.put(&table, key(n), "parent's"))).unwrap();
        let (now, mut tx, also) = (db.snapshot(), db.begin(), table.clone());
        tx.put(&table, "begun", "").unwrap();

        let ((db, table, now, tx), wait) = fork((db, table, now, tx), |(db, table, now, tx)| {
            assert_fails!(table.put("child's", ""), Error::Forked);
            assert_fails!(table.get(key(1)), Error::Forked);
            assert_fails!(now.first(&table), Error::Forked);
            assert_fails!(db.snapshot().tables(), Error::Forked);
            assert_fails!(tx.commit(), Error::Forked);
            assert_fails!(db.sync().or(db.checkpoint()).or(db.repack("table")), Error::Forked);
            assert_fails!(db.check(), Error::Forked);
            assert_fails!(db.backup(directory.path().join("copy")), Error::Forked);
            drop((db, table, now, also));
            assert_fails!(Database::open(&directory), Error::Locked { .. });
        });
        wait();
        assert_fails!(Database::open(&directory), Error::Locked { .. });

        // A scan that is under way does not go on into pages that the parent may have changed.
        let mut rows = now.range(&table, ..);
        rows.next().unwrap().unwrap();
        let (rows, wait) = fork(rows, |mut rows| {
            assert_fails!(rows.find(Result::is_err).unwrap(), Error::Forked);
        });
        wait();
        assert_eq!(rows.map(Result::unwrap).count(), 4999);

        tx.commit().and_then(|()| db.close()).unwrap();
        let db = Database::open(&directory).unwrap();
        assert_eq!(db.snapshot().count(&db.open_table("table").unwrap(), ..).unwrap(), 5001);
        assert_sound(&db);
    });
}

#[test]
fn a_daemon_opens_the_database_again_and_its_deferred_commits_are_synced() {
    in_own_process(|| {
        let directory = tempfile::tempdir().unwrap();
        let options =
            Options::new().durability(Durability::Deferred).sync_interval(Duration::from_millis(1));
        let db = options.create(&directory).unwrap();
        // Another keeps the parent's threads in the child's memory.
        let _other = options.in_memory().unwrap();
        let (mut parent_has_gone, mut going) = pipe().unwrap();

        let (db, wait) = fork(db, |inherited| {
            assert_fails!(inherited.close(), Error::Forked);
            parent_has_gone.read_exact(&mut [0]).unwrap();
            let db = options.open(&directory).unwrap();
            db.create_table("table").unwrap().put("key", "the daemon's value").unwrap();
            eventually("the commit is in a file", || {
                let files = directory.path().read_dir().unwrap();
                let mut contents = files.flat_map(|file| std::fs::read(file?.path()));
                contents.any(|bytes| bytes.windows(6).any(|word| word == b"daemon"))
            });
            std::mem::forget(db);
        });
        db.close().unwrap();
        going.write_all(&[0]).unwrap();
        wait();
        let table = Database::open(&directory).unwrap().open_table("table").unwrap();
        assert_eq!(table.get("key").unwrap().unwrap(), b"the daemon's value");
    });
}
