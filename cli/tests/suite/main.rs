//! The `buddydb` binary, run as a user runs it.

mod import;
mod keys;
mod query;
mod real_data;
mod refusals;
mod streams;
mod support;
mod upkeep;
