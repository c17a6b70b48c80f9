//! Calls that are under way when the database closes.

use std::ffi::OsString;
use std::io;
use std::path::Path;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use buddydb::vfs::{File, MemoryVfs, OpenMode, Vfs};
use buddydb::{Error, Result, Space, testing};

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

/// Where a stalled call says that it has arrived, and hears that it may go on.
type Stall = (Sender<()>, Receiver<()>);

/// Can stall the next call that drafts a control file.
#[derive(Clone, Debug, Default)]
struct Stalling(MemoryVfs, Arc<Mutex<Option<Stall>>>);

impl Vfs for Stalling {
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Box<dyn File>> {
        let stall = self.1.lock().unwrap().take_if(|_| path.ends_with("control.new"));
        if let Some((arrived, go_on)) = stall {
            arrived.send(()).unwrap();
            // A close that waits for this call never says so.
            let _ = go_on.recv_timeout(Duration::from_millis(500));
        }
        self.0.open(path, mode)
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

#[test]
fn a_checkpoint_under_way_never_writes_into_the_next_owners_files() {
    for keep_log in [false, true] {
        let vfs = Stalling::default();
        let options = tiny(512).vfs(vfs.clone());
        let (db, table) = with_table(options.clone().keep_log(keep_log));
        table.put("first", "").unwrap();
        let ((arrived, arrival), (release, go_on)) = (mpsc::channel(), mpsc::channel());
        *vfs.1.lock().unwrap() = Some((arrived, go_on));
        std::thread::scope(|scope| {
            scope.spawn(|| db.checkpoint());
            arrival.recv().unwrap();
            db.clone().close().unwrap();
            let (next, table) = with_table(options.clone());
            table.put("second", "").and(next.close()).unwrap();
            drop(release);
        });

        let (db, table) = with_table(options);
        assert_eq!(db.snapshot().count(&table, ..).unwrap(), 2);
        assert_sound(&db);
    }
}
