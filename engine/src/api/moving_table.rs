//! [`MovingTable`]: a table of moving objects.

use std::ops::{Bound, RangeInclusive};

use super::any_table::{AnyTable, Handle, Sealed, common_methods};
use super::owned::findings;
use crate::geometry::check_time;
use crate::{Geometry, Motion, OwnedSearch, Report, Result, Row};

/// How many objects one transaction of [`MovingTable::expire`] removes.
const EXPIRY_BATCH: usize = 1024;

/// What became of a report.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reported {
    /// It is the object's first.
    Added,
    /// It took the place of one that was no later.
    Updated,
    /// It was ignored, with its value, because the object has a later one.
    Outdated,
}

/// A table of moving objects: an ordered table whose rows each have a [`Report`], and can be found
/// by where that puts them at any time. An object stays, however long it is silent, until it is
/// deleted or [expired](MovingTable::expire).
///
/// ```
/// use buddydb::{Geometry, Report, Space};
///
/// let db = buddydb::Options::new().in_memory()?;
/// let boats = db.create_moving_table("boats", Space::planar(2))?;
/// boats.report("Ada", &Report::new(0.0, [0.0, 0.0], [2.0, 0.0]), "ferry")?;
///
/// let (now, harbour) = (db.snapshot(), Geometry::rect([500.0, -50.0], [700.0, 50.0]));
/// assert_eq!(now.window_at(&boats, &harbour, 300.0).total()?, 1);
/// let arrival = now.window_during(&boats, &harbour, 0.0..=600.0).next().unwrap()?;
/// assert_eq!((arrival.key(), arrival.time()), (&b"Ada"[..], 250.0));
/// # Ok::<(), buddydb::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct MovingTable {
    pub(crate) handle: Handle,
    pub(crate) motion: Motion,
}

impl MovingTable {
    /// The table's name.
    pub fn name(&self) -> String {
        self.handle.state.name()
    }

    /// Its axes and its update interval.
    pub fn motion(&self) -> Motion {
        self.motion
    }

    /// The longest key that it takes.
    pub fn max_key_bytes(&self) -> usize {
        self.handle.state.max_key_bytes
    }

    /// The value of `key`.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Vec<u8>>> {
        self.handle.get(key.as_ref())
    }

    /// Replaces the content of `value` with the value of `key`, and says whether there is one.
    pub fn get_into(&self, key: impl AsRef<[u8]>, value: &mut Vec<u8>) -> Result<bool> {
        self.handle.get_into(key.as_ref(), value)
    }

    /// The last report and the value of `key`.
    pub fn row(&self, key: impl AsRef<[u8]>) -> Result<Option<Row>> {
        self.handle.db.snapshot().row(self, key)
    }

    /// The point where `key` is at `time`.
    pub fn position_at(&self, key: impl AsRef<[u8]>, time: f64) -> Result<Option<Geometry>> {
        self.handle.db.snapshot().position_at(self, key, time)
    }

    /// Sets the report and the value of `key`, unless it has a later report.
    ///
    /// # Errors
    ///
    /// As [`Transaction::report`](crate::Transaction::report).
    pub fn report(
        &self,
        key: impl AsRef<[u8]>,
        report: &Report,
        value: impl AsRef<[u8]>,
    ) -> Result<Reported> {
        self.handle.db.transact(|tx| tx.report(self, &key, report, &value))
    }

    /// Removes `key`, if it is there.
    pub fn delete(&self, key: impl AsRef<[u8]>) -> Result<()> {
        self.handle.serially(|tx| tx.delete(self, &key))
    }

    /// Removes the objects whose last report is from before `time`, and returns how many those were.
    ///
    /// It reads the whole table, and commits in batches so that reporters are not held up. After a
    /// failure, some of the objects may be gone.
    pub fn expire(&self, time: f64) -> Result<u64> {
        check_time(time)?;
        let is_expired = |report: Option<Report>| report.is_some_and(|report| report.time() < time);
        let (mut from, mut removed) = (Bound::Unbounded, 0);
        loop {
            let (now, mut keys) = (self.handle.db.snapshot(), Vec::new());
            let mut rows = now.range(self, (from, Bound::Unbounded));
            while keys.len() < EXPIRY_BATCH
                && let Some(row) = rows.next_ref().transpose()?
            {
                keys.extend(is_expired(row.report()).then(|| row.key().to_vec()));
            }
            // Even with no keys: the commit makes durable the deletions that spared us the work.
            removed += self.handle.db.transact(|tx| {
                keys.iter().try_fold(0, |removed, key| {
                    match is_expired(tx.last_report(self, key)?) {
                        true => tx.delete(self, key).map(|()| removed + 1),
                        false => Ok(removed),
                    }
                })
            })?;
            let Some(last) = keys.pop() else { return Ok(removed) };
            from = Bound::Excluded(last);
        }
    }
}

/// The queries of a [`View`](crate::View), each with a snapshot of its own.
impl MovingTable {
    /// The objects that are in the closed box `area` at `time`.
    pub fn window_at(&self, area: impl Into<Geometry>, time: f64) -> OwnedSearch {
        self.window_during(area, time..=time)
    }

    /// The objects that are in the closed box `area` at any of `times`.
    pub fn window_during(
        &self,
        area: impl Into<Geometry>,
        times: RangeInclusive<f64>,
    ) -> OwnedSearch {
        let (now, area) = (self.handle.db.snapshot(), area.into());
        OwnedSearch::new(now, self, move |now, table| {
            findings(now.window_during(table, &area, times.clone()))
        })
    }

    /// The objects, nearest to `point` at `time` first.
    pub fn nearest_at(&self, point: impl Into<Geometry>, time: f64) -> OwnedSearch {
        self.within_radius_at(point, f64::INFINITY, time)
    }

    /// The objects that are at most `radius` from `point` at `time`, nearest first.
    pub fn within_radius_at(
        &self,
        point: impl Into<Geometry>,
        radius: f64,
        time: f64,
    ) -> OwnedSearch {
        let (now, point) = (self.handle.db.snapshot(), point.into());
        OwnedSearch::new(now, self, move |now, table| {
            findings(now.within_radius_at(table, &point, radius, time))
        })
    }
}

common_methods!(MovingTable);

impl AnyTable for MovingTable {}

impl Sealed for MovingTable {
    fn handle(&self) -> &Handle {
        &self.handle
    }
}
