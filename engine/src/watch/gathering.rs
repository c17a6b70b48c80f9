//! What one commit has found for the watchers of the tables that it changes.

use std::sync::Arc;

use buddydb_access::{Stamp, TreeId};

use super::{ChangeKind, Changes, Interest, Watcher};
use crate::catalog::TableState;
use crate::error::StorageResult;
use crate::key_range::Span;

#[derive(Debug)]
pub(crate) struct Gathering {
    stamp: Stamp,
    /// In the order of their tables.
    audience: Vec<Listener>,
}

#[derive(Debug)]
struct Listener {
    table: TreeId,
    watcher: Arc<Watcher>,
    changes: Changes,
}

impl Gathering {
    /// For the commit `stamp`, unless none of `watchers` is of a table that it `changes`.
    pub fn new(
        watchers: &[Arc<Watcher>],
        stamp: Stamp,
        changes: impl Fn(TreeId) -> bool,
    ) -> Option<Box<Self>> {
        let listen = |watcher: &Arc<Watcher>| {
            let table = watcher.table.as_of(stamp).id;
            (changes(table) && !watcher.inbox.has_ended_by(stamp)).then(|| Listener {
                table,
                watcher: Arc::clone(watcher),
                changes: Changes::default(),
            })
        };
        let mut audience: Vec<_> = watchers.iter().filter_map(listen).collect();
        audience.sort_by_key(|listener| listener.table);
        (!audience.is_empty()).then(|| Box::new(Self { stamp, audience }))
    }

    fn listeners(&mut self, table: TreeId) -> &mut [Listener] {
        let start = self.audience.partition_point(|listener| listener.table < table);
        let end = self.audience.partition_point(|listener| listener.table <= table);
        &mut self.audience[start..end]
    }

    pub fn is_watched(&mut self, table: TreeId) -> bool {
        !self.listeners(table).is_empty()
    }

    /// `key` now has the row `new`. Of the one that it had, `old` is at least the place.
    pub fn add(&mut self, table: &TableState, key: &[u8], old: Option<&[u8]>, new: Option<&[u8]>) {
        let places = [old, new].map(|row| row.map(|row| table.row(key, row).geometry()));
        for Listener { watcher, changes, .. } in self.listeners(table.id) {
            if let Some(kind) = watcher.interest.judge(key, &places) {
                changes.add(key, kind, new, watcher.inbox.most_bytes);
            }
        }
    }

    /// The rows of `span` are gone. `scan` shows the keys that a part of it had, while it is told to go on.
    pub fn add_range(
        &mut self,
        table: TreeId,
        span: &Span,
        scan: impl Fn(Span, &mut dyn FnMut(&[u8]) -> bool) -> StorageResult<()>,
    ) -> StorageResult<()> {
        for Listener { watcher, changes, .. } in self.listeners(table) {
            let Interest::Keys(watched) = &watcher.interest else { continue };
            let (mut part, most_bytes) = (span.clone(), watcher.inbox.most_bytes);
            part.intersect(watched);
            if !part.is_empty() {
                scan(part, &mut |key| {
                    changes.add(key, ChangeKind::Deleted, None, most_bytes);
                    !changes.exceeds(most_bytes)
                })?;
            }
        }
        Ok(())
    }

    /// Fills the inboxes, once the commit is whole in the log. Only those who have news stay in the audience.
    pub fn deliver(&mut self, drops: impl Fn(TreeId) -> bool) {
        self.audience.retain_mut(|Listener { table, watcher, changes }| {
            if drops(*table) {
                watcher.inbox.end_with_table(self.stamp, watcher.table.name());
            } else if !changes.is_empty() {
                watcher.inbox.add(self.stamp, std::mem::take(changes));
            } else {
                return false;
            }
            true
        });
    }

    /// Once the commit is visible.
    pub fn wake(&self) {
        self.audience.iter().for_each(|listener| listener.watcher.inbox.wake());
    }
}
