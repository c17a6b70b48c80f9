//! Tells a transaction which rows to remove.

use std::time::Instant;

use super::Digest;

/// Reading the clock at every pop would cost a quick engine several percent.
const POPS_A_CLOCK_READING: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum End {
    First,
    Last,
}

/// The first and the last end by turns, up to a count or a deadline.
pub struct Ends {
    count: usize,
    deadline: Option<Instant>,
    taken: usize,
}

impl Ends {
    /// Yields some ends even if the deadline has passed, so that no rate is zero.
    pub fn new(count: usize, deadline: Option<Instant>) -> Self {
        Self { count, deadline, taken: 0 }
    }

    pub fn taken(&self) -> usize {
        self.taken
    }

    fn is_late(&self) -> bool {
        self.taken > 0
            && self.taken.is_multiple_of(POPS_A_CLOCK_READING)
            && self.deadline.is_some_and(|deadline| deadline <= Instant::now())
    }
}

impl Iterator for Ends {
    type Item = End;

    #[inline]
    fn next(&mut self) -> Option<End> {
        if self.taken == self.count || self.is_late() {
            return None;
        }
        let end = if self.taken.is_multiple_of(2) { End::First } else { End::Last };
        self.taken += 1;
        Some(end)
    }
}

/// Keeps the first row that it is shown, the third, and so on.
#[derive(Default)]
pub struct EveryOther {
    pub seen: Digest,
    kept_last: bool,
}

impl EveryOther {
    #[inline]
    pub fn keeps(&mut self, key: &[u8], value: &[u8]) -> bool {
        self.seen.row(key, value);
        self.kept_last = !self.kept_last;
        self.kept_last
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ends_alternate_until_the_count_or_the_deadline() {
        assert_eq!(Vec::from_iter(Ends::new(3, None)), [End::First, End::Last, End::First]);
        assert_eq!(Ends::new(1000, Some(Instant::now())).count(), POPS_A_CLOCK_READING);
    }
}
