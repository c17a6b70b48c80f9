//! The same interface over a model checker: loom or shuttle, which both mirror the standard library.
//!
//! A checker runs all the threads of an execution in turn on one real thread. So the standard
//! library's thread-locals are state of the execution, and its locks are never contended.

mod condvar;
mod mutex;
mod once;
mod preemption;
mod rwlock;

use std::cell::Cell;
use std::time::Duration;

#[cfg(buddydb_loom)]
use loom as checker;
#[cfg(buddydb_shuttle)]
use shuttle as checker;

pub use checker::sync::atomic::{
    AtomicBool, AtomicU8, AtomicU32, AtomicU64, AtomicUsize, Ordering,
};
pub use checker::thread::{JoinHandle, yield_now};
pub use condvar::{Condvar, Condvar as Broadcast, WaitTimeoutResult};
pub use mutex::{Mutex, MutexGuard};
pub use once::OnceLock;
pub use rwlock::{RwLock, RwLockReadGuard, RwLockWriteGuard};

/// The checkers' own default is too small for the engine.
const STACK_SIZE: usize = 256 << 10;

thread_local! {
    static THREADS: Cell<usize> = const { Cell::new(0) };
    static CLOCK: Cell<Duration> = const { Cell::new(Duration::ZERO) };
    static RANDOM: Cell<u64> = const { Cell::new(0) };
}

/// Resets the thread numbers, the clock and randomness. Every execution starts with this, so that
/// it depends on nothing but `seed` and its schedule.
pub fn begin_execution(seed: u64) {
    THREADS.set(0);
    CLOCK.set(Duration::ZERO);
    RANDOM.set(seed);
    preemption::begin_execution();
}

/// Starts a named thread.
pub fn spawn(name: &str, body: impl FnOnce() + Send + 'static) -> std::io::Result<JoinHandle<()>> {
    checker::thread::Builder::new().name(name.to_owned()).stack_size(STACK_SIZE).spawn(body)
}

/// The same on every machine, and few, so that threads share shards and wait for admission.
pub fn cores() -> usize {
    1
}

/// A small number that differs from thread to thread, for choosing a shard.
pub fn thread_number() -> usize {
    checker::thread_local!(static NUMBER: usize = THREADS.replace(THREADS.get() + 1));
    NUMBER.with(|number| *number)
}

/// Polls `ready` once: the schedule decides whether the wait was short.
pub fn spin_until(mut ready: impl FnMut() -> bool) -> bool {
    ready()
}

fn pass_time_until(deadline: Duration) {
    CLOCK.set(CLOCK.get().max(deadline));
}

/// A clock that moves a microsecond whenever it is read, and to the end of a wait that times out.
pub fn now() -> Duration {
    CLOCK.replace(CLOCK.get() + Duration::from_micros(1))
}

/// The next number of the execution's sequence.
pub fn random() -> u64 {
    RANDOM.set(fastrand::Rng::with_seed(RANDOM.get()).u64(..));
    RANDOM.get()
}
