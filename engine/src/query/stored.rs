//! Reading an ordered tree's committed records as of a snapshot. Where the leaf's record is too
//! new, the old version is fetched from the version store.

use std::ops::Range;

use buddydb_access::{Forest, LeafCopy, Record, Seek, Stamp, Tree};
use buddydb_buffer_pool::ReadAhead;
use buddydb_wal::codec::Malformed;

use crate::Result;
use crate::catalog::TableState;
use crate::error::StorageResult;
use crate::key_range::{Direction, Span};
use crate::mvcc::Covering;
use crate::store::Store;

impl Direction {
    #[inline(always)]
    fn next(self, slots: &mut Range<usize>) -> Option<usize> {
        if self == Self::Up { slots.next() } else { slots.next_back() }
    }
}

/// How much of a row is wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Part {
    Whole,
    /// At least its place, which is always in the leaf.
    Front,
}

fn old_record(encoded: &[u8]) -> Record<'_> {
    Record::decode(encoded).expect("an old version is a record")
}

/// Puts the row that `key` has at `stamp` in `row`, and says whether there is one.
#[inline]
pub(super) fn read_row(
    store: &Store,
    table: &TableState,
    rows: Tree,
    stamp: Stamp,
    key: &[u8],
    part: Part,
    row: &mut Vec<u8>,
) -> Result<bool> {
    let found = store.with_context(table, read_value(store, rows, stamp, key, part, row))?;
    if found {
        table.with_context(
            table
                .check_row(row)
                .map_err(|Malformed(problem)| store.pool().damaged(rows.root, problem)),
        )?;
    }
    Ok(found)
}

#[inline]
pub(super) fn read_value(
    store: &Store,
    tree: Tree,
    stamp: Stamp,
    key: &[u8],
    part: Part,
    value: &mut Vec<u8>,
) -> StorageResult<bool> {
    value.clear();
    let mut take = |record: Record<'_>| {
        value.extend_from_slice(record.inline);
        (!record.ghost).then_some(record.owned)
    };
    let tombstones = store.mvcc.tombstones.over_key(tree.id, key);
    let newest = store.forest.find(tree, key, |record| match record {
        Some(record) if record.stamp > stamp => None,
        Some(record) if tombstones.hides(key, &record, stamp) => Some(None),
        record => Some(record.and_then(&mut take)),
    })?;
    let seen = match newest {
        Some(seen) => seen,
        None => {
            store.mvcc.versions.find(tree.id, key, stamp)?.and_then(|old| take(old_record(&old)))
        }
    };
    if let (Some(Some(chain)), Part::Whole) = (seen, part) {
        store.forest.read_chain(chain, value)?;
    }
    Ok(seen.is_some())
}

/// Shows `visit` the keys of `span` that `stamp` sees, for as long as it returns `true`.
pub(crate) fn for_each_key(
    store: &Store,
    tree: Tree,
    stamp: Stamp,
    span: Span,
    visit: &mut dyn FnMut(&[u8]) -> bool,
) -> StorageResult<()> {
    let mut scan = StoredScan::new(store, tree, stamp, span, Direction::Up)?;
    while scan.advance(store)? && visit(scan.key()) {}
    Ok(())
}

/// Shows `visit` the newest live records under `prefix`, while nothing else runs.
pub(crate) fn for_each_newest(
    forest: &Forest,
    tree: Tree,
    prefix: &[u8],
    mut visit: impl FnMut(Record<'_>),
) -> StorageResult<()> {
    let span = Span::prefix(prefix);
    let mut leaf = LeafCopy::new(forest, tree, Seek::At(prefix))?;
    loop {
        span.slots(&leaf)
            .map(|slot| leaf.entry(slot).1)
            .filter(|record| !record.ghost)
            .for_each(&mut visit);
        if !leaf.step_up(forest, tree)? {
            return Ok(());
        }
    }
}

fn start_of(span: &Span, direction: Direction) -> Seek<'_> {
    match direction {
        Direction::Up => Seek::At(&span.from),
        Direction::Down => span.to.as_deref().map_or(Seek::End, Seek::Before),
    }
}

/// While `leaf`, the first of `span`, has only rows that were deleted by `stamp`, moves both on: in
/// one jump over a dead span. It stops at the span's last leaf.
#[inline]
pub(crate) fn skip_dead_leaves(
    store: &Store,
    tree: Tree,
    (stamp, tombstones): (Stamp, &Covering),
    span: &mut Span,
    direction: Direction,
    leaf: &mut LeafCopy,
) -> StorageResult<()> {
    while leaf.is_dead_at(stamp) || tombstones.hides_leaf(leaf, stamp) {
        let mut rest = span.clone();
        rest.skip(&Span::of_leaf(leaf.low(), leaf.high()), direction);
        store.mvcc.dead_spans.skip(tree.id, stamp, &mut rest, direction);
        *span = rest;
        if span.is_empty() {
            break;
        }
        leaf.seek(&store.forest, tree, start_of(span, direction))?;
    }
    Ok(())
}

/// How many rows have been counted, and where.
#[derive(Debug, Default)]
pub(super) struct Census {
    pub rows: u64,
    /// From the first leaf that had any to the last.
    pub leaves: Option<Span>,
}

/// Walks the records of a span that a stamp sees, in either direction.
pub(super) struct StoredScan {
    tree: Tree,
    stamp: Stamp,
    direction: Direction,
    tombstones: Covering,
    /// What is left of the span, the current leaf included.
    span: Span,
    leaf: LeafCopy,
    slots: Range<usize>,
    key: Vec<u8>,
    slot: usize,
    /// The current record, encoded, if it is not the one in `slot`.
    old: Option<Vec<u8>>,
    ahead: ReadAhead,
}

