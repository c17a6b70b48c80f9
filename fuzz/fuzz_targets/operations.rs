//! Any sequence of writes, reads, background jobs, reopens and crashes agrees with a model.

#![no_main]

use buddydb::testing::{self, Job};
use buddydb::vfs::{Crash, SimDisk};
use buddydb::{Database, Report, Result, Snapshot, Transaction};
use buddydb_fuzz::fixture::{DB, new_disk, options};
use buddydb_fuzz::model::{Model, Rect, Tables};
use buddydb_fuzz::operation::{Layout, Operation, Restart, shifted};

const MAX_OPERATIONS: usize = 48;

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
    fn open(disk: &SimDisk, layout: Layout, allowed: &[Model]) -> Result<Self> {
        let page_bytes = layout.page_bytes();
        let options = options(disk).page_bytes(page_bytes).cache_bytes(32 * page_bytes);
        let db = testing::spill_bytes(options.checkpoint_bytes(64 << 10), 8 << 10).create(DB)?;
        let tables = Tables::create(&db, layout)?;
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
        let (layout, mut allowed) = (self.tables.layout, self.history.clone());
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
        Self::open(disk, layout, &allowed)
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
            Operation::Report { keys, time, first, step, velocity } => {
                let Some(fleet) = &tables.fleet else { return Ok(self) };
                let (mut point, mut speed) = (first.coordinates(), [0.0; 2]);
                for key in keys.iter() {
                    let report = Report::new(time.value(), point, speed);
                    tx.report(fleet, &key, &report, "")?;
                    pending.report(key, report);
                    point = shifted(point, step.coordinates());
                    speed = shifted(speed, velocity.coordinates());
                }
            }
            Operation::Sight(a, b, time) => {
                let area = Rect::spanning(a.coordinates(), b.coordinates());
                pending.compare_sightings(tx, tables, area, time.value());
            }
            Operation::CarryOver => {
                tables.fleet.iter().try_for_each(|fleet| testing::carry_over(fleet)?.commit())?;
                return self.perform(disk, Operation::RollBack);
            }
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
                db.tables()?.iter().try_for_each(|table| db.repack(&table.name))?;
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
    let mut life = Life::open(&disk, layout, &[Model::default()])?;
    for operation in operations.into_iter().take(MAX_OPERATIONS).chain([Operation::Commit]) {
        life = life.perform(&disk, operation)?;
    }
    life.verify()
}

libfuzzer_sys::fuzz_target!(|input: (Layout, Vec<Operation>)| run(input.0, input.1).unwrap());
