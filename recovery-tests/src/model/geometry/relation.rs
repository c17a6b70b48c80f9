//! How two boxes lie to each other.
//!
//! On the globe 180 and −180 are one meridian. A pole is the edge of the map, along which
//! longitudes still differ.

use buddydb::{Geometry, Space};

#[derive(Clone, Copy, Debug)]
pub enum Relation {
    Intersects,
    Within,
    Contains,
}

impl Relation {
    pub const ALL: [Self; 3] = [Self::Intersects, Self::Within, Self::Contains];

    /// Whether a row at `place` stands in this relation to `area`.
    pub fn holds(self, space: Space, place: &Geometry, area: &Geometry) -> bool {
        (0..space.axes()).all(|axis| {
            let (own, other) = (Side::of(space, place, axis), Side::of(space, area, axis));
            match self {
                Self::Intersects => own.has(other.min) || other.has(own.min),
                Self::Within => other.covers(own),
                Self::Contains => own.covers(other),
            }
        })
    }
}

/// A box on one axis. Longitudes run eastward from `min`, across the antimeridian if need be.
#[derive(Clone, Copy)]
pub(super) struct Side {
    min: f64,
    max: f64,
    is_longitude: bool,
}

impl Side {
    pub fn of(space: Space, place: &Geometry, axis: usize) -> Self {
        let is_longitude = space.is_lon_lat() && axis == 0;
        Self { min: place.min()[axis], max: place.max()[axis], is_longitude }
    }

    pub fn has(self, at: f64) -> bool {
        let has = |at| self.intervals().iter().any(|(min, max)| (*min..=*max).contains(&at));
        has(at) || self.is_longitude && at.abs() == 180.0 && has(-at)
    }

    fn covers(self, inner: Self) -> bool {
        inner.intervals().into_iter().all(|(min, max)| match min == max {
            true => self.has(min),
            false => self.intervals().iter().any(|own| own.0 <= min && max <= own.1),
        })
    }

    /// The parts on each side of the antimeridian, or else the whole twice.
    fn intervals(self) -> [(f64, f64); 2] {
        let Self { min, max, .. } = self;
        if min > max { [(min, 180.0), (-180.0, max)] } else { [(min, max); 2] }
    }
}
