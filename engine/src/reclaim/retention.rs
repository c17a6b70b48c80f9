//! Which ghosts an old snapshot really needs.
//!
//! Only a leaf's record leads a reader to the old versions of its key. So a ghost is needed while
//! some snapshot sees one of those, and no longer, however old that snapshot is.

use buddydb_access::{Retention, Stamp, Tree};

use crate::error::StorageResult;
use crate::key_range::Span;
use crate::mvcc::{LiveSnapshots, Mvcc};

pub(super) struct WhatIsSeen<'m> {
    pub mvcc: &'m Mvcc,
    pub live: LiveSnapshots,
    /// The ghosts of this many of the latest commits are left: the horizon may be about to pass them.
    pub lag: u64,
}

impl Retention for WhatIsSeen<'_> {
    fn horizon(&self) -> Stamp {
        self.live.horizon()
    }

    fn reach(&self) -> Stamp {
        Stamp(self.live.visible.0.saturating_sub(self.lag)).max(self.horizon())
    }

    fn keeper(&self, tree: Tree, key: &[u8]) -> StorageResult<Option<Stamp>> {
        self.mvcc.versions.keeper(tree.id, key, &self.live)
    }

    fn purging(&self, tree: Tree, key: &[u8], deleted: Stamp) {
        self.mvcc.purge_log.add(tree, key, deleted);
    }

    fn found_dead(&self, tree: Tree, low: &[u8], high: Option<&[u8]>, since: Stamp) {
        self.mvcc.dead_spans.add(tree.id, Span::of_leaf(low, high), since);
    }
}
