//! What a transaction has read: keys, spans of keys, windows and counts of rows.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use buddydb_access::{Coordinates, QueryBox, Track, Tree, TreeId, TreeKind};
use smallvec::SmallVec;

use super::writes::WriteSet;
use crate::catalog::Trees;
use crate::geometry::Sweep;
use crate::key_range::Span;

/// Past this, the reads of each tree are merged into one that covers them all. That can only make
/// a conflict of what was none.
const BUDGET_BYTES: usize = 16 << 20;

/// A new span or window is compared with this many of the last, which it often repeats or extends.
const RECENT: usize = 4;

/// What a query of a table's indexes asked about.
#[derive(Clone, Debug)]
pub(crate) enum Area {
    Still(QueryBox),
    Swept(Sweep),
}

impl From<QueryBox> for Area {
    fn from(query_box: QueryBox) -> Self {
        Self::Still(query_box)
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

    fn is_known_to_include(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Still(own), Self::Still(other)) => {
                own.holds(&other.min) && own.holds(&other.max)
            }
            (Self::Swept(own), Self::Swept(other)) => own == other,
            _ => false,
        }
    }

    fn holds(&self, columns: &[f64]) -> bool {
        match self {
            Self::Still(query_box) => query_box.holds(columns),
            Self::Swept(sweep) => sweep.entry_time(Track(columns)).is_some(),
        }
    }
}

/// All that a query may come to read.
#[derive(Debug)]
pub(crate) enum Read {
    Span(Tree, Span),
    Windows(Trees, SmallVec<[Area; 1]>),
}

/// Names a query that is under way.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ReadId(usize);

#[derive(Debug, Default)]
pub(crate) struct ReadSet {
    key_bytes: SmallVec<[u8; 32]>,
    /// Once sealed, both are sorted and have no overlaps.
    keys: SmallVec<[(Tree, Range<usize>); 2]>,
    pub spans: Vec<(Tree, Span)>,
    pub windows: Vec<(Trees, Area)>,
    /// The tables whose rows it has counted.
    pub counts: BTreeSet<TreeId>,
    /// The queries under way. One that never ends counts as having read all that it might.
    open: Vec<Option<Read>>,
    vacant: SmallVec<[ReadId; 2]>,
    /// About how many rows it has read, which is what a validation costs.
    pub rows: usize,
    memory_bytes: usize,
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
        self.rows += 1;
    }

    pub fn add(&mut self, read: Read) {
        match read {
            Read::Span(tree, span) => self.add_span(tree, span),
            Read::Windows(trees, areas) => {
                areas.into_iter().for_each(|area| self.add_window(trees, area))
            }
        }
        self.rows += 1;
    }

    fn add_span(&mut self, tree: Tree, span: Span) {
        let mut recent = self.spans.iter_mut().rev().take(RECENT);
        match recent.find(|(own, other)| *own == tree && other.adjoins(&span)) {
            Some((_, other)) => other.include(&span),
            None if span.is_empty() => {}
            None => {
                let key_bytes = span.from.len() + span.to.as_ref().map_or(0, |to| to.len());
                self.make_room(size_of::<(Tree, Span)>() + key_bytes);
                self.spans.push((tree, span));
            }
        }
    }

    fn add_window(&mut self, trees: Trees, area: Area) {
        let mut recent = self.windows.iter().rev().take(RECENT);
        if !recent.any(|(own, other)| own.rows == trees.rows && other.is_known_to_include(&area)) {
            self.make_room(size_of::<(Trees, Area)>());
            self.windows.push((trees, area));
        }
    }

    /// Notes a query that is starting.
    pub fn begin(&mut self, read: Read) -> ReadId {
        let id = self.vacant.pop().unwrap_or(ReadId(self.open.len()));
        self.open.resize_with(self.open.len().max(id.0 + 1), || None);
        self.open[id.0] = Some(read);
        id
    }

    /// Takes back what a query was noted for, so that it can [add](ReadSet::add) what it has read.
    pub fn end(&mut self, id: ReadId) -> Read {
        self.vacant.push(id);
        self.open[id.0].take().expect("a query ends once")
    }

    /// Readies it to be validated: sorted, and with nothing twice.
    #[inline]
    pub fn seal(&mut self) {
        if !self.open.is_empty() {
            std::mem::take(&mut self.open).into_iter().flatten().for_each(|read| self.add(read));
        }
        if self.keys.len() > 1 {
            let key =
                |(tree, place): &(Tree, Range<usize>)| (tree.id, &self.key_bytes[place.clone()]);
            self.keys.sort_unstable_by(|a, b| key(a).cmp(&key(b)));
            self.keys.dedup_by(|a, b| key(a) == key(b));
        }
        if self.spans.len() > 1 {
            self.spans.sort_unstable_by(|a, b| (a.0.id, &a.1.from).cmp(&(b.0.id, &b.1.from)));
            self.spans.dedup_by(|(tree, span), (earlier_tree, earlier)| {
                let is_merged = tree == earlier_tree && earlier.adjoins(span);
                is_merged.then(|| earlier.include(span)).is_some()
            });
        }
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
        for (trees, area) in self.windows.drain(..) {
            windows
                .entry(trees.rows)
                .and_modify(|(_, all)| all.include(&area))
                .or_insert((trees, area));
        }
        (self.spans, self.windows) = (spans.into_iter().collect(), windows.into_values().collect());
        (self.keys, self.key_bytes, self.memory_bytes) = Default::default();
    }
}

