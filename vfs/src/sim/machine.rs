//! The gate that every I/O call passes, where it is counted, traced and perhaps struck.

use std::io::{self, ErrorKind};
use std::path::Path;

use fastrand::Rng;

use super::directory::FileId;
use super::outage::{Outage, happens};
use super::volume::Volume;
use super::{Call, CallKind, Crash, FaultCounts, Faults, Losses};
use crate::exhaustion;

/// What a call is about.
#[derive(Clone, Copy)]
pub enum Target<'a> {
    Path(&'a Path),
    File { file: FileId, offset: u64, length: u64 },
}

/// How much of its work a call is to do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    /// All of it.
    Completes,
    /// Any part of it, and then the crash comes.
    Interrupted,
    /// What it does when the device reports an error. Only writes and syncs do anything.
    Fails,
}

#[derive(Clone)]
pub struct Machine {
    pub volume: Volume,
    pub rng: Rng,
    pub faults: Faults,
    pub counts: FaultCounts,
    pub descriptor_limit: Option<usize>,
    pub calls: u64,
    /// The values that `calls` has when the chosen call begins.
    pub crash_at: Option<(u64, Crash)>,
    pub fail_at: Option<u64>,
    /// How many more syncs come before the one that crashes.
    pub crash_at_sync: Option<(u64, Crash)>,
    pub crashed: Option<Crash>,
    /// Goes up with each crash. A handle works only in the life that opened it.
    pub life: u64,
    pub losses: Option<Losses>,
    pub trace: Option<Vec<Call>>,
}

pub fn crashed_error() -> io::Error {
    io::Error::other("simulated crash")
}

impl Machine {
    pub fn new(seed: u64) -> Self {
        Self {
            volume: Volume::default(),
            rng: Rng::with_seed(seed),
            faults: Faults::new(),
            counts: FaultCounts::default(),
            descriptor_limit: None,
            calls: 0,
            crash_at: None,
            fail_at: None,
            crash_at_sync: None,
            crashed: None,
            life: 0,
            losses: None,
            trace: None,
        }
    }

    pub fn cancel_scheduled(&mut self) {
        (self.crash_at, self.fail_at, self.crash_at_sync) = (None, None, None);
    }

    pub fn crash(&mut self, crash: Crash) {
        self.crashed = Some(crash);
        self.cancel_scheduled();
        self.life += 1;
        self.volume.close_all();
        self.losses = match crash {
            Crash::Kill => None,
            Crash::PowerLoss => {
                Some(self.volume.lose_power(&mut Outage::new(&mut self.rng, &self.faults)))
            }
        };
    }

    pub fn ensure_free_descriptor(&mut self) -> io::Result<()> {
        if self.descriptor_limit.is_some_and(|limit| self.volume.open_files() >= limit) {
            self.counts.out_of_descriptors += 1;
            return Err(exhaustion::out_of_descriptors());
        }
        Ok(())
    }

    /// Makes a call that happens whole or not at all.
    pub fn atomic_call<T>(
        &mut self,
        kind: CallKind,
        target: Target,
        work: impl FnOnce(&mut Self) -> io::Result<T>,
    ) -> io::Result<T> {
        self.call(kind, target, |machine, fate| {
            let done = fate == Fate::Completes || (fate == Fate::Interrupted && machine.rng.bool());
            if done { work(machine) } else { Err(ErrorKind::Other.into()) }
        })
    }

    /// Makes a call. What `work` returns counts only if its fate is to complete.
    pub fn call<T>(
        &mut self,
        kind: CallKind,
        target: Target,
        work: impl FnOnce(&mut Self, Fate) -> io::Result<T>,
    ) -> io::Result<T> {
        if self.crashed.is_some() {
            return Err(crashed_error());
        }
        let crash = self.crash_due(kind);
        let fate = if crash.is_some() { Fate::Interrupted } else { self.draw_fate(kind) };
        self.calls += 1;
        let result = work(self, fate);
        let result = match fate {
            Fate::Completes => result,
            Fate::Interrupted => Err(crashed_error()),
            Fate::Fails => Err(io::Error::other("simulated I/O error")),
        };
        if result.as_ref().is_err_and(|error| error.kind() == ErrorKind::StorageFull) {
            self.counts.storage_full += 1;
        }
        self.record(kind, target, result.is_err());
        if let Some(crash) = crash {
            self.crash(crash);
        }
        result
    }

    fn crash_due(&mut self, kind: CallKind) -> Option<Crash> {
        if let (CallKind::Sync | CallKind::SyncDir, Some((syncs, crash))) =
            (kind, &mut self.crash_at_sync)
        {
            match syncs.checked_sub(1) {
                Some(fewer) => *syncs = fewer,
                None => return Some(*crash),
            }
        }
        self.crash_at.filter(|&(at, _)| at == self.calls).map(|(_, crash)| crash)
    }

    fn draw_fate(&mut self, kind: CallKind) -> Fate {
        let is_sync = kind == CallKind::Sync;
        let fails = self.fail_at == Some(self.calls)
            || happens(&mut self.rng, self.faults.io_errors)
            || (is_sync && happens(&mut self.rng, self.faults.failed_syncs));
        match (fails, is_sync) {
            (false, _) => return Fate::Completes,
            (true, true) => self.counts.failed_syncs += 1,
            (true, false) => self.counts.io_errors += 1,
        }
        Fate::Fails
    }

    fn record(&mut self, kind: CallKind, target: Target, failed: bool) {
        let Some(trace) = &mut self.trace else { return };
        let (path, offset, length) = match target {
            Target::Path(path) => (path.to_owned(), 0, 0),
            Target::File { file, offset, length } => {
                (self.volume.inode(file).path.clone(), offset, length)
            }
        };
        trace.push(Call { kind, path, offset, length, failed });
    }
}
