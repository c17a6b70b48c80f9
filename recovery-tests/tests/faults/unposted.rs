//! A crash between a split and its posting leaves a node that only a side link leads to.

use std::collections::BTreeMap;

use buddydb::testing;
use buddydb::vfs::{Call, CallKind, SimDisk};
use buddydb::{Database, Durability, Result, Row, Space, SpatialTable, TreeStats};

use crate::support::*;

const TABLE: &str = "points";
/// How many different splits each test crashes after.
const CRASHES: usize = 3;

type Points = BTreeMap<Vec<u8>, [f64; 2]>;

/// A spatial table has a tree of each kind.
#[derive(Clone, Copy)]
enum Tree {
    Ordered,
    Buddy,
}

#[derive(Clone, Copy)]
enum Level {
    Leaf,
    Index,
}

/// Reaches every record of one tree, and asserts that it found them all.
type Search = fn(&Database, &SpatialTable, &Points);

impl Tree {
    fn stats(self, db: &Database, table: &SpatialTable) -> TreeStats {
        let stats = db.table_stats(table).unwrap();
        match self {
            Self::Ordered => stats.rows,
            Self::Buddy => stats.spatial_index.unwrap(),
        }
    }

    fn searches(self) -> [Search; 3] {
        match self {
            Self::Ordered => [get_each, scan_forward, scan_backward],
            Self::Buddy => [match_each, window_over_all, windows_in_strips],
        }
    }
}

fn get_each(_: &Database, table: &SpatialTable, points: &Points) {
    for key in points.keys() {
        assert_eq!(table.get(key).unwrap().as_ref(), Some(key));
    }
}

fn keys(rows: impl Iterator<Item = Result<Row>>) -> impl Iterator<Item = Vec<u8>> {
    rows.map(|row| row.unwrap().key)
}

fn scan_forward(db: &Database, table: &SpatialTable, points: &Points) {
    assert!(keys(db.snapshot().range(table, ..)).eq(points.keys().cloned()));
}

fn scan_backward(db: &Database, table: &SpatialTable, points: &Points) {
    assert!(keys(db.snapshot().range(table, ..).rev()).eq(points.keys().rev().cloned()));
}

fn match_each(db: &Database, table: &SpatialTable, points: &Points) {
    let now = db.snapshot();
    for (key, point) in points {
        assert!(now.at(table, point).map(|hit| hit.unwrap().key().to_vec()).eq([key.clone()]));
    }
}

fn window_over_all(db: &Database, table: &SpatialTable, points: &Points) {
    windows(db, table, points, 1);
}

fn windows_in_strips(db: &Database, table: &SpatialTable, points: &Points) {
    windows(db, table, points, 13);
}

fn windows(db: &Database, table: &SpatialTable, points: &Points, strips: u32) {
    let (now, mut found) = (db.snapshot(), Vec::new());
    let edge = |strip| f64::from(strip) / f64::from(strips);
    for strip in 0..strips {
        let hits = now.window(table, [edge(strip), 0.0], [edge(strip + 1), 1.0]);
        found.extend(hits.map(|hit| hit.unwrap().key().to_vec()));
    }
    found.sort();
    assert!(found.iter().eq(points.keys()));
}

fn recover(disk: &SimDisk) -> (Database, SpatialTable) {
    let db = roomy_options(&disk.fork()).durability(Durability::Deferred).open(DB).unwrap();
    let table = db.open_spatial_table(TABLE).unwrap();
    (db, table)
}

/// The disk with as little of `write`, the last to its log, as it takes for `has_split` to hold.
fn torn_just_after_split(
    disk: &SimDisk,
    write: &Call,
    has_split: impl Fn(&Database, &SpatialTable) -> bool,
) -> SimDisk {
    let cuts: Vec<u64> = (0..write.length).collect();
    let shortest = cuts.partition_point(|kept| {
        let (db, table) = recover(&torn(disk, write, *kept));
        !has_split(&db, &table)
    });
    torn(disk, write, shortest as u64)
}

