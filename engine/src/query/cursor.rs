//! A position in a table, which seeks and steps both ways.

use std::fmt;
use std::sync::Arc;

use super::scanner::Scanner;
use crate::Result;
use crate::RowRef;
use crate::catalog::TableState;
use crate::key_range::{Direction, Key, Span};
use crate::query::ReadView;

/// A position in a table. Each move returns the row that it lands on, or `None` if it ran off an
/// end; from there a step back finds the last row, or the first. A new cursor is off both ends.
///
/// ```
/// let db = buddydb::Options::new().in_memory()?;
/// let words = db.create_table("words")?;
/// for word in ["ant", "bee", "cat"] {
///     words.put(word, "")?;
/// }
/// let now = db.snapshot();
/// let mut cursor = now.cursor(&words);
/// assert_eq!(cursor.seek("b")?.unwrap().key(), b"bee");
/// assert_eq!(cursor.step_back()?.unwrap().key(), b"ant");
/// assert!(cursor.step_back()?.is_none());
/// assert_eq!(cursor.step()?.unwrap().key(), b"ant");
/// # Ok::<(), buddydb::Error>(())
/// ```
///
/// # Errors
///
/// Those of any read of a [`View`](crate::View). Seek before stepping on: after an error the cursor may be off
/// both ends.
#[must_use]
pub struct Cursor<'v> {
    view: ReadView<'v>,
    table: &'v Arc<TableState>,
    /// `None` when new, and after a move that failed.
    scan: Option<(Scanner<'v>, Direction)>,
}

impl<'v> Cursor<'v> {
    pub(crate) fn new(view: ReadView<'v>, table: &'v Arc<TableState>) -> Self {
        Self { view, table, scan: None }
    }

    /// Moves to the first row whose key is `key` or greater.
    pub fn seek(&mut self, key: impl AsRef<[u8]>) -> Result<Option<RowRef<'_>>> {
        self.go(Direction::Up, Some(Span { from: Key::from_slice(key.as_ref()), to: None }))
    }

    /// Moves to the last row whose key is `key` or less.
    pub fn seek_back(&mut self, key: impl AsRef<[u8]>) -> Result<Option<RowRef<'_>>> {
        self.go(Direction::Down, Some(Span { from: Key::new(), ..Span::only(key.as_ref()) }))
    }

    /// Moves to the first row.
    pub fn first(&mut self) -> Result<Option<RowRef<'_>>> {
        self.go(Direction::Up, Some(Span::default()))
    }

    /// Moves to the last row.
    pub fn last(&mut self) -> Result<Option<RowRef<'_>>> {
        self.go(Direction::Down, Some(Span::default()))
    }

    /// Moves to the next row.
    pub fn step(&mut self) -> Result<Option<RowRef<'_>>> {
        self.go(Direction::Up, None)
    }

    /// Moves to the row before.
    pub fn step_back(&mut self) -> Result<Option<RowRef<'_>>> {
        self.go(Direction::Down, None)
    }

    /// Moves to the first row of `span` in `direction` or, with no span, one row on.
    fn go(&mut self, direction: Direction, span: Option<Span>) -> Result<Option<RowRef<'_>>> {
        let mut scanner = match (self.scan.take(), span) {
            (Some((scanner, heading)), None) if heading == direction => scanner,
            (turning, span) => {
                let beyond_current = || {
                    let mut span = Span::default();
                    match (turning.as_ref().and_then(|(scanner, _)| scanner.key()), direction) {
                        (Some(key), Direction::Up) => span.start_after(key),
                        (Some(key), Direction::Down) => span.to = Some(Key::from_slice(key)),
                        (None, _) => {}
                    }
                    span
                };
                Scanner::new(self.view, self.table, span.unwrap_or_else(beyond_current), direction)?
            }
        };
        scanner.advance()?;
        let (scanner, _) = self.scan.insert((scanner, direction));
        scanner.load().map(|()| scanner.row())
    }
}

impl fmt::Debug for Cursor<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cursor").field("table", &self.table.name()).finish_non_exhaustive()
    }
}
