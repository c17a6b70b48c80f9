//! The commits that have a stamp and are not visible yet.
//!
//! An ordinary commit takes the next stamp. A large one takes a stamp far ahead, so that the commits
//! which share no table with it can pass it: they get earlier stamps, and become visible first. It
//! joins the ordinary ones when it has ended, and the stamps then go on from its own.

use std::collections::VecDeque;
use std::sync::Arc;

use buddydb_access::Stamp;
use buddydb_wal::{Log, Lsn};

use crate::Durability;
use crate::txn::TxnState;

/// How far ahead a large commit's stamp lies, at least and at most.
const LEAST_LEAD: u64 = 1 << 20;
const MOST_LEAD: u64 = 1 << 36;

/// What has to happen in the log before an ended commit is visible.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CommitEnd {
    pub lsn: Lsn,
    pub durability: Durability,
}

impl CommitEnd {
    /// Of a commit that has left no trace.
    pub const ABORTED: Self = Self { lsn: Lsn(0), durability: Durability::Deferred };

    fn is_reached(self, log: &Log) -> bool {
        match self.durability {
            Durability::Synced => self.lsn <= log.synced(),
            Durability::Written => self.lsn <= log.written(),
            Durability::Deferred => true,
        }
    }
}

#[derive(Debug)]
pub(super) struct Entry {
    pub stamp: Stamp,
    pub txn: Arc<TxnState>,
    /// None of its records lies before this.
    pub log_start: Lsn,
    pub end: Option<CommitEnd>,
}

#[derive(Debug)]
pub(super) struct Queue {
    /// Both are in the order of their stamps: these up to `last`, and the large ones beyond it.
    pub ordinary: VecDeque<Entry>,
    pub large: Vec<Entry>,
    pub last: Stamp,
    /// How many of the ordinary ones have not ended.
    pub applying: usize,
    /// From this weight on, a commit is large.
    large_weight: usize,
}

impl Queue {
    pub fn after(last: Stamp, large_weight: usize) -> Self {
        Self { ordinary: VecDeque::new(), large: Vec::new(), last, applying: 0, large_weight }
    }

    pub fn all(&self) -> impl Iterator<Item = &Entry> {
        self.ordinary.iter().chain(&self.large)
    }

    #[inline]
    pub fn push(&mut self, txn: Arc<TxnState>, log_start: Lsn) -> Stamp {
        let stamp = self.last.next();
        self.append(Entry { stamp, txn, log_start, end: None });
        stamp
    }

    /// The lead grows faster than the work, so that many lesser large commits can pass a greater.
    pub fn push_large(&mut self, txn: Arc<TxnState>, after: Stamp, log_start: Lsn) -> Stamp {
        let weight = txn.weight() as u64;
        let lead = weight.saturating_mul(4 * weight.isqrt()).clamp(LEAST_LEAD, MOST_LEAD);
        // One that has ended waits for the lesser ones that are under way, and not for new ones.
        let ended = self.large.iter().filter(|other| other.end.is_some()).map(|other| other.stamp);
        let mut stamp = Stamp(ended.fold(after, Stamp::max).0 + lead);
        while self.large.iter().any(|other| other.stamp == stamp) {
            stamp = stamp.next();
        }
        let index = self.large.partition_point(|other| other.stamp < stamp);
        self.large.insert(index, Entry { stamp, txn, log_start, end: None });
        stamp
    }

    /// None is, once stamps are getting scarce.
    #[inline]
    pub fn is_large(&self, txn: &TxnState) -> bool {
        txn.weight() >= self.large_weight && self.last.0 < Stamp::MAX.0 / 2
    }

    /// The large commits that `txn` cannot pass.
    #[inline]
    pub fn large_sharing(&self, txn: &TxnState) -> impl Iterator<Item = &Entry> {
        self.large.iter().filter(|large| txn.shares_a_table_with(&large.txn))
    }

    #[inline]
    fn append(&mut self, entry: Entry) {
        self.last = entry.stamp;
        self.applying += usize::from(entry.end.is_none());
        self.ordinary.push_back(entry);
    }

    /// Moves up the large commits that have ended, or that the stamps have caught up with, and says
    /// whether there were any.
    #[inline]
    pub fn merge_large(&mut self) -> bool {
        let before = self.large.len();
        while self
            .large
            .first()
            .is_some_and(|first| first.end.is_some() || first.stamp == self.last.next())
        {
            let first = self.large.remove(0);
            self.append(first);
        }
        self.large.len() < before
    }

    #[inline]
    pub fn end(&mut self, stamp: Stamp, end: CommitEnd) {
        self.applying -= usize::from(stamp <= self.last);
        let mut all = self.ordinary.iter_mut().rev().chain(&mut self.large);
        all.find(|entry| entry.stamp == stamp).expect("a commit ends once").end = Some(end);
    }

    pub fn has_ended(&self, stamp: Stamp) -> bool {
        self.all().find(|entry| entry.stamp == stamp).is_none_or(|entry| entry.end.is_some())
    }

    /// Takes out the commits that can be made visible, and returns their last stamp and record.
    #[inline]
    pub fn take_finished(&mut self, log: &Log) -> Option<(Stamp, Lsn)> {
        let mut finished = None;
        while let Some(&Entry { stamp, end: Some(end), .. }) = self.ordinary.front()
            && end.is_reached(log)
        {
            finished = Some((stamp, finished.map_or(end.lsn, |(_, lsn)| end.lsn.max(lsn))));
            self.ordinary.pop_front();
        }
        finished
    }
}