impl StoredScan {
    /// `span` is not empty.
    pub fn new(
        store: &Store,
        tree: Tree,
        stamp: Stamp,
        mut span: Span,
        direction: Direction,
    ) -> StorageResult<Self> {
        let tombstones = store.mvcc.tombstones.over(tree.id, &span);
        let mut leaf = LeafCopy::new(&store.forest, tree, start_of(&span, direction))?;
        skip_dead_leaves(store, tree, (stamp, &tombstones), &mut span, direction, &mut leaf)?;
        let (slots, mut key) = (span.slots(&leaf), Vec::with_capacity(64));
        key.extend_from_slice(leaf.prefix());
        let ahead = ReadAhead::default();
        let mut scan = Self {
            tree,
            stamp,
            direction,
            tombstones,
            span,
            leaf,
            slots,
            key,
            slot: 0,
            old: None,
            ahead,
        };
        scan.look_ahead(store);
        Ok(scan)
    }

    fn look_ahead(&mut self, store: &Store) {
        if self.direction == Direction::Up && self.slots.end == self.leaf.count() {
            self.ahead = self.leaf.read_ahead(&store.forest);
        }
    }

    /// Moves to the next record if that is live at the stamp, and lies whole in the current leaf.
    #[inline(always)]
    pub fn try_fast_step(&mut self) -> bool {
        let mut slots = self.slots.clone();
        let Some(slot) = self.direction.next(&mut slots) else { return false };
        let (suffix, record) = self.leaf.entry(slot);
        let is_plain = !record.ghost && record.owned.is_none() && self.tombstones.is_empty();
        if record.stamp > self.stamp || !is_plain {
            return false;
        }
        self.key.truncate(self.leaf.prefix().len());
        self.key.extend_from_slice(suffix);
        (self.slots, self.slot) = (slots, slot);
        self.ahead.advance(2);
        true
    }

    /// The value of the record that [`StoredScan::try_fast_step`] moved to.
    #[inline(always)]
    pub fn inline_value(&self) -> &[u8] {
        self.leaf.entry(self.slot).1.inline
    }

    /// Moves to the next record, and says whether there is one.
    #[inline]
    pub fn advance(&mut self, store: &Store) -> StorageResult<bool> {
        while !self.advance_in_leaf(store)? {
            if !self.next_leaf(store)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Adds the records that are left to `census`. Most leaves can say of themselves how many they have.
    pub fn count(mut self, store: &Store, census: &mut Census) -> StorageResult<()> {
        loop {
            let before = census.rows;
            let is_whole = self.slots.len() == self.leaf.count() && self.tombstones.is_empty();
            if is_whole && self.leaf.newest() <= self.stamp {
                census.rows += self.leaf.live_count() as u64;
            } else {
                while self.advance_in_leaf(store)? {
                    census.rows += 1;
                }
            }
            if census.rows > before {
                let leaf = Span::of_leaf(self.leaf.low(), self.leaf.high());
                census.leaves.get_or_insert_with(|| leaf.clone()).include(&leaf);
            }
            if !self.next_leaf(store)? {
                return Ok(());
            }
        }
    }

    #[inline]
    fn advance_in_leaf(&mut self, store: &Store) -> StorageResult<bool> {
        while let Some(slot) = self.direction.next(&mut self.slots) {
            let (suffix, record) = self.leaf.entry(slot);
            self.key.truncate(self.leaf.prefix().len());
            self.key.extend_from_slice(suffix);
            self.slot = slot;
            let is_live = if record.stamp <= self.stamp {
                self.old = None;
                !record.ghost && !self.tombstones.hides(&self.key, &record, self.stamp)
            } else {
                self.old = store.mvcc.versions.find(self.tree.id, &self.key, self.stamp)?;
                self.old.is_some()
            };
            if is_live {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The next leaf may have absorbed this one meanwhile, so the span is cut down first.
    #[cold]
    fn next_leaf(&mut self, store: &Store) -> StorageResult<bool> {
        let (forest, low) = (&store.forest, self.leaf.low());
        match (self.direction, self.leaf.high()) {
            _ if self.span.is_empty() => return Ok(false),
            (Direction::Up, Some(high)) if self.span.is_above(high) => {
                self.span.from = high.into();
                self.leaf.step_up(forest, self.tree)?
            }
            (Direction::Down, _) if &self.span.from[..] < low => {
                self.span.to = Some(low.into());
                self.leaf.step_down(forest, self.tree)?
            }
            _ => return Ok(false),
        };
        let Self { tree, stamp, direction, .. } = *self;
        let seen = (stamp, &self.tombstones);
        skip_dead_leaves(store, tree, seen, &mut self.span, direction, &mut self.leaf)?;
        self.slots = self.span.slots(&self.leaf);
        self.leaf.prefix().clone_into(&mut self.key);
        self.look_ahead(store);
        Ok(true)
    }

    #[inline]
    pub fn key(&self) -> &[u8] {
        &self.key
    }

    /// Replaces the content of `value` with the current record's whole value.
    pub fn read_value(&self, store: &Store, value: &mut Vec<u8>) -> StorageResult<()> {
        let record = self.old.as_deref().map_or_else(|| self.leaf.entry(self.slot).1, old_record);
        record.inline.clone_into(value);
        record.owned.map_or(Ok(()), |chain| store.forest.read_chain(chain, value))
    }

    #[cold]
    pub fn damaged(&self, store: &Store, Malformed(problem): Malformed) -> buddydb_wal::Error {
        store.pool().damaged(self.leaf.page(), problem)
    }
}
