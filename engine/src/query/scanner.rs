//! One pass over a range of a table's keys: its committed rows, merged with the transaction's own
//! writes. Iterators and cursors are built on it.

use std::cmp::Ordering;
use std::sync::Arc;

use buddydb_access::Tree;

use super::stored::StoredScan;
use crate::Result;
use crate::RowRef;
use crate::catalog::TableState;
use crate::error::StorageResult;
use crate::key_range::{Direction, Key, Span};
use crate::query::ReadView;
use crate::spill::Look;
use crate::txn::{Head, OwnWrite, Read, ReadId};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Position {
    Start,
    /// On a stored row that can be lent from its leaf.
    Inline,
    /// On any other stored row.
    Stored,
    Own,
    End,
}

pub(super) struct Scanner<'v> {
    view: ReadView<'v>,
    table: &'v TableState,
    direction: Direction,
    position: Position,
    /// `None` once it is used up.
    stored: Option<StoredScan>,
    /// Whether `stored` is on a row that has not been returned yet.
    stored_is_ahead: bool,
    own: Option<OwnWrites>,
    value: Vec<u8>,
    /// The whole span is noted as read at first, and cut down if the scan stops early.
    read_id: Option<ReadId>,
    steps: usize,
}

/// A scan that has passed this many of the transaction's deletions in a row remembers the stretch.
const LONG_GAP: usize = 8;

struct OwnWrites {
    /// What is left to look at.
    span: Span,
    next: Option<OwnWrite>,
    current: Option<OwnWrite>,
    rows: Option<Tree>,
    /// What is left of the span beyond the scan of stored rows, which stops at a deleted range.
    unread: Span,
    /// The stretch without a row that the scan is in, from its first key to the span's end.
    gap: Option<Span>,
    /// How many deletions it has passed there.
    passed: usize,
}

impl<'v> Scanner<'v> {
    pub fn new(
        view: ReadView<'v>,
        table: &'v Arc<TableState>,
        span: Span,
        direction: Direction,
    ) -> Result<Self> {
        let (table, trees) = view.resolve(table)?;
        let rows = trees.map(|trees| trees.rows).filter(|_| !span.is_empty());
        let in_transaction = view.with_txn(|txn| {
            let read_id = rows.map(|rows| txn.reads.begin(Read::Span(rows, span.clone())));
            (read_id, txn.writes_to(table.id) > 0)
        });
        let (read_id, has_written) = in_transaction.unwrap_or_default();
        let mut scanner = Self {
            view,
            table,
            direction,
            position: Position::Start,
            stored: None,
            stored_is_ahead: false,
            own: None,
            value: Vec::new(),
            read_id,
            steps: 0,
        };
        let started = if has_written {
            let (gap, unread) = (Some(span.clone()), Span::default());
            let (next, current) = (None, None);
            scanner.own = Some(OwnWrites { span, next, current, rows, unread, gap, passed: 0 });
            scanner.skip_known_gap();
            scanner.restart()
        } else {
            scanner.start_stored(rows, span)
        };
        view.store().with_context(table, started).map(|()| scanner)
    }

    fn start_stored(&mut self, rows: Option<Tree>, span: Span) -> StorageResult<()> {
        let (store, stamp) = (self.view.store(), self.view.stamp());
        if let Some(rows) = rows.filter(|_| !span.is_empty()) {
            self.stored = Some(StoredScan::new(store, rows, stamp, span, self.direction)?);
        }
        Ok(())
    }

    /// Goes on from the start of what is left of the span.
    fn restart(&mut self) -> StorageResult<()> {
        let Some(own) = &mut self.own else { return Ok(()) };
        (own.unread, own.next) = (own.span.clone(), None);
        self.start_next_stretch().and_then(|()| self.fetch_own_write())
    }

