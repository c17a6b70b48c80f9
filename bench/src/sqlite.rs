//! The SQLite settings that both suites share.

use std::ffi::c_int;
use std::path::Path;
use std::sync::LazyLock;

use anyhow::{Result, ensure};
use rusqlite::{Connection, ffi};

/// SQLite lowers this to its compiled-in limit.
const MMAP_BYTES: i64 = 1 << 40;

/// Memory statistics put one process-wide mutex round every allocation.
static MEMORY_STATISTICS_OFF: LazyLock<c_int> = LazyLock::new(|| {
    // SAFETY: the option takes one int. Every use of SQLite starts in `connect`, which waits for
    // this call, so no other thread is inside the library.
    unsafe { ffi::sqlite3_config(ffi::SQLITE_CONFIG_MEMSTATUS, 0 as c_int) }
});

pub struct Settings {
    pub cache_bytes: usize,
    pub mmap: bool,
    /// The only connection: it keeps its file locks instead of taking them in every transaction.
    pub exclusive: bool,
}

/// Opens or creates the database in `dir`, with synced commits.
pub fn connect(dir: &Path, settings: &Settings) -> Result<Connection> {
    ensure!(*MEMORY_STATISTICS_OFF == ffi::SQLITE_OK, "SQLite refused its configuration");
    let connection = Connection::open(dir.join("data.sqlite"))?;
    if settings.exclusive {
        connection.pragma_update(None, "locking_mode", "EXCLUSIVE")?;
    }
    connection.pragma_update(None, "journal_mode", "WAL")?;
    connection.pragma_update(None, "synchronous", "FULL")?;
    connection.pragma_update(None, "fullfsync", true)?;
    connection.pragma_update(None, "cache_size", -i64::try_from(settings.cache_bytes / 1024)?)?;
    connection.pragma_update(None, "mmap_size", if settings.mmap { MMAP_BYTES } else { 0 })?;
    Ok(connection)
}

/// Runs `work` in one transaction, begun and ended by cached statements.
pub fn transact(connection: &Connection, work: impl FnOnce() -> Result<()>) -> Result<()> {
    connection.prepare_cached("BEGIN")?.execute([])?;
    let outcome = work();
    connection.prepare_cached(if outcome.is_ok() { "COMMIT" } else { "ROLLBACK" })?.execute([])?;
    outcome
}

/// The last connection to close checkpoints the log and deletes it.
pub fn close(connection: Connection) -> Result<()> {
    Ok(connection.close().map_err(|(_, error)| error)?)
}
