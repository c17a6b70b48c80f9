//! Exact tests on points, lines and polygons, for the rows that the index finds by bounding box
//! alone.
//!
//! Edges are straight in the coordinates, everything includes its edge, and on the globe longitudes
//! 180 and −180 are one meridian.

mod area;
mod cover;
mod part;
mod raw_part;

use buddydb::{Geometry, Space};

pub use self::area::{Area, Relation};
use self::part::Part;
pub use self::raw_part::RawPart;
use crate::value::Value;

pub const MAX_LONGITUDE: f64 = 180.0;
pub const MAX_LATITUDE: f64 = 90.0;
pub const FULL_CIRCLE: f64 = 360.0;

/// Points, lines and polygons, on two axes.
pub struct Shape {
    parts: Vec<Part>,
    is_lon_lat: bool,
}

/// Whether rows in this space can have a shape that is less than their box.
pub fn holds_shapes(space: Space) -> bool {
    space.holds_boxes() && space.axes() == 2
}

impl Shape {
    pub fn of_raw_parts(pieces: &[RawPart<'_>], space: Space) -> Self {
        let parts = pieces.iter().filter_map(RawPart::part).collect();
        Self { parts, is_lon_lat: space.is_lon_lat() }
    }

    pub fn of_box(place: &Geometry, space: Space) -> Self {
        let parts = Area::new(place, space).rects().map(Part::of_rect).collect();
        Self { parts, is_lon_lat: space.is_lon_lat() }
    }

    /// A row with no shape of its own fills its box.
    pub fn of_row(place: &Geometry, stored: &[u8], space: Space) -> Self {
        match Value::decode(stored).shape().map(serde_json::from_str::<geojson::Geometry>) {
            Some(Ok(mut shape)) => Self::of_raw_parts(&RawPart::all_of(&mut shape.value), space),
            _ => Self::of_box(place, space),
        }
    }

    /// The least box round it, unless it is empty. On the globe that may cross the antimeridian, so
    /// that Fiji is not as wide as the world.
    pub fn bounds(&self) -> Option<Geometry> {
        let mut rects: Vec<_> = self.parts.iter().map(|part| part.bounds).collect();
        rects.sort_by(|one, other| one.min().x.total_cmp(&other.min().x));
        let south = rects.iter().map(|rect| rect.min().y).reduce(f64::min)?;
        let north = rects.iter().map(|rect| rect.max().y).reduce(f64::max)?;
        let (west, mut east) = (rects[0].min().x, rects[0].max().x);
        let mut widest_gap = (0.0, 0.0);
        for rect in &rects {
            if rect.min().x - east > widest_gap.1 - widest_gap.0 {
                widest_gap = (east, rect.min().x);
            }
            east = east.max(rect.max().x);
        }
        let (from, to) = widest_gap;
        let (west, east) = if self.is_lon_lat && to - from > FULL_CIRCLE - (east - west) {
            (to, from)
        } else {
            (west, east)
        };
        Some(Geometry::rect([west, south], [east, north]))
    }

    pub fn meets(&self, other: &Self) -> bool {
        let meet = |one: &Part, other: &Part| {
            one.meets(other)
                || (self.is_lon_lat
                    && (one.meets_across_antimeridian(other)
                        || other.meets_across_antimeridian(one)))
        };
        self.parts.iter().any(|one| other.parts.iter().any(|other| meet(one, other)))
    }
}
