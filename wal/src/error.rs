//! The errors of the log, the buffer pool and the trees, which the engine turns into its own.

use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// The result of a storage operation.
pub type Result<T> = std::result::Result<T, Error>;

/// A failed storage operation. One pointer wide, so that a `Result` stays cheap on hot paths.
#[derive(Clone, Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(Arc<Cause>);

/// Why a storage operation failed.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each message says what its variant and fields mean")]
pub enum Cause {
    #[error("cannot {action} {}: {source}", file.display())]
    Io { action: &'static str, file: PathBuf, source: io::Error },
    #[error("{} is damaged: {detail}", file.display())]
    Damaged { file: PathBuf, page: Option<u32>, detail: String },
    #[error("{} has the newer format version {version}", file.display())]
    NewerFormat { file: PathBuf, version: u32 },
    #[error("{0}")]
    Limit(&'static str),
    #[error("the database is closed")]
    Closed,
    #[error("the writer no longer keeps what this reader needs")]
    LeaseExpired,
    #[error("the database was opened before this process was forked")]
    Forked,
    #[error("nothing more is written after this failure: {0}")]
    Halted(Error),
}

impl Error {
    /// Damage to `file`, outside any page.
    #[cold]
    pub fn damaged(file: &Path, detail: impl Display) -> Self {
        Cause::Damaged { file: file.to_owned(), page: None, detail: detail.to_string() }.into()
    }

    /// Why the operation failed.
    pub fn cause(&self) -> &Cause {
        &self.0
    }

    /// Whether the disk had no room.
    pub fn is_disk_full(&self) -> bool {
        match self.cause() {
            Cause::Io { source, .. } => buddydb_vfs::is_disk_full(source),
            Cause::Halted(cause) => cause.is_disk_full(),
            _ => false,
        }
    }

    /// Whether a file holds what was never written to it.
    pub fn is_damage(&self) -> bool {
        matches!(self.cause(), Cause::Damaged { .. })
    }

    /// Whether a read has failed.
    pub fn is_failed_read(&self) -> bool {
        matches!(self.cause(), Cause::Io { action: "read", .. })
    }

    /// Whether either is so.
    pub fn is_unreadable(&self) -> bool {
        self.is_damage() || self.is_failed_read()
    }

    /// Whether no more files could be opened.
    pub fn is_out_of_descriptors(&self) -> bool {
        matches!(self.cause(), Cause::Io { source, .. } if buddydb_vfs::is_out_of_descriptors(source))
    }
}

impl From<Cause> for Error {
    #[cold]
    fn from(cause: Cause) -> Self {
        Self(Arc::new(cause))
    }
}

/// Names the file and the action in an I/O error.
pub trait IoContext<T> {
    /// The error reads "cannot `action` `file`: …".
    fn doing(self, action: &'static str, file: &Path) -> Result<T>;
}

impl<T> IoContext<T> for io::Result<T> {
    fn doing(self, action: &'static str, file: &Path) -> Result<T> {
        self.map_err(|source| Cause::Io { action, file: file.to_owned(), source }.into())
    }
}
