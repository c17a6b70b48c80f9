//! Calls that are under way when the database closes.

use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use buddydb::vfs::{File, Lock, MemoryVfs, OpenMode, Vfs};
use buddydb::{Database, Error, Result, Space, Table, testing};

use crate::support::{assert_sound, key, tiny, with_table};

#[test]
fn a_paused_query_does_not_take_the_trimmed_file_for_a_damaged_one() {
    let db = testing::deterministic(tiny(512).cache_bytes(0), 1).create("db").unwrap();
    let table = db.create_spatial_table("points", Space::planar(1)).unwrap();
    db.transact(|tx| (0..4000).try_for_each(|row| tx.put_at(&table, key(row), [row as f64], "")))
        .unwrap();
    testing::tidy(&db).unwrap();
    // The older snapshot keeps the ghosts, so that it is the close that frees their pages.
    let before = db.snapshot();
    db.transact(|tx| tx.delete_range(&table, key(2)..)).unwrap();
    let now = db.snapshot();
    let (mut rows, mut hits) = (now.range(&table, ..), now.window(&table, [0.0], [4000.0]));
    let (mut nearest, mut pairs) = (now.nearest(&table, [0.0]), now.join(&table, &table));
    rows.next().zip(hits.next()).zip(nearest.next()).zip(pairs.next()).map(drop).unwrap();
    drop(before);
    db.close().unwrap();

    let outcomes: [Result<()>; 4] = [
        rows.try_for_each(|row| row.map(drop)),
        hits.try_for_each(|hit| hit.map(drop)),
        nearest.try_for_each(|neighbour| neighbour.map(drop)),
        pairs.try_for_each(|pair| pair.map(drop)),
    ];
    let is_right = |outcome| matches!(outcome, &Ok(()) | &Err(Error::Closed));
    assert!(outcomes.iter().all(is_right), "{outcomes:#?}");
}

/// A file's name, where a write to it says that it has arrived, and where it hears that it may go on.
type Stall = (&'static str, Sender<()>, Receiver<()>);

/// Can stall the next write to a file.
#[derive(Clone, Debug, Default)]
struct Stalling(MemoryVfs, Arc<Mutex<Option<Stall>>>);

#[derive(Debug)]
struct StallingFile {
    file: Box<dyn File>,
    path: PathBuf,
    vfs: Stalling,
}

impl File for StallingFile {
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        let stall = self.vfs.1.lock().unwrap().take_if(|(name, ..)| self.path.ends_with(name));
        if let Some((_, arrived, go_on)) = stall {
            arrived.send(()).unwrap();
            // A close that waits for this call never says so.
            let _ = go_on.recv_timeout(Duration::from_millis(500));
        }
        self.file.write_at(bytes, offset)
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.file.read_at(buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        self.file.size()
    }

    fn set_size(&self, bytes: u64) -> io::Result<()> {
        self.file.set_size(bytes)
    }

    fn allocate(&self, bytes: u64) -> io::Result<()> {
        self.file.allocate(bytes)
    }

    fn sync(&self) -> io::Result<()> {
        self.file.sync()
    }

    fn try_lock(&self, lock: Lock) -> io::Result<bool> {
        self.file.try_lock(lock)
    }
}

impl Vfs for Stalling {
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Box<dyn File>> {
        let file = self.0.open(path, mode)?;
        Ok(Box::new(StallingFile { file, path: path.to_owned(), vfs: self.clone() }))
    }

    fn temporary(&self, dir: &Path) -> io::Result<Box<dyn File>> {
        self.0.temporary(dir)
    }

    fn create_dir(&self, dir: &Path) -> io::Result<()> {
        self.0.create_dir(dir)
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<OsString>> {
        self.0.list(dir)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.0.rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.0.remove(path)
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        self.0.sync_dir(dir)
    }
}

/// Closes the database while `call` is stalled in a write to `file`, and has the next owner
/// change every row.
fn hand_over_during(file: &'static str, keep_log: bool, call: impl Fn(&Database) + Sync) {
    let (vfs, rows) = (Stalling::default(), 0..60);
    let options = testing::deterministic(tiny(512).cache_bytes(0).vfs(vfs.clone()), 1);
    let fill = |db: &Database, table: &Table, byte| {
        db.transact(|tx| rows.clone().try_for_each(|row| tx.put(table, key(row), [byte; 40])))
    };
    let (db, table) = with_table(options.clone().keep_log(keep_log));
    fill(&db, &table, 1).unwrap();
    let ((arrived, arrival), (release, go_on)) = (mpsc::channel(), mpsc::channel());
    *vfs.1.lock().unwrap() = Some((file, arrived, go_on));
    std::thread::scope(|scope| {
        scope.spawn(|| call(&db));
        arrival.recv_timeout(Duration::from_secs(60)).expect("the call writes to the file");
        db.clone().close().unwrap();
        let (next, table) = with_table(options.clone());
        fill(&next, &table, 2).and(next.close()).unwrap();
        drop(release);
    });

    let (db, table) = with_table(options);
    rows.for_each(|row| assert_eq!(table.get(key(row)).unwrap().unwrap(), [2; 40]));
    assert_sound(&db);
}

#[test]
fn a_checkpoint_under_way_never_writes_into_the_next_owners_files() {
    for keep_log in [false, true] {
        hand_over_during("control.new", keep_log, |db| drop(db.checkpoint()));
    }
}

#[test]
fn a_write_back_under_way_never_writes_into_the_next_owners_files() {
    for keep_log in [false, true] {
        hand_over_during("data", keep_log, |db| drop(testing::step(db, testing::Job::Clean)));
    }
}

#[test]
fn a_bulk_load_takes_no_row_after_the_close() {
    let db = tiny(512).in_memory().unwrap();
    let mut load = db.bulk_load("rows").unwrap();
    db.close().unwrap();
    assert!(matches!(load.put("key", ""), Err(Error::Closed)));
    assert!(matches!(load.finish(), Err(Error::Closed)));
}
