//! Seeded random operations, compared with a `BTreeMap` and a linear scan.

use std::collections::BTreeMap;
use std::ops::{Bound, RangeBounds};

use buddydb::testing::{self, Job};
use buddydb::{AnyTable, Database, Options, Row, Snapshot, Space, SpatialTable, Table, View};
use fastrand::Rng;

use crate::support::{assert_sound, seeds, tiny};

/// Key → point, which is empty in the ordered table, and value.
type Rows = BTreeMap<Vec<u8>, (Vec<f64>, Vec<u8>)>;

#[derive(Clone, Default)]
struct Model {
    ordered: Rows,
    spatial: Rows,
}

#[derive(Clone, Copy, Debug)]
enum Scatter {
    Uniform,
    Sorted,
    Duplicates,
    Extreme,
    Grid,
    Diagonal,
}

const SCATTERS: [Scatter; 6] = [
    Scatter::Uniform,
    Scatter::Sorted,
    Scatter::Duplicates,
    Scatter::Extreme,
    Scatter::Grid,
    Scatter::Diagonal,
];

const EXTREMES: [f64; 9] =
    [f64::MIN, -1e300, -5e-324, -0.0, 5e-324, f64::MIN_POSITIVE, 1.0, 1e39, f64::MAX];

/// Draws keys, values and points.
struct Source {
    rng: Rng,
    scatter: Scatter,
    axes: usize,
    page_bytes: usize,
    key_count: u32,
    drawn: u32,
}

impl Source {
    fn key(&mut self, max_bytes: usize) -> Vec<u8> {
        self.drawn += 1;
        let is_ascending = matches!(self.scatter, Scatter::Sorted) && self.rng.u8(..4) > 0;
        let number = if is_ascending { self.drawn / 2 } else { self.rng.u32(..self.key_count) };
        let digits = number.to_be_bytes();
        match number % 41 {
            0 => vec![0xff; number as usize % 5],
            1 => [&vec![b'p'; max_bytes - 4][..], &digits].concat(),
            2 => [&digits[..], &vec![0; number as usize % (max_bytes - 4)]].concat(),
            _ => digits.to_vec(),
        }
    }

    fn value(&mut self) -> Vec<u8> {
        let most =
            [0, 20, 20, 20, 20, 60, self.page_bytes / 2, 3 * self.page_bytes][self.rng.usize(..8)];
        let mut value = vec![0; self.rng.usize(..=most)];
        self.rng.fill(&mut value);
        value
    }

    fn point(&mut self) -> Vec<f64> {
        let (shared, is_duplicate) = (self.rng.f64(), self.rng.u8(..10) < 8);
        let coordinate = |axis| match self.scatter {
            Scatter::Sorted if axis == 0 => f64::from(self.drawn),
            Scatter::Duplicates if is_duplicate => (shared * 3.0).floor() / 7.0,
            Scatter::Extreme if is_duplicate => {
                Some(f64::from_bits(self.rng.u64(..))).filter(|at| at.is_finite()).unwrap_or(0.0)
            }
            Scatter::Extreme => EXTREMES[self.rng.usize(..EXTREMES.len())],
            Scatter::Grid => f64::from(self.rng.i8(-4..4)),
            Scatter::Diagonal => 1e9 + shared,
            _ => self.rng.f64() * 2.0 - 1.0,
        };
        (0..self.axes).map(coordinate).collect()
    }

    fn bound(&mut self) -> Bound<Vec<u8>> {
        [Bound::Included, Bound::Excluded, |_| Bound::Unbounded][self.rng.usize(..3)](self.key(16))
    }

    /// A window with its corners on rows, where a wrong comparison would show.
    fn window(&mut self, rows: &Rows) -> (Vec<f64>, Vec<f64>) {
        let mut corner = || {
            let key = self.key(16);
            rows.range(key..).next().map_or_else(|| self.point(), |(_, (point, _))| point.clone())
        };
        let (a, b) = (corner(), corner());
        let is_a_point = self.rng.u8(..5) == 0;
        let side = |(a, b): (f64, f64)| match self.rng.u8(..3 + self.axes as u8) {
            _ if is_a_point => (a, a),
            0 => (a, a),
            1 | 2 => (a.min(b), a.max(b)),
            _ => (f64::NEG_INFINITY, f64::INFINITY),
        };
        a.into_iter().zip(b).map(side).unzip()
    }
}

struct Run {
    source: Source,
    options: Options,
    db: Database,
    ordered: Table,
    spatial: SpatialTable,
    model: Model,
    snapshots: Vec<(Snapshot, Model)>,
}

