//! The checker's read-write lock, with the interface of `parking_lot`'s.

use std::fmt;
use std::sync::PoisonError;

use super::checker::sync;
pub use super::checker::sync::{RwLockReadGuard, RwLockWriteGuard};
use super::mutex::acquired;
use super::{Mutex, preemption};

/// A read-write lock that is never poisoned.
pub struct RwLock<T> {
    lock: sync::RwLock<T>,
    /// In `parking_lot` a waiting writer holds up new readers, which can close a deadlock; here it
    /// does so by holding this. Loom goes without, since it doubles the steps to explore.
    turnstile: Option<Mutex<()>>,
}

impl<T> RwLock<T> {
    /// An unlocked lock.
    pub fn new(value: T) -> Self {
        Self {
            lock: sync::RwLock::new(value),
            turnstile: cfg!(buddydb_shuttle).then(Mutex::default),
        }
    }

    /// Waits for a share of the lock.
    pub fn read(&self) -> RwLockReadGuard<'_, T> {
        preemption::invite();
        drop(self.turnstile.as_ref().map(Mutex::lock));
        self.lock.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits for the whole lock.
    pub fn write(&self) -> RwLockWriteGuard<'_, T> {
        preemption::invite();
        let _ahead_of_readers = self.turnstile.as_ref().map(Mutex::lock);
        self.lock.write().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes the whole lock if it is free.
    pub fn try_write(&self) -> Option<RwLockWriteGuard<'_, T>> {
        acquired(self.lock.try_write())
    }

    /// The value, with no locking.
    pub fn get_mut(&mut self) -> &mut T {
        self.lock.get_mut().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T: Default> Default for RwLock<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> fmt::Debug for RwLock<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("RwLock").finish_non_exhaustive()
    }
}
