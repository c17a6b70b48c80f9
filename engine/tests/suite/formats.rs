//! Databases that earlier releases wrote still open, whole.
//!
//! `tests/formats/N` has two of format version N, with every kind of table. They are never written
//! again, and neither is what they are expected to hold. For a new version:
//!
//! ```text
//! BUDDYDB_FORMAT=N cargo test -p buddydb --test suite -- --ignored write_the_samples
//! ```

use std::fs;
use std::path::{Path, PathBuf};

use buddydb::testing::{self, SteppedCommit};
use buddydb::vfs::{Crash, SimDisk};
use buddydb::{Database, Geometry, Motion, Options, Report, Space};

use crate::support::assert_sound;

const VERSIONS: [&str; 1] = ["1"];
const ROWS: u32 = 120;

const SPACES: [(&str, Space); 5] = [
    ("points", Space::planar(3)),
    ("globe", Space::lon_lat()),
    ("boxes", Space::planar(2).boxes()),
    ("transformed", Space::planar(2).boxes_by_transformation()),
    ("globe boxes", Space::lon_lat().boxes()),
];
const MOTIONS: [(&str, Motion); 2] = [
    ("ships", Motion::new(Space::lon_lat())),
    ("drones", Motion::new(Space::planar(3)).with_update_interval(50.0)),
];

fn samples(version: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats").join(version)
}

fn key(number: u32) -> String {
    format!("row {number:03}")
}

fn value(number: u32) -> Vec<u8> {
    let length = if number == 7 { 5000 } else { number % 9 };
    (0..length).map(|at| (at + number) as u8).collect()
}

/// Half of the rows share one point, so that the hash axis is cut too.
fn point(number: u32, axes: usize) -> Vec<f64> {
    let number = if number.is_multiple_of(2) { 0 } else { number };
    [(number * 37) % 360, (number * 11) % 80, number].map(|at| f64::from(at) / 2.0)[..axes].to_vec()
}

fn place(number: u32, space: Space) -> Geometry {
    let min = point(number, space.axes());
    match (space.holds_boxes(), space.is_lon_lat() && min[0] > 150.0) {
        (false, _) => min.into(),
        (true, false) => Geometry::rect(&min, [min[0] + 1.5, min[1] + 0.1]),
        (true, true) => Geometry::rect(&min, [-170.1, min[1] + 0.1]),
    }
}

fn report(number: u32, axes: usize) -> Report {
    Report::new(1.79e9 + f64::from(number) * 3.0, point(number, axes), &[0.125, -0.01, 1.0][..axes])
}

fn assert_holds_every_row(db: &Database) {
    assert_sound(db);
    let now = db.snapshot();
    assert_eq!(now.tables().unwrap().len(), 2 + SPACES.len() + MOTIONS.len());
    let rows = |number| (key(number).into_bytes(), value(number));
    let ordered = now.open_table("ordered").unwrap();
    assert!(
        now.range(&ordered, ..)
            .map(Result::unwrap)
            .map(|row| (row.key, row.value))
            .eq((0..ROWS).map(rows))
    );
    assert_eq!(now.count(&now.open_table("emptied").unwrap(), ..).unwrap(), 0);

    for (name, space) in SPACES {
        let table = now.open_spatial_table(name).unwrap();
        assert_eq!((table.space(), now.count(&table, ..).unwrap()), (space, u64::from(ROWS) + 1));
        assert_eq!(now.row(&table, "nowhere").unwrap().unwrap().geometry, None);
        for number in 0..ROWS {
            let mut hits = now.intersecting(&table, place(number, space)).map(Result::unwrap);
            let hit = hits.find(|hit| hit.key() == key(number).as_bytes()).unwrap();
            assert_eq!(
                (hit.geometry(), hit.value().unwrap()),
                (&place(number, space), value(number))
            );
        }
    }
    for (name, motion) in MOTIONS {
        let table = now.open_moving_table(name).unwrap();
        assert_eq!((table.motion(), now.count(&table, ..).unwrap()), (motion, ROWS.into()));
        for (number, report) in
            (0..ROWS).map(|number| (number, report(number, motion.space().axes())))
        {
            let mut found =
                now.window_at(&table, report.position(), report.time()).map(Result::unwrap);
            let found = found.find(|found| found.key() == key(number).as_bytes()).unwrap();
            assert_eq!((found.report(), found.value().unwrap()), (report, value(number)));
        }
    }
}

