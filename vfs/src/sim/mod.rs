//! A simulated disk that loses power.
//!
//! A call enters at `calls`, meets its fate in `machine`, and does its work on the `volume`, whose
//! `directory` and `content` each keep a cached and a durable state. At a power loss an `outage`
//! decides which of the changes between the two survive.

mod calls;
mod content;
mod damage;
mod directory;
mod faults;
mod machine;
mod outage;
mod report;
mod space;
mod volume;

use std::fmt;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use damage::Damage;
pub use faults::{Crash, Faults, Sector, Survival};
pub use report::{Call, CallKind, FaultCounts, FileLosses, Losses};

use crate::OpenMode;
use crate::model::blocks::BLOCK;
use crate::model::names::normal;
use buddydb_sync::Mutex;
use machine::Machine;

/// A disk in memory that crashes, fails and fills up on demand, for testing code that must survive
/// it. Clones are the same disk. Within one release, the same seed and the same calls give the same
/// results.
///
/// # What a power loss does
///
/// - Any subset of the writes and changes of size since a file's last sync survives, in any order.
///   A file may be left with its new length and without the data.
/// - A write may be torn between [`Sector`]s, and may fill one that it touches with
///   [garbage](Faults::garbage).
/// - Any subset of the creations, renames and removals since a directory's last sync survives. Each
///   is atomic, and one that is lost takes with it the later ones that use the same name.
///
/// [`Faults`] adds failing, short and lost writes and other calls, [`SimDisk::set_capacity`] a full
/// disk, [`SimDisk::set_descriptor_limit`] a process that cannot open another file, and
/// [`SimDisk::damage`] harm to files at rest. Only the methods of [`Vfs`](crate::Vfs) and
/// [`File`](crate::File) are I/O calls: those below are not counted, meet no faults and work while
/// the machine is down.
///
/// # Example
///
/// Replacing a file is safe wherever the power fails. Take out the `sync`, and this test fails.
///
/// ```
/// use buddydb_vfs::{Crash, OpenMode, SimDisk, Vfs};
///
/// fn save(vfs: &dyn Vfs, text: &[u8]) -> std::io::Result<()> {
///     let file = vfs.open("settings.new".as_ref(), OpenMode::Create)?;
///     file.set_size(0)?;
///     file.write_all_at(text, 0)?;
///     file.sync()?;
///     vfs.rename("settings.new".as_ref(), "settings".as_ref())?;
///     vfs.sync_dir(".".as_ref())
/// }
///
/// for seed in 0..100 {
///     for calls in 0..=6 {
///         let disk = SimDisk::new(seed);
///         save(&disk, b"old")?;
///
///         disk.crash_after(calls, Crash::PowerLoss);
///         let saved = save(&disk, b"new").is_ok();
///         disk.crash(Crash::PowerLoss); // In case `save` got through.
///         disk.restart();
///
///         let text = disk.contents("settings")?;
///         assert!(text == b"new" || (text == b"old" && !saved), "seed {seed}, call {calls}");
///     }
/// }
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone)]
pub struct SimDisk {
    machine: Arc<Mutex<Machine>>,
}

impl SimDisk {
    /// An empty disk with no limit on space and the default [`Faults`]. Only the root and the
    /// current directory exist.
    pub fn new(seed: u64) -> Self {
        Self { machine: Arc::new(Mutex::new(Machine::new(seed))) }
    }

    /// An independent copy of the disk, with its unsynced changes, its settings and its luck to
    /// come, but with no file open. The two share each block until one changes it.
    pub fn fork(&self) -> Self {
        let mut machine = self.machine.lock().clone();
        machine.volume.close_all();
        Self { machine: Arc::new(Mutex::new(machine)) }
    }

    /// Draws all later luck from `seed`, so that forks of one disk can crash in different ways.
    pub fn reseed(&self, seed: u64) {
        self.machine.lock().rng.seed(seed);
    }

    /// Sets the faults from now on.
    pub fn set_faults(&self, faults: Faults) {
        self.machine.lock().faults = faults;
    }

    /// The faults in force.
    pub fn faults(&self) -> Faults {
        self.machine.lock().faults
    }

    /// Limits the disk to `bytes`, or lifts the limit. A call that needs more fails with
    /// [`StorageFull`](io::ErrorKind::StorageFull), though a write first takes what fits. Space
    /// that was written or allocated stays writable, even under a limit below what is in use.
    pub fn set_capacity(&self, bytes: Option<u64>) {
        self.machine.lock().volume.capacity_bytes = bytes;
    }

    /// The space that files have written or allocated, in whole blocks of 4 KiB.
    pub fn used_bytes(&self) -> u64 {
        self.machine.lock().volume.used_blocks().saturating_mul(BLOCK)
    }

    /// Limits how many files can be open at once, as `ulimit -n` does, or lifts the limit. At the
    /// limit, opening a file and creating, listing or syncing a directory all fail with an error that
    /// [`is_out_of_descriptors`](crate::is_out_of_descriptors). Files that are open go on working.
    pub fn set_descriptor_limit(&self, limit: Option<usize>) {
        self.machine.lock().descriptor_limit = limit;
    }

    /// How many file descriptors are in use.
    pub fn open_files(&self) -> usize {
        self.machine.lock().volume.open_files()
    }

