//! The real machine's locks, threads and clock.

use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};

pub use parking_lot::{Condvar, Mutex, MutexGuard, RwLock, RwLockReadGuard, RwLockWriteGuard};
pub use std::sync::OnceLock;
pub use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64, AtomicUsize, Ordering};
pub use std::thread::{JoinHandle, yield_now};

pub use super::broadcast::Broadcast;

/// Starts a named thread.
pub fn spawn(name: &str, body: impl FnOnce() + Send + 'static) -> std::io::Result<JoinHandle<()>> {
    std::thread::Builder::new().name(name.to_owned()).spawn(body)
}

/// How many threads can run at once.
pub fn cores() -> usize {
    static CORES: OnceLock<usize> = OnceLock::new();
    *CORES.get_or_init(|| std::thread::available_parallelism().map_or(1, usize::from))
}

/// A small number that differs from thread to thread, for choosing a shard.
#[inline]
pub fn thread_number() -> usize {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static NUMBER: usize = NEXT.fetch_add(1, Ordering::Relaxed));
    NUMBER.with(|number| *number)
}

/// Polls `ready` for a few microseconds, which is cheaper than sleeping when the wait is short.
/// Returns its last answer; the caller must be able to block instead.
#[inline]
pub fn spin_until(mut ready: impl FnMut() -> bool) -> bool {
    for _ in 0..200 {
        if ready() {
            return true;
        }
        std::hint::spin_loop();
    }
    false
}

/// Monotonic time since an arbitrary start.
pub fn now() -> Duration {
    static START: OnceLock<Instant> = OnceLock::new();
    START.get_or_init(Instant::now).elapsed()
}

/// A number that no other call, here or in another process, is likely to return.
pub fn random() -> u64 {
    RandomState::new().hash_one((std::time::SystemTime::now(), std::process::id()))
}
