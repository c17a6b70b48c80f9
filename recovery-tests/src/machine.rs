//! The simulated disk, with the account of what it has suffered.

use std::fmt;

use buddydb::Error;
use buddydb_vfs::{Crash, FaultCounts, SimDisk};

use crate::error::{StepError, StepResult};
use crate::profile::Profile;

/// The database's directory.
pub const PATH: &str = "db";

pub struct Machine {
    pub disk: SimDisk,
    verbose: bool,
    /// The crash to come, and the call that it strikes.
    next_crash: Option<(u64, Crash)>,
    capacity_bytes: Option<u64>,
    descriptor_limit: Option<usize>,
    /// The faults that had struck when this life began.
    earlier_faults: FaultCounts,
}

impl Machine {
    pub fn new(disk: SimDisk, verbose: bool) -> Self {
        Self {
            disk,
            verbose,
            next_crash: None,
            capacity_bytes: None,
            descriptor_limit: None,
            earlier_faults: FaultCounts::default(),
        }
    }

    pub fn tell(&self, event: fmt::Arguments<'_>) {
        if self.verbose {
            eprintln!("[call {:>6}] {event}", self.disk.calls());
        }
    }

    pub fn is_down(&self) -> bool {
        self.disk.crashed().is_some()
    }

    /// Lets `calls` more I/O calls through, other than those in [`Machine::without_faults`].
    pub fn crash_after(&mut self, calls: u64, crash: Crash) {
        self.tell(format_args!("{crash:?} in {calls} calls"));
        self.next_crash = Some((self.disk.calls() + calls, crash));
        self.disk.crash_after(calls, crash);
    }

    /// Lets `syncs` more syncs through. [`Machine::without_faults`] cancels it.
    pub fn crash_after_syncs(&self, syncs: u64, crash: Crash) {
        self.tell(format_args!("{crash:?} in {syncs} syncs"));
        self.disk.crash_after_syncs(syncs, crash);
    }

    /// Leaves this much room on the disk, or else no limit.
    pub fn set_room(&mut self, bytes: Option<u64>) {
        self.capacity_bytes = bytes.map(|bytes| self.disk.used_bytes() + bytes);
        self.disk.set_capacity(self.capacity_bytes);
    }

    /// Lets this many more files be opened, or else any number.
    pub fn set_free_descriptors(&mut self, free: Option<usize>) {
        self.descriptor_limit = free.map(|free| self.disk.open_files() + free);
        self.disk.set_descriptor_limit(self.descriptor_limit);
    }

    pub fn restart(&mut self) {
        self.set_free_descriptors(None);
        self.next_crash = None;
        self.disk.restart();
    }

    /// From now on, earlier faults excuse nothing.
    pub fn begin_life(&mut self) {
        self.earlier_faults = self.disk.fault_counts();
    }

    /// Runs `work` with no fault and no crash, so that it has no excuse.
    pub fn without_faults<T>(&mut self, profile: &Profile, work: impl FnOnce() -> T) -> T {
        let (faults, calls) = (self.disk.faults(), self.disk.calls());
        self.disk.cancel_scheduled();
        self.disk.set_faults(profile.sound);
        self.disk.set_capacity(None);
        self.disk.set_descriptor_limit(None);
        let result = work();
        self.disk.set_descriptor_limit(self.descriptor_limit);
        self.capacity_bytes = self.capacity_bytes.map(|bytes| bytes.max(self.disk.used_bytes()));
        self.disk.set_faults(faults);
        self.disk.set_capacity(self.capacity_bytes);
        if let Some((at, crash)) = self.next_crash {
            self.crash_after(at - calls, crash);
        }
        result
    }

    pub fn failed_syncs(&self) -> u64 {
        self.disk.fault_counts().failed_syncs
    }

    /// Whether any call has failed in this life.
    pub fn has_failed(&self) -> bool {
        self.is_down() || self.has_met_faults()
    }

    /// Whether one has failed for another cause than a crash.
    pub fn has_met_faults(&self) -> bool {
        self.has_met(|counts| {
            device_errors(counts) + counts.storage_full + counts.out_of_descriptors
        })
    }

    /// Whether one has failed for another cause than a full disk.
    pub fn has_broken(&self) -> bool {
        self.is_down() || self.has_met(|counts| device_errors(counts) + counts.out_of_descriptors)
    }

    /// A shortage of space or of descriptors is no reason to halt.
    fn may_have_halted(&self) -> bool {
        self.is_down() || self.has_met(device_errors)
    }

    fn has_met(&self, faults: impl Fn(FaultCounts) -> u64) -> bool {
        faults(self.disk.fault_counts()) > faults(self.earlier_faults)
    }

    /// As [`Machine::excuse`], for a call that has no way to wait: an open or a close.
    pub fn excuse_halt<T>(&self, outcome: Result<T, Error>) -> StepResult<Option<T>> {
        self.excuse(outcome.map_err(|error| match error {
            Error::Halted { cause, .. } => root_cause(*cause),
            error => error,
        }))
    }

    /// Turns into `None` an error that the disk has caused. Damage is never such an error.
    pub fn excuse<T>(&self, outcome: Result<T, impl Into<StepError>>) -> StepResult<Option<T>> {
        match outcome.map_err(Into::into) {
            Err(StepError::Refused(
                error @ (Error::Halted { .. } | Error::OutcomeUnknown { .. }),
            )) if !self.may_have_halted() => {
                Err(StepError::Wrong(format!("a mere shortage has halted the database: {error}")))
            }
            Err(StepError::Refused(error)) if is_io(&error) && self.has_failed() => {
                self.tell(format_args!("  excused: {error}"));
                Ok(None)
            }
            Err(StepError::Down) => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    /// As [`Machine::excuse`], but a full disk is no excuse.
    pub fn excuse_read<T>(
        &self,
        outcome: Result<T, impl Into<StepError>>,
    ) -> StepResult<Option<T>> {
        if self.has_broken() {
            return self.excuse(outcome);
        }
        outcome.map(Some).map_err(|error| StepError::Wrong(error.into().to_string()))
    }
}

fn device_errors(counts: FaultCounts) -> u64 {
    counts.io_errors + counts.failed_syncs
}

fn root_cause(error: Error) -> Error {
    match error {
        Error::Halted { cause, .. } => root_cause(*cause),
        error => error,
    }
}

fn is_io(error: &Error) -> bool {
    match error {
        Error::Halted { cause, .. } | Error::OutcomeUnknown { cause, .. } => is_io(cause),
        error => matches!(error, Error::Io { .. }),
    }
}
