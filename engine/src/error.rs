//! The errors that the database returns.

use std::io;
use std::path::PathBuf;

use buddydb_wal::Cause;

use crate::{CodecError, GeometryError, TableKind, Types};

const SELF_INFLICTED: &str = ", because its closure changes what it has read outside the transaction: \
    inside `transact`, write with `tx.put(&table, ..)` and not with `table.put(..)`, which commits on its own";

/// The result of a database operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation failed. Only [`Error::OutcomeUnknown`] may have changed anything, unless the
/// method says otherwise.
///
/// | Any call that | Can fail with |
/// |---|---|
/// | reads | [`Io`](Error::Io), [`Damaged`](Error::Damaged), [`Closed`](Error::Closed), [`Forked`](Error::Forked) |
/// | reads a read-only open | also [`LeaseExpired`](Error::LeaseExpired) |
/// | takes a table | also [`NoSuchTable`](Error::NoSuchTable), [`ForeignTable`](Error::ForeignTable) |
/// | takes a typed table | also [`Decode`](Error::Decode), [`Encode`](Error::Encode) |
/// | writes | also [`ReadOnly`](Error::ReadOnly), [`Halted`](Error::Halted), [`Limit`](Error::Limit) |
/// | commits | also [`OutcomeUnknown`](Error::OutcomeUnknown), and [`Conflict`](Error::Conflict) or, if it retries, [`TooManyConflicts`](Error::TooManyConflicts) |
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The file system failed. On a full disk the source's kind is `StorageFull`.
    #[error("cannot {action} {}: {source}", file.display())]
    #[non_exhaustive]
    Io {
        /// What was being done, such as "write".
        action: &'static str,
        /// The file or directory.
        file: PathBuf,
        /// The file system's error.
        source: io::Error,
    },

    /// A file does not hold what was written to it.
    #[error("{} is damaged{}: {cause}", file.display(), place(*page, table.as_deref()))]
    #[non_exhaustive]
    Damaged {
        /// The file.
        file: PathBuf,
        /// The page, if it is the data file.
        page: Option<u32>,
        /// The table that was being used, if any.
        table: Option<String>,
        /// What is wrong.
        cause: String,
    },

    /// The database was written by a later release.
    #[error("{} has format version {version}, which needs a newer buddydb", file.display())]
    #[non_exhaustive]
    NewerFormat {
        /// The file.
        file: PathBuf,
        /// Its format version.
        version: u32,
    },

    /// There is no database to open.
    #[error("there is no database at {}", path.display())]
    #[non_exhaustive]
    NotFound {
        /// Where one was looked for.
        path: PathBuf,
    },

    /// The path is taken by something else, so no database is created there.
    #[error("{} is not a database, and is not an empty directory", path.display())]
    #[non_exhaustive]
    NotADatabase {
        /// The path.
        path: PathBuf,
    },

    /// A copy is never written over a database.
    #[error("there is already a database at {}", path.display())]
    #[non_exhaustive]
    DatabaseExists {
        /// Its directory.
        path: PathBuf,
    },

    /// A database has one writer at a time, in this process or another. Compaction also needs it to
    /// have no readers. See [`Options::lock_timeout`](crate::Options::lock_timeout).
    #[error("{} is locked: it is already open, {}", path.display(), holder(*process_id, *by_readers))]
    #[non_exhaustive]
    Locked {
        /// The database's directory.
        path: PathBuf,
        /// The writer's process, where that can be told.
        process_id: Option<u32>,
        /// Whether it is readers that are in the way, and not a writer.
        by_readers: bool,
    },

    /// A read-only open has fallen so far behind the writer that what it needs is no longer
    /// [kept](crate::Options::reader_log_bytes). [`Database::refresh`](crate::Database::refresh) and take a new snapshot.
    #[error(
        "this reader's lease has expired: the writer has moved on too far, or is short of disk space"
    )]
    LeaseExpired,

    /// An option has a value that cannot work.
    #[error("invalid {option}: {cause}")]
    #[non_exhaustive]
    InvalidOption {
        /// The option.
        option: &'static str,
        /// What it has to be.
        cause: &'static str,
    },

    /// A write to a database that was opened for reading.
    #[error("the database is open for reading only")]
    ReadOnly,

    /// [`Database::close`](crate::Database::close) has been called.
    #[error("the database is closed")]
    Closed,

    /// The handle was inherited through `fork`. The database belongs to the process that opened it,
    /// and dropping the handle here does that no harm.
    #[error("the database was opened before this process was forked: drop it, and open it again")]
    Forked,

    /// An earlier failure left the disk in doubt, so every write is refused.
    #[error("no write is accepted until the database is reopened, because of: {cause}")]
    #[non_exhaustive]
    Halted {
        /// That failure.
        cause: Box<Error>,
    },

    /// The commit was logged, but the log then failed, or an earlier commit could not be undone. After
    /// reopening, the commit is either there whole or not at all.
    #[error("the commit may or may not be there when the database is reopened: {cause}")]
    #[non_exhaustive]
    OutcomeUnknown {
        /// The log's failure.
        cause: Box<Error>,
    },

    /// Another transaction changed what this one relied on. Running it again may succeed.
    #[error("the transaction conflicts with another that committed first")]
    Conflict,

    /// [`Database::transact`](crate::Database::transact) met a conflict at every attempt.
    #[error("the transaction met a conflict at each of {attempts} attempts{}", if *is_self_inflicted { SELF_INFLICTED } else { "" })]
    #[non_exhaustive]
    TooManyConflicts {
        /// How often it was run.
        attempts: u32,
        /// Whether the closure itself changed what it had read, by a commit of its own: with
        /// `table.put`, say, where `tx.put` was meant.
        is_self_inflicted: bool,
    },

    /// The table does not exist, or no longer does.
    #[error("there is no table named {name:?}")]
    #[non_exhaustive]
    NoSuchTable {
        /// Its name.
        name: String,
    },

    /// A table cannot be renamed to a name that is taken, or bulk-loaded under one.
    #[error("there is already a table named {name:?}")]
    #[non_exhaustive]
    TableExists {
        /// The name.
        name: String,
    },

    /// The table exists, but as another kind or over another space.
    #[error("table {name:?} is {kind}, not {wanted}")]
    #[non_exhaustive]
    WrongKind {
        /// Its name.
        name: String,
        /// What it is.
        kind: TableKind,
        /// What it was opened as.
        wanted: String,
    },

    /// The table was created with other types than it is opened with.
    #[error("table {name:?} has {types}, not {wanted}")]
    #[non_exhaustive]
    WrongTypes {
        /// Its name.
        name: String,
        /// What it was created with.
        types: Box<Types>,
        /// What it was opened with.
        wanted: Box<Types>,
    },

    /// A row of a typed table is not of its types: they have changed, or it was written as bytes.
    #[error("cannot decode the row {key} of table {table:?}: {source}")]
    #[non_exhaustive]
    Decode {
        /// The table's name.
        table: String,
        /// The key as `{:?}` prints it, or its bytes if it is the key that is wrong.
        key: String,
        /// What is wrong.
        source: CodecError,
    },

    /// A value cannot be written in its table's format.
    #[error("cannot encode a value for table {table:?}: {source}")]
    #[non_exhaustive]
    Encode {
        /// The table's name.
        table: String,
        /// What is wrong.
        source: CodecError,
    },

    /// A [`Subscription`](crate::Subscription) has missed commits, because more than
    /// [`Options::watch_bytes`](crate::Options::watch_bytes) were waiting for it. Watch again.
    #[error(
        "the subscription has fallen behind and missed commits: watch again, and start from the new snapshot"
    )]
    FellBehind,

    /// The table's handle came from another database, or from an earlier open of this one.
    #[error("table {name:?} was opened in another database")]
    #[non_exhaustive]
    ForeignTable {
        /// Its name.
        name: String,
    },

    /// A table's name is empty or too long.
    #[error("a table's name takes from 1 to {limit} bytes, not {bytes}")]
    #[non_exhaustive]
    InvalidName {
        /// Its length.
        bytes: usize,
        /// The most allowed.
        limit: usize,
    },

    /// A key is longer than the table takes at this page size.
    #[error("the key is {bytes} bytes long, but the limit is {limit}")]
    #[non_exhaustive]
    KeyTooLong {
        /// Its length.
        bytes: usize,
        /// The most allowed.
        limit: usize,
    },

    /// A value is longer than 1 GiB.
    #[error("the value is {bytes} bytes long, but the limit is {limit}")]
    #[non_exhaustive]
    ValueTooLong {
        /// Its length.
        bytes: usize,
        /// The most allowed.
        limit: usize,
    },

    /// A point, a box, a report or a space is not valid.
    #[error(transparent)]
    Geometry(#[from] GeometryError),

    /// The engine has reached a limit of its own.
    #[error("{0}")]
    Limit(&'static str),
}

/// The error stays inside, and [`io::Error::downcast`] gets it back.
impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        use Error::*;
        let kind = match &error {
            Io { source, .. } => source.kind(),
            NotFound { .. } | NoSuchTable { .. } => io::ErrorKind::NotFound,
            DatabaseExists { .. } | NotADatabase { .. } | TableExists { .. } => {
                io::ErrorKind::AlreadyExists
            }
            Damaged { .. } | Decode { .. } => io::ErrorKind::InvalidData,
            InvalidOption { .. }
            | InvalidName { .. }
            | KeyTooLong { .. }
            | ValueTooLong { .. }
            | Geometry(_)
            | WrongKind { .. }
            | WrongTypes { .. }
            | ForeignTable { .. }
            | Encode { .. } => io::ErrorKind::InvalidInput,
            Locked { .. } | Conflict | TooManyConflicts { .. } => io::ErrorKind::ResourceBusy,
            ReadOnly => io::ErrorKind::PermissionDenied,
            NewerFormat { .. } => io::ErrorKind::Unsupported,
            LeaseExpired
            | FellBehind
            | Closed
            | Forked
            | Halted { .. }
            | OutcomeUnknown { .. }
            | Limit(_) => io::ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}

fn holder(process_id: Option<u32>, by_readers: bool) -> String {
    match process_id {
        _ if by_readers => "in this process or another, and its readers are in the way".to_owned(),
        Some(id) => format!("in this process or another; the writer is process {id}"),
        None => "in this process or another".to_owned(),
    }
}

fn place(page: Option<u32>, table: Option<&str>) -> String {
    let page = page.map(|page| format!(" at page {page}")).unwrap_or_default();
    page + &table.map(|table| format!(" in table {table:?}")).unwrap_or_default()
}

impl Error {
    /// Not a `From`, which would put an internal type into the public interface.
    #[cold]
    pub(crate) fn storage(error: buddydb_wal::Error) -> Self {
        match error.cause() {
            Cause::Io { action, file, source } => {
                let copy = || io::Error::new(source.kind(), source.to_string());
                let source = source.raw_os_error().map_or_else(copy, io::Error::from_raw_os_error);
                Self::Io { action, file: file.clone(), source }
            }
            Cause::Damaged { file, page, detail } => Self::Damaged {
                file: file.clone(),
                page: *page,
                table: None,
                cause: detail.clone(),
            },
            Cause::NewerFormat { file, version } => {
                Self::NewerFormat { file: file.clone(), version: *version }
            }
            Cause::Limit(limit) => Self::Limit(limit),
            Cause::Closed => Self::Closed,
            Cause::LeaseExpired => Self::LeaseExpired,
            Cause::Forked => Self::Forked,
            Cause::Halted(cause) => match Self::storage(cause.clone()) {
                Self::Closed => Self::Closed,
                cause => Self::Halted { cause: Box::new(cause) },
            },
        }
    }

    /// Whether the call was refused for want of disk space, and left no trace.
    pub(crate) fn is_disk_full(&self) -> bool {
        matches!(self, Self::Io { source, .. } if buddydb_vfs::is_disk_full(source))
    }

    pub(crate) fn wrong_kind(name: &str, kind: TableKind, wanted: impl ToString) -> Self {
        Self::WrongKind { name: name.to_owned(), kind, wanted: wanted.to_string() }
    }

    /// Names the table in a report of damage.
    pub(crate) fn in_table(mut self, name: impl FnOnce() -> String) -> Self {
        if let Self::Damaged { table: table @ None, page: Some(_), .. } = &mut self {
            *table = Some(name());
        }
        self
    }
}

/// The result of an operation below the engine.
pub(crate) type StorageResult<T> = buddydb_wal::Result<T>;
