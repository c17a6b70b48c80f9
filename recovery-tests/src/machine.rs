//! The simulated disk, with the account of what it has suffered.

use std::fmt;

use buddydb::Error;
use buddydb_vfs::{Crash, FaultCounts, SimDisk};

use crate::profile::Profile;
use crate::trouble::{Trouble, Verdict};

/// The database's directory.
pub const PATH: &str = "db";

pub struct Machine {
    pub disk: SimDisk,
    verbose: bool,
    /// The crash to come, and the call that it strikes.
    fuse: Option<(u64, Crash)>,
    capacity_bytes: Option<u64>,
    /// The faults that had struck when this life began.
    earlier_faults: FaultCounts,
}

impl Machine {
    pub fn new(disk: SimDisk, verbose: bool) -> Self {
        Self {
            disk,
            verbose,
            fuse: None,
            capacity_bytes: None,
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

    /// Lets `calls` more I/O calls through, other than [sheltered](Self::sheltered) ones.
    pub fn crash_after(&mut self, calls: u64, crash: Crash) {
        self.tell(format_args!("{crash:?} in {calls} calls"));
        self.fuse = Some((self.disk.calls() + calls, crash));
        self.disk.crash_after(calls, crash);
    }

    /// Lets `syncs` more syncs through. Anything [sheltered](Self::sheltered) cancels it.
    pub fn crash_after_syncs(&self, syncs: u64, crash: Crash) {
        self.tell(format_args!("{crash:?} in {syncs} syncs"));
        self.disk.crash_after_syncs(syncs, crash);
    }

    /// Leaves this much room on the disk, or else no limit.
    pub fn set_room(&mut self, bytes: Option<u64>) {
        self.capacity_bytes = bytes.map(|bytes| self.disk.used_bytes() + bytes);
        self.disk.set_capacity(self.capacity_bytes);
    }

    pub fn restart(&mut self) {
        self.fuse = None;
        self.disk.restart();
    }

    /// From now on, earlier faults excuse nothing.
    pub fn begin_life(&mut self) {
        self.earlier_faults = self.disk.fault_counts();
    }

    /// Runs `work` with no fault and no crash, so that it has no excuse.
    pub fn sheltered<T>(&mut self, profile: &Profile, work: impl FnOnce() -> T) -> T {
        let (faults, calls) = (self.disk.faults(), self.disk.calls());
        self.disk.cancel_scheduled();
        self.disk.set_faults(profile.calm);
        self.disk.set_capacity(None);
        let result = work();
        self.disk.set_faults(faults);
        self.disk.set_capacity(self.capacity_bytes);
        if let Some((at, crash)) = self.fuse {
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
        let failures =
            |counts: FaultCounts| counts.io_errors + counts.failed_syncs + counts.storage_full;
        failures(self.disk.fault_counts()) > failures(self.earlier_faults)
    }

    /// Whether one has failed for another cause than a full disk.
    pub fn has_broken(&self) -> bool {
        let failures = |counts: FaultCounts| counts.io_errors + counts.failed_syncs;
        self.is_down() || failures(self.disk.fault_counts()) > failures(self.earlier_faults)
    }

    /// Turns into `None` an error that the disk has caused. Damage is never such an error.
    pub fn excuse<T>(&self, verdict: Result<T, impl Into<Trouble>>) -> Verdict<Option<T>> {
        match verdict.map_err(Into::into) {
            Err(Trouble::Refused(error)) if is_io(&error) && self.has_failed() => {
                self.tell(format_args!("  excused: {error}"));
                Ok(None)
            }
            Err(Trouble::Down) => Ok(None),
            verdict => verdict.map(Some),
        }
    }

    /// As [`Machine::excuse`], but a full disk is no excuse.
    pub fn excuse_read<T>(&self, verdict: Result<T, impl Into<Trouble>>) -> Verdict<Option<T>> {
        if self.has_broken() {
            return self.excuse(verdict);
        }
        verdict.map(Some).map_err(|trouble| Trouble::Wrong(trouble.into().to_string()))
    }
}

fn is_io(error: &Error) -> bool {
    match error {
        Error::Halted { cause, .. } | Error::OutcomeUnknown { cause, .. } => is_io(cause),
        error => matches!(error, Error::Io { .. }),
    }
}
