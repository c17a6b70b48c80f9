//! The commits that wait for one subscriber, within a bound on their size.

use std::collections::BTreeMap;
use std::task::Waker;
use std::time::Duration;

use buddydb_access::Stamp;
use buddydb_sync::{self as sync, Condvar, Mutex};

use super::ChangeKind;
use crate::{Error, Result};

/// About what a change takes beside its key and its row.
const CHANGE_BYTES: usize = 128;

/// One commit's changes: for each key what happened, and its row as stored, if it still has one.
#[derive(Debug, Default)]
pub(crate) struct Changes {
    pub rows: BTreeMap<Vec<u8>, (ChangeKind, Option<Vec<u8>>)>,
    bytes: usize,
}

impl Changes {
    /// A later change of a key takes the place of an earlier. Past `most_bytes` it keeps nothing.
    pub(super) fn add(
        &mut self,
        key: &[u8],
        kind: ChangeKind,
        row: Option<&[u8]>,
        most_bytes: usize,
    ) {
        let own_bytes = if self.bytes == 0 { 4 * CHANGE_BYTES } else { CHANGE_BYTES };
        self.bytes += own_bytes + key.len() + row.map_or(0, <[u8]>::len);
        if self.exceeds(most_bytes) {
            self.rows.clear();
        } else {
            self.rows.insert(key.to_vec(), (kind, row.map(<[u8]>::to_vec)));
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.bytes == 0
    }

    pub(super) fn exceeds(&self, bytes: usize) -> bool {
        self.bytes > bytes
    }
}

/// Why nothing more will come.
#[derive(Clone, Debug)]
enum End {
    FellBehind,
    Dropped(String),
}

pub(crate) struct Inbox {
    pub(super) most_bytes: usize,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    commits: BTreeMap<Stamp, Changes>,
    bytes: usize,
    /// The first commit that it will not get.
    end: Option<(Stamp, End)>,
    /// Why no later commit will be visible.
    failure: Option<buddydb_wal::Error>,
    waker: Option<Waker>,
}

impl State {
    fn has_ended_by(&self, stamp: Stamp) -> bool {
        self.end.as_ref().is_some_and(|(end, _)| *end <= stamp)
    }

    fn end(&mut self, stamp: Stamp, end: End) {
        if !self.has_ended_by(stamp) {
            self.bytes -=
                self.commits.split_off(&stamp).values().map(|lost| lost.bytes).sum::<usize>();
            self.end = Some((stamp, end));
        }
    }

    fn take(&mut self, visible: Stamp) -> Result<Option<Changes>> {
        if let Some(first) = self.commits.first_entry().filter(|first| *first.key() <= visible) {
            self.bytes -= first.get().bytes;
            return Ok(Some(first.remove()));
        }
        match (self.end.as_ref().filter(|(end, _)| *end <= visible), &self.failure) {
            (Some((_, End::FellBehind)), _) => Err(Error::FellBehind),
            (Some((_, End::Dropped(name))), _) => Err(Error::NoSuchTable { name: name.clone() }),
            (None, Some(failure)) => Err(Error::storage(failure.clone())),
            (None, None) => Ok(None),
        }
    }
}

impl Inbox {
    pub fn new(most_bytes: usize) -> Self {
        Self { most_bytes, state: Mutex::default(), changed: Condvar::new() }
    }

    /// Whether the commit `stamp` is of no more use to it.
    pub(super) fn has_ended_by(&self, stamp: Stamp) -> bool {
        self.state.lock().has_ended_by(stamp)
    }

    pub(super) fn add(&self, stamp: Stamp, changes: Changes) {
        let mut state = self.state.lock();
        if changes.exceeds(self.most_bytes - state.bytes) {
            state.end(stamp, End::FellBehind);
        } else if !state.has_ended_by(stamp) {
            state.bytes += changes.bytes;
            state.commits.insert(stamp, changes);
        }
    }

    pub(super) fn end_with_table(&self, stamp: Stamp, name: String) {
        self.state.lock().end(stamp, End::Dropped(name));
    }

    /// Forgets the commits that the subscriber's snapshot has.
    pub fn start_after(&self, snapshot: Stamp) {
        let mut state = self.state.lock();
        while let Ok(Some(_)) = state.take(snapshot) {}
    }

    pub fn fail(&self, cause: &buddydb_wal::Error) {
        self.state.lock().failure.get_or_insert_with(|| cause.clone());
        self.wake();
    }

    /// Call it with no lock held: it runs the subscriber's code.
    pub fn wake(&self) {
        let waker = self.state.lock().waker.take();
        self.changed.notify_all();
        waker.into_iter().for_each(Waker::wake);
    }

    /// The next commit that is `visible`. If there is none, `waker` is woken when there may be.
    pub fn poll(&self, visible: impl Fn() -> Stamp, waker: &Waker) -> Result<Option<Changes>> {
        let (waker, mut state) = (waker.clone(), self.state.lock());
        let next = state.take(visible())?;
        let replaced = next.is_none().then(|| state.waker.replace(waker));
        drop(state);
        drop(replaced);
        Ok(next)
    }

    /// The same, waiting for up to `timeout`, or for ever.
    pub fn wait(
        &self,
        visible: impl Fn() -> Stamp,
        timeout: Option<Duration>,
    ) -> Result<Option<Changes>> {
        let deadline = timeout.and_then(|timeout| sync::now().checked_add(timeout));
        let mut state = self.state.lock();
        loop {
            let next = state.take(visible())?;
            match deadline.map(|deadline| deadline.saturating_sub(sync::now())) {
                _ if next.is_some() => return Ok(next),
                Some(Duration::ZERO) => return Ok(None),
                Some(left) => _ = self.changed.wait_for(&mut state, left),
                None => self.changed.wait(&mut state),
            }
        }
    }
}
