//! The `buddydb` binary, run as a user runs it.

mod copies;
mod export;
mod import;
mod json;
mod keys;
mod log;
mod modules;
mod moving;
mod plot;
mod query;
mod real_data;
mod refusals;
mod shapes;
mod spellings;
mod streams;
mod support;
mod typed;
mod upkeep;
