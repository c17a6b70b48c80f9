//! [`Subscription`]: hearing of the commits to a range of keys, or to a window.

use std::fmt;
use std::future::poll_fn;
use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use super::any_table::Handle;
use crate::lifecycle::Engine;
use crate::watch::{Changes, Inbox, Interest, Watcher};
use crate::{ChangeKind, Error, Geometry, Key, Report, Result, Snapshot, Value};

/// What one commit did to one row.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Change<K = Vec<u8>, V = Vec<u8>> {
    /// What happened.
    pub kind: ChangeKind,
    /// The row's key.
    pub key: K,
    /// Its value now, unless it was deleted.
    pub value: Option<V>,
    /// Its place now, if it has one. For a row that has left a window, that is where it went.
    pub geometry: Option<Geometry>,
    /// Its last report, if it is a moving object.
    pub report: Option<Report>,
}

/// The changes that one commit made to what is watched: a slice of at least one, in key order.
#[derive(Clone, Debug, PartialEq)]
pub struct Commit<K = Vec<u8>, V = Vec<u8>>(Vec<Change<K, V>>);

impl<K, V> Deref for Commit<K, V> {
    type Target = [Change<K, V>];

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<K, V> IntoIterator for Commit<K, V> {
    type Item = Change<K, V>;
    type IntoIter = std::vec::IntoIter<Self::Item>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

/// The commits that change some rows: each whole, in their order, once it is visible. They follow
/// on with no gap from the [`Snapshot`] that came with the subscription. Drop it to stop watching.
/// Like a table, it keeps its database open until then, or until [`Database::close`](crate::Database::close).
///
/// ```
/// use buddydb::{ChangeKind, Geometry, Space};
///
/// let db = buddydb::Options::new().in_memory()?;
/// let vans = db.create_spatial_table("vans", Space::planar(2))?;
/// let (_now, mut yard) = vans.watch_window(Geometry::rect([0.0, 0.0], [10.0, 10.0]))?;
///
/// for x in [-5.0, 2.0, 7.0, 12.0] {
///     vans.put_at("v1", [x, 3.0], "")?;
/// }
/// for kind in [ChangeKind::Entered, ChangeKind::Moved, ChangeKind::Left] {
///     assert_eq!(yard.recv()?[0].kind, kind);
/// }
/// # Ok::<(), buddydb::Error>(())
/// ```
///
/// # Errors
///
/// No commit waits for a subscriber. One that is too slow gets the commits that were kept for it, and then
/// [`Error::FellBehind`]. It also ends with [`Error::NoSuchTable`] if the table is dropped, and
/// with [`Error::Closed`] or [`Error::Halted`]. After an [`Error::Decode`], only that commit is lost.
#[must_use]
pub struct Subscription<K = Vec<u8>, V = Vec<u8>> {
    engine: Arc<Engine>,
    watcher: Arc<Watcher>,
    types: PhantomData<fn() -> (K, V)>,
}

impl Handle {
    pub(super) fn watch<K, V>(&self, interest: Interest) -> Result<(Snapshot, Subscription<K, V>)> {
        let engine = self.db.0.engine().into_owned();
        engine.store().ensure_writable()?;
        let (table, inbox) = (Arc::clone(&self.state), Inbox::new(engine.config.watch_bytes));
        let watcher = Arc::new(Watcher { table, interest, inbox });
        let subscription = Subscription { engine, watcher, types: PhantomData };
        subscription.engine.parts.sequencer.watch(&subscription.watcher)?;

        let now = self.db.snapshot();
        now.reader().resolve(&self.state)?;
        subscription.watcher.inbox.start_after(now.reader().stamp());
        Ok((now, subscription))
    }
}

impl<K: Key, V: Value> Subscription<K, V> {
    /// Waits for the next commit.
    pub fn recv(&mut self) -> Result<Commit<K, V::Item>> {
        Ok(self.wait(None)?.expect("only a timeout ends the wait"))
    }

    /// Waits for the next commit, for at most `timeout`.
    pub fn recv_timeout(&mut self, timeout: Duration) -> Result<Option<Commit<K, V::Item>>> {
        self.wait(Some(timeout))
    }

    /// The next commit, if there is one already.
    pub fn try_recv(&mut self) -> Result<Option<Commit<K, V::Item>>> {
        self.wait(Some(Duration::ZERO))
    }

    /// Awaits the next commit, under any async runtime. If it is cancelled, no commit is lost.
    pub async fn recv_async(&mut self) -> Result<Commit<K, V::Item>> {
        poll_fn(|context| self.poll_recv(context)).await
    }

    /// The same, for building a stream or a future of your own.
    pub fn poll_recv(&mut self, context: &mut Context<'_>) -> Poll<Result<Commit<K, V::Item>>> {
        let visible = || self.engine.store().mvcc.visible();
        match self.inbox()?.poll(visible, context.waker())? {
            Some(changes) => Poll::Ready(self.decode(changes)),
            None => Poll::Pending,
        }
    }

    fn wait(&self, timeout: Option<Duration>) -> Result<Option<Commit<K, V::Item>>> {
        let changes = self.inbox()?.wait(|| self.engine.store().mvcc.visible(), timeout)?;
        changes.map(|changes| self.decode(changes)).transpose()
    }

    fn inbox(&self) -> Result<&Inbox> {
        if self.engine.store().is_inherited() {
            Err(Error::Forked)
        } else {
            Ok(&self.watcher.inbox)
        }
    }

    fn decode(&self, changes: Changes) -> Result<Commit<K, V::Item>> {
        let table = &self.watcher.table;
        let decode = |(key, (kind, row)): (Vec<u8>, (_, Option<Vec<u8>>))| {
            let row = row.as_deref().map(|row| table.row(&key, row));
            Ok(Change {
                kind,
                key: table.decode_key(&key)?,
                value: row.map(|row| table.decode_value::<K, V>(&key, row.value())).transpose()?,
                geometry: row.and_then(|row| row.geometry()),
                report: row.and_then(|row| row.report()),
            })
        };
        changes.rows.into_iter().map(decode).collect::<Result<_>>().map(Commit)
    }
}

impl<K, V> Drop for Subscription<K, V> {
    fn drop(&mut self) {
        if !self.engine.store().is_inherited() {
            self.engine.parts.sequencer.unwatch(&self.watcher);
        }
    }
}

impl<K, V> fmt::Debug for Subscription<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Subscription").field(&self.watcher.table.name()).finish()
    }
}
