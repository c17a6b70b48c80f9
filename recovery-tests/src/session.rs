//! One life of a database: its transactions in flight, and its open snapshots.

use std::collections::BTreeSet;

use buddydb::testing::{self, Job, Progress, SteppedCommit};
use buddydb::{Database, Error, Snapshot, View};
use fastrand::Rng;

use crate::Tally;
use crate::copy::Copy;
use crate::error::{StepError, StepResult, require};
use crate::machine::Machine;
use crate::model::{Commit, Content, Effect, History, Stamp};
use crate::outside::OutsideReader;
use crate::profile::{Profile, pick};

/// What outlives a crash: the disk, the model and the luck.
pub struct World<'t> {
    pub profile: Profile,
    pub rng: Rng,
    pub machine: Machine,
    pub history: History,
    /// The copy that has yet to be examined.
    pub copy: Option<Copy>,
    pub readers: Vec<OutsideReader>,
    pub tally: &'t mut Tally,
}

/// A commit that has not returned.
pub struct InFlightCommit {
    stepped: SteppedCommit,
    snapshot: Stamp,
    /// What the history will be told, once the commit has a stamp.
    commit: Option<Commit>,
    stamp: Option<Stamp>,
    /// A step of rotation has no effect, and takes no stamp if it has found no object to carry.
    is_rotation: bool,
}

impl InFlightCommit {
    pub fn new(stepped: SteppedCommit, commit: Commit) -> Self {
        let (snapshot, is_rotation) = (commit.snapshot, commit.effects.is_empty());
        Self { stepped, snapshot, commit: Some(commit), stamp: None, is_rotation }
    }
}

/// Dropping it closes the database, so a crash has to come first.
pub struct Session {
    pub flights: Vec<InFlightCommit>,
    /// Each with what it has to show.
    pub snapshots: Vec<(Snapshot, Content)>,
    pub db: Database,
    /// The stamps that commits have taken, whether or not they went on to fail.
    stamps: BTreeSet<Stamp>,
    /// The last that a call which waits for its commit may have taken.
    last_call: Stamp,
}

impl World<'_> {
    /// The stamp of a view that has just been opened, and what it has to show.
    pub fn expected_in(&mut self, view: &View) -> StepResult<(Stamp, Content)> {
        let (stamp, acknowledged) = (Stamp(testing::stamp(view)), self.history.last_acknowledged());
        require!(stamp >= acknowledged, "{acknowledged:?} has returned, but is not visible");
        Ok((stamp, self.history.visible_at(stamp)))
    }
}

impl Session {
    pub fn new(db: Database) -> Self {
        Self {
            flights: Vec::new(),
            snapshots: Vec::new(),
            db,
            stamps: BTreeSet::new(),
            last_call: Stamp(0),
        }
    }

