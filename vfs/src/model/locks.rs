//! Who holds a file's lock.

use crate::Lock;

/// The lock of one file. Handles are told apart by a number.
#[derive(Clone, Default)]
pub struct Locks {
    holders: Vec<(u64, Lock)>,
}

impl Locks {
    /// Gives `handle` the lock, in place of any that it has, unless another handle's excludes it.
    pub fn try_lock(&mut self, handle: u64, lock: Lock) -> bool {
        let compatible = |held| held == Lock::Shared && lock == Lock::Shared;
        let free = self.holders.iter().all(|&(holder, held)| holder == handle || compatible(held));
        if free {
            self.release(handle);
            self.holders.push((handle, lock));
        }
        free
    }

    pub fn release(&mut self, handle: u64) {
        self.holders.retain(|&(holder, _)| holder != handle);
    }
}
