//! Real threads, with the engine's own, so that a crash can strike while a checkpoint, a write-back,
//! a repack or a backup is half-way beside the commits. The scheduler has a say, so a seed may not replay.
//!
//! Each writer numbers its commits, and the number alone decides what a commit writes. So the last
//! number that a writer has stored says what all of its rows have to be.

use std::panic::resume_unwind;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use buddydb::{Database, Durability, Motion, Space, TableKind, Transaction, View};
use buddydb_vfs::{Crash, SimDisk};
use fastrand::Rng;

use crate::copy::{COPY_PATH, examine_copy};
use crate::error::{StepResult, require};
use crate::handle::{Handle, with_table};
use crate::machine::{Machine, PATH};
use crate::model::{Content, Effect, Key, Row, TableId, Threat};
use crate::profile::{Profile, one_in, pick};
use crate::workload::{Shape, UPDATE_INTERVAL};
use crate::{Settings, Tally, crashed_files, verify};

const LIVES: usize = 20;
const WRITERS: u8 = 4;
const MOST_COMMITS_A_LIFE: u32 = 40;
/// A commit deletes the rows that its writer added this many commits ago.
const WINDOW: u32 = 6;
/// One commit in this many adds to a total that all writers fight over.
const TOTAL_PERIOD: u32 = 4;
const TABLES: [(&str, TableKind); 3] = [
    ("rows", TableKind::Ordered),
    ("places", TableKind::Spatial(Space::planar(2))),
    (
        "fleet",
        TableKind::Moving(Motion::new(Space::planar(2)).with_update_interval(UPDATE_INTERVAL)),
    ),
];
const MOVING_PAGE_BYTES: usize = 2048;
const COUNTERS: &str = "counters";
const TOTAL: &[u8] = b"total";

/// The tables that pages of this size can hold.
fn tables(shape: &Shape) -> &'static [(&'static str, TableKind)] {
    if shape.page_bytes < MOVING_PAGE_BYTES { &TABLES[..2] } else { &TABLES }
}

#[derive(Clone, Copy, Debug, Default)]
struct Writer {
    id: u8,
    /// The last commit that it began.
    begun: u32,
    acknowledged: u64,
    survives_kill: u32,
    survives_power_loss: u32,
}

pub fn racing(seed: u64, settings: Settings, tally: &mut Tally) -> StepResult {
    let mut rng = Rng::with_seed(seed);
    let mut profile = Profile::draw(seed, &mut rng, settings.lying_sync);
    profile.shape.keep_small();
    let mut machine = Machine::new(SimDisk::new(seed), settings.verbose);
    machine.disk.set_faults(profile.sound);
    let options = profile.threaded_options(&machine.disk);
    let mut db = options.create(PATH)?;
    db.create_table(COUNTERS)?;
    for &(name, kind) in tables(&profile.shape) {
        let mut tx = db.begin();
        Handle::create(&mut tx, name, kind)?;
        tx.commit()?;
    }
    db.sync()?;

    let mut writers: Vec<_> = (0..WRITERS).map(|id| Writer { id, ..Writer::default() }).collect();
    for life in 0..LIVES {
        let (crash, failed_syncs) =
            (pick(&mut rng, &[Crash::Kill, Crash::PowerLoss]), machine.failed_syncs());
        machine.begin_life();
        machine.disk.set_faults(pick(&mut rng, &[profile.sound, profile.sound, profile.faulty]));
        if rng.bool() {
            machine.crash_after_syncs(rng.u64(..60), crash);
        } else {
            machine.crash_after(rng.u64(..600), crash);
        }
        let mut has_backup = false;
        for outcome in race(&db, &profile, &mut writers, &mut rng, &mut has_backup) {
            machine.excuse(outcome).map_err(|error| error.during(format_args!("life {life}")))?;
        }
        if !machine.is_down() {
            machine.disk.crash(crash);
        }
        drop(db);
        machine.restart();
        machine.disk.set_faults(profile.sound);
        crashed_files::count_crash(&machine.disk, tally);

        let is_kill = crash == Crash::Kill && machine.failed_syncs() == failed_syncs;
        let threat = if is_kill { Threat::Kill } else { Threat::PowerLoss };
        db = options.open(PATH)?;
        let is_whole = |copy: &Database| compare_with_counters(&copy.snapshot(), &profile.shape);
        tally.backups += u64::from(has_backup);
        examine_copy(&machine.disk, options.clone(), has_backup, is_whole)
            .and_then(|()| examine(&db, &profile.shape, &mut writers, threat, tally))
            .map_err(|error| error.during(format_args!("after life {life}")))?;
    }
    tally.commits += writers.iter().map(|writer| writer.acknowledged).sum::<u64>();
    Ok(())
}

/// Runs the writers, each until its first error, beside a thread that keeps house.
fn race(
    db: &Database,
    profile: &Profile,
    writers: &mut [Writer],
    rng: &mut Rng,
    has_backup: &mut bool,
) -> Vec<buddydb::Result<()>> {
    let is_over = AtomicBool::new(false);
    let ends = thread::scope(|scope| {
        let mut threads = Vec::new();
        for writer in writers.iter_mut() {
            let mut rng = rng.fork();
            threads.push(scope.spawn(move || {
                (0..MOST_COMMITS_A_LIFE).try_for_each(|_| {
                    writer.commit(db, &profile.shape, pick(&mut rng, profile.durabilities))
                })
            }));
        }
        let keeper = scope.spawn(|| keep_house(db, &profile.shape, rng, &is_over, has_backup));
        let mut ends: Vec<_> = threads.into_iter().map(|thread| thread.join()).collect();
        is_over.store(true, Ordering::Relaxed);
        ends.push(keeper.join());
        ends
    });
    ends.into_iter().map(|end| end.unwrap_or_else(|panic| resume_unwind(panic))).collect()
}

