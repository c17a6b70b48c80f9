//! What a transaction has read: keys, spans of keys, and windows.

use std::collections::BTreeMap;
use std::ops::Range;

use buddydb_access::{QueryBox, Tree};
use smallvec::SmallVec;

use super::writes::WriteSet;
use crate::catalog::Trees;
use crate::geometry::Sweep;
use crate::key_range::Span;

/// Past this, the reads of each tree are merged into one that covers them all. That can only make
/// a conflict of what was none.
const BUDGET_BYTES: usize = 16 << 20;

/// Names a span or a window that its reader may yet narrow.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ReadId {
    index: usize,
    coarsenings: u32,
}

/// What a query of a table's indexes asked about.
#[derive(Debug)]
pub(crate) enum Area {
    Still(QueryBox),
    Swept(Sweep),
}

impl From<QueryBox> for Area {
    fn from(extent: QueryBox) -> Self {
        Self::Still(extent)
    }
}

impl Area {
    fn include(&mut self, other: &Self) {
        match (self, other) {
            (Self::Still(own), Self::Still(other)) => own.include(other),
            (Self::Swept(own), _) => *own = Sweep::everywhere(own.space()),
            (Self::Still(_), Self::Swept(_)) => unreachable!("a table has one kind"),
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct ReadSet {
    key_bytes: SmallVec<[u8; 32]>,
    keys: SmallVec<[(Tree, Range<usize>); 2]>,
    pub spans: Vec<(Tree, Span)>,
    /// `None` where one was withdrawn.
    windows: Vec<Option<(Trees, Area)>>,
    memory_bytes: usize,
    coarsenings: u32,
}

impl ReadSet {
    pub fn keys(&self) -> impl Iterator<Item = (Tree, &[u8])> {
        self.keys.iter().map(|(tree, place)| (*tree, &self.key_bytes[place.clone()]))
    }

    #[inline]
    pub fn add_key(&mut self, tree: Tree, key: &[u8]) {
        self.make_room(size_of::<(Tree, Range<usize>)>() + key.len());
        let start = self.key_bytes.len();
        self.key_bytes.extend_from_slice(key);
        self.keys.push((tree, start..self.key_bytes.len()));
    }

    pub fn add_span(&mut self, tree: Tree, span: Span) -> ReadId {
        self.make_room(
            size_of::<(Tree, Span)>() + span.from.len() + span.to.as_ref().map_or(0, |to| to.len()),
        );
        self.spans.push((tree, span));
        ReadId { index: self.spans.len() - 1, coarsenings: self.coarsenings }
    }

    /// The span, to be cut down to what was really read, unless it has been merged with others.
    pub fn span_mut(&mut self, id: ReadId) -> Option<&mut Span> {
        (id.coarsenings == self.coarsenings).then(|| &mut self.spans[id.index].1)
    }

    pub fn windows(&self) -> impl Iterator<Item = &(Trees, Area)> {
        self.windows.iter().flatten()
    }

    pub fn add_window(&mut self, trees: Trees, area: Area) -> ReadId {
        self.make_room(size_of::<(Trees, Area)>());
        self.windows.push(Some((trees, area)));
        ReadId { index: self.windows.len() - 1, coarsenings: self.coarsenings }
    }

    /// Forgets a window, unless it has been merged with others.
    pub fn withdraw_window(&mut self, id: ReadId) {
        if id.coarsenings == self.coarsenings {
            self.windows[id.index] = None;
        }
    }

    /// Whether `writes`, sealed in memory, may change what was read. Which rows a write takes out
    /// of a window is known only when it is applied, so any write to the table may.
    pub fn may_be_changed_by(&self, writes: &WriteSet) -> bool {
        self.keys().any(|(tree, key)| writes.touches(tree.id, key, |written| written == key))
            || self
                .spans
                .iter()
                .any(|(tree, span)| writes.touches(tree.id, &span.from, |key| span.is_above(key)))
            || self.windows().any(|(trees, _)| writes.touches(trees.rows.id, &[], |_| true))
    }

    #[inline]
    fn make_room(&mut self, bytes: usize) {
        self.memory_bytes += bytes;
        if self.memory_bytes > BUDGET_BYTES {
            self.coarsen();
        }
    }

    #[cold]
    fn coarsen(&mut self) {
        let (mut spans, mut windows) =
            (BTreeMap::<Tree, Span>::new(), BTreeMap::<Tree, (Trees, Area)>::new());
        let keys = self.keys().map(|(tree, key)| (tree, Span::only(key)));
        for (tree, span) in keys.chain(self.spans.iter().cloned()) {
            spans.entry(tree).and_modify(|all| all.include(&span)).or_insert(span);
        }
        for (trees, area) in self.windows.drain(..).flatten() {
            windows
                .entry(trees.rows)
                .and_modify(|(_, all)| all.include(&area))
                .or_insert((trees, area));
        }
        *self = Self {
            spans: spans.into_iter().collect(),
            windows: windows.into_values().map(Some).collect(),
            coarsenings: self.coarsenings + 1,
            ..Self::default()
        };
    }
}
