//! One pass over a range of a table's keys: its committed rows, merged with the transaction's own
//! writes. Iterators and cursors are built on it.

use std::cmp::Ordering;
use std::sync::Arc;

use super::stored::{Direction, StoredScan};
use crate::Result;
use crate::RowRef;
use crate::catalog::TableState;
use crate::error::StorageResult;
use crate::key_range::{Key, Span, successor};
use crate::query::ReadView;
use crate::spill::Look;
use crate::txn::{OwnWrite, ReadId};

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
    stored: Option<StoredScan<'v>>,
    /// Whether `stored` is on a row that has not been returned yet.
    stored_is_ahead: bool,
    own: Option<Box<OwnWrites>>,
    value: Vec<u8>,
    /// The whole span is noted as read at first, and cut down if the scan stops early.
    read_id: Option<ReadId>,
}

struct OwnWrites {
    span: Span,
    next: Option<OwnWrite>,
    current: Option<OwnWrite>,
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
        let read_id =
            rows.and_then(|rows| view.with_txn(|txn| txn.reads.add_span(rows, span.clone())));
        let own = view
            .has_written(table)
            .then(|| Box::new(OwnWrites { span: span.clone(), next: None, current: None }));
        let stored =
            rows.map(|rows| StoredScan::new(view.store(), rows, view.stamp(), span, direction));
        let stored = view.store().with_context(table, stored.transpose())?;
        let position = Position::Start;
        Ok(Self {
            view,
            table,
            direction,
            position,
            stored,
            stored_is_ahead: false,
            own,
            value: Vec::new(),
            read_id,
        })
    }

    /// Moves to the next row if that cannot fail, and leaves nothing to [load](Scanner::load).
    #[inline(always)]
    pub fn try_fast_step(&mut self) -> bool {
        let can = self.own.is_none()
            && self.table.space.is_none()
            && self.stored.as_mut().is_some_and(StoredScan::try_fast_step);
        if can {
            self.position = Position::Inline;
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
            (Some(stored), None) => {
                stored.advance().map(|found| if found { Position::Stored } else { Position::End })
            }
            _ => self.merge(),
        };
        self.position = Position::End;
        self.position = self.view.store().with_context(self.table, position)?;
        Ok(self.position != Position::End)
    }

    fn merge(&mut self) -> StorageResult<Position> {
        if self.position == Position::Start {
            self.fetch_own_write()?;
        }
        loop {
            if !self.stored_is_ahead
                && !self.stored.as_mut().map_or(Ok(false), StoredScan::advance)?
            {
                self.stored = None;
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
        }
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
        self.view.store().with_context(self.table, stored.read_value(&mut self.value))?;
        self.table.with_context(
            self.table.check_row(&self.value).map_err(|problem| stored.damaged(problem)),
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
}

impl Drop for Scanner<'_> {
    fn drop(&mut self) {
        if let Some((id, key)) = self.read_id.zip(self.key()) {
            self.view.with_txn(|txn| match (txn.reads.span_mut(id), self.direction) {
                (Some(span), Direction::Up) => span.to = Some(successor(key)),
                (Some(span), Direction::Down) => span.from = Key::from_slice(key),
                (None, _) => {}
            });
        }
    }
}
