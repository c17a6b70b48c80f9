//! One database through its lives: open, verify, work, and then close or crash.

use std::collections::BTreeSet;
use std::path::Path;

use buddydb::{Database, Error, testing};
use buddydb_vfs::{CallKind, Crash, SimDisk};
use fastrand::Rng;

use crate::copy::{COPY_PATH, Copy};
use crate::error::{StepError, StepResult, require};
use crate::machine::{Machine, PATH};
use crate::model::{Content, History, Stamp, Threat};
use crate::profile::{Profile, one_in};
use crate::session::{Session, World};
use crate::workload::{self, OPERATIONS};
use crate::{Settings, Tally, crashed_files, late_damage, lost_write, verify};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Write,
    Read,
}

pub struct Simulation<'t> {
    pub world: World<'t>,
    /// The database, while it is open for writing.
    session: Option<Session>,
    /// Whether a creation has ever returned.
    exists: bool,
    /// Set by a power loss, until the history starts afresh.
    lost_power: bool,
    /// How many syncs had failed when the history started.
    earlier_failed_syncs: u64,
    /// Stands in for the history's promises, when the log has been cut on purpose.
    promised: Option<BTreeSet<Stamp>>,
    /// What a read-only open has shown, if nothing that may change it has happened since.
    shown: Option<Content>,
    /// Whether the last crash has yet to be followed by an open.
    is_fresh_crash: bool,
    /// The data file as it was in an earlier life.
    earlier_data: Option<Vec<u8>>,
}

impl<'t> Simulation<'t> {
    pub fn new(profile: Profile, mut rng: Rng, settings: Settings, tally: &'t mut Tally) -> Self {
        let disk = SimDisk::new(rng.u64(..));
        disk.set_faults(profile.sound);
        let machine = Machine::new(disk, settings.verbose);
        machine.tell(format_args!("{profile:?}"));
        Self {
            world: World {
                profile,
                rng,
                machine,
                history: History::default(),
                copy: None,
                readers: Vec::new(),
                tally,
            },
            session: None,
            exists: false,
            lost_power: false,
            earlier_failed_syncs: 0,
            promised: None,
            shown: None,
            is_fresh_crash: false,
            earlier_data: None,
        }
    }

    /// Takes over what a crash left of another simulation, in which `promised` has to survive.
    pub fn inherit(&mut self, disk: SimDisk, history: History, promised: BTreeSet<Stamp>) {
        (self.world.machine.disk, self.world.history) = (disk, history);
        (self.exists, self.promised, self.is_fresh_crash) = (true, Some(promised), true);
    }

    pub fn exists(&self) -> bool {
        self.exists
    }

    /// Whether the database is open for writing, on a machine that is up.
    pub fn is_running(&self) -> bool {
        self.session.is_some() && !self.world.machine.is_down()
    }

    /// Opens the database and verifies it. It stays open only if it can be written.
    pub fn open(&mut self, access: Access) -> StepResult {
        assert!(self.session.is_none(), "the database is open already");
        if self.exists && one_in(&mut self.world.rng, 4) {
            lost_write::try_one(&mut self.world, &mut self.earlier_data)?;
        }
        if self.exists && one_in(&mut self.world.rng, 12) {
            late_damage::try_one(&mut self.world)?;
        }
        let World { machine, profile, .. } = &mut self.world;
        machine.tell(format_args!("open to {access:?}"));
        machine.begin_life();
        machine.disk.set_tracing(access == Access::Read);
        let options = profile.options(&machine.disk).read_only(access == Access::Read);
        // Never `create` again: it would hide the loss of the whole database.
        let opened = if self.exists { options.open(PATH) } else { options.create(PATH) };
        let while_opening = |error: StepError| error.during("opening");
        let opened = match opened {
            Err(Error::NotFound { .. }) if !self.exists && access == Access::Read => None,
            // Only a creation needs room.
            opened if self.exists => machine.excuse_read(opened).map_err(while_opening)?,
            opened => machine.excuse(opened).map_err(while_opening)?,
        };
        match opened.filter(|_| !machine.is_down()) {
            Some(db) => self.examine(db, access).map_err(|error| error.during("reopened"))?,
            // A recovery that stopped half-way may have met a failed sync.
            None => self.shown = None,
        }
        self.is_fresh_crash = false;
        ensure_nothing_written(&self.world.machine.disk)
    }