fn plain(row: Row) -> (Vec<u8>, (Vec<f64>, Vec<u8>)) {
    (row.key, (row.geometry.map_or(Vec::new(), |place| place.min().to_vec()), row.value))
}

fn compare_keys(source: &mut Source, view: &View, table: &impl AnyTable, rows: &Rows) {
    let key = source.key(16);
    assert_eq!(view.row(table, &key).unwrap().map(|row| plain(row).1).as_ref(), rows.get(&key));
    assert_eq!(view.get(table, &key).unwrap().as_ref(), rows.get(&key).map(|(_, value)| value));

    let range = (source.bound(), source.bound());
    let mut expected = rows
        .iter()
        .filter(|(key, _)| range.contains(*key))
        .map(|(key, row)| (key.clone(), row.clone()));
    assert_eq!(view.count(table, range.clone()).unwrap(), expected.clone().count() as u64);
    let (mut found, from_the_back) = (view.range(table, range.clone()), source.rng.u8(..3));
    for _ in 0..source.rng.usize(..200) {
        let (found, expected) = if source.rng.u8(..2) < from_the_back {
            (found.next_back(), expected.next_back())
        } else {
            (found.next(), expected.next())
        };
        assert_eq!(found.map(|row| plain(row.unwrap())), expected);
    }

    let prefix = &key[..source.rng.usize(..=key.len())];
    let found = view.prefix(table, prefix).take(50).map(|row| row.unwrap().key);
    assert!(found.eq(rows.keys().filter(|key| key.starts_with(prefix)).take(50).cloned()));

    let (keys, mut cursor) = (rows.keys().collect::<Vec<_>>(), view.cursor(table));
    let mut at = keys.partition_point(|own| **own < key) as isize;
    let mut found = cursor.seek(&key).unwrap().map(|row| row.key().to_vec());
    for _ in 0..20 {
        assert_eq!(found.as_ref(), keys.get(at as usize).copied());
        let forward = source.rng.bool();
        found = if forward { cursor.step() } else { cursor.step_back() }
            .unwrap()
            .map(|row| row.key().to_vec());
        at = (at + if forward { 1 } else { -1 }).clamp(-1, keys.len() as isize);
    }
}

fn compare_window(source: &mut Source, view: &View, table: &SpatialTable, rows: &Rows) {
    let (min, max) = source.window(rows);
    let is_inside = |point: &[f64]| {
        (0..point.len()).all(|axis| min[axis] <= point[axis] && point[axis] <= max[axis])
    };
    let expected = rows
        .iter()
        .filter(|(_, (point, _))| is_inside(point))
        .map(|(key, (point, _))| (&key[..], &point[..]));
    let mut hits: Vec<_> = view.window(table, &min, &max).map(Result::unwrap).collect();
    hits.sort_by(|a, b| a.key().cmp(b.key()));
    let found = hits.iter().map(|hit| (hit.key(), hit.geometry().min()));
    assert_eq!(found.collect::<Vec<_>>(), expected.collect::<Vec<_>>(), "in {min:?} to {max:?}");
    for hit in hits.iter().take(3) {
        assert_eq!(hit.value().unwrap(), rows[hit.key()].1);
    }
}

fn compare(source: &mut Source, view: &View, tables: (&Table, &SpatialTable), model: &Model) {
    compare_keys(source, view, tables.0, &model.ordered);
    compare_keys(source, view, tables.1, &model.spatial);
    compare_window(source, view, tables.1, &model.spatial);
}

