//! Watching a table. Each commit gathers its changes for the watchers that there were when it took
//! its stamp, and leaves them in their inboxes before it ends. They come out once that stamp is visible.

mod gathering;
mod inbox;

use std::sync::Arc;

pub(crate) use gathering::Gathering;
pub(crate) use inbox::{Changes, Inbox};

use crate::Geometry;
use crate::catalog::TableState;
use crate::geometry::BoxPredicate;
use crate::key_range::Span;

/// What a commit did to a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ChangeKind {
    /// In a range of keys: the row is new.
    Inserted,
    /// The row was written again: in a range of keys, or at the same place in a window.
    Updated,
    /// In a range of keys: the row is gone.
    Deleted,
    /// In a window: the row is new, or was elsewhere.
    Entered,
    /// In a window: the row has another place, which is in the window too.
    Moved,
    /// In a window: the row is gone, or is elsewhere.
    Left,
}

/// The rows that are watched.
pub(crate) enum Interest {
    Keys(Span),
    Window(Box<BoxPredicate>),
}

impl Interest {
    /// What it means here that a row was `old` and is now `new`: each its place, if it is there at all.
    fn judge(&self, key: &[u8], [old, new]: &[Option<Option<Geometry>>; 2]) -> Option<ChangeKind> {
        match self {
            Self::Keys(span) => match (old, new) {
                (None, None) => None,
                _ if !span.contains(key) => None,
                (None, _) => Some(ChangeKind::Inserted),
                (_, None) => Some(ChangeKind::Deleted),
                _ => Some(ChangeKind::Updated),
            },
            Self::Window(window) => {
                match [old, new]
                    .map(|row| row.as_ref()?.as_ref().filter(|place| window.accepts(place)))
                {
                    [None, None] => None,
                    [None, Some(_)] => Some(ChangeKind::Entered),
                    [Some(_), None] => Some(ChangeKind::Left),
                    [old, new] if old == new => Some(ChangeKind::Updated),
                    _ => Some(ChangeKind::Moved),
                }
            }
        }
    }
}

pub(crate) struct Watcher {
    pub table: Arc<TableState>,
    pub interest: Interest,
    pub inbox: Inbox,
}

impl std::fmt::Debug for Watcher {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Watcher").field(&self.table.name()).finish()
    }
}

/// `None` while there are none, so that a commit then pays nothing.
pub(crate) type Watchers = Option<Arc<[Arc<Watcher>]>>;