    fn examine(&mut self, db: Database, access: Access) -> StepResult {
        let (promised, disk) = (self.promised(), self.world.machine.disk.clone());
        let World { machine, profile, history, copy, tally, .. } = &mut self.world;
        let (found, report, probe) = machine.without_faults(profile, || -> StepResult<_> {
            if let Some(copy) = copy.take_if(|_| access == Access::Write) {
                copy.examine(&disk, profile.options(&disk))?;
            }
            let found = verify::read_content(&db.snapshot())?;
            Ok((found, verify::check(&db)?, db.begin().create_table("probe").map(drop)))
        })?;
        machine.tell(format_args!("  {:?}, {} pages", db.recovery(), report.allocated_pages));
        let state = history.explain(&found, &promised).map_err(StepError::Wrong)?;
        // On a full disk, a writable open falls back to reading.
        let is_writable = match probe {
            Err(Error::ReadOnly) if access == Access::Read => false,
            probe => machine.excuse_halt(probe)?.is_some(),
        };
        require!(access == Access::Write || !is_writable, "a read-only open accepts a write");
        if let Some(shown) = self.shown.take().filter(|_| !machine.has_failed()) {
            require!(shown == found, "two opens in a row show different content");
        }

        if self.is_fresh_crash {
            tally.count_recovery(&db, &report);
        }
        if !is_writable {
            self.shown = Some(found);
            machine.excuse(db.close())?;
            return Ok(());
        }
        // Opening leaves a long list to the background. A page that it could not read stays there.
        if report.pages_to_free > 0 && !machine.has_broken() {
            let tidied =
                || testing::tidy(&db).map_err(StepError::from).and_then(|()| verify::check(&db));
            let left = machine.without_faults(profile, tidied)?.pages_to_free;
            require!(left == 0, "{left} pages stay on the to-free list");
        }
        *history = History::starting_at(state);
        self.earlier_failed_syncs = machine.failed_syncs();
        (self.exists, self.lost_power, self.promised) = (true, false, None);
        self.session = Some(Session::new(db));
        Ok(())
    }

    /// Compacts the database, which is not open. The next open shows whether anything was lost.
    pub fn compact(&mut self) -> StepResult {
        let World { machine, profile, readers, tally, .. } = &mut self.world;
        readers.clear();
        machine.tell(format_args!("compact"));
        machine.begin_life();
        self.earlier_data = None;
        let outcome = machine.excuse_halt(profile.options(&machine.disk).compact(PATH));
        let is_done = outcome.map_err(|error| error.during("compact"))?.is_some();
        tally.compactions += u64::from(is_done);
        tally.crashed_upkeep += u64::from(machine.is_down());
        if !is_done {
            self.shown = None;
        }
        Ok(())
    }

    /// Salvages the database, which is not open. A crash alone may cost the copy nothing.
    pub fn salvage(&mut self) -> StepResult {
        let promised = self.promised();
        let World { machine, profile, history, copy: copy @ None, tally, .. } = &mut self.world
        else {
            return Ok(());
        };
        machine.tell(format_args!("salvage"));
        machine.begin_life();
        let outcome = machine.excuse(profile.options(&machine.disk).salvage(PATH, COPY_PATH));
        let salvage = outcome.map_err(|error| error.during("salvage"))?;
        let is_whole = salvage.as_ref().map(|salvage| salvage.losses.is_empty());
        require!(is_whole != Some(false) || machine.has_met_faults(), "it loses: {salvage:?}");
        let allowed =
            is_whole.unwrap_or(!machine.has_met_faults()).then(|| (history.clone(), promised));
        *copy = Some(Copy { is_promised: salvage.is_some(), allowed });
        tally.salvages += u64::from(salvage.is_some());
        tally.crashed_upkeep += u64::from(machine.is_down());
        Ok(())
    }

    /// The commits that have to be there.
    fn promised(&self) -> BTreeSet<Stamp> {
        self.promised.clone().unwrap_or_else(|| self.world.history.promised(self.threat()))
    }

