//! The methods of [`View`] that ask where moving objects are at a given time.

use std::ops::RangeInclusive;

use crate::geometry::check_time;
use crate::{Geometry, MovingTable, Neighbours, Report, Result, Sightings, View};

/// Each query is exact for any time, before the reports or after them: see
/// [`Motion`](crate::Motion). A query that is not valid gives an error as its first item. In a
/// query's box, −∞ as a minimum or ∞ as a maximum leaves that side open.
impl View {
    /// The last report of the object `key`.
    pub fn last_report(
        &self,
        table: &MovingTable,
        key: impl AsRef<[u8]>,
    ) -> Result<Option<Report>> {
        Ok(self
            .read_columns(&table.handle, key.as_ref())?
            .map(|columns| Report::of(columns.track())))
    }

    /// The point where the object `key` is at `time`.
    pub fn position_at(
        &self,
        table: &MovingTable,
        key: impl AsRef<[u8]>,
        time: f64,
    ) -> Result<Option<Geometry>> {
        let (space, time) = (table.motion.space(), check_time(time)?);
        Ok(self
            .read_columns(&table.handle, key.as_ref())?
            .map(|columns| space.position_at(columns.track(), time)))
    }

    /// The objects that are in the closed box `area` at `time`.
    pub fn window_at<'v>(
        &'v self,
        table: &'v MovingTable,
        area: impl Into<Geometry>,
        time: f64,
    ) -> Sightings<'v> {
        self.window_during(table, area, time..=time)
    }

    /// The objects that are in the closed box `area` at any of `times`, whose ends may be infinite.
    pub fn window_during<'v>(
        &'v self,
        table: &'v MovingTable,
        area: impl Into<Geometry>,
        times: RangeInclusive<f64>,
    ) -> Sightings<'v> {
        Sightings::new(self, table, area.into(), times.into_inner())
    }

    /// The objects, nearest to `point` at `time` first. It reads only as far as it is asked to go.
    pub fn nearest_at<'v>(
        &'v self,
        table: &'v MovingTable,
        point: impl Into<Geometry>,
        time: f64,
    ) -> Neighbours<'v> {
        self.within_radius_at(table, point, f64::INFINITY, time)
    }

    /// The objects that are at most `radius` from `point` at `time`, nearest first.
    pub fn within_radius_at<'v>(
        &'v self,
        table: &'v MovingTable,
        point: impl Into<Geometry>,
        radius: f64,
        time: f64,
    ) -> Neighbours<'v> {
        Neighbours::new(self, &table.handle, point.into(), Some(time), radius)
    }
}
