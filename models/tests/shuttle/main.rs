//! The whole engine, background threads and all, in seeded schedules. See `docs/models.md`.

#![cfg(buddydb_shuttle)]

mod bank;
mod bulk;
mod lifecycle;
mod moving;
mod passing;
mod readers;
mod sample;
mod watching;
mod workloads;
