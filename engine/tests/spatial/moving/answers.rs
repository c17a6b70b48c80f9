//! Every query agrees with a linear scan.

use std::sync::atomic::{AtomicU64, Ordering};

use buddydb::{Geometry, Motion, Report, Space};
use fastrand::Rng;

use super::fleet::Fleet;
use super::{INTERVAL, START, options, with_table};
use crate::world::assert_sound;

const SPACES: [Space; 3] = [Space::planar(2), Space::planar(3), Space::lon_lat()];

#[test]
fn queries_agree_with_a_scan_across_rotations_gaps_and_silences() {
    for (space, seed) in SPACES.into_iter().zip(0..) {
        let ((db, table), mut rng) = (with_table(space), Rng::with_seed(seed));
        let (mut fleet, mut now, mut found) = (Fleet::new(space), START, 0);
        let mut earlier = Vec::new();
        for round in 0..120 {
            now += if round % 40 == 39 { 500.0 * INTERVAL } else { INTERVAL / 4.0 };
            let mut tx = db.begin();
            for _ in 0..100 {
                // After the first rounds, half of the objects are silent.
                let key = rng.u16(..if round < 15 { 800 } else { 400 }).to_be_bytes();
                let late = if rng.u8(..10) == 0 { rng.f64() * 5.0 * INTERVAL } else { 0.0 };
                let report = fleet.new_report(&mut rng, now - late);
                if rng.u8(..30) == 0 {
                    tx.delete(&table, key).unwrap();
                    fleet.reports.remove(&key[..]);
                } else {
                    let outcome = tx.report(&table, key, &report, key).unwrap();
                    assert_eq!(outcome, fleet.report(&key, &report));
                }
            }
            if round % 10 == 0 {
                found += fleet.assert_is_seen_by(&tx, &table, &mut rng, now);
            }
            tx.commit().unwrap();
            found += fleet.assert_is_seen_by(&db.snapshot(), &table, &mut rng, now);
            if round % 25 == 12 {
                earlier.push((db.snapshot(), fleet.clone(), now));
            }
            if round == 70 {
                db.repack("fleet").unwrap();
            }
            if round % 50 == 49 {
                for (snapshot, fleet, then) in earlier.drain(..) {
                    found += fleet.assert_is_seen_by(&snapshot, &table, &mut rng, then);
                }
                assert_sound(&db);
            }
        }
        assert!(found > 2000, "the windows found only {found} objects");
        assert!(fleet.reports.keys().all(|key| table.get(key).unwrap().as_ref() == Some(key)));
    }
}

#[test]
fn extreme_speeds_positions_and_times_lose_no_object() {
    let sizes = [0.0, 5e-324, 1e-20, 1.0, 3.0, 1e17, 1e30, 1e40, 1e300, f64::MAX];
    for (space, seed) in SPACES.into_iter().zip(0..) {
        let ((db, table), mut rng) = (with_table(space), Rng::with_seed(seed));
        let draw = |rng: &mut Rng, most: f64| {
            (sizes[rng.usize(..10)] * (0.5 + rng.f64())).min(most) * [1.0, -1.0][rng.usize(..2)]
        };
        let (mut fleet, reach) =
            (Fleet::new(space), if space.is_lon_lat() { 90.0 } else { f64::MAX });
        let point =
            |rng: &mut Rng, most| (0..space.axes()).map(|_| draw(rng, most)).collect::<Vec<_>>();
        for key in (0..1500_u16).map(u16::to_be_bytes) {
            let report = Report::new(
                draw(&mut rng, 1e30),
                point(&mut rng, reach),
                point(&mut rng, f64::MAX),
            );
            assert_eq!(table.report(key, &report, "").unwrap(), fleet.report(&key, &report));
        }
        assert_sound(&db);

        let now = db.snapshot();
        for report in fleet.reports.values().step_by(5) {
            // A box of no size, exactly on the object.
            let time = if rng.bool() { report.time() } else { draw(&mut rng, 1e30) };
            let spot = Geometry::from(fleet.position(report, time));
            assert!(fleet.assert_window(&now, &table, &spot, time) > 0);
            let ever = now.window_during(&table, &spot, time..=f64::INFINITY).map(Result::unwrap);
            assert!(ever.into_iter().any(|sighting| sighting.report() == *report));
            fleet.assert_nearest(&now, &table, spot.min(), time, 3);
        }
    }
}

#[test]
fn each_window_finds_each_object_once_while_threads_report() {
    const THREADS: u16 = 4;
    const OBJECTS: u16 = 600;
    let db = options().in_memory().unwrap();
    let motion = Motion::new(Space::lon_lat()).with_update_interval(INTERVAL);
    let (table, clock) = (db.create_moving_table("fleet", motion).unwrap(), AtomicU64::new(0));
    let time = |tick: u64| START + tick as f64 / 16.0;

    let report = |seed: u16| {
        let (mut fleet, mut rng) = (Fleet::new(motion.space()), Rng::with_seed(seed.into()));
        for round in 0..2500 {
            let key = rng.u16(..if round < 300 { OBJECTS } else { OBJECTS / 2 }).to_be_bytes();
            let report = fleet.new_report(&mut rng, time(clock.fetch_add(1, Ordering::Relaxed)));
            table.report(key, &report, "").unwrap();
            fleet.report(&key, &report);
        }
        fleet
    };
    let mut rng = Rng::with_seed(9);
    let mut latest = Fleet::new(motion.space());
    std::thread::scope(|scope| {
        let reporters: Vec<_> =
            (0..THREADS).map(|seed| scope.spawn(move || report(seed))).collect();
        while !reporters.iter().all(|reporter| reporter.is_finished()) {
            let (now, mut seen) = (db.snapshot(), Fleet::new(motion.space()));
            let rows = now.range(&table, ..).map(Result::unwrap);
            seen.reports.extend(rows.map(|row| (row.key, row.report.unwrap())));
            seen.assert_is_seen_by(&now, &table, &mut rng, time(clock.load(Ordering::Relaxed)));
        }
        for fleet in reporters.into_iter().map(|reporter| reporter.join().unwrap()) {
            fleet.reports.iter().for_each(|(key, report)| _ = latest.report(key, report));
        }
    });
    let now = db.snapshot();
    assert!(
        latest
            .reports
            .iter()
            .all(|(key, last)| now.last_report(&table, key).unwrap().as_ref() == Some(last))
    );
    latest.assert_is_seen_by(&now, &table, &mut rng, time(clock.into_inner()));
    assert_sound(&db);
}

#[test]
fn an_interval_finds_whoever_one_of_its_instants_finds() {
    for (space, seed) in SPACES.into_iter().zip(0..) {
        let ((db, table), mut rng) = (with_table(space), Rng::with_seed(seed));
        for key in (0..500_u16).map(u16::to_be_bytes) {
            let mut draw =
                |size: f64| (0..space.axes()).map(|_| (rng.f64() - 0.5) * size).collect::<Vec<_>>();
            let report = Report::new(START + draw(100.0)[0], draw(170.0), draw(3.0));
            table.report(key, &report, "").unwrap();

            let (now, time) = (db.snapshot(), START + rng.f64() * 300.0);
            let spot = now.position_at(&table, key, time).unwrap().unwrap();
            let mut found = now.window_during(&table, spot, time - 7.0..=time + 11.0);
            assert!(found.any(|sighting| sighting.unwrap().key() == key), "{report:?} at {time}");
        }
    }
}
