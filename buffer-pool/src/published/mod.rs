//! A pointer to an immutable value, read with no lock and no write to shared memory.

#[cfg(any(buddydb_loom, buddydb_shuttle))]
mod checked;
#[cfg(not(any(buddydb_loom, buddydb_shuttle)))]
mod epoch;

#[cfg(any(buddydb_loom, buddydb_shuttle))]
pub(crate) use checked::Published;
#[cfg(not(any(buddydb_loom, buddydb_shuttle)))]
pub(crate) use epoch::Published;
