//! The smallest log and pool there can be: every execution builds its own.

use std::path::Path;
use std::sync::Arc;

use buddydb_buffer_pool::{DataFile, Format, LogIndex, PageSize, Pool};
use buddydb_vfs::{Crash, Faults, OpenMode, SimDisk, Survival, Vfs};
use buddydb_wal::{Config, DatabaseId, Directory, Log, Lsn};

pub const PAGE_BYTES: usize = 1024;

const ID: DatabaseId = DatabaseId(1);
const CONFIG: Config = Config::fixed(1 << 10, 1 << 20);
const DATA: &str = "db/data";

fn directory(vfs: impl Vfs + 'static) -> Directory {
    vfs.create_dir(Path::new("db")).unwrap();
    Directory { vfs: Arc::new(vfs), path: "db".into(), id: ID }
}

pub fn new_log(vfs: impl Vfs + 'static) -> Log {
    Log::create(directory(vfs), CONFIG).unwrap()
}

pub fn new_pool<F: Format>(vfs: impl Vfs + 'static, cache_bytes: usize) -> Pool<F> {
    let directory = directory(vfs);
    let file = directory.vfs.open(Path::new(DATA), OpenMode::Create).unwrap();
    let file = DataFile::create(file, DATA.into(), ID, PageSize::new(PAGE_BYTES).unwrap()).unwrap();
    let log = Log::create(directory, CONFIG).unwrap();
    let pool = Pool::new(file, log, cache_bytes, Lsn(0)).unwrap();
    pool.format_new_file().unwrap();
    pool
}

/// What `disk` would hold if the power went now, and took all that is not synced.
pub fn after_power_loss(disk: &SimDisk) -> SimDisk {
    let disk = disk.fork();
    disk.set_faults(Faults::new().survival(Survival::Nothing));
    disk.crash(Crash::PowerLoss);
    disk.restart();
    disk
}

/// The log, and the end of its last whole record.
pub fn reopen_log(disk: SimDisk, from: Lsn) -> (Log, Lsn) {
    let (log, log_end) = Log::open(directory(disk), CONFIG, from).unwrap();
    (log, log_end.end)
}

pub fn recover_pool<F: Format>(disk: SimDisk, from: Lsn) -> Pool<F> {
    let file = disk.open(Path::new(DATA), OpenMode::Write).unwrap();
    let file = DataFile::open(file, DATA.into(), ID).unwrap();
    let mut index = LogIndex::default();
    let visit = &mut |record, payload: &[u8]| index.add(&record, payload);
    let (log, log_end) = Log::open_and_visit(directory(disk), CONFIG, from, visit).unwrap();
    let pool = Pool::new(file, log, 0, from).unwrap();
    pool.recover(index, log_end.end - from).unwrap();
    pool
}
