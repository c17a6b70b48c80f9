//! Queries while the tree is split and consolidated under them.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};

use buddydb::{Database, Space, SpatialTable, testing};

use crate::scan::{self, Rows};
use crate::world::{SCATTERS, World, assert_sound, compare_join, insert, small_options, spaces};

const SPACES: [Space; 3] =
    [Space::planar(2), Space::planar(2).boxes(), Space::lon_lat().boxes_by_transformation()];

/// Adds rows among the others, which splits nodes, and removes them again, which leaves ghosts.
fn add_and_remove(db: &Database, table: &SpatialTable, world: &mut World, count: u32) {
    let rows: Vec<_> =
        (0..count).map(|_| (format!("x{}", world.rng.u32(..)), world.place())).collect();
    db.transact(|tx| rows.iter().try_for_each(|(key, place)| tx.put_at(table, key, place, "")))
        .unwrap();
    db.transact(|tx| rows.iter().try_for_each(|(key, _)| tx.delete(table, key))).unwrap();
}

#[test]
fn a_paused_query_meets_each_row_once_while_its_nodes_split_and_die() {
    for (space, seed) in SPACES.into_iter().cycle().zip(0..9) {
        let mut world = World::new(seed, space, SCATTERS[0]);
        let db = testing::deterministic(small_options(space), seed).create("db").unwrap();
        let rows = world.rows(120);
        let table = insert(&db, "t", space, &rows);
        // These ghosts are older than the snapshot, so their leaves can be consolidated under it.
        let holding_them = db.snapshot();
        add_and_remove(&db, &table, &mut world, 600);
        let now = db.snapshot();
        drop(holding_them);

        let (everywhere, point) = (([f64::NEG_INFINITY; 2], [f64::INFINITY; 2]), world.point());
        let (mut hits, mut neighbours) =
            (now.window(&table, everywhere.0, everywhere.1), now.nearest(&table, &point));
        let mut pairs = now.join(&table, &table);
        let (mut hit_keys, mut near, mut pair_keys) = (Vec::new(), Vec::new(), Vec::new());
        let key_pair =
            |(a, b): (buddydb::Hit<'_>, buddydb::Hit<'_>)| (a.key().to_vec(), b.key().to_vec());
        for _ in 0..rows.len() {
            hit_keys.push(hits.next().unwrap().unwrap().key().to_vec());
            near.push(neighbours.next().unwrap().unwrap());
            pair_keys.push(key_pair(pairs.next().unwrap().unwrap()));
            (0..5).for_each(|_| _ = testing::step(&db, testing::Job::Tidy).unwrap());
            add_and_remove(&db, &table, &mut world, 3);
        }
        assert!(hits.next().is_none() && neighbours.next().is_none());
        pair_keys.extend(pairs.map(Result::unwrap).map(key_pair));

        hit_keys.sort();
        assert!(hit_keys.iter().eq(rows.keys()));
        assert!(
            near.iter()
                .map(|found| found.key())
                .collect::<BTreeSet<_>>()
                .into_iter()
                .eq(rows.keys())
        );
        assert!(near.is_sorted_by(|a, b| a.distance() <= b.distance()));
        let all = rows.iter().flat_map(|a| rows.iter().map(move |b| (a, b)));
        pair_keys.sort();
        let meeting = all.filter(|(a, b)| scan::intersects(space, a.1, b.1));
        assert_eq!(pair_keys, meeting.map(|(a, b)| (a.0.clone(), b.0.clone())).collect::<Vec<_>>());
    }
}

#[test]
fn every_query_agrees_with_a_scan_while_other_threads_restructure() {
    let worlds = spaces().into_iter().flat_map(|space| SCATTERS.map(|scatter| (space, scatter)));
    for ((space, scatter), seed) in worlds.zip(0..) {
        let db = small_options(space).create("db").unwrap();
        let mut world = World::new(seed, space, scatter);
        let (table, done) = (insert(&db, "t", space, &world.rows(60)), AtomicBool::new(false));
        std::thread::scope(|scope| {
            let (db, table, done) = (&db, &table, &done);
            let writers = [1, 2].map(|writer| {
                let mut world = World::new(100 * writer + seed, space, scatter);
                scope
                    .spawn(move || (0..15).for_each(|_| add_and_remove(db, table, &mut world, 100)))
            });
            scope.spawn(move || {
                let outcomes = writers.map(|writer| writer.join());
                done.store(true, Ordering::Release);
                assert!(outcomes.iter().all(Result::is_ok));
            });
            loop {
                let (is_last, now) = (done.load(Ordering::Acquire), db.snapshot());
                let rows: Rows = now
                    .range(table, ..)
                    .map(Result::unwrap)
                    .map(|row| (row.key, row.geometry.unwrap()))
                    .collect();
                world.compare(&now, table, &rows);
                compare_join(&now, (table, &rows), (table, &rows));
                if is_last {
                    break;
                }
            }
        });
        assert_sound(&db);
    }
}