    /// Takes one step of a flight, and tells the history what came of it.
    pub fn step(&mut self, world: &mut World<'_>, index: usize) -> StepResult<Progress> {
        let flight = &mut self.flights[index];
        let had_stamp = flight.stepped.stamp().is_some();
        let outcome = flight.stepped.step(pick(&mut world.rng, &[1, 4, 16, 1024]));
        if let Some(stamp) = flight.stepped.stamp().map(Stamp)
            && let Some(commit) = flight.commit.take()
        {
            require!(
                stamp > commit.snapshot && self.stamps.insert(stamp),
                "{stamp:?} is used again"
            );
            world.history.enter(stamp, commit);
            flight.stamp = Some(stamp);
        }
        let (stamp, snapshot) = (flight.stamp, flight.snapshot);
        world.machine.tell(format_args!("  {stamp:?}: {outcome:?}"));

        let progress = *outcome.as_ref().unwrap_or(&Progress::Done);
        // A commit gives up its stamp when it is undone, which is before it returns its error.
        let is_undone = match &outcome {
            Ok(Progress::Done) | Err(Error::OutcomeUnknown { .. }) => false,
            Ok(_) => had_stamp && flight.stepped.stamp().is_none(),
            Err(_) => true,
        };
        match (stamp, &outcome) {
            (Some(stamp), _) if is_undone => world.history.fail(stamp),
            (Some(stamp), Ok(Progress::Done)) => {
                world.history.acknowledge(stamp);
                world.tally.commits += 1;
                world.tally.carry_overs += u64::from(flight.is_rotation);
                // A stamp that lies far ahead is a large commit's.
                let is_passed = |other: &InFlightCommit| other.stamp > Some(Stamp(stamp.0 + 1000));
                world.tally.passing_commits += u64::from(self.flights.iter().any(is_passed));
            }
            (None, Ok(Progress::Done)) => {
                require!(flight.is_rotation, "a commit returned with no stamp")
            }
            _ => {}
        }
        if progress == Progress::Done {
            self.flights.remove(index);
        }
        match outcome {
            Err(Error::Conflict) => {
                let mut later = self.stamps.range(Stamp(snapshot.0 + 1)..);
                let has_rival =
                    self.last_call > snapshot || later.any(|other| Some(*other) != stamp);
                require!(has_rival, "a commit lost a conflict to nobody")
            }
            outcome => drop(world.machine.excuse(outcome)?),
        }
        Ok(progress)
    }

    /// Lands the flights that have a stamp, so that a call that waits for them can be made on this
    /// thread, and returns what the database then holds. The other flights will meet that call's work.
    pub fn settle(&mut self, world: &mut World<'_>) -> StepResult<Content> {
        let waiting: Vec<_> =
            self.flights.extract_if(.., |flight| flight.stamp.is_none()).collect();
        let landed = self.land(world, 0);
        self.flights.extend(waiting);
        landed?;
        Ok(world.expected_in(&self.db.snapshot())?.1)
    }

    /// Makes, once [settled](Self::settle), a call that commits `effects` and waits for that.
    pub fn commit_alone(
        &mut self,
        world: &mut World<'_>,
        effects: Vec<Effect>,
        call: impl FnOnce(&Database) -> buddydb::Result<()>,
    ) -> StepResult {
        // A crash leaves flights half-way, and the call would wait for them for ever.
        if world.machine.is_down() {
            return Err(StepError::Down);
        }
        let snapshot = Stamp(testing::stamp(&self.db.snapshot()));
        let (stamp, outcome) = (Stamp(snapshot.0 + 1), call(&self.db));
        world.machine.tell(format_args!("  {stamp:?}: {outcome:?}"));
        self.last_call = stamp;
        if let Ok(()) | Err(Error::OutcomeUnknown { .. }) = outcome {
            let durability = world.profile.durabilities[0];
            world.history.enter(stamp, Commit { snapshot, durability, effects });
        }
        outcome?;
        world.history.acknowledge(stamp);
        world.tally.commits += 1;
        Ok(())
    }

    /// Steps the flights until no more than `most` are left, or the machine is down.
    pub fn land(&mut self, world: &mut World<'_>, most: usize) -> StepResult {
        let (mut index, mut blocked) = (0, 0);
        let mut may_await_undo = world.profile.runs_out_of_descriptors;
        while self.flights.len() > most && !world.machine.is_down() {
            index %= self.flights.len();
            if self.step(world, index)? == Progress::Blocked {
                (index, blocked) = (index + 1, blocked + 1);
                // An undo may be waiting for a descriptor, and they for the undo.
                if blocked > self.flights.len() && std::mem::take(&mut may_await_undo) {
                    world.machine.set_free_descriptors(None);
                    world.machine.excuse(testing::step(&self.db, Job::Tidy))?;
                    blocked = 0;
                }
                require!(blocked <= self.flights.len(), "every commit waits for another");
            } else {
                (index, blocked) = (world.rng.usize(..=self.flights.len()), 0);
            }
        }
        Ok(())
    }
}