    /// Scans the stored rows up to the next range that the transaction has deleted.
    fn start_next_stretch(&mut self) -> StorageResult<()> {
        (self.stored, self.stored_is_ahead) = (None, false);
        let Some(own) = &mut self.own else { return Ok(()) };
        let (rows, table, direction) = (own.rows, self.table.id, self.direction);
        let stretch =
            self.view.with_txn(|txn| txn.ranges.take_gap(table, &mut own.unread, direction));
        stretch.flatten().map_or(Ok(()), |stretch| self.start_stored(rows, stretch))
    }

    /// Cuts off the span a stretch in which the transaction is known to have no row, if it starts
    /// with one, and says whether it did.
    fn skip_known_gap(&mut self) -> bool {
        let Some(own) = &mut self.own else { return false };
        let skipped = self.view.with_txn(|txn| {
            let empty = &txn.shortcuts.get(&self.table.id)?.empty;
            let (gap, passed) = empty.at_start_of(&own.span, self.direction)?;
            own.span.skip(gap, self.direction);
            own.passed = own.passed.max(*passed);
            Some(())
        });
        skipped.flatten().is_some()
    }

    /// The scan has come to a row, or to its end.
    #[inline]
    fn end_gap(&mut self) {
        let Some(own) = &mut self.own else { return };
        let (gap, passed) = (own.gap.take(), std::mem::take(&mut own.passed));
        if let Some(gap) = gap.filter(|_| passed >= LONG_GAP) {
            let since_last_write = own.span.clone();
            self.remember_gap(gap, since_last_write, passed);
        }
    }

    fn remember_gap(&self, mut gap: Span, mut span: Span, passed: usize) {
        match (self.key(), self.direction) {
            (Some(key), Direction::Up) => gap.to = Some(Key::from_slice(key)),
            (Some(key), Direction::Down) => gap.start_after(key),
            (None, _) => {}
        }
        let has_head = self.position == Position::Stored && self.table.space.is_none();
        let head = self.key().filter(|_| has_head).map(|key| {
            span.stop_at(key, self.direction);
            span.fit_to(self.table.max_key_bytes);
            Head { key: Key::from_slice(key), span, passed }
        });
        self.view.with_txn(|txn| {
            let shortcuts = txn.shortcuts.entry(self.table.id).or_default();
            shortcuts.empty.join(gap, passed);
            shortcuts.head = head;
        });
    }

    /// Moves to the next row if that cannot fail, and leaves nothing to [load](Scanner::load).
    #[inline(always)]
    pub fn try_fast_step(&mut self) -> bool {
        let can = self.own.is_none()
            && self.table.space.is_none()
            && self.stored.as_mut().is_some_and(StoredScan::try_fast_step);
        if can {
            self.position = Position::Inline;
            self.steps += 1;
        }
        can
    }

    /// Moves to the next row, and says whether there is one.
    #[inline]
    pub fn advance(&mut self) -> Result<bool> {
        if self.try_fast_step() {
            return Ok(true);
        }
        let position = match (&mut self.stored, &self.own) {
            (Some(stored), None) => stored
                .advance(self.view.store())
                .map(|found| if found { Position::Stored } else { Position::End }),
            _ => self.merge(),
        };
        self.position = Position::End;
        self.position = self.view.store().with_context(self.table, position)?;
        self.steps += 1;
        self.end_gap();
        Ok(self.position != Position::End)
    }

    fn merge(&mut self) -> StorageResult<Position> {
        loop {
            while !self.stored_is_ahead
                && let Some(stored) = &mut self.stored
                && !stored.advance(self.view.store())?
            {
                self.start_next_stretch()?;
            }
            let own_key =
                self.own.as_ref().and_then(|own| own.next.as_ref()).map(|own| &own.key[..]);
            let order = match (self.stored.as_ref().map(StoredScan::key), own_key, self.direction) {
                (None, None, _) => return Ok(Position::End),
                (Some(_), None, _) => Ordering::Less,
                (None, Some(_), _) => Ordering::Greater,
                (Some(stored), Some(own), Direction::Up) => stored.cmp(own),
                (Some(stored), Some(own), Direction::Down) => own.cmp(stored),
            };
            self.stored_is_ahead = order.is_gt();
            if order.is_lt() {
                return Ok(Position::Stored);
            }
            self.fetch_own_write()?;
            if self.own_row().is_some() {
                return Ok(Position::Own);
            }
            self.pass_deletion()?;
        }
    }

