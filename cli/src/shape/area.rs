//! A query's box, and whether a shape intersects it, lies within it or contains it. A box across
//! the antimeridian is held as two rectangles.

use buddydb::{Geometry, Space};
use geo::Rect;

use super::cover::covers;
use super::part::is_inside;
use super::{MAX_LATITUDE, MAX_LONGITUDE, Shape};

/// How a row has to lie to the box.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relation {
    Intersects,
    Within,
    Contains,
}

pub struct Area {
    rects: Vec<Rect>,
    /// Its edges on the antimeridian, under that meridian's other name.
    twins: Vec<Rect>,
}

impl Area {
    /// `place` has two axes, and may be open.
    pub fn new(place: &Geometry, space: Space) -> Self {
        let corner = |at: &[f64]| match space.is_lon_lat() {
            true => (
                at[0].clamp(-MAX_LONGITUDE, MAX_LONGITUDE),
                at[1].clamp(-MAX_LATITUDE, MAX_LATITUDE),
            ),
            false => (at[0], at[1]),
        };
        let ((west, south), (east, north)) = (corner(place.min()), corner(place.max()));
        let rect = |west, east| Rect::new((west, south), (east, north));
        let rects = match west > east {
            true => vec![rect(west, MAX_LONGITUDE), rect(-MAX_LONGITUDE, east)],
            false => vec![rect(west, east)],
        };
        let edges =
            [west, east].into_iter().filter(|x| space.is_lon_lat() && x.abs() == MAX_LONGITUDE);
        Self { rects, twins: edges.map(|x| rect(-x, -x)).collect() }
    }

    pub fn rects(&self) -> impl Iterator<Item = Rect> {
        self.rects.iter().copied()
    }

    /// Whether `shape` has `relation` to this.
    pub fn matches(&self, relation: Relation, shape: &Shape) -> bool {
        let all_rects = || self.rects.iter().chain(&self.twins).copied();
        let mut parts = shape.parts.iter();
        match relation {
            Relation::Intersects => parts.any(|part| all_rects().any(|rect| part.meets_rect(rect))),
            Relation::Within => {
                parts.all(|part| all_rects().any(|rect| is_inside(part.bounds, rect)))
            }
            Relation::Contains => self.rects().all(|rect| {
                let (min, max) = (rect.min(), rect.max());
                let is_antimeridian =
                    shape.is_lon_lat && min.x == max.x && min.x.abs() == MAX_LONGITUDE;
                let twin = Rect::new((-min.x, min.y), (-max.x, max.y));
                covers(&shape.parts, rect) || (is_antimeridian && covers(&shape.parts, twin))
            }),
        }
    }
}
