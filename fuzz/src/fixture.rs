//! Two small databases that between them have a little of everything, built once in each process.

use std::path::Path;
use std::sync::{Arc, LazyLock};

use arbitrary::Arbitrary;
use buddydb::testing::{self, SteppedCommit};
use buddydb::vfs::{Crash, Faults, OpenMode, Sector, SimDisk, Vfs};
use buddydb::{Durability, Motion, Options, Result, Space, TableKind, Transaction};
use buddydb_wal::{Config, DatabaseId, Directory, Log, Lsn, preamble};

use crate::exercise::{Dump, dump, exercise};
use crate::rows::{KEYS, Writer, key};

pub const DB: &str = "db";
pub const DATA: &str = "db/data";
pub const ID: DatabaseId = DatabaseId(1);

/// Which database an input starts from.
#[derive(Arbitrary, Clone, Copy, Debug)]
pub enum Sample {
    /// Keys and points, in tall trees of the smallest pages.
    Tall,
    /// Boxes and moving objects, which need larger pages.
    Wide,
}

pub struct Fixture {
    /// Cleanly closed.
    pub closed: SimDisk,
    /// `closed`, written further and killed during a commit. All of that is in its log.
    pub crashed: SimDisk,
    /// The content of `closed`, and then that after each later commit.
    pub history: Vec<Dump>,
}

impl Sample {
    pub const ALL: [Self; 2] = [Self::Tall, Self::Wide];

    pub fn fixture(self) -> &'static Fixture {
        static FIXTURES: LazyLock<[Fixture; 2]> =
            LazyLock::new(|| Sample::ALL.map(|sample| sample.build().unwrap()));
        &FIXTURES[self as usize]
    }

    pub fn page_bytes(self) -> usize {
        match self {
            Self::Tall => 512,
            Self::Wide => 2048,
        }
    }

    /// Opens the log of `disk`, and returns it with the position at which recovery starts.
    pub fn open_log(self, disk: &SimDisk) -> (Log, Lsn) {
        let path = Path::new("db/control");
        let control = disk.open(path, OpenMode::Read).unwrap();
        let start = preamble::read(&*control, path, b"buddyctl", |_, mut fields| fields.get());
        let start = start.unwrap();
        let directory = Directory { vfs: Arc::new(disk.clone()), path: DB.into(), id: ID };
        let reserve_bytes = 16 * self.page_bytes() as u64;
        let config = Config::fixed(reserve_bytes, 256 << 10);
        (Log::open(directory, config, start).unwrap().0, start)
    }

    fn tables(self) -> Vec<(&'static str, TableKind)> {
        let (plane, globe) = (Space::planar(2), Space::lon_lat());
        match self {
            Self::Tall => vec![("rows", TableKind::Ordered), ("places", TableKind::Spatial(plane))],
            Self::Wide => vec![
                ("regions", TableKind::Spatial(globe.boxes())),
                ("fields", TableKind::Spatial(plane.boxes_by_transformation())),
                ("fleet", TableKind::Moving(Motion::new(plane))),
            ],
        }
    }

    fn write_some(self, tx: &mut Transaction, writer: &mut Writer, count: usize) -> Result<()> {
        self.tables().into_iter().try_for_each(|table| writer.write(tx, table, count))
    }

    fn build(self) -> Result<Fixture> {
        let (closed, mut writer) = (new_disk(), Writer::new(0, self.page_bytes()));
        let db = options(&closed).page_bytes(self.page_bytes()).create(DB)?;
        db.create_table("dropped")?.put("large", vec![1; 3 * self.page_bytes()])?;
        (0..8).try_for_each(|_| db.transact(|tx| self.write_some(tx, &mut writer, 16)))?;
        if let Self::Tall = self {
            let places = db.table_stats(&db.open_spatial_table("places")?)?;
            assert!(places.rows.height > 2 && places.spatial_index.unwrap().height > 2);
        }
        db.close()?;
        // A step that fails even here would reach nothing, and nobody would notice.
        exercise(&closed.fork()).into_iter().try_for_each(Err)?;

        let crashed = closed.fork();
        let history = self.write_and_crash(&crashed, &mut writer)?;
        crashed.restart();
        Ok(Fixture { closed, crashed, history })
    }

    fn write_and_crash(self, disk: &SimDisk, writer: &mut Writer) -> Result<Vec<Dump>> {
        let db = options(disk).cache_bytes(1 << 20).open(DB)?;
        let mut history = vec![dump(&db)?];
        let mut commit = |body: &mut dyn FnMut(&mut Transaction) -> Result<()>| {
            db.transact(body)?;
            history.push(dump(&db)?);
            testing::tidy(&db)
        };
        for _ in 0..4 {
            commit(&mut |tx| self.write_some(tx, writer, 6))?;
            db.sync()?;
        }
        let emptied = db.open_spatial_table(self.tables()[1].0)?;
        commit(&mut |tx| tx.delete_range(&emptied, ..key(KEYS / 2)).map(drop))?;
        commit(&mut |tx| tx.drop_table("dropped"))?;

        let mut tx = db.begin();
        self.write_some(&mut tx, writer, 10)?;
        let mut unfinished = SteppedCommit::new(tx)?;
        (0..8).try_for_each(|_| unfinished.step(2).map(drop))?;
        db.sync()?;
        disk.crash(Crash::Kill);
        Ok(history)
    }
}

/// A disk whose sectors are no larger than the pages.
pub fn new_disk() -> SimDisk {
    let disk = SimDisk::new(0);
    disk.set_faults(Faults::new().sector(Sector::Bytes512));
    disk
}

pub fn options(disk: &SimDisk) -> Options {
    let options = Options::new().cache_bytes(96 << 10).durability(Durability::Deferred);
    testing::deterministic(options.vfs(disk.clone()), ID.0)
}
