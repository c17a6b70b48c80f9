//! Loads points from several threads, reopens the database and queries it.

use std::error::Error;
use std::thread;
use std::time::Instant;

use buddydb::{Database, Space};

const THREADS: u32 = 4;
const COMMITS_PER_THREAD: u32 = 50;
const POINTS_PER_COMMIT: u32 = 1000;

/// Spreads the numbers evenly over the globe, as a sunflower spreads its seeds.
fn place(number: u32) -> [f64; 2] {
    let count = f64::from(THREADS * COMMITS_PER_THREAD * POINTS_PER_COMMIT);
    let longitude = (f64::from(number) * 137.507_764) % 360.0 - 180.0;
    [longitude, (2.0 * f64::from(number) / count - 1.0).asin().to_degrees()]
}

fn load(db: &Database, thread: u32) -> buddydb::Result<()> {
    let buoys = db.create_spatial_table("buoys", Space::lon_lat())?;
    for commit in thread * COMMITS_PER_THREAD..(thread + 1) * COMMITS_PER_THREAD {
        let numbers = commit * POINTS_PER_COMMIT..(commit + 1) * POINTS_PER_COMMIT;
        db.transact(|tx| {
            numbers.clone().try_for_each(|number| {
                tx.put_at(
                    &buoys,
                    format!("buoy-{number:06}"),
                    place(number),
                    format!("laid by crew {thread}"),
                )
            })
        })?;
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let dir = tempfile::tempdir()?;

    let (db, start) = (Database::create(&dir)?, Instant::now());
    thread::scope(|scope| {
        let db = &db;
        let crews: Vec<_> =
            (0..THREADS).map(|thread| scope.spawn(move || load(db, thread))).collect();
        crews.into_iter().try_for_each(|crew| crew.join().expect("a loader panicked"))
    })?;
    println!(
        "{THREADS} threads made {} synced commits in {:.2?}",
        THREADS * COMMITS_PER_THREAD,
        start.elapsed()
    );
    db.close()?;

    let db = Database::open(&dir)?;
    let (buoys, now) = (db.open_spatial_table("buoys")?, db.snapshot());
    println!("reopened: {} buoys", now.count(&buoys, ..)?);

    // West is greater than east, so the window crosses the antimeridian.
    println!("near Fiji:");
    for hit in now.window(&buoys, [179.5, -17.5], [-179.5, -16.5]) {
        let hit = hit?;
        let (key, value) = (String::from_utf8_lossy(hit.key()), String::from_utf8(hit.value()?)?);
        println!("  {key} at {:.3?}, {value}", hit.geometry().min());
    }
    Ok(())
}
