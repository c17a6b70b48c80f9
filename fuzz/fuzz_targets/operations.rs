//! Any sequence of writes, reads, background jobs, reopens and crashes agrees with a model.

#![no_main]

use arbitrary::Arbitrary;
use buddydb::testing::{self, Job};
use buddydb::vfs::{Crash, SimDisk};
use buddydb::{Database, Result, Snapshot, Space, Transaction};
use buddydb_fuzz::fixture::{DB, PAGE_BYTES, new_disk, options};
use buddydb_fuzz::model::{Model, Rect, Tables};

const MAX_OPERATIONS: usize = 48;

#[derive(Arbitrary, Debug)]
enum Operation {
    Put(Keys, Value),
    Delete(Keys),
    /// Places along a line, which may have no length. Boxes are `size` across.
    Place {
        keys: Keys,
        value: Value,
        first: Point,
        step: Point,
        size: Point,
    },
    Unplace(Keys),
    Scan(Keys),
    Window(Point, Point),
    Nearest(Point),
    Join,
    Commit,
    RollBack,
    /// Compares the snapshot that is held, and takes another.
    Snapshot,
    Step(u8),
    Tidy,
    /// Rebuilds both tables, and rolls back the transaction, which would meet a conflict.
    Repack,
    Sync,
    Checkpoint,
    Restart(Restart),
}

#[derive(Arbitrary, Clone, Copy, Debug)]
enum Layout {
    Points,
    Boxes,
    TransformedBoxes,
}

impl Layout {
    fn space(self) -> Space {
        match self {
            Self::Points => Space::planar(2),
            Self::Boxes => Space::planar(2).boxes(),
            Self::TransformedBoxes => Space::planar(2).boxes_by_transformation(),
        }
    }
}

#[derive(Arbitrary, Clone, Copy, Debug)]
enum Restart {
    Close,
    Kill,
    PowerLoss,
}

/// A run of keys, so that a short input builds a tall tree.
#[derive(Arbitrary, Clone, Copy, Debug)]
struct Keys {
    prefix_bytes: u8,
    first: u8,
    stride: u8,
    count: u8,
}

impl Keys {
    fn iter(self) -> impl Iterator<Item = Vec<u8>> {
        (0..=u16::from(self.count % 64)).map(move |index| {
            let number = u16::from(self.first) + index * u16::from(self.stride % 8 + 1);
            let mut key = vec![0; usize::from(self.prefix_bytes % 4) * 10];
            key.extend(number.to_be_bytes().into_iter().skip_while(|byte| *byte == 0));
            key
        })
    }
}

#[derive(Arbitrary, Clone, Copy, Debug)]
enum Value {
    Small(u8),
    Any(u16),
}

impl Value {
    fn bytes(self) -> Vec<u8> {
        let length = match self {
            Self::Small(length) => usize::from(length % 32),
            Self::Any(length) => usize::from(length) % (3 * PAGE_BYTES),
        };
        (length..2 * length).map(|byte| byte as u8).collect()
    }
}

#[derive(Arbitrary, Clone, Copy, Debug)]
enum Point {
    Grid([i8; 2]),
    Any([f64; 2]),
}

impl Point {
    fn coordinates(self) -> [f64; 2] {
        match self {
            Self::Grid(point) => point.map(f64::from),
            Self::Any(point) => point.map(finite),
        }
    }
}

fn finite(number: f64) -> f64 {
    if number.is_nan() { 0.0 } else { number.clamp(f64::MIN, f64::MAX) }
}

fn shifted(point: [f64; 2], by: [f64; 2]) -> [f64; 2] {
    [0, 1].map(|axis| finite(point[axis] + by[axis]))
}

/// One open of the database.
struct Life {
    db: Database,
    tables: Tables,
    tx: Transaction,
    /// What `tx` should see.
    pending: Model,
    /// The state at the last sync, and after each commit since.
    history: Vec<Model>,
    held: (Snapshot, Model),
}

impl Life {
    /// Opens the database, which must be in one of the `allowed` states.
    fn open(disk: &SimDisk, space: Space, allowed: &[Model]) -> Result<Self> {
        let page_bytes = if space.holds_boxes() { PAGE_BYTES } else { PAGE_BYTES / 2 };
        let options = options(disk).page_bytes(page_bytes).cache_bytes(32 * page_bytes);
        let db = testing::spill_bytes(options.checkpoint_bytes(64 << 10), 8 << 10).create(DB)?;
        let tables = Tables::create(&db, space)?;
        let model = Model::read(&db.snapshot(), &tables)?;
        assert!(allowed.contains(&model), "a state that the durability promise does not allow");
        let (tx, held) = (db.begin(), (db.snapshot(), model.clone()));
        Ok(Self { db, tables, tx, pending: model.clone(), history: vec![model], held })
    }

