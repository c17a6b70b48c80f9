//! Iterating over a range of keys.

use std::fmt;
use std::iter::FusedIterator;

use super::scanner::Scanner;
use super::stored::Direction;
use super::{Row, RowRef, Span, View};
use crate::Result;
use crate::table::sealed::Handle;

/// The rows of a range, in key order or, from the back, in reverse. After an error it ends.
///
/// As an [`Iterator`] it copies each row; [`Rows::next_ref`] lends them instead.
///
/// ```
/// let db = buddydb::Options::new().in_memory()?;
/// let words = db.create_table("words")?;
/// for word in ["ant", "bee", "bison", "cat"] {
///     words.put(word, "")?;
/// }
/// let now = db.snapshot();
/// assert_eq!(now.prefix(&words, "b").next_back().unwrap()?.key, b"bison");
///
/// let (mut rows, mut bytes) = (now.range(&words, "b"..), 0);
/// while let Some(row) = rows.next_ref() {
///     bytes += row?.key().len();
/// }
/// assert_eq!(bytes, 11);
/// # Ok::<(), buddydb::Error>(())
/// ```
#[must_use = "iterators are lazy"]
pub struct Rows<'v> {
    view: &'v View,
    table: &'v Handle,
    span: Span,
    front: Option<Scanner<'v>>,
    back: Option<Scanner<'v>>,
    is_over: bool,
}

impl<'v> Rows<'v> {
    pub(super) fn new(view: &'v View, table: &'v Handle, span: Span) -> Self {
        Self { view, table, span, front: None, back: None, is_over: false }
    }

    /// The next row, lent.
    #[inline]
    pub fn next_ref(&mut self) -> Option<Result<RowRef<'_>>> {
        self.step(Direction::Up).transpose()
    }

    /// The next row from the back, lent.
    #[inline]
    pub fn next_back_ref(&mut self) -> Option<Result<RowRef<'_>>> {
        self.step(Direction::Down).transpose()
    }

    #[inline(always)]
    fn step(&mut self, direction: Direction) -> Result<Option<RowRef<'_>>> {
        if std::mem::replace(&mut self.is_over, true) {
            return Ok(None);
        }
        let (near, far) = match direction {
            Direction::Up => (&mut self.front, &self.back),
            Direction::Down => (&mut self.back, &self.front),
        };
        let near = match near {
            Some(scanner) => scanner,
            None => near.insert(Scanner::new(self.view, self.table, self.span.clone(), direction)?),
        };
        // Both ends see the same rows, so they meet on one.
        if !near.advance()? || far.as_ref().is_some_and(|far| far.key() == near.key()) {
            return Ok(None);
        }
        let row = near.row()?;
        self.is_over = false;
        Ok(Some(row))
    }
}

impl Iterator for Rows<'_> {
    type Item = Result<Row>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.next_ref()?.map(|row| row.to_row()))
    }
}

impl DoubleEndedIterator for Rows<'_> {
    fn next_back(&mut self) -> Option<Self::Item> {
        Some(self.next_back_ref()?.map(|row| row.to_row()))
    }
}

impl FusedIterator for Rows<'_> {}

impl fmt::Debug for Rows<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rows").field("table", self.table).finish_non_exhaustive()
    }
}
