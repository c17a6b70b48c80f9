//! The faults that the simulated disk can inject, and how often.

/// The two ways in which a program stops without warning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Crash {
    /// The process dies and the operating system lives on. Every write is still there to read, and
    /// those that were not synced can still be lost to a later power loss.
    Kill,
    /// The machine dies, and only what was synced is sure to be left.
    PowerLoss,
}

/// How much of what was not synced outlives a power loss.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Survival {
    /// The seed decides at each power loss: mostly `Some`, at times `Nothing` or `Everything`.
    #[default]
    Any,
    /// Only what was synced is left.
    Nothing,
    /// Each change is kept, lost or torn by chance, and they land in any order.
    Some,
    /// All is kept, as if it had been synced just in time.
    Everything,
}

/// The unit in which a power loss tears writes and leaves garbage.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sector {
    /// The seed picks one of the sizes at each power loss.
    #[default]
    Any,
    /// 512 bytes.
    Bytes512,
    /// 4 KiB.
    Bytes4096,
}

/// The faults of a [`SimDisk`](crate::SimDisk).
///
/// By default no call fails or falls short, and a power loss does its worst. A chance is a
/// probability for each call, from 0 (never) to 1 (always).
///
/// ```
/// use buddydb_vfs::{Faults, Sector, SimDisk};
///
/// let disk = SimDisk::new(7);
/// disk.set_faults(Faults::new().io_errors(0.001).short_writes(0.1).sector(Sector::Bytes512));
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use = "faults take effect through `SimDisk::set_faults`"]
pub struct Faults {
    pub(super) io_errors: f64,
    pub(super) failed_syncs: f64,
    pub(super) short_reads: f64,
    pub(super) short_writes: f64,
    pub(super) lost_writes: f64,
    pub(super) lying_sync: bool,
    pub(super) survival: Survival,
    pub(super) sector: Sector,
    pub(super) garbage: bool,
}

impl Faults {
    /// The default faults.
    pub const fn new() -> Self {
        Self {
            io_errors: 0.0,
            failed_syncs: 0.0,
            short_reads: 0.0,
            short_writes: 0.0,
            lost_writes: 0.0,
            lying_sync: false,
            survival: Survival::Any,
            sector: Sector::Any,
            garbage: true,
        }
    }

    /// The chance that a call of any kind fails, as with `EIO`. A failed write may be done in part
    /// or in whole, a failed sync is as in [`Faults::failed_syncs`], and other calls do nothing.
    pub const fn io_errors(self, chance: f64) -> Self {
        Self { io_errors: chance, ..self }
    }

    /// The chance that a file's sync fails and drops the writes that it should have made durable.
    /// As on Linux, reads may go on showing them and the next sync succeeds, but they never reach
    /// the disk unless they are written again.
    pub const fn failed_syncs(self, chance: f64) -> Self {
        Self { failed_syncs: chance, ..self }
    }

    /// The chance that a read returns fewer bytes than it could, though at least one.
    pub const fn short_reads(self, chance: f64) -> Self {
        Self { short_reads: chance, ..self }
    }

    /// The chance that a write takes fewer bytes than it was given, though at least one.
    pub const fn short_writes(self, chance: f64) -> Self {
        Self { short_writes: chance, ..self }
    }

    /// The chance that a write reports success and changes nothing, as faulty firmware does. No
    /// sync reports it, and reads show what was there before.
    pub const fn lost_writes(self, chance: f64) -> Self {
        Self { lost_writes: chance, ..self }
    }

    /// Whether syncs of files and directories report success and do nothing. No program is safe on
    /// such a disk, so a crash test that passes on it is not looking hard enough.
    pub const fn lying_sync(self, lying: bool) -> Self {
        Self { lying_sync: lying, ..self }
    }

    /// How much of what was not synced outlives a power loss.
    pub const fn survival(self, survival: Survival) -> Self {
        Self { survival, ..self }
    }

    /// The unit in which a power loss tears writes and leaves garbage.
    pub const fn sector(self, sector: Sector) -> Self {
        Self { sector, ..self }
    }

    /// Whether a power loss may fill a sector that was being written with garbage: the whole
    /// sector, with the bytes in it that were synced before and that the write did not touch.
    pub const fn garbage(self, garbage: bool) -> Self {
        Self { garbage, ..self }
    }
}

impl Default for Faults {
    fn default() -> Self {
        Self::new()
    }
}