    /// Crashes now, and cancels whatever was scheduled. Every I/O call fails until
    /// [`SimDisk::restart`]; files that are open lose their locks and fail for ever. The power can
    /// still fail after a kill.
    pub fn crash(&self, crash: Crash) {
        self.machine.lock().crash(crash);
    }

    /// Lets `calls` more I/O calls through, and crashes during the next one. That call fails, but
    /// may have taken effect, and a write may have done so in part.
    pub fn crash_after(&self, calls: u64, crash: Crash) {
        let mut machine = self.machine.lock();
        machine.crash_at = Some((machine.calls.saturating_add(calls), crash));
    }

    /// Lets `syncs` more syncs of files or directories through, and crashes during the next one,
    /// which is when a program has most to lose.
    ///
    /// ```
    /// use buddydb_vfs::{Crash, OpenMode, SimDisk, Vfs};
    ///
    /// let disk = SimDisk::new(0);
    /// disk.crash_after_syncs(1, Crash::PowerLoss);
    /// let log = disk.open("log".as_ref(), OpenMode::Create)?;
    /// disk.sync_dir(".".as_ref())?;
    /// log.write_all_at(b"record", 0)?;
    /// assert!(log.sync().is_err());
    /// assert_eq!(disk.crashed(), Some(Crash::PowerLoss));
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn crash_after_syncs(&self, syncs: u64, crash: Crash) {
        self.machine.lock().crash_at_sync = Some((syncs, crash));
    }

    /// Lets `calls` more I/O calls through, and fails the next one as [`Faults::io_errors`] would.
    pub fn fail_after(&self, calls: u64) {
        let mut machine = self.machine.lock();
        machine.fail_at = Some(machine.calls.saturating_add(calls));
    }

    /// Cancels [`SimDisk::crash_after`], [`SimDisk::crash_after_syncs`] and [`SimDisk::fail_after`].
    pub fn cancel_scheduled(&self) {
        self.machine.lock().cancel_scheduled();
    }

    /// The crash that has the machine down, if one has.
    pub fn crashed(&self) -> Option<Crash> {
        self.machine.lock().crashed
    }

    /// Brings the machine up after a crash, and does nothing if it is up. Drop the program under
    /// test first: its destructors could otherwise open files and tidy up.
    pub fn restart(&self) {
        self.machine.lock().crashed = None;
    }

    /// What the latest crash lost, if it was a power loss.
    pub fn losses(&self) -> Option<Losses> {
        self.machine.lock().losses.clone()
    }

    /// How many I/O calls have been made, without those refused because of an earlier crash.
    pub fn calls(&self) -> u64 {
        self.machine.lock().calls
    }

    /// How often each fault has struck.
    pub fn fault_counts(&self) -> FaultCounts {
        self.machine.lock().counts
    }

    /// Starts or stops recording I/O calls, and forgets those recorded so far.
    pub fn set_tracing(&self, on: bool) {
        self.machine.lock().trace = on.then(Vec::new);
    }

    /// Hands over the calls recorded since it was last called, oldest first.
    ///
    /// ```
    /// use buddydb_vfs::{CallKind, OpenMode, SimDisk, Vfs};
    ///
    /// let disk = SimDisk::new(0);
    /// let log = disk.open("log".as_ref(), OpenMode::Create)?;
    /// disk.set_tracing(true);
    /// log.write_all_at(b"record", 512)?;
    /// log.sync()?;
    ///
    /// let calls: Vec<_> = disk.take_trace().iter().map(|call| (call.kind, call.offset)).collect();
    /// assert_eq!(calls, [(CallKind::Write, 512), (CallKind::Sync, 0)]);
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn take_trace(&self) -> Vec<Call> {
        self.machine.lock().trace.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// The path of every file, sorted.
    pub fn files(&self) -> Vec<PathBuf> {
        self.machine.lock().volume.directories.cache().files.keys().cloned().collect()
    }

    /// The whole of a file, as reads would show it.
    pub fn contents(&self, path: impl AsRef<Path>) -> io::Result<Vec<u8>> {
        let mut machine = self.machine.lock();
        let file = machine.volume.find(&normal(path.as_ref()), OpenMode::Read)?;
        let cache = machine.volume.inode(file).content.cache();
        let size = usize::try_from(cache.size()).map_err(|_| io::ErrorKind::FileTooLarge)?;
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(size)?;
        bytes.resize(size, 0);
        cache.read(&mut bytes, 0);
        Ok(bytes)
    }

    /// Damages a file. The file and its directory come to rest with it, as if they had been synced.
    /// It is an error if the file is missing or the damage lies outside it.
    ///
    /// ```
    /// use buddydb_vfs::{Damage, OpenMode, SimDisk, Vfs};
    ///
    /// let disk = SimDisk::new(0);
    /// disk.open("word".as_ref(), OpenMode::Create)?.write_all_at(b"bit", 0)?;
    /// disk.damage("word", Damage::FlipBit { offset: 1, bit: 3 })?;
    /// assert_eq!(disk.contents("word")?, b"bat");
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn damage(&self, path: impl AsRef<Path>, damage: Damage) -> io::Result<()> {
        damage.inflict(&mut self.machine.lock().volume, &normal(path.as_ref()))
    }
}

impl fmt::Debug for SimDisk {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("SimDisk").finish_non_exhaustive()
    }
}