    fn pass_deletion(&mut self) -> StorageResult<()> {
        let Some(own) = &mut self.own else { return Ok(()) };
        (own.passed, self.steps) = (own.passed + 1, self.steps + 1);
        if own.passed == 2 && own.gap.is_none() {
            own.gap = Some(own.span.clone());
        }
        if own.passed.is_multiple_of(LONG_GAP) && self.skip_known_gap() {
            self.restart()?;
        }
        Ok(())
    }

    /// Makes the next of the transaction's writes the current one, and finds the one after it.
    fn fetch_own_write(&mut self) -> StorageResult<()> {
        let Some(own) = &mut self.own else { return Ok(()) };
        own.current = own.next.take();
        match (&own.current, self.direction) {
            (Some(current), Direction::Up) => own.span.start_after(&current.key),
            (Some(current), Direction::Down) => own.span.to = Some(Key::from_slice(&current.key)),
            (None, _) => {}
        }
        let look = match self.direction {
            Direction::Up => Some(Look::From(&own.span.from)),
            Direction::Down => own.span.to.as_deref().map(Look::Below),
        };
        let next = self.view.with_txn(|txn| txn.writes.nearest(self.table.id, look)).transpose()?;
        own.next = next.flatten().filter(|next| own.span.contains(&next.key));
        Ok(())
    }

    fn own_row(&self) -> Option<(&[u8], &[u8])> {
        let current = self.own.as_ref()?.current.as_ref()?;
        Some((&current.key, current.row.as_ref()?))
    }

    /// The current key, if the scanner is on a row.
    #[inline]
    pub fn key(&self) -> Option<&[u8]> {
        match self.position {
            Position::Inline | Position::Stored => self.stored.as_ref().map(StoredScan::key),
            Position::Own => self.own_row().map(|(key, _)| key),
            Position::Start | Position::End => None,
        }
    }

    /// Reads and checks the current row.
    pub fn load(&mut self) -> Result<()> {
        let Some(stored) = self.stored.as_ref().filter(|_| self.position == Position::Stored)
        else {
            return Ok(());
        };
        self.view
            .store()
            .with_context(self.table, stored.read_value(self.view.store(), &mut self.value))?;
        self.table.with_context(
            self.table
                .check_row(&self.value)
                .map_err(|problem| stored.damaged(self.view.store(), problem)),
        )
    }

    /// The current row, which has been loaded, if the scanner is on one.
    #[inline(always)]
    pub fn row(&self) -> Option<RowRef<'_>> {
        let (key, row) = match (self.position, &self.stored) {
            (Position::Inline, Some(stored)) => {
                return Some(RowRef::new(stored.key(), stored.inline_value(), 0, None));
            }
            (Position::Stored, Some(stored)) => (stored.key(), &self.value[..]),
            (Position::Own, _) => self.own_row()?,
            _ => return None,
        };
        Some(self.table.row(key, row))
    }

    /// If it is on a stored row, gives up its scan of those, and the next key that the transaction
    /// has written.
    pub fn into_parts(mut self) -> Option<(StoredScan, Option<Key>)> {
        self.end_read();
        let next_write = self.own.take()?.next.map(|write| write.key);
        Some((self.stored.take().filter(|_| self.position == Position::Stored)?, next_write))
    }

    fn end_read(&mut self) {
        let Some(id) = self.read_id.take() else { return };
        self.view.with_txn(|txn| {
            let mut read = txn.reads.end(id);
            if let (Read::Span(_, span), Some(key)) = (&mut read, self.key()) {
                span.stop_at(key, self.direction);
            }
            txn.reads.add(read);
            txn.reads.rows += self.steps;
        });
    }
}

impl Drop for Scanner<'_> {
    fn drop(&mut self) {
        self.end_read();
    }
}
