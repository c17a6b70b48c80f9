//! Seeded places, and the comparison of every kind of query with a scan.

use buddydb::vfs::MemoryVfs;
use buddydb::{Database, Durability, Geometry, Hits, Options, Space, SpatialTable, View};
use fastrand::Rng;

use crate::scan::{self, Rows};

/// The smallest pages that take `space`, and a cache of a few dozen.
pub fn small_options(space: Space) -> Options {
    let options = |page_bytes| {
        Options::new()
            .page_bytes(page_bytes)
            .cache_bytes(64 * page_bytes)
            .durability(Durability::Written)
    };
    let takes_it =
        |options: &Options| options.in_memory().unwrap().create_spatial_table("t", space).is_ok();
    [512, 1024, 2048, 4096].map(options).into_iter().find(takes_it).unwrap().vfs(MemoryVfs::new())
}

#[track_caller]
pub fn assert_sound(db: &Database) {
    let report = db.check().unwrap();
    assert!(report.is_ok(), "{:#?}", report.problems);
}

/// Every kind of table, on 1, 2, 3 and the most axes.
pub fn spaces() -> Vec<Space> {
    let for_boxes = [1, 2, 3, 8].map(Space::planar).into_iter().chain([Space::lon_lat()]);
    let boxes = for_boxes.flat_map(|space| [space.boxes(), space.boxes_by_transformation()]);
    [1, 2, 3, 16].map(Space::planar).into_iter().chain([Space::lon_lat()]).chain(boxes).collect()
}

#[derive(Clone, Copy, Debug)]
pub enum Scatter {
    Smooth,
    /// Few values, so that edges touch and many rows share a place.
    Grid,
    /// From subnormal to `f64::MAX` or, on the globe, round the poles and the antimeridian.
    Extreme,
}

pub const SCATTERS: [Scatter; 3] = [Scatter::Smooth, Scatter::Grid, Scatter::Extreme];

pub struct World {
    pub rng: Rng,
    pub space: Space,
    pub scatter: Scatter,
}

impl World {
    pub fn new(seed: u64, space: Space, scatter: Scatter) -> Self {
        println!("seed {seed}: {space}, {scatter:?}");
        Self { rng: Rng::with_seed(seed), space, scatter }
    }

    fn limit(&self, axis: usize) -> f64 {
        if self.space.is_lon_lat() { [180.0, 90.0][axis] } else { f64::MAX }
    }

    fn coordinate(&mut self, axis: usize) -> f64 {
        let (limit, sign) = (self.limit(axis), if self.rng.bool() { 1.0 } else { -1.0 });
        sign * match self.scatter {
            Scatter::Smooth => self.rng.f64() * limit.min(180.0),
            Scatter::Grid => f64::from(self.rng.u8(..=3)) * limit.min(180.0) / 3.0,
            Scatter::Extreme if self.rng.u8(..4) == 0 => {
                [0.0, 5e-324, limit.next_down(), limit][self.rng.usize(..4)]
            }
            Scatter::Extreme if self.space.is_lon_lat() => limit - self.rng.f64().powi(6) * limit,
            Scatter::Extreme => f64::from_bits(self.rng.u64(..=f64::MAX.to_bits())),
        }
    }

    pub fn point(&mut self) -> Vec<f64> {
        (0..self.space.axes()).map(|axis| self.coordinate(axis)).collect()
    }

    /// `large_share` of its sides run between any two values; the rest are short or empty.
    pub fn area(&mut self, large_share: f64) -> Geometry {
        let sides =
            self.point().into_iter().zip(self.point()).enumerate().map(|(axis, (a, b))| match self
                .rng
                .f64()
            {
                draw if draw >= large_share => {
                    (a, (a + f64::from(self.rng.u8(..3)) * 4.0).min(self.limit(axis)))
                }
                _ if self.space.is_lon_lat() && axis == 0 => (a, b),
                _ => (a.min(b), a.max(b)),
            });
        let (min, max): (Vec<_>, Vec<_>) = sides.unzip();
        Geometry::rect(min, max)
    }

    /// A place that a row of this space may have.
    pub fn place(&mut self) -> Geometry {
        match self.rng.u16(..500) {
            _ if !self.space.holds_boxes() => self.point().into(),
            0 => {
                let corner = |sign: f64| {
                    (0..self.space.axes()).map(|axis| sign * self.limit(axis)).collect::<Vec<_>>()
                };
                Geometry::rect(corner(-1.0), corner(1.0))
            }
            _ => self.area(0.1),
        }
    }

    pub fn rows(&mut self, count: u32) -> Rows {
        (0..count).map(|number| (number.to_be_bytes().to_vec(), self.place())).collect()
    }