#[test]
fn the_samples_of_every_format_version_open_whole_and_take_writes() {
    for (version, state) in
        VERSIONS.into_iter().flat_map(|version| [(version, "closed"), (version, "crashed")])
    {
        let directory = tempfile::tempdir().unwrap();
        for file in fs::read_dir(samples(version).join(state)).unwrap().map(Result::unwrap) {
            fs::write(directory.path().join(file.file_name()), fs::read(file.path()).unwrap())
                .unwrap();
        }
        assert_holds_every_row(&Options::new().read_only(true).open(&directory).unwrap());

        let db = Database::open(&directory).unwrap();
        let undone = db.recovery().map(|recovery| recovery.undone_commits);
        assert_eq!(undone, (state == "crashed").then_some(1));
        let table = db.open_spatial_table("globe").unwrap();
        db.transact(|tx| {
            (0..ROWS).try_for_each(|n| tx.put_at(&table, key(n), point(n, 2), value(n)))
        })
        .unwrap();
        db.close().unwrap();
        assert_holds_every_row(&Database::open(&directory).unwrap());
    }
}

fn fill(db: &Database) -> buddydb::Result<()> {
    let (name, space) = SPACES[0];
    let mut load = db.bulk_load_spatial(name, space)?;
    (0..ROWS)
        .try_for_each(|number| load.put_at(key(number), place(number, space), value(number)))?;
    load.finish()?.put_at("gone", place(1, space), "")?;
    db.checkpoint()?;

    let (ordered, emptied) = (db.create_table("ordered")?, db.create_table("emptied")?);
    db.create_table("dropped")?.put("large", value(7))?;
    db.drop_table("dropped")?;
    // Each row is written twice, so that the log has overwrites, ghosts and their purging.
    for shift in [13, 0] {
        let mut tx = db.begin();
        for (number, other) in (0..ROWS).map(|number| (number, number + shift)) {
            tx.put(&ordered, key(number), value(other))?;
            tx.put(&emptied, key(number), [0; 30])?;
            for (name, space) in SPACES {
                let table = tx.create_spatial_table(name, space)?;
                tx.put_at(&table, key(number), place(other, space), value(number))?;
                tx.put_unplaced(&table, "nowhere", "")?;
                tx.delete(&table, "gone")?;
            }
            for (name, motion) in MOTIONS {
                let table = tx.create_moving_table(name, motion)?;
                tx.report(
                    &table,
                    key(number),
                    &report(number, motion.space().axes()),
                    value(number),
                )?;
            }
        }
        tx.commit()?;
    }
    db.transact(|tx| tx.delete_range(&emptied, ..))?;
    testing::tidy(db)
}

#[test]
#[ignore = "run once for each new format version"]
fn write_the_samples() {
    let samples = samples(&std::env::var("BUDDYDB_FORMAT").unwrap());
    let save = |disk: &SimDisk, state: &str| {
        fs::create_dir_all(&samples).and_then(|()| fs::create_dir(samples.join(state))).unwrap();
        for file in disk.files() {
            fs::write(
                samples.join(state).join(file.file_name().unwrap()),
                disk.contents(&file).unwrap(),
            )
            .unwrap();
        }
    };
    let disk = SimDisk::new(0);
    let options = testing::deterministic(Options::new().page_bytes(2048), 0x0123_4567_89ab_cdef);
    let db = options.clone().vfs(disk.clone()).create("db").unwrap();
    fill(&db).unwrap();

    let (ordered, mut unfinished) = (db.open_table("ordered").unwrap(), db.begin());
    (0..ROWS).try_for_each(|number| unfinished.put(&ordered, key(2 * number), "undone")).unwrap();
    let mut commit = SteppedCommit::new(unfinished).unwrap();
    (0..3).for_each(|_| _ = commit.step(ROWS as usize * 3 / 4).unwrap());
    db.sync().unwrap();
    let crashed = disk.fork();
    crashed.crash(Crash::Kill);
    crashed.restart();
    save(&crashed, "crashed");

    options.vfs(crashed.clone()).open("db").and_then(Database::close).unwrap();
    save(&crashed, "closed");
}
