//! Threads report a fleet's positions, while another asks which vehicles will reach a zone.
//!
//! ```text
//! cargo run --release --example fleet
//! ```

use std::sync::atomic::{AtomicU32, Ordering};
use std::thread;
use std::time::Duration;

use buddydb::{Database, Durability, Geometry, Motion, MovingTable, Options, Report, Space};

const REPORTERS: u32 = 4;
const VEHICLES_EACH: u32 = 500;
const ROUNDS: u32 = 20;
const ROUND_S: f64 = 30.0;
const LOOK_AHEAD_S: f64 = 300.0;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let directory = tempfile::tempdir()?;
    let db = Options::new().durability(Durability::Written).create(directory.path())?;
    let motion = Motion::new(Space::lon_lat()).with_update_interval(ROUND_S);
    let (db, fleet) = (&db, &db.create_moving_table("fleet", motion)?);
    let round = &AtomicU32::new(0);

    thread::scope(|scope| {
        let reporters: Vec<_> = (0..REPORTERS)
            .map(|number| scope.spawn(move || drive(db, fleet, number, round)))
            .collect();
        while !reporters.iter().all(|reporter| reporter.is_finished()) {
            thread::sleep(Duration::from_millis(50));
            watch(db, fleet, f64::from(round.load(Ordering::Relaxed)) * ROUND_S)?;
        }
        reporters.into_iter().try_for_each(|reporter| reporter.join().expect("no reporter panics"))
    })?;
    Ok(())
}

/// Drives some of the vehicles round Berlin, each on a course that wanders.
fn drive(
    db: &Database,
    fleet: &MovingTable,
    number: u32,
    latest: &AtomicU32,
) -> buddydb::Result<()> {
    let mut rng = fastrand::Rng::with_seed(number.into());
    let mut start = || [13.2 + 0.4 * rng.f64(), 52.4 + 0.2 * rng.f64()];
    let mut vehicles: Vec<_> = (0..VEHICLES_EACH).map(|_| (start(), [0.0; 2])).collect();
    for round in 0..ROUNDS {
        for (position, velocity) in &mut vehicles {
            for axis in 0..2 {
                position[axis] += velocity[axis] * ROUND_S;
                // In degrees a second: 0.0001 is about 11 m/s.
                velocity[axis] = 0.7 * velocity[axis] + 0.0001 * (rng.f64() - 0.5);
            }
        }
        db.transact(|tx| {
            vehicles.iter().enumerate().try_for_each(|(index, (position, velocity))| {
                let report = Report::new(f64::from(round) * ROUND_S, position, velocity);
                tx.report(fleet, format!("van {number}-{index}"), &report, "").map(drop)
            })
        })?;
        latest.fetch_max(round, Ordering::Relaxed);
    }
    Ok(())
}

/// Says who is heading for the Tiergarten.
fn watch(db: &Database, fleet: &MovingTable, now: f64) -> buddydb::Result<()> {
    let (snapshot, zone) = (db.snapshot(), Geometry::rect([13.33, 52.505], [13.38, 52.52]));
    let due: Vec<_> =
        snapshot.window_during(fleet, &zone, now..=now + LOOK_AHEAD_S).collect::<Result<_, _>>()?;
    let (inside, coming): (Vec<_>, Vec<_>) = due.iter().partition(|van| van.time() == now);
    print!(
        "at {now:3} s: {:2} in the zone, {:2} more within five minutes",
        inside.len(),
        coming.len()
    );
    match coming.iter().min_by(|a, b| a.time().total_cmp(&b.time())) {
        Some(next) => {
            println!(
                "; next is {}, in {:.0} s",
                String::from_utf8_lossy(next.key()),
                next.time() - now
            )
        }
        None => println!(),
    }
    Ok(())
}
