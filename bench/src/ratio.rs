//! How buddydb compares with the best of the others.

use std::fmt;

use crate::args::Suite;
use crate::results::{Row, SUBJECT};
use crate::{kv, large, moving, papers, patterns};

pub struct Ratio<'a> {
    /// buddydb's value over the peer's.
    pub value: f64,
    pub peer: &'a str,
    pub less_is_better: bool,
}

/// The rows of each suite in turn.
pub fn by_suite<'r, 'a>(rows: &'r [Row<'a>]) -> impl Iterator<Item = &'r [Row<'a>]> {
    rows.chunk_by(|a, b| a.suite == b.suite)
}

/// The rows of each workload in turn.
pub fn by_workload<'r, 'a>(rows: &'r [Row<'a>]) -> impl Iterator<Item = &'r [Row<'a>]> {
    rows.chunk_by(|a, b| (a.suite, a.workload) == (b.suite, b.workload))
}

impl<'a> Ratio<'a> {
    /// From the rows of one workload, if buddydb and a peer both ran it.
    pub fn of(rows: &[Row<'a>]) -> Option<Self> {
        let subject = rows.iter().find(|row| row.engine == SUBJECT)?;
        let less_is_better = less_is_better(subject.suite, subject.workload);
        let peers = rows.iter().filter(|row| is_peer(row));
        let by_value = |a: &&Row, b: &&Row| a.sample.value.total_cmp(&b.sample.value);
        let best = if less_is_better { peers.min_by(by_value) } else { peers.max_by(by_value) }?;
        let value = subject.sample.value / best.sample.value;
        Some(Self { value, peer: best.engine, less_is_better })
    }
}

/// Whether the workload measures a cost, such as bytes or seconds, and not a rate.
pub fn less_is_better(suite: Suite, workload: &str) -> bool {
    match suite {
        Suite::Papers => workload != papers::FILL,
        Suite::Large => large::COSTS.contains(&workload),
        _ => [kv::BYTES, kv::RECOVER].contains(&workload),
    }
}

/// The bare disk stores nothing, and an update of the bare array is one assignment. The cost of
/// an old snapshot is measured against the same queue without one.
fn is_peer(row: &Row) -> bool {
    match row.engine {
        SUBJECT | kv::DISK => false,
        moving::SCAN => row.workload == moving::PREDICT,
        engine if row.workload == patterns::QUEUE_HELD => engine == patterns::FREE,
        _ => true,
    }
}

impl fmt::Display for Ratio<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let note = if self.less_is_better { ", less is better" } else { "" };
        write!(f, "{:.2} × {}{note}", self.value, self.peer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::results::Sample;

    #[test]
    fn best_peer_is_the_fastest_or_the_smallest_and_never_the_bare_disk() {
        let ratio = |workload| {
            let values = [(SUBJECT, 6.0), ("low", 2.0), ("high", 4.0), (kv::DISK, 9.0)];
            let row = |(engine, value)| Row {
                suite: Suite::Kv,
                workload,
                engine,
                sample: Sample::plain(value),
            };
            Ratio::of(&values.map(row)).unwrap().to_string()
        };
        assert_eq!(ratio("synced-1"), "1.50 × high");
        assert_eq!(ratio(kv::BYTES), "3.00 × low, less is better");
    }
}
