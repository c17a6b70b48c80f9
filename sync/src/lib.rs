//! Locks, atomics, threads, the clock and randomness, for every crate of buddydb. **Internal**: it may
//! change in any release.
//!
//! The engine takes these from nowhere else, so a model checker that replaces this one crate runs
//! the real code.

#[cfg(not(any(buddydb_loom, buddydb_shuttle)))]
mod broadcast;
#[cfg(any(buddydb_loom, buddydb_shuttle))]
mod checked;
#[cfg(not(any(buddydb_loom, buddydb_shuttle)))]
mod native;
mod process;
mod signal;
mod workers;

#[cfg(any(buddydb_loom, buddydb_shuttle))]
pub use checked::*;
#[cfg(not(any(buddydb_loom, buddydb_shuttle)))]
pub use native::*;
pub use process::Process;
pub use signal::Signal;
pub use workers::{Scheduler, TaskId, Workers};
