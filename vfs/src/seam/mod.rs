//! Locks, atomics, threads, the clock and randomness, for every crate of the engine.
//!
//! The engine takes these from nowhere else, so a model checker that replaces this one module
//! runs the real code. Internal: it may change in any release.

mod native;
mod signal;

pub use native::*;
pub use signal::Signal;
