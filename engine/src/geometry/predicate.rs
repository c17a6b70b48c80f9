//! Whether a row intersects a query's box, lies within it or contains it, and which boxes to search
//! the index with to find such rows.
//!
//! On the plane one box finds exactly those rows. On the globe the query is also tried 360° to the
//! east and to the west, which finds a few rows too many; those are then tested exactly.

use buddydb_access::{Interval, QueryBox};
use smallvec::SmallVec;

use super::{FULL_CIRCLE, MAX_LATITUDE, MAX_LONGITUDE, unwrap_east};
use crate::{Geometry, Space};

/// How a row has to lie to the query's box.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Relation {
    Intersects,
    Within,
    Contains,
}

/// The columns of the rows that have `relation` to `area`, where no axis wraps round.
#[inline]
fn query_box_of(
    space: Space,
    area: impl Iterator<Item = (Relation, Interval)> + Clone,
) -> QueryBox {
    let mut query_box = QueryBox::default();
    fill(&mut query_box, space, area);
    query_box
}

#[inline(always)]
fn fill(
    query_box: &mut QueryBox,
    space: Space,
    area: impl Iterator<Item = (Relation, Interval)> + Clone,
) {
    for side in 0..=usize::from(space.holds_boxes()) {
        for (relation, area) in area.clone() {
            let [for_min, for_max] = relation.limits(area);
            let both = (for_min.0.max(for_max.0), for_min.1.min(for_max.1));
            let (min, max) = if space.holds_boxes() { [for_min, for_max][side] } else { both };
            query_box.min.push(min);
            query_box.max.push(max);
        }
    }
}

impl Relation {
    /// Where a row's minimum has to lie on one axis, and where its maximum.
    #[inline]
    fn limits(self, (low, high): Interval) -> [Interval; 2] {
        match self {
            Self::Intersects => [(f64::NEG_INFINITY, high), (low, f64::INFINITY)],
            Self::Within => [(low, high); 2],
            Self::Contains => [(f64::NEG_INFINITY, low), (high, f64::INFINITY)],
        }
    }

    fn holds(self, row: Interval, area: Interval) -> bool {
        let [for_min, for_max] = self.limits(area);
        (for_min.0..=for_min.1).contains(&row.0) && (for_max.0..=for_max.1).contains(&row.1)
    }

    pub(super) fn holds_on_the_circle(self, row: Interval, area: Interval) -> bool {
        let (row, area) = (arc_parts(row), arc_parts(area));
        let row_has = |area: &Interval| row.iter().any(|row| self.holds(*row, *area));
        match self {
            Self::Intersects => area.iter().any(row_has),
            Self::Contains => area.iter().all(row_has),
            Self::Within => row.iter().all(|row| area.iter().any(|area| self.holds(*row, *area))),
        }
    }
}

/// The longitudes from `west` eastward to `east`. 180 and −180 are one meridian, so an arc that
/// has either has both.
fn arc_parts((west, east): Interval) -> SmallVec<[Interval; 2]> {
    let edge = MAX_LONGITUDE;
    match (west == -edge, east == edge) {
        _ if west > east => [(west, edge), (-edge, east)].into(),
        (true, false) => [(west, east), (edge, edge)].into(),
        (false, true) => [(west, east), (-edge, -edge)].into(),
        _ => SmallVec::from_slice(&[(west, east)]),
    }
}

#[derive(Debug)]
pub(crate) struct BoxPredicate {
    /// Every row that passes has its columns in one of these, or in several.
    pub query_boxes: SmallVec<[QueryBox; 1]>,
    space: Space,
    relation: Relation,
    area: Geometry,
}

impl BoxPredicate {
    /// `area` has been checked, and may be open.
    #[inline]
    pub fn new(space: Space, relation: Relation, mut area: Geometry) -> Self {
        if !space.is_lon_lat() {
            let query_boxes =
                [query_box_of(space, area.intervals().map(|interval| (relation, interval)))].into();
            return Self { query_boxes, space, relation, area };
        }
        for (at, limit) in
            area.columns.iter_mut().zip([MAX_LONGITUDE, MAX_LATITUDE].into_iter().cycle())
        {
            *at = at.clamp(-limit, limit);
        }
        let ((west, south), (east, north)) =
            ((area.min()[0], area.min()[1]), (area.max()[0], area.max()[1]));
        let arc = (west, if west > east { unwrap_east(east) } else { east });
        Self {
            query_boxes: with_wrapped_copies(space, arc, (relation, (south, north))),
            space,
            relation,
            area,
        }
    }

    /// The windows that find all that may meet `bound`, a box on the index's unwrapped axes.
    pub fn query_boxes_meeting(space: Space, bound: &Geometry) -> SmallVec<[QueryBox; 1]> {
        let sides = bound.intervals().map(|interval| (Relation::Intersects, interval));
        match (space.is_lon_lat(), sides.clone().next(), sides.clone().nth(1)) {
            (true, Some((_, arc)), Some(latitudes)) => with_wrapped_copies(space, arc, latitudes),
            _ => [query_box_of(space, sides)].into(),
        }
    }

    /// Makes `query_box` find the rows that meet `area`, on the plane, reusing its memory.
    #[inline]
    pub fn set_to_meet(query_box: &mut QueryBox, space: Space, area: &Geometry) {
        query_box.min.clear();
        query_box.max.clear();
        fill(query_box, space, area.intervals().map(|interval| (Relation::Intersects, interval)));
    }

    /// Whether the one query box holds exactly the rows that pass.
    #[inline]
    pub fn is_exact(&self) -> bool {
        let is_plain_arc = self.query_boxes.len() == 1
            && !self.space.holds_boxes()
            && self.relation != Relation::Contains;
        !self.space.is_lon_lat() || is_plain_arc
    }

    /// Whether a row that the window `query_box` found would have been found by none before it.
    pub fn is_first_match(&self, query_box: usize, indexed: &Geometry) -> bool {
        !self.query_boxes[..query_box].iter().any(|earlier| earlier.holds(&indexed.columns))
    }

    /// Whether a row with exactly this place passes.
    pub fn accepts(&self, place: &Geometry) -> bool {
        place.intervals().zip(self.area.intervals()).enumerate().all(|(axis, (row, area))| {
            if self.space.is_lon_lat() && axis == 0 {
                self.relation.holds_on_the_circle(row, area)
            } else {
                self.relation.holds(row, area)
            }
        })
    }
}

fn with_wrapped_copies(
    space: Space,
    (west, east): Interval,
    latitudes: (Relation, Interval),
) -> SmallVec<[QueryBox; 1]> {
    let furthest_east =
        if space.holds_boxes() { MAX_LONGITUDE + FULL_CIRCLE } else { MAX_LONGITUDE };
    // Rounding is outward, by more than any of these sums can be off.
    let turned = |by: f64| (west + by - 1e-12, east + by + 1e-12);
    let arcs = [(west, east), turned(-FULL_CIRCLE), turned(FULL_CIRCLE)].into_iter();
    arcs.filter(|(west, east)| *west <= furthest_east && -MAX_LONGITUDE <= *east)
        .map(|arc| query_box_of(space, [(Relation::Intersects, arc), latitudes].into_iter()))
        .collect()
}
