//! Counting something that may happen in every row, so that the user gets one note about it at the
//! end.

use crate::input::Position;
use crate::plural::counted;

/// How often something happened, and where first.
#[derive(Clone, Copy, Default)]
pub struct Occurrences {
    count: u64,
    pub first: Option<Position>,
}

impl Occurrences {
    pub fn add(&mut self, at: Position) {
        self.count += 1;
        self.first.get_or_insert(at);
    }

    pub fn note(self, noun: &str, what: &str) -> Option<String> {
        Some(format!("{} {what}, first on {}", counted(self.count, noun), self.first?))
    }
}