    /// Asks one question of each kind but the join.
    pub fn compare(&mut self, view: &View, table: &SpatialTable, rows: &Rows) {
        let of_a_row =
            rows.values().nth(self.rng.usize(..=rows.len())).filter(|_| self.rng.bool()).cloned();
        let (space, area, point) =
            (self.space, of_a_row.unwrap_or_else(|| self.area(0.8)), self.point());
        let expect = |what: &str, hits: Hits<'_>, passes: &dyn Fn(&Geometry) -> bool| {
            let mut found: Vec<_> = hits
                .map(Result::unwrap)
                .map(|hit| (hit.key().to_vec(), hit.geometry().clone()))
                .collect();
            found.sort_by(|a, b| a.0.cmp(&b.0));
            let expected: Vec<_> =
                rows.clone().into_iter().filter(|(_, place)| passes(place)).collect();
            assert_eq!(found, expected, "{what} {area:?} or {point:?}");
        };
        expect("intersecting", view.intersecting(table, &area), &|place| {
            scan::intersects(space, place, &area)
        });
        expect("within", view.within(table, &area), &|place| scan::is_within(space, place, &area));
        expect("containing", view.containing(table, &area), &|place| {
            scan::is_within(space, &area, place)
        });
        expect("at", view.at(table, &point), &|place| {
            scan::intersects(space, place, &(&point).into())
        });
        self.compare_nearest(view, table, rows, &point);
    }

    fn compare_nearest(&mut self, view: &View, table: &SpatialTable, rows: &Rows, point: &[f64]) {
        let space = self.space;
        let mut expected: Vec<f64> =
            rows.values().map(|place| scan::distance(space, point, place)).collect();
        expected.sort_by(f64::total_cmp);
        let wanted = if self.rng.u8(..4) == 0 { usize::MAX } else { 20 };
        let found: Vec<_> = view.nearest(table, point).take(wanted).map(Result::unwrap).collect();

        let keys: std::collections::BTreeSet<_> =
            found.iter().map(|neighbour| neighbour.key()).collect();
        assert_eq!((found.len(), keys.len()), (rows.len().min(wanted), rows.len().min(wanted)));
        assert!(found.is_sorted_by(|a, b| a.distance() <= b.distance()), "from {point:?}");
        for (neighbour, expected) in found.iter().zip(expected) {
            let own = scan::distance(space, point, &rows[neighbour.key()]);
            assert_eq!(neighbour.geometry(), &rows[neighbour.key()]);
            let is_right = scan::is_close(space, neighbour.distance(), own)
                && scan::is_close(space, own, expected);
            assert!(
                is_right,
                "from {point:?}: {neighbour:?}, really at {own:e}, where {expected:e} was due"
            );
        }
        if let Some(radius) = found.get(7).map(|neighbour| neighbour.distance()) {
            let near = view
                .nearest(table, point)
                .take_while(|neighbour| neighbour.as_ref().unwrap().distance() <= radius);
            assert_eq!(view.within_radius(table, point, radius).count(), near.count());
        }
    }
}

pub fn compare_join(view: &View, left: (&SpatialTable, &Rows), right: (&SpatialTable, &Rows)) {
    let pairs = view.join(left.0, right.0).map(Result::unwrap).map(|(a, b)| {
        assert_eq!((a.geometry(), b.geometry()), (&left.1[a.key()], &right.1[b.key()]));
        (a.key().to_vec(), b.key().to_vec())
    });
    let mut found: Vec<_> = pairs.collect();
    found.sort();
    let all = left.1.iter().flat_map(|a| right.1.iter().map(move |b| (a, b)));
    let meeting = all.filter(|(a, b)| scan::intersects(left.0.space(), a.1, b.1));
    assert_eq!(found, meeting.map(|(a, b)| (a.0.clone(), b.0.clone())).collect::<Vec<_>>());
}

pub fn insert(db: &Database, name: &str, space: Space, rows: &Rows) -> SpatialTable {
    let table = db.create_spatial_table(name, space).unwrap();
    db.transact(|tx| rows.iter().try_for_each(|(key, place)| tx.put_at(&table, key, place, key)))
        .unwrap();
    table
}

pub fn bulk_load(db: &Database, name: &str, space: Space, rows: &Rows) -> SpatialTable {
    let mut load = db.bulk_load_spatial(name, space).unwrap();
    rows.iter().rev().for_each(|(key, place)| load.put_at(key, place, key).unwrap());
    load.finish().unwrap()
}

/// Moves, adds, removes and unplaces `count` rows.
pub fn churn(
    world: &mut World,
    tx: &mut buddydb::Transaction,
    table: &SpatialTable,
    rows: &mut Rows,
    count: usize,
) {
    for _ in 0..count {
        let (key, place) =
            (world.rng.u32(..rows.len() as u32 + 50).to_be_bytes().to_vec(), world.place());
        rows.remove(&key);
        match world.rng.u8(..6) {
            0 => tx.put_unplaced(table, &key, "nowhere").unwrap(),
            1 | 2 => tx.delete(table, &key).unwrap(),
            _ => {
                tx.put_at(table, &key, &place, &key).unwrap();
                rows.insert(key, place);
            }
        }
    }
}
