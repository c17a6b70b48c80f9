//! Silent objects are carried over to the present, while they report and are looked for.

use buddydb::vfs::MemoryVfs;
use buddydb::{Database, Error, Geometry, MovingTable, Report, Space, testing};
use fastrand::Rng;

use crate::sample::{Crew, PATH, assert_sound, options, sample};

const OBJECTS: u8 = 40;
/// So few that the others outvote them on what the present is.
const SILENT: u8 = 12;
const PRESENT: f64 = 1e6;

fn report(table: &MovingTable, object: u8, time: f64, rng: &mut Rng) {
    let report = Report::new(time, [rng.f64(), rng.f64()], [rng.f64(), rng.f64()]);
    table.report([object; 12], &report, "").unwrap();
}

fn assert_each_object_once(db: &Database, table: &MovingTable) {
    let (now, everywhere) = (db.snapshot(), Geometry::rect([-1e9; 2], [1e9; 2]));
    let sightings = now.window_at(table, everywhere, PRESENT);
    let mut objects: Vec<_> = sightings.map(|sighting| sighting.unwrap().key()[0]).collect();
    objects.sort_unstable();
    assert_eq!(objects, Vec::from_iter(0..OBJECTS));
}

#[test]
fn carrying_objects_over_undoes_no_report() {
    sample(30, |rng| {
        let db = options(rng, MemoryVfs::new()).page_bytes(2048).create(PATH).unwrap();
        let table = db.create_moving_table("fleet", Space::planar(2)).unwrap();
        for object in 0..OBJECTS {
            report(&table, object, if object < SILENT { 0.0 } else { PRESENT }, rng);
        }
        let mut crew = Crew::new(&(db.clone(), table.clone()), rng);
        crew.start(SILENT / 2, |(_, table), rng, object| report(table, object, PRESENT, rng));
        crew.start(6, |(_, table), _, _| {
            let outcome = testing::carry_over(table).unwrap().commit();
            assert!(matches!(outcome, Ok(()) | Err(Error::Conflict)), "{outcome:?}");
        });
        crew.start(8, |(db, table), _, _| assert_each_object_once(db, table));
        crew.join();

        for object in 0..SILENT {
            let last = db.snapshot().last_report(&table, [object; 12]).unwrap().unwrap();
            assert_eq!(last.time(), if object < SILENT / 2 { PRESENT } else { 0.0 });
        }
        assert_each_object_once(&db, &table);
        assert_sound(&db);
    });
}
