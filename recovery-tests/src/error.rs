//! The ways in which a step stops short.

use std::fmt;

#[derive(Debug)]
pub enum StepError {
    /// The database returned an error, which a fault of the disk may excuse.
    Refused(buddydb::Error),
    /// The machine has crashed, so the step was not begun.
    Down,
    /// The database broke a promise.
    Wrong(String),
}

pub type StepResult<T = ()> = Result<T, StepError>;

impl StepError {
    /// Says where it happened. Nothing excuses it afterwards.
    pub fn during(self, place: impl fmt::Display) -> Self {
        Self::Wrong(format!("{place}: {self}"))
    }
}

impl From<buddydb::Error> for StepError {
    fn from(error: buddydb::Error) -> Self {
        Self::Refused(error)
    }
}

impl fmt::Display for StepError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Refused(error) => write!(f, "an error that no fault explains: {error}"),
            Self::Down => f.write_str("the machine is down"),
            Self::Wrong(problem) => f.write_str(problem),
        }
    }
}

/// Returns [`StepError::Wrong`] unless the condition holds.
macro_rules! require {
    ($condition:expr, $($problem:tt)+) => {
        if !$condition {
            return Err($crate::error::StepError::Wrong(format!($($problem)+)));
        }
    };
}

pub(crate) use require;
