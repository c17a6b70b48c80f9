//! Why a command failed, and the exit status that says so.

use std::io;
use std::process::ExitCode;

use crate::input::{self, InvalidInput};
use crate::plural::counted;

pub type Result<T, E = Failure> = std::result::Result<T, E>;

#[derive(Clone, Copy, Debug)]
pub enum Status {
    NoSuchKey = 1,
    Usage = 2,
    Refused = 3,
    Damaged = 4,
}

impl From<Status> for ExitCode {
    fn from(status: Status) -> Self {
        Self::from(status as u8)
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("there is no key {key:?} in table {table:?}")]
    NoSuchKey { table: String, key: String },

    #[error("{0}{hint}", hint = hint(.0))]
    Database(#[from] buddydb::Error),

    #[error("the database is damaged: {}", counted(*problems, "problem"))]
    CheckFailed { problems: u64 },

    #[error("the database is damaged, and the copy lacks what is listed")]
    SalvagedInPart,

    /// What was asked does not fit the table.
    #[error("{0}")]
    Unsuitable(String),

    #[error("cannot read {file}: {source}")]
    Unreadable { file: String, source: io::Error },

    #[error("cannot write {file}: {source}")]
    Unwritable { file: String, source: io::Error },

    #[error(transparent)]
    Input(#[from] InvalidInput),

    #[error("cannot write to standard output: {0}")]
    Output(io::Error),
}

impl From<input::Error> for Failure {
    fn from(error: input::Error) -> Self {
        match error {
            input::Error::Unreadable { file, source } => Self::Unreadable { file, source },
            input::Error::Invalid(invalid) => Self::Input(invalid),
        }
    }
}

impl Failure {
    pub fn status(&self) -> Status {
        match self {
            Self::NoSuchKey { .. } => Status::NoSuchKey,
            Self::CheckFailed { .. } | Self::SalvagedInPart => Status::Damaged,
            Self::Database(error) if is_damage(error) => Status::Damaged,
            _ => Status::Refused,
        }
    }

    /// The reader has all that it wanted, as `head` does, so this is nobody's fault.
    pub fn is_closed_pipe(&self) -> bool {
        matches!(self, Self::Output(error) if error.kind() == io::ErrorKind::BrokenPipe)
    }
}

/// For output that the command must outlive, because its work or its status is still to come.
pub fn ignore_closed_pipe(printed: Result<()>) -> Result<()> {
    printed.or_else(|failure| if failure.is_closed_pipe() { Ok(()) } else { Err(failure) })
}

fn hint(error: &buddydb::Error) -> &'static str {
    match error {
        buddydb::Error::Geometry(buddydb::GeometryError::Latitude(_)) => {
            "; the longitude comes first"
        }
        buddydb::Error::Locked { .. } => "; --wait waits for it",
        _ => "",
    }
}

fn is_damage(error: &buddydb::Error) -> bool {
    use buddydb::Error::{Damaged, Halted, OutcomeUnknown};
    match error {
        Halted { cause, .. } | OutcomeUnknown { cause, .. } => is_damage(cause),
        error => matches!(error, Damaged { .. }),
    }
}
