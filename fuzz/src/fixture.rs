//! A small database with a little of everything, built once in each process.

use std::path::Path;
use std::sync::{Arc, LazyLock};

use buddydb::testing::{self, SteppedCommit};
use buddydb::vfs::{Crash, Faults, OpenMode, Sector, SimDisk, Vfs};
use buddydb::{Database, Durability, Geometry, Options, Result, Space, Transaction};
use buddydb_wal::{Config, DatabaseId, Directory, Log, Lsn, preamble};

use crate::exercise::{Dump, dump, exercise};

pub const DB: &str = "db";
pub const DATA: &str = "db/data";
pub const ID: DatabaseId = DatabaseId(1);
/// The smallest that takes boxes on two axes.
pub const PAGE_BYTES: usize = 1024;

/// How many keys a table may have.
pub const KEYS: u32 = 160;

pub struct Fixture {
    /// Cleanly closed. It has tables of each kind, tall trees and large values.
    pub closed: SimDisk,
    /// `closed`, written further and killed during a commit. All of that is in its log.
    pub crashed: SimDisk,
    /// The content of `closed`, and then that after each later commit.
    pub history: Vec<Dump>,
}

pub static FIXTURE: LazyLock<Fixture> = LazyLock::new(|| build().expect("the fixture is valid"));

/// A disk whose sectors are no larger than the pages.
pub fn new_disk() -> SimDisk {
    let disk = SimDisk::new(0);
    disk.set_faults(Faults::new().sector(Sector::Bytes512));
    disk
}

pub fn options(disk: &SimDisk) -> Options {
    let options = Options::new().page_bytes(PAGE_BYTES).cache_bytes(96 * PAGE_BYTES);
    testing::deterministic(options.durability(Durability::Deferred).vfs(disk.clone()), ID.0)
}

/// Neighbours share long prefixes, which makes separators long and trees tall.
pub fn key(number: u32) -> String {
    format!("{:03}{:.>56}", number / 40, number % 40)
}

/// Opens the log of `disk`, and returns it with the position at which recovery starts.
pub fn open_log(disk: &SimDisk) -> (Log, Lsn) {
    let path = Path::new("db/control");
    let control = disk.open(path, OpenMode::Read).unwrap();
    let start = preamble::read(&*control, path, b"buddyctl", |_, mut fields| fields.get()).unwrap();
    let directory = Directory { vfs: Arc::new(disk.clone()), path: DB.into(), id: ID };
    let config = Config { reserve_bytes: 16 * PAGE_BYTES as u64, cycle_bytes: 256 << 10 };
    (Log::open(directory, config, start).unwrap().0, start)
}

/// A random point, or a small box if `space` takes one. On the globe it may cross the antimeridian.
pub fn random_place(space: Space, rng: &mut fastrand::Rng) -> Geometry {
    let extent = if space.holds_boxes() { rng.f64() / 8.0 } else { 0.0 };
    let (x, y) = (rng.f64(), rng.f64());
    let corner = |x: f64, y: f64| match space.is_lon_lat() {
        true => [x.fract() * 360.0 - 180.0, y * 150.0 - 90.0],
        false => [x, y],
    };
    Geometry::rect(corner(x, y), corner(x + extent, y + extent))
}

/// Each just large enough for an index node, since every page slows every run.
fn load_box_tables(db: &Database, rng: &mut fastrand::Rng) -> Result<()> {
    for (name, space) in [
        ("parcels", Space::planar(2).boxes()),
        ("fields", Space::planar(2).boxes_by_transformation()),
        ("regions", Space::lon_lat().boxes()),
    ] {
        let mut load = db.bulk_load_spatial(name, space)?;
        for number in (0..KEYS).step_by(8) {
            load.put_at(key(number), random_place(space, rng), "")?;
        }
        load.finish()?;
    }
    Ok(())
}

fn write_some(tx: &mut Transaction, rng: &mut fastrand::Rng, count: usize) -> Result<()> {
    let rows = tx.create_table("rows")?;
    let places = tx.create_spatial_table("places", Space::planar(2))?;
    let parcels = tx.open_spatial_table("parcels")?;
    tx.put_at(&parcels, key(rng.u32(..KEYS)), random_place(parcels.space(), rng), "")?;
    for _ in 0..count {
        let key = key(rng.u32(..KEYS));
        let value = vec![rng.u8(..); if rng.u8(..24) == 0 { 2400 } else { rng.usize(..120) }];
        match rng.u8(..12) {
            0 => tx.delete(&rows, key)?,
            1 => tx.delete(&places, key)?,
            2..5 => tx.put(&rows, key, value)?,
            5 => tx.put_at(&places, key, [0.5, 0.5], value)?,
            _ => tx.put_at(&places, key, [rng.f64(), rng.f64()], value)?,
        }
    }
    Ok(())
}

fn build() -> Result<Fixture> {
    let (closed, mut rng) = (new_disk(), fastrand::Rng::with_seed(0));
    let db = options(&closed).create(DB)?;
    db.create_spatial_table("towns", Space::lon_lat())?.put_at("Suva", [178.4, -18.1], "")?;
    load_box_tables(&db, &mut rng)?;
    db.create_table("dropped")?.put("large", [1; 2400])?;
    (0..10).try_for_each(|_| db.transact(|tx| write_some(tx, &mut rng, 30)))?;
    assert!(db.table_stats(&db.open_spatial_table("places")?)?.rows.height > 2);
    db.close()?;
    // A step that fails even here would reach nothing, and nobody would notice.
    exercise(&closed.fork()).into_iter().try_for_each(Err)?;

    let crashed = closed.fork();
    let db = options(&crashed).open(DB)?;
    let mut history = vec![dump(&db)?];
    let mut commit = |body: &mut dyn FnMut(&mut Transaction) -> Result<()>| {
        db.transact(body)?;
        history.push(dump(&db)?);
        testing::tidy(&db)
    };
    for _ in 0..4 {
        commit(&mut |tx| write_some(tx, &mut rng, 12))?;
        db.sync()?;
    }
    let (rows, places) = (db.open_table("rows")?, db.open_spatial_table("places")?);
    commit(&mut |tx| tx.delete_range(&rows, key(0)..key(40)).map(drop))?;
    commit(&mut |tx| tx.delete_range(&places, key(0)..key(40)).map(drop))?;
    commit(&mut |tx| tx.drop_table("dropped"))?;

    let mut tx = db.begin();
    write_some(&mut tx, &mut rng, 20)?;
    let mut unfinished = SteppedCommit::new(tx)?;
    (0..8).try_for_each(|_| unfinished.step(2).map(drop))?;
    db.sync()?;
    crashed.crash(Crash::Kill);
    drop((unfinished, rows, places, db));
    crashed.restart();
    Ok(Fixture { closed, crashed, history })
}
