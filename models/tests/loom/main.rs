//! Small races, in every schedule within a bound on preemptions. See `docs/models.md`.

#![cfg(buddydb_loom)]

mod explore;
mod files;
mod log;
mod pool;
mod transactions;
mod tree;
mod trees;
