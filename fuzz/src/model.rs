//! What the tables of the `operations` target should hold, as plain maps.

use std::collections::BTreeMap;

use buddydb::{
    Database, Geometry, Hits, MovingTable, Neighbours, Report, Result, Space, SpatialTable, Table,
    View,
};

use crate::operation::Layout;

pub struct Tables {
    pub rows: Table,
    pub places: SpatialTable,
    pub fleet: Option<MovingTable>,
    pub layout: Layout,
}

impl Tables {
    pub fn create(db: &Database, layout: Layout) -> Result<Self> {
        let places = db.create_spatial_table("places", layout.space())?;
        let fleet = matches!(layout, Layout::Moving)
            .then(|| db.create_moving_table("fleet", Space::planar(2)))
            .transpose()?;
        Ok(Self { rows: db.create_table("rows")?, places, fleet, layout })
    }
}

/// A closed box on two axes, or a point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rect {
    min: [f64; 2],
    max: [f64; 2],
}

impl Rect {
    pub fn spanning(a: [f64; 2], b: [f64; 2]) -> Self {
        Self { min: [0, 1].map(|i| a[i].min(b[i])), max: [0, 1].map(|i| a[i].max(b[i])) }
    }

    fn of(place: &Geometry) -> Self {
        let [min, max] = [place.min(), place.max()].map(|corner| corner.try_into().unwrap());
        Self { min, max }
    }

    fn meets(self, other: Self) -> bool {
        (0..2).all(|i| self.min[i] <= other.max[i] && other.min[i] <= self.max[i])
    }

    fn contains(self, other: Self) -> bool {
        (0..2).all(|i| self.min[i] <= other.min[i] && other.max[i] <= self.max[i])
    }

    fn distance(self, point: [f64; 2]) -> f64 {
        let [x, y] = [0, 1].map(|i| point[i] - point[i].clamp(self.min[i], self.max[i]));
        x.hypot(y)
    }
}

impl From<Rect> for Geometry {
    fn from(rect: Rect) -> Self {
        Self::rect(rect.min, rect.max)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Model {
    pub rows: BTreeMap<Vec<u8>, Vec<u8>>,
    pub places: BTreeMap<Vec<u8>, (Rect, Vec<u8>)>,
    fleet: BTreeMap<Vec<u8>, Report>,
}

impl Model {
    /// What `view` really shows.
    pub fn read(view: &View, tables: &Tables) -> Result<Self> {
        let mut model = Self::default();
        for row in view.range(&tables.rows, ..) {
            let row = row?;
            model.rows.insert(row.key, row.value);
        }
        for row in view.range(&tables.places, ..) {
            let row = row?;
            let place = row.geometry.expect("a spatial row has a place");
            model.places.insert(row.key, (Rect::of(&place), row.value));
        }
        for row in tables.fleet.iter().flat_map(|fleet| view.range(fleet, ..)) {
            let row = row?;
            model.fleet.insert(row.key, row.report.expect("an object has a report"));
        }
        Ok(model)
    }

    pub fn report(&mut self, key: Vec<u8>, report: Report) {
        if self.fleet.get(&key).is_none_or(|last| last.time() <= report.time()) {
            self.fleet.insert(key, report);
        }
    }

    /// Compares what the index finds with where the table says that each object is.
    pub fn compare_sightings(&self, view: &View, tables: &Tables, area: Rect, time: f64) {
        let Some(fleet) = &tables.fleet else { return };
        let position = |key| Rect::of(&view.position_at(fleet, key, time).unwrap().unwrap());
        let found = view.window_at(fleet, area, time).map(|seen| seen.unwrap().key().to_vec());
        let expected = self.fleet.keys().filter(|key| area.meets(position(*key)));
        assert!(sorted(found).iter().eq(expected));

        let places = self.fleet.keys().map(|key| (&key[..], position(key)));
        compare_distances(view.nearest_at(fleet, area.min, time), places.collect(), area.min);
    }

    /// Compares a get, and a scan in each direction, from `key` on.
    pub fn compare_from(&self, view: &View, tables: &Tables, key: &[u8]) -> Result<()> {
        assert_eq!(view.get(&tables.rows, key)?.as_ref(), self.rows.get(key));
        let found = || view.range(&tables.rows, key..).map(|row| row.unwrap().key);
        let expected = || self.rows.range(key.to_vec()..).map(|(key, _)| key.clone());
        assert!(found().eq(expected()) && found().rev().eq(expected().rev()));
        Ok(())
    }

    fn keys_where(&self, is_wanted: impl Fn(Rect) -> bool) -> impl Iterator<Item = &Vec<u8>> {
        self.places.iter().filter(move |(_, (place, _))| is_wanted(*place)).map(|(key, _)| key)
    }

    /// Compares the rows that meet `area`, that lie within it, and that contain it.
    pub fn compare_window(&self, view: &View, tables: &Tables, area: Rect) {
        let compare = |hits: Hits<'_>, is_wanted: &dyn Fn(Rect) -> bool| {
            let found = sorted(hits.map(|hit| hit.unwrap().key().to_vec()));
            assert!(found.iter().eq(self.keys_where(is_wanted)));
        };
        compare(view.intersecting(&tables.places, area), &|place| place.meets(area));
        compare(view.within(&tables.places, area), &|place| area.contains(place));
        compare(view.containing(&tables.places, area), &|place| place.contains(area));
    }

    pub fn compare_nearest(&self, view: &View, tables: &Tables, point: [f64; 2]) {
        let places = self.places.iter().map(|(key, (place, _))| (&key[..], *place));
        compare_distances(view.nearest(&tables.places, point), places.collect(), point);
    }

    /// Compares the join of the spatial table with itself.
    pub fn compare_join(&self, view: &View, tables: &Tables) {
        let pairs = view.join(&tables.places, &tables.places).map(Result::unwrap);
        let found = sorted(pairs.map(|(left, right)| (left.key().to_vec(), right.key().to_vec())));
        let expected = self.places.iter().flat_map(|(left, (place, _))| {
            self.keys_where(|other| other.meets(*place)).map(move |right| (left, right))
        });
        assert!(found.iter().map(|(left, right)| (left, right)).eq(expected));
    }
}

/// Every row has to come once, at its distance but for rounding, and the nearest first.
fn compare_distances(found: Neighbours<'_>, places: BTreeMap<&[u8], Rect>, point: [f64; 2]) {
    let found: Vec<_> = found.map(Result::unwrap).collect();
    assert!(found.is_sorted_by_key(|row| row.distance()));
    for row in &found {
        let distances = [row.distance(), places[row.key()].distance(point)];
        let [given, exact] = distances.map(|distance| distance.min(f64::MAX));
        assert!((given - exact).abs() <= exact * 1e-12 + f64::MIN_POSITIVE, "{distances:?}");
    }
    assert!(sorted(found.iter().map(|row| row.key())).iter().eq(places.keys()));
}

fn sorted<T: Ord>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut items: Vec<_> = items.collect();
    items.sort();
    items
}