fn keep_house(
    db: &Database,
    shape: &Shape,
    rng: &mut Rng,
    is_over: &AtomicBool,
    has_backup: &mut bool,
) -> buddydb::Result<()> {
    for _ in (0..rng.u8(..12)).take_while(|_| !is_over.load(Ordering::Relaxed)) {
        thread::sleep(Duration::from_micros(rng.u64(..2000)));
        match rng.choice(tables(shape)).filter(|_| one_in(rng, 4)) {
            Some((name, _)) => db.repack(name)?,
            None if !*has_backup && one_in(rng, 4) => {
                db.backup(COPY_PATH)?;
                *has_backup = true;
            }
            None => db.checkpoint()?,
        }
    }
    Ok(())
}

impl Writer {
    fn commit(
        &mut self,
        db: &Database,
        shape: &Shape,
        durability: Durability,
    ) -> buddydb::Result<()> {
        self.begun += 1;
        db.transact(|tx| {
            tx.set_durability(durability);
            self.write(tx, shape, self.begun)
        })?;
        self.acknowledged += 1;
        if durability == Durability::Synced {
            self.survives_power_loss = self.begun;
        }
        if durability != Durability::Deferred {
            self.survives_kill = self.begun;
        }
        Ok(())
    }

    fn write(&self, tx: &mut Transaction, shape: &Shape, number: u32) -> buddydb::Result<()> {
        for &(name, kind) in tables(shape) {
            let table = Handle::open(tx, name, kind)?;
            for (key, _) in self.rows(shape, number.saturating_sub(WINDOW), kind) {
                with_table!(&table, |table| tx.delete(table, key))?;
            }
            for (key, row) in self.rows(shape, number, kind) {
                table.put(tx, &key, &row)?;
            }
        }
        let counters = tx.open_table(COUNTERS)?;
        if number.is_multiple_of(TOTAL_PERIOD) {
            let total = counter(tx, TOTAL)?;
            tx.put(&counters, TOTAL, (total + 1).to_le_bytes())?;
        }
        tx.put(&counters, [self.id], number.to_le_bytes())
    }

    /// What a commit adds to a table. The first commit is number 1.
    fn rows(&self, shape: &Shape, number: u32, kind: TableKind) -> Vec<(Key, Row)> {
        let mut rng = Rng::with_seed(u64::from(number) << 8 | u64::from(self.id));
        let count = if number == 0 { 0 } else { pick(&mut rng, &[0, 1, 3, 16]) };
        let mut shape = shape.clone();
        shape.now = f64::from(number) * UPDATE_INTERVAL;
        // The first byte scatters the writers over the same leaves.
        let row = |index| {
            let key = [&[rng.u8(..4) * 64, self.id, index][..], &number.to_be_bytes()].concat();
            (key.into(), shape.row(&mut rng, kind))
        };
        (0..count).map(row).collect()
    }
}

fn counter(view: &View, key: &[u8]) -> buddydb::Result<u32> {
    let stored = view.get(&view.open_table(COUNTERS)?, key)?;
    Ok(stored.map_or(0, |bytes| u32::from_le_bytes(bytes.try_into().expect("four bytes"))))
}

/// Compares the database with what its counters say, and has the writers go on from there.
fn examine(
    db: &Database,
    shape: &Shape,
    writers: &mut [Writer],
    threat: Threat,
    tally: &mut Tally,
) -> StepResult {
    let now = db.snapshot();
    for writer in writers.iter_mut() {
        let least =
            if threat == Threat::Kill { writer.survives_kill } else { writer.survives_power_loss };
        let kept = counter(&now, &[writer.id])?;
        require!((least..=writer.begun).contains(&kept), "{threat:?} leaves {kept} of {writer:?}");
        (writer.begun, writer.survives_kill, writer.survives_power_loss) = (kept, kept, kept);
    }
    compare_with_counters(&now, shape)?;
    tally.count_recovery(db, &verify::check(db)?);
    Ok(())
}

fn compare_with_counters(view: &View, shape: &Shape) -> StepResult {
    let writer = |id| Ok(Writer { id, begun: counter(view, &[id])?, ..Writer::default() });
    let writers: Vec<_> = (0..WRITERS).map(writer).collect::<StepResult<_>>()?;
    let total: u32 = writers.iter().map(|writer| writer.begun / TOTAL_PERIOD).sum();
    require!(counter(view, TOTAL)? == total, "the total is not that of the surviving commits");

    let mut expected = Content::default();
    for (table, &(name, kind)) in (0..).map(TableId).zip(tables(shape)) {
        expected.apply(&Effect::Create { table, name: name.to_owned(), kind });
        for writer in writers.iter() {
            let numbers = (1..=writer.begun).rev().take(WINDOW as usize);
            for (key, row) in numbers.flat_map(|number| writer.rows(shape, number, kind)) {
                expected.apply(&Effect::Put { table, key, row: Rc::new(row) });
            }
        }
    }
    let mut found = verify::read_content(view)?;
    found.0.remove(COUNTERS);
    verify::ensure_equal(&expected, &found)
}
