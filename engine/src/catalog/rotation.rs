//! What a table of moving objects remembers between commits: which reference time is the current
//! one, and how far the search for stale objects has got. It is not stored: reports bring it back.

use buddydb_access::Window;
use buddydb_sync::{AtomicBool, Mutex};

/// How many reports in a row it takes to outvote the present.
const MOST_VOTES: u32 = 64;

#[derive(Debug, Default)]
pub(crate) struct Rotation {
    pub vote: Mutex<ReferenceVote>,
    /// The search for stale objects, which goes on where the last step stopped.
    pub searches: Mutex<Vec<Window>>,
    pub is_rotating: AtomicBool,
}

/// A majority vote among recent reports.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ReferenceVote {
    /// The reference time of most of them.
    pub current: Option<f64>,
    /// Its lead over all others.
    lead: u32,
    /// The reports that have not been spent on carrying objects over.
    pub credit: usize,
}

impl ReferenceVote {
    /// Counts one report.
    #[inline]
    pub fn cast(&mut self, reference: f64) {
        self.merge(Self { current: Some(reference), lead: 1, credit: 1 });
    }

    /// Counts the reports of `later`.
    #[inline]
    pub fn merge(&mut self, later: Self) {
        self.credit += later.credit;
        if self.current == later.current {
            self.lead = MOST_VOTES.min(self.lead + later.lead);
        } else if later.lead > self.lead {
            (self.current, self.lead) = (later.current, later.lead - self.lead);
        } else {
            self.lead -= later.lead;
        }
    }
}