/// Inserts points, and crashes just after each of the first few splits at `level` of `tree`.
fn crashes(tree: Tree, level: Level) -> Vec<(SimDisk, Points)> {
    let disk = new_disk(0);
    let db = roomy_options(&disk).durability(Durability::Deferred).create(DB).unwrap();
    let table = db.create_spatial_table(TABLE, Space::planar(2)).unwrap();
    let (mut rng, mut points, mut crashes) = (fastrand::Rng::with_seed(0), Points::new(), vec![]);
    let nodes = |stats: TreeStats| match level {
        Level::Leaf => stats.leaf_pages,
        Level::Index => stats.index_pages,
    };

    while crashes.len() < CRASHES {
        assert!(points.len() < 2000, "too few splits");
        db.checkpoint().unwrap();
        let before = tree.stats(&db, &table);
        let (key, point) = (format!("{:020}", rng.u64(..)), [rng.f64(), rng.f64()]);
        let calls = trace(&disk, || {
            table.put_at(&key, point, &key).unwrap();
            testing::tidy(&db).unwrap();
            db.sync().unwrap();
        });
        points.insert(key.clone().into(), point);

        let now = tree.stats(&db, &table);
        if let [write] = on_log(&calls, CallKind::Write).collect::<Vec<_>>()[..]
            && (nodes(now), now.height) == (nodes(before) + 1, before.height)
        {
            let crashed = torn_just_after_split(&disk, write, |db, table| {
                nodes(tree.stats(db, table)) > nodes(before)
            });
            let mut survivors = points.clone();
            if recover(&crashed).1.get(&key).unwrap().is_none() {
                survivors.remove(key.as_bytes());
            }
            crashes.push((crashed, survivors));
        }
    }
    crashes
}

fn crash_between_split_and_posting(tree: Tree, level: Level) {
    // An index node splits on the way to posting a leaf, whose link is then unposted too.
    let links = match level {
        Level::Leaf => 1,
        Level::Index => 2,
    };
    for (disk, points) in crashes(tree, level) {
        assert_sound(&recover(&disk).0);
        let recover = || {
            let (db, table) = recover(&disk);
            testing::tidy(&db).unwrap();
            assert_eq!(tree.stats(&db, &table).unposted_links, links, "recovery posts nothing");
            (db, table)
        };

        for search in tree.searches() {
            let (db, table) = recover();
            search(&db, &table, &points);
            assert_eq!(tree.stats(&db, &table).unposted_links, links, "a reader changes nothing");
            // A scan goes from leaf to leaf, and need not meet a link in the index.
            if matches!((tree, level), (Tree::Ordered, Level::Index)) {
                get_each(&db, &table, &points);
            }
            testing::tidy(&db).unwrap();
            assert_eq!(tree.stats(&db, &table).unposted_links, 0, "a reader schedules the posting");
            search(&db, &table, &points);
            assert_sound(&db);
        }

        let (db, table) = recover();
        points.keys().for_each(|key| table.delete(key).unwrap());
        assert_eq!(tree.stats(&db, &table).unposted_links, 0, "a writer posts the link");
        assert_sound(&db);
    }
}

#[test]
fn an_unposted_ordered_leaf_is_found_and_then_posted() {
    crash_between_split_and_posting(Tree::Ordered, Level::Leaf);
}

#[test]
fn an_unposted_ordered_index_node_is_found_and_then_posted() {
    crash_between_split_and_posting(Tree::Ordered, Level::Index);
}

#[test]
fn an_unposted_buddy_leaf_is_found_and_then_posted() {
    crash_between_split_and_posting(Tree::Buddy, Level::Leaf);
}

#[test]
fn an_unposted_buddy_index_node_is_found_and_then_posted() {
    crash_between_split_and_posting(Tree::Buddy, Level::Index);
}