impl Run {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let (page_bytes, axes) =
            [(512, 2), (512, 1), (1024, 3), (512, 2), (4096, 16)][seed as usize % 5];
        let mut options = testing::deterministic(tiny(page_bytes), seed);
        if rng.bool() {
            options = testing::spill_bytes(options, 2 << 10);
        }
        let (scatter, key_count) = (SCATTERS[seed as usize % 6], [300, 3000][rng.usize(..2)]);
        println!("seed {seed}: {page_bytes}-byte pages, {axes} axes, {scatter:?}");
        Self::open(
            Source { rng, scatter, axes, page_bytes, key_count, drawn: 0 },
            options,
            Model::default(),
        )
    }

    fn open(source: Source, options: Options, model: Model) -> Self {
        let db = options.create("db").unwrap();
        let ordered = db.create_table("ordered").unwrap();
        let spatial = db.create_spatial_table("spatial", Space::planar(source.axes)).unwrap();
        Self { source, options, db, ordered, spatial, model, snapshots: Vec::new() }
    }

    fn reopen(self) -> Self {
        self.db.close().unwrap();
        Self::open(self.source, self.options, self.model)
    }

    fn transaction(&mut self, delete_percent: u8) {
        let (source, mut tx, mut model) = (&mut self.source, self.db.begin(), self.model.clone());
        let most = [1, 10, 200][source.rng.usize(..3)];
        for _ in 0..source.rng.usize(1..=most) {
            let is_spatial = source.rng.bool();
            let key = source.key(if is_spatial {
                self.spatial.max_key_bytes()
            } else {
                self.ordered.max_key_bytes()
            });
            match (source.rng.u8(..100) < delete_percent, is_spatial) {
                (false, false) => {
                    let value = source.value();
                    tx.put(&self.ordered, &key, &value).unwrap();
                    model.ordered.insert(key, (Vec::new(), value));
                }
                (false, true) => {
                    let unmoved = model
                        .spatial
                        .get(&key)
                        .filter(|_| source.rng.bool())
                        .map(|row| row.0.clone());
                    let (point, value) =
                        (unmoved.unwrap_or_else(|| source.point()), source.value());
                    tx.put_at(&self.spatial, &key, &point, &value).unwrap();
                    model.spatial.insert(key, (point, value));
                }
                (true, false) => {
                    let range = key.clone()
                        ..=model
                            .ordered
                            .range(key..)
                            .take(3)
                            .last()
                            .map_or(Vec::new(), |row| row.0.clone());
                    let before = model.ordered.len();
                    model.ordered.retain(|key, _| !range.contains(key));
                    let removed = before - model.ordered.len();
                    assert_eq!(tx.delete_range(&self.ordered, range).unwrap(), removed as u64);
                }
                (true, true) => {
                    let key =
                        model.spatial.range(key.clone()..).next().map_or(key, |row| row.0.clone());
                    tx.delete(&self.spatial, &key).unwrap();
                    model.spatial.remove(&key);
                }
            }
            if source.rng.u8(..60) == 0 {
                compare(source, &tx, (&self.ordered, &self.spatial), &model);
            }
        }
        if source.rng.u8(..10) > 0 {
            tx.commit().unwrap();
            self.model = model;
        }
    }

    fn step(mut self, delete_percent: u8) -> Self {
        self.transaction(delete_percent);
        let (source, tables) = (&mut self.source, (&self.ordered, &self.spatial));
        compare(source, &self.db.snapshot(), tables, &self.model);
        match source.rng.u8(..40) {
            0 => return self.reopen(),
            1 => assert_sound(&self.db),
            2 | 3 => self.snapshots.push((self.db.snapshot(), self.model.clone())),
            4..=6 if !self.snapshots.is_empty() => {
                drop(self.snapshots.remove(source.rng.usize(..self.snapshots.len())))
            }
            7..=16 => self
                .snapshots
                .iter()
                .for_each(|(snapshot, model)| compare(source, snapshot, tables, model)),
            17..=20 => testing::tidy(&self.db).unwrap(),
            _ => {
                testing::step(&self.db, Job::ALL[source.rng.usize(..Job::ALL.len())]).unwrap();
            }
        }
        self
    }

    /// Deleting everything has to leave each tree one page, and no other page in use.
    fn finish(mut self) {
        let now = self.db.snapshot();
        assert!(
            now.range(&self.ordered, ..)
                .map(|row| plain(row.unwrap()))
                .eq(self.model.ordered.clone())
        );
        assert!(
            now.range(&self.spatial, ..)
                .map(|row| plain(row.unwrap()))
                .eq(self.model.spatial.clone())
        );
        assert_sound(&self.db);
        self.snapshots.clear();
        drop(now);

        let delete_all = |tx: &mut buddydb::Transaction| {
            tx.delete_range(&self.ordered, ..).and(tx.delete_range(&self.spatial, ..))
        };
        self.db.transact(delete_all).unwrap();
        testing::tidy(&self.db).unwrap();
        let report = self.db.check().unwrap();
        assert!(report.is_ok(), "{:#?}", report.problems);
        assert_eq!(report.allocated_pages, 4, "the catalog and three roots: {report:#?}");
    }
}

#[test]
fn random_operations_agree_with_a_map_and_a_linear_scan() {
    for seed in seeds(30) {
        let mut run = Run::new(seed);
        for (steps, delete_percent) in [(120, 10), (40, 80), (40, 30)] {
            run = (0..steps).fold(run, |run, _| run.step(delete_percent));
        }
        run.finish();
    }
}