/// These are for a set that is sealed.
impl ReadSet {
    /// Whether `writes`, sealed in memory, may change what was read. Which rows a write takes out
    /// of a window is known only when it is applied, so any write to the table may.
    pub fn may_be_changed_by(&self, writes: &WriteSet) -> bool {
        let mut whole_tables =
            self.windows.iter().map(|(trees, _)| trees.rows.id).chain(self.counts.iter().copied());
        self.keys().any(|(tree, key)| writes.touches(tree.id, key, |written| written == key))
            || self
                .spans
                .iter()
                .any(|(tree, span)| writes.touches(tree.id, &span.from, |key| span.is_above(key)))
            || whole_tables.any(|table| writes.touches(table, &[], |_| true))
    }

    /// Whether a change to the record with `key`, in a tree of rows or an index, changes what was read.
    pub fn covers(&self, tree: Tree, key: &[u8]) -> bool {
        let TreeKind::Buddy(axes) = tree.kind else { return self.overlaps(tree, &Span::only(key)) };
        let columns: Coordinates = axes.coordinates(key).collect();
        self.areas_in(tree).any(|area| area.holds(&columns))
    }

    /// Whether it has read any key of `span`, in an ordered tree.
    pub fn overlaps(&self, tree: Tree, span: &Span) -> bool {
        let (start, key_of) =
            ((tree.id, &span.from[..]), |place: &Range<usize>| &self.key_bytes[place.clone()]);
        let key = self.keys.partition_point(|(own, place)| (own.id, key_of(place)) < start);
        let ends_before = |(own, read): &(Tree, Span)| {
            own.id < tree.id || own.id == tree.id && !read.is_above(&span.from)
        };
        let read = self.spans.get(self.spans.partition_point(ends_before));
        self.keys.get(key).is_some_and(|(own, place)| *own == tree && span.is_above(key_of(place)))
            || read.is_some_and(|(own, read)| *own == tree && span.is_above(&read.from))
    }

    /// Whether it may have read a record of `index` whose columns lie in `hull`.
    pub fn meets(&self, index: Tree, hull: &QueryBox) -> bool {
        self.areas_in(index).any(|area| match area {
            _ if hull.min == hull.max => area.holds(&hull.min),
            Area::Still(own) => (0..own.min.len())
                .all(|at| own.min[at] <= hull.max[at] && hull.min[at] <= own.max[at]),
            Area::Swept(_) => true,
        })
    }

    /// Whether it has read anything of `tree`.
    pub fn has_any_of(&self, tree: Tree) -> bool {
        self.overlaps(tree, &Span::default()) || self.areas_in(tree).next().is_some()
    }

    fn areas_in(&self, index: Tree) -> impl Iterator<Item = &Area> {
        let windows =
            self.windows.iter().filter(move |(trees, _)| trees.indexes.contains(&Some(index)));
        windows.map(|(_, area)| area)
    }
}