    /// The worst that the history's commits have been through.
    fn threat(&self) -> Threat {
        if self.lost_power || self.world.machine.failed_syncs() > self.earlier_failed_syncs {
            Threat::PowerLoss
        } else {
            Threat::Kill
        }
    }

    /// Does `operations` of the workload, or fewer if the machine goes down.
    pub fn work(&mut self, operations: usize) -> StepResult {
        for _ in 0..operations {
            let operation = self.world.profile.operations.choose(&mut self.world.rng, OPERATIONS);
            self.perform(operation.name, operation.run)?;
            if !self.is_running() {
                break;
            }
        }
        Ok(())
    }

    /// Does one operation, if the database is running.
    pub fn perform(&mut self, name: &str, operation: workload::Operation) -> StepResult {
        let Some(session) = self.session.as_mut().filter(|_| !self.world.machine.is_down()) else {
            return Ok(());
        };
        self.world.machine.tell(format_args!("{name}"));
        let outcome = operation(session, &mut self.world);
        self.world.machine.excuse(outcome).map(drop).map_err(|error| error.during(name))
    }

    /// Closes the database, if it is running. A close that fails promises no more than a kill.
    pub fn close(&mut self) -> StepResult {
        self.perform("close", |session, world| {
            session.land(world, 0)?;
            if !world.machine.is_down() {
                // What an open snapshot can see is left for the next open to free.
                session.snapshots.truncate(world.rng.usize(..2));
                if world.machine.excuse_halt(session.db.clone().close())?.is_some() {
                    world.history.sync();
                }
            }
            Ok(())
        })?;
        self.session = None;
        self.world.machine.set_free_descriptors(None);
        Ok(())
    }

    /// Crashes now, unless the machine is down already, and brings it up again.
    pub fn crash(&mut self, crash: Crash) {
        let World { machine, readers, tally, .. } = &mut self.world;
        let crash = machine.disk.crashed().unwrap_or_else(|| {
            machine.disk.crash(crash);
            crash
        });
        machine.tell(format_args!("{crash:?}: {:?}", machine.disk.losses()));
        if let Some(Session { db, .. }) = self.session.take() {
            let (to_redo, stats) = (testing::pages_to_redo(&db), db.stats());
            tally.unfinished_redos += u64::from(to_redo > 0);
            tally.evicted_changes += u64::from(stats.dirty_pages > to_redo + stats.cache_pages);
        }
        readers.clear();
        machine.restart();
        if crash == Crash::PowerLoss {
            self.lost_power = true;
            // A failed sync can leave to be read what is on no disk.
            self.shown.take_if(|_| machine.failed_syncs() > self.earlier_failed_syncs);
        }
        self.is_fresh_crash = true;
        crashed_files::count_crash(&machine.disk, tally);
    }

    /// A kill that is only part of a script: it is not counted, and a crash to come still comes.
    pub fn kill_in_passing(&mut self) {
        let World { machine, profile, readers, .. } = &mut self.world;
        readers.clear();
        let disk = machine.disk.clone();
        machine.without_faults(profile, || {
            disk.crash(Crash::Kill);
            self.session = None;
            disk.restart();
        });
    }

    /// On a sound disk: the database opens, takes a write, closes, and still has all of it.
    pub fn finish(&mut self) -> StepResult {
        self.world.machine.disk.set_faults(self.world.profile.sound);
        self.world.machine.set_room(None);
        self.open(Access::Write)?;
        self.perform("transact", workload::transact)?;
        self.close()?;
        self.open(Access::Read)?;
        let disk = &self.world.machine.disk;
        self.world.tally.descriptor_shortages += disk.fault_counts().out_of_descriptors;
        disk.files().iter().for_each(|file| self.world.tally.absorb(disk.contents(file).ok()));
        Ok(())
    }
}

/// Looks at the calls that were traced, which are those of a read-only open.
fn ensure_nothing_written(disk: &SimDisk) -> StepResult {
    use CallKind::{Allocate, CreateDir, Remove, Rename, SetSize, Write};
    for call in disk.take_trace() {
        let is_temporary = call.path == Path::new(PATH) && call.kind != CreateDir;
        let writes = matches!(call.kind, Allocate | CreateDir | Remove | Rename | SetSize | Write);
        require!(is_temporary || !writes, "a read-only open changes a file: {call:?}");
    }
    Ok(())
}
