//! Small databases on a simulated disk, and ways to crash them.

use std::path::{Path, PathBuf};

use buddydb::testing::{self, SteppedCommit};
use buddydb::vfs::{Call, CallKind, Crash, Damage, Faults, Sector, SimDisk, Survival};
use buddydb::{CheckReport, Database, Error, Options, Transaction};

use crate::ledger::SOLE;

pub const DB: &str = "db";
pub const DATA: &str = "db/data";
pub const CONTROL: &str = "db/control";

pub const PAGE_BYTES: usize = 512;
pub const LOG_BLOCK_BYTES: u64 = 4096;
/// A checkpoint size that no test reaches.
pub const NEVER: u64 = 1 << 30;

/// A disk whose sectors are no larger than the pages.
pub fn new_disk(seed: u64) -> SimDisk {
    let disk = SimDisk::new(seed);
    disk.set_faults(Faults::new().sector(Sector::Bytes512));
    disk
}

/// No threads, deep trees, much eviction and frequent checkpoints.
pub fn options(disk: &SimDisk) -> Options {
    let options = Options::new().page_bytes(PAGE_BYTES).cache_bytes(48 * PAGE_BYTES);
    testing::deterministic(options.checkpoint_bytes(48 << 10).vfs(disk.clone()), 1)
}

/// As [`options`], but no page is written unless a test asks for it.
pub fn roomy_options(disk: &SimDisk) -> Options {
    options(disk).cache_bytes(2 << 20).checkpoint_bytes(NEVER)
}

/// A disk with a cleanly closed database of `commits` commits.
pub fn closed_disk(commits: u64) -> SimDisk {
    closed_disk_with_id(commits, 1)
}

/// Databases that differ only in `id` have the same pages, but for their checksums.
pub fn closed_disk_with_id(commits: u64, id: u64) -> SimDisk {
    let disk = new_disk(0);
    let db = testing::deterministic(options(&disk), id).create(DB).unwrap();
    SOLE.commit(&db, 1..=commits).unwrap();
    db.close().unwrap();
    disk
}

#[track_caller]
pub fn open(disk: &SimDisk) -> Database {
    options(disk).open(DB).unwrap()
}

/// A copy of the disk as a crash at this moment would leave it. The original runs on.
pub fn after(crash: Crash, disk: &SimDisk) -> SimDisk {
    let copy = disk.fork();
    copy.crash(crash);
    copy.restart();
    copy
}

/// A copy of the disk with only what has been synced.
pub fn synced_part(disk: &SimDisk) -> SimDisk {
    let copy = disk.fork();
    copy.set_faults(disk.faults().survival(Survival::Nothing));
    after(Crash::PowerLoss, &copy)
}

/// A copy of the disk after a crash that kept only the first `kept` bytes of its last `write`.
pub fn torn(disk: &SimDisk, write: &Call, kept: u64) -> SimDisk {
    let copy = after(Crash::Kill, disk);
    let lost = Damage::Zero { offset: write.offset + kept, length: (write.length - kept) as usize };
    copy.damage(&write.path, lost).unwrap();
    copy
}

/// Runs `work` on a copy of `disk` for each I/O call that it makes and each kind of crash, crashing
/// in that call. Shows `inspect` the restarted disk and what `work` returned.
pub fn crash_at_every_call<T>(
    disk: &SimDisk,
    work: impl Fn(&SimDisk) -> T,
    mut inspect: impl FnMut(&SimDisk, T),
) {
    let rehearsal = disk.fork();
    work(&rehearsal);
    for call in 0..rehearsal.calls() - disk.calls() {
        for crash in [Crash::Kill, Crash::PowerLoss] {
            println!("{crash:?} in call {call}");
            let copy = disk.fork();
            copy.reseed(call);
            copy.crash_after(call, crash);
            let outcome = work(&copy);
            assert_eq!(copy.crashed(), Some(crash));
            copy.restart();
            inspect(&copy, outcome);
        }
    }
}

/// The I/O calls that `work` makes.
pub fn trace(disk: &SimDisk, work: impl FnOnce()) -> Vec<Call> {
    disk.set_tracing(true);
    work();
    let calls = disk.take_trace();
    disk.set_tracing(false);
    calls
}

/// Those of `calls` that are of `kind` and on a segment of the log.
pub fn on_log(calls: &[Call], kind: CallKind) -> impl Iterator<Item = &Call> {
    calls.iter().filter(move |call| call.kind == kind && is_segment(&call.path))
}

pub fn is_segment(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"log-"))
}

/// The log's segments, oldest first.
pub fn segments(disk: &SimDisk) -> Vec<PathBuf> {
    disk.files().into_iter().filter(|path| is_segment(path)).collect()
}

pub fn file_bytes(disk: &SimDisk, path: impl AsRef<Path>) -> u64 {
    disk.contents(path).unwrap().len() as u64
}

/// Takes a commit as far as its first `writes` writes, of which it must have more.
pub fn apply_in_part(tx: Transaction, writes: usize) -> SteppedCommit {
    let mut commit = SteppedCommit::new(tx).unwrap();
    // Two steps take a stamp and validate.
    for _ in 0..2 + writes {
        assert_eq!(commit.step(1).unwrap(), testing::Progress::Advanced);
    }
    commit
}

#[track_caller]
pub fn assert_sound(db: &Database) {
    let _ = sound_report(db);
}

#[track_caller]
pub fn sound_report(db: &Database) -> CheckReport {
    let report = db.check().unwrap();
    assert!(report.is_ok(), "{:#?}", report.problems);
    report
}

/// The file, page and table that an error blames. It must be a report of damage.
#[track_caller]
pub fn blamed(error: &Error) -> (&Path, Option<u32>, Option<&str>) {
    match error {
        Error::Damaged { file, page, table, .. } => (file, *page, table.as_deref()),
        other => panic!("not a report of damage: {other}"),
    }
}
