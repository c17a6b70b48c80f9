//! Any sequence of writes, reads, background jobs, reopens and crashes agrees with a model.

#![no_main]

use buddydb::testing::{self, Job};
use buddydb::vfs::{Crash, SimDisk};
use buddydb::{Database, Geometry, Report, Result, Snapshot, Transaction};
use buddydb_fuzz::fixture::{DB, new_disk, options};
use buddydb_fuzz::model::{Model, Tables};
use buddydb_fuzz::operation::{Layout, MAX_TIME, Operation, Restart, Script, shifted};
use buddydb_fuzz::queries;

/// As many objects as `expire` removes in one commit.
const EXPIRY_BATCH: usize = 1024;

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
        let everywhere = Geometry::rect([f64::NEG_INFINITY; 2], [f64::INFINITY; 2]);
        queries::compare_window(snapshot, model, &self.tables, &everywhere);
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

    fn expire(&mut self, object: u8, is_after: bool) -> Result<()> {
        let Some(fleet) = &self.tables.fleet else { return Ok(()) };
        let mut model = self.committed();
        let report = model.fleet.values().cycle().nth(object.into());
        let time = report.map_or(0.0, Report::time);
        let time = if is_after { time.next_up().min(MAX_TIME) } else { time };
        let silent = model.silent_since(time);
        assert_eq!(fleet.expire(time)?, silent.len() as u64, "objects that expired");
        for batch in silent.chunks(EXPIRY_BATCH) {
            batch.iter().for_each(|key| drop(model.fleet.remove(key)));
            self.history.push(model.clone());
        }
        Ok(())
    }

    fn perform(mut self, disk: &SimDisk, operation: Operation) -> Result<Self> {
        let Self { db, tables, tx, pending, held, .. } = &mut self;
        let layout = tables.layout;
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
                    let place = layout.rect(corner, shifted(corner, size));
                    pending.places.insert(key.clone(), (place.clone(), value.bytes()));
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
            Operation::Query(query) => {
                queries::compare(tx, pending, tables, query);
                queries::compare(&held.0, &held.1, tables, query);
            }
            Operation::Report { keys, time, first, step, velocity } => {
                let Some(fleet) = &tables.fleet else { return Ok(self) };
                let (mut point, mut speed) = (first.coordinates(), [0.0; 2]);
                for key in keys.iter() {
                    let report = Report::new(time.value(), layout.point(point), speed);
                    tx.report(fleet, &key, &report, "")?;
                    pending.report(key, report);
                    point = shifted(point, step.coordinates());
                    speed = shifted(speed, velocity.coordinates());
                }
            }
            Operation::Expire { object, is_after } => {
                self = self.perform(disk, Operation::Commit)?;
                self.expire(object, is_after)?;
                return self.perform(disk, Operation::RollBack);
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

fn run(Script { layout, operations }: Script) -> Result<()> {
    let disk = new_disk();
    let mut life = Life::open(&disk, layout, &[Model::default()])?;
    for operation in operations {
        life = life.perform(&disk, operation)?;
    }
    life.verify()
}

libfuzzer_sys::fuzz_target!(|script: Script| run(script).unwrap());
