//! Which answers a nearest-neighbour query may give. Ties and rounding allow more than one.

use std::collections::BTreeMap;

use buddydb::{Geometry, Neighbour, Space};

use super::Relation;
use super::distance::{distance, tolerance};

/// Where each row is, by its key.
pub type Places<'k> = BTreeMap<&'k [u8], Geometry>;

#[derive(Clone, Copy, Debug)]
pub struct NearestQuery<'p> {
    pub space: Space,
    pub point: &'p [f64],
    pub radius: f64,
    /// How many rows are taken, at most.
    pub limit: usize,
}

impl NearestQuery<'_> {
    /// Says what is wrong with `found`, as an answer from a table that has `places`.
    pub fn check(self, places: &Places<'_>, found: &[Neighbour<'_>]) -> Result<(), String> {
        let (mut rest, mut reached) = (places.clone(), 0.0);
        for row in found {
            let Some(place) = rest.remove(row.key()) else {
                return Err(format!("{row:?} comes twice, or is no row"));
            };
            self.check_row(row, &place)?;
            if !(reached..=self.radius).contains(&row.distance()) {
                return Err(format!("{row:?} follows one at {reached}, or is past the radius"));
            }
            reached = row.distance();
        }
        let is_missing = |place: &&Geometry| {
            let exact = distance(self.space, self.point, place);
            let at_most = exact + tolerance(self.space, exact);
            if found.len() < self.limit { at_most <= self.radius } else { at_most < reached }
        };
        match rest.values().find(is_missing) {
            Some(place) => Err(format!("the row at {place:?} is missing")),
            None => Ok(()),
        }
    }

    fn check_row(self, row: &Neighbour<'_>, place: &Geometry) -> Result<(), String> {
        let holds = |relation: Relation| relation.holds(self.space, row.geometry(), place);
        let distances = [row.distance(), distance(self.space, self.point, place)];
        let [given, exact] = distances.map(|distance| distance.min(f64::MAX));
        let is_close = (given - exact).abs() <= tolerance(self.space, exact);
        match holds(Relation::Within) && holds(Relation::Contains) && is_close {
            true => Ok(()),
            false => Err(format!("{row:?} should be at {place:?}, {exact} away")),
        }
    }
}
