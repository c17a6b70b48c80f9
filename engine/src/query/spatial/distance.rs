//! The distances that a nearest-neighbour search orders by: from its point to index terms, to rows,
//! and to moving objects at one time.

use buddydb_access::{Branch, BuddyLeafCopy, Coordinates, MovingBound, Track};

use super::Hit;
use crate::geometry::{BoxPredicate, Metric, Relation, Sweep, check_time};
use crate::txn::Area;
use crate::{Geometry, GeometryError, Result, Space};

pub(super) struct Distances {
    space: Space,
    metric: Metric,
    /// For moving objects.
    time: Option<f64>,
}

impl Distances {
    pub fn new(space: Space, from: Geometry, time: Option<f64>) -> Result<Self, GeometryError> {
        space.check(&from, false)?;
        from.as_point().ok_or(GeometryError::NotAPoint)?;
        time.map(check_time).transpose()?;
        Ok(Self { space, metric: Metric::new(space, from), time })
    }

    /// For each term, the distance to its bound.
    pub fn to_terms(&self, branch: &Branch) -> Vec<f64> {
        let axes = self.space.axes();
        match self.time {
            None => self.metric.to_each(branch.entry_boxes(axes)),
            Some(time) => {
                let to_bound = |bound: MovingBound<'_>| {
                    self.metric.to((0..axes).map(|axis| bound.reach(axis, (time, time))))
                };
                branch.moving_bounds().map(|bound| bound.map_or(f64::INFINITY, to_bound)).collect()
            }
        }
    }

    /// No more than the distance to anything within a bound that is at `distance`.
    #[inline]
    pub fn lower_bound(&self, distance: f64) -> f64 {
        self.metric.lower_bound(distance)
    }

    /// The distance to the record in each slot.
    pub fn to_records(&self, leaf: &BuddyLeafCopy) -> Vec<f64> {
        let Some(time) = self.time else {
            return self.metric.to_each(leaf.entry_boxes(self.space.axes()));
        };
        let columns = |slot| leaf.entry(slot).coordinates().collect::<Coordinates>();
        (0..leaf.count()).map(|slot| self.to_track(Track(&columns(slot)), time)).collect()
    }

    /// The distance to a row with these columns.
    pub fn to(&self, columns: &Geometry) -> f64 {
        match self.time {
            None => self.metric.to(columns.intervals()),
            Some(time) => self.to_track(columns.track(), time),
        }
    }

    fn to_track(&self, track: Track<'_>, time: f64) -> f64 {
        self.metric.to(self.space.position_at(track, time).intervals())
    }

    /// Replaces the columns that the index has for `hit` by its place.
    #[inline]
    pub fn place(&self, hit: &mut Hit<'_>) -> Result<()> {
        if let Some(time) = self.time {
            hit.geometry = self.space.position_at(hit.geometry.track(), time);
        }
        hit.make_exact()
    }

    /// What a search has read once it has got as far as `distance`.
    pub fn areas_within(&self, distance: f64) -> Vec<Area> {
        let ball = self.metric.box_around(distance);
        match self.time {
            Some(time) => vec![Area::Swept(Sweep::of_checked(self.space, &ball, (time, time)))],
            None => {
                let predicate = BoxPredicate::new(self.space, Relation::Intersects, ball);
                predicate.query_boxes.into_iter().map(Area::from).collect()
            }
        }
    }
}
