//! The engine's promises, tested through its public interface. One binary, so that it links once.

mod alone;
mod anomalies;
mod closing;
mod conflicts;
mod contention;
mod costs;
mod encodings;
mod formats;
#[cfg(target_os = "linux")]
mod host;
mod lifecycle;
mod linearizability;
mod model;
mod module_order;
mod panics;
mod range_deletes;
mod readers;
mod refusals;
mod replay;
mod resources;
mod rows;
mod savepoints;
mod scene;
mod spaces;
mod stress;
mod support;
mod tables;
mod traits;
mod typed;
mod watching;
mod workloads;
