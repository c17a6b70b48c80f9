//! Iterating over a range of keys.

use std::fmt;
use std::iter::FusedIterator;
use std::sync::Arc;

use super::scanner::Scanner;
use crate::Result;
use crate::catalog::TableState;
use crate::key_range::{Direction, Span};
use crate::query::ReadView;
use crate::{Row, RowRef};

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
    view: ReadView<'v>,
    table: &'v Arc<TableState>,
    span: Span,
    front: Option<Scanner<'v>>,
    back: Option<Scanner<'v>>,
    is_over: bool,
}

impl<'v> Rows<'v> {
    pub(crate) fn new(view: ReadView<'v>, table: &'v Arc<TableState>, span: Span) -> Self {
        Self { view, table, span, front: None, back: None, is_over: false }
    }

    /// The next row, lent.
    #[inline(always)]
    pub fn next_ref(&mut self) -> Option<Result<RowRef<'_>>> {
        self.step(Direction::Up)
    }

    /// The next row from the back, lent.
    #[inline(always)]
    pub fn next_back_ref(&mut self) -> Option<Result<RowRef<'_>>> {
        self.step(Direction::Down)
    }

    /// The scanner that goes in `direction`, and the one that comes to meet it.
    #[inline(always)]
    fn ends(&mut self, direction: Direction) -> (&mut Option<Scanner<'v>>, &Option<Scanner<'v>>) {
        match direction {
            Direction::Up => (&mut self.front, &self.back),
            Direction::Down => (&mut self.back, &self.front),
        }
    }

    #[inline(always)]
    fn step(&mut self, direction: Direction) -> Option<Result<RowRef<'_>>> {
        let has_stepped = match (self.is_over, self.ends(direction)) {
            (false, (Some(near), None)) => near.try_fast_step(),
            _ => false,
        };
        if !has_stepped && let Err(error) = self.slow_step(direction) {
            return Some(Err(error));
        }
        if self.is_over {
            return None;
        }
        Some(Ok(self.ends(direction).0.as_ref()?.row()?))
    }

    /// Moves to the next row and loads it, or else leaves the iteration over.
    fn slow_step(&mut self, direction: Direction) -> Result<()> {
        if std::mem::replace(&mut self.is_over, true) {
            return Ok(());
        }
        if self.ends(direction).0.is_none() {
            let scanner = Scanner::new(self.view, self.table, self.span.clone(), direction)?;
            *self.ends(direction).0 = Some(scanner);
        }
        // Both ends see the same rows, so they meet on one.
        if let (Some(near), far) = self.ends(direction)
            && near.advance()?
            && far.as_ref().is_none_or(|far| far.key() != near.key())
        {
            near.load()?;
            self.is_over = false;
        }
        Ok(())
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
        f.debug_struct("Rows").field("table", &self.table.name()).finish_non_exhaustive()
    }
}