    fn committed(&self) -> Model {
        self.history[self.history.len() - 1].clone()
    }

    fn verify(&self) -> Result<()> {
        assert!(Model::read(&self.tx, &self.tables)? == self.pending);
        let (snapshot, model) = &self.held;
        assert!(Model::read(snapshot, &self.tables)? == *model);
        model.compare_window(snapshot, &self.tables, Rect::spanning([f64::MIN; 2], [f64::MAX; 2]));
        let problems = self.db.check()?.problems;
        assert!(problems.is_empty(), "{problems:?}");
        Ok(())
    }

    fn restart(self, disk: &SimDisk, restart: Restart) -> Result<Self> {
        self.verify()?;
        let (space, mut allowed) = (self.tables.places.space(), self.history.clone());
        match restart {
            Restart::Close => {
                self.db.clone().close()?;
                allowed = vec![self.committed()];
            }
            Restart::Kill => disk.crash(Crash::Kill),
            Restart::PowerLoss => disk.crash(Crash::PowerLoss),
        }
        drop(self);
        disk.restart();
        Self::open(disk, space, &allowed)
    }

    fn perform(mut self, disk: &SimDisk, operation: Operation) -> Result<Self> {
        let Self { db, tables, tx, pending, .. } = &mut self;
        match operation {
            Operation::Put(keys, value) => keys.iter().try_for_each(|key| {
                pending.rows.insert(key.clone(), value.bytes());
                tx.put(&tables.rows, key, value.bytes())
            })?,
            Operation::Delete(keys) => keys.iter().try_for_each(|key| {
                pending.rows.remove(&key);
                tx.delete(&tables.rows, key)
            })?,
            Operation::Place { keys, value, first, step, size } => {
                let has_boxes = tables.places.space().holds_boxes();
                let size = if has_boxes { size.coordinates() } else { [0.0; 2] };
                let mut corner = first.coordinates();
                for key in keys.iter() {
                    let place = Rect::spanning(corner, shifted(corner, size));
                    pending.places.insert(key.clone(), (place, value.bytes()));
                    tx.put_at(&tables.places, key, place, value.bytes())?;
                    corner = shifted(corner, step.coordinates());
                }
            }
            Operation::Unplace(keys) => keys.iter().try_for_each(|key| {
                pending.places.remove(&key);
                tx.delete(&tables.places, key)
            })?,
            Operation::Scan(keys) => {
                keys.iter().take(1).try_for_each(|key| pending.compare_from(tx, tables, &key))?;
            }
            Operation::Window(a, b) => {
                pending.compare_window(
                    tx,
                    tables,
                    Rect::spanning(a.coordinates(), b.coordinates()),
                );
            }
            Operation::Nearest(point) => pending.compare_nearest(tx, tables, point.coordinates()),
            Operation::Join => pending.compare_join(tx, tables),
            Operation::Commit => {
                std::mem::replace(tx, db.begin()).commit()?;
                *tx = db.begin();
                self.history.push(self.pending.clone());
            }
            Operation::RollBack => (self.tx, self.pending) = (db.begin(), self.committed()),
            Operation::Snapshot => {
                self.verify()?;
                self.held = (self.db.snapshot(), self.committed());
            }
            Operation::Step(job) => {
                testing::step(db, Job::ALL[usize::from(job) % Job::ALL.len()])?;
            }
            Operation::Tidy => testing::tidy(db)?,
            Operation::Repack => {
                ["rows", "places"].into_iter().try_for_each(|table| db.repack(table))?;
                return self.perform(disk, Operation::RollBack);
            }
            Operation::Sync => {
                db.sync()?;
                self.history = vec![self.committed()];
            }
            Operation::Checkpoint => db.checkpoint()?,
            Operation::Restart(restart) => return self.restart(disk, restart),
        }
        Ok(self)
    }
}

fn run(layout: Layout, operations: Vec<Operation>) -> Result<()> {
    let disk = new_disk();
    let mut life = Life::open(&disk, layout.space(), &[Model::default()])?;
    for operation in operations.into_iter().take(MAX_OPERATIONS).chain([Operation::Commit]) {
        life = life.perform(&disk, operation)?;
    }
    life.verify()
}

libfuzzer_sys::fuzz_target!(|input: (Layout, Vec<Operation>)| run(input.0, input.1).unwrap());
