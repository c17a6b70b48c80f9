//! What is refused gets an error that names the cause, and changes nothing.

use std::fmt::Debug;
use std::fs;

use buddydb::{Database, Error, GeometryError, Options, Result, Space, Transaction};

use crate::support::{assert_fails, assert_sound, contents, tiny, with_table};

const NAN: f64 = f64::NAN;
const INFINITY: f64 = f64::INFINITY;

/// Asserts that `attempt` fails with `message`, and that its transaction goes on as if it had not
/// been made. The tables are "ordered", "plane" and "globe".
#[track_caller]
fn refused<T: Debug>(message: &str, attempt: impl FnOnce(&mut Transaction) -> Result<T>) -> Error {
    let db = tiny(4096).create("db").unwrap();
    db.create_table("ordered").unwrap().put("key", "old").unwrap();
    for (name, space) in [("plane", Space::planar(2)), ("globe", Space::lon_lat())] {
        db.create_spatial_table(name, space).unwrap().put_at("key", [1.0, 2.0], "old").unwrap();
    }
    let (before, mut tx) = (contents(&db.snapshot()), db.begin());
    let error = attempt(&mut tx).unwrap_err();
    assert_eq!(error.to_string(), message);
    assert_eq!(contents(&tx), before);
    tx.put(&db.open_table("ordered").unwrap(), "key", "old").and(tx.commit()).unwrap();
    assert_eq!(contents(&db.snapshot()), before);
    assert_sound(&db);
    error
}

#[track_caller]
fn geometry(error: Error) -> GeometryError {
    let Error::Geometry(error) = error else { panic!("{error:?} is not about geometry") };
    error
}

#[track_caller]
fn refused_window(table: &str, min: &[f64], max: &[f64], message: &str) -> GeometryError {
    geometry(refused(message, |tx| {
        let table = tx.open_spatial_table(table)?;
        let mut hits = tx.window(&table, min, max);
        let first = hits.next().unwrap().map(drop);
        assert!(hits.next().is_none());
        first
    }))
}

/// A point that cannot be stored cannot be looked for either.
#[track_caller]
fn refused_point(table: &str, point: &[f64], message: &str) -> GeometryError {
    refused_window(table, point, point, message);
    geometry(refused(message, |tx| tx.put_at(&tx.open_spatial_table(table)?, "key", point, "new")))
}

#[test]
fn a_coordinate_that_is_not_finite_is_refused() {
    for table in ["plane", "globe"] {
        for bad in [NAN, INFINITY, -INFINITY] {
            let message = format!("the coordinate on axis 1 is {bad}, but must be finite");
            let error = refused_point(table, &[0.0, bad], &message);
            assert!(matches!(error, GeometryError::NotFinite { axis: 1, .. }));
        }
    }
}

#[test]
fn the_wrong_number_of_axes_is_refused() {
    for given in [0, 1, 3, 17] {
        let message = format!("wrong number of coordinates: the table's axes take 2, not {given}");
        let error = refused_point("plane", &vec![0.0; given], &message);
        assert!(matches!(error, GeometryError::WrongAxes { expected: 2, .. }));
        refused_window("globe", &[0.0, 0.0], &vec![0.0; given], &message);
    }
}

#[test]
fn an_inverted_box_is_refused_unless_it_crosses_the_antimeridian() {
    let message =
        |axis| format!("the box is inverted on axis {axis}: its minimum 2 is above its maximum 1");
    let error = refused_window("plane", &[2.0, 0.0], &[1.0, 0.0], &message(0));
    assert!(matches!(error, GeometryError::Inverted { axis: 0, .. }));
    refused_window("globe", &[2.0, 2.0], &[1.0, 1.0], &message(1));
}

#[test]
fn a_place_off_the_globe_is_refused() {
    for sign in [1.0, -1.0] {
        let (longitude, latitude) = (sign * 180f64.next_up(), sign * 90f64.next_up());
        let error = refused_point(
            "globe",
            &[longitude, 0.0],
            &format!("longitude {longitude} is beyond ±180"),
        );
        assert_eq!(error, GeometryError::Longitude(longitude));
        let error =
            refused_point("globe", &[0.0, latitude], &format!("latitude {latitude} is beyond ±90"));
        assert_eq!(error, GeometryError::Latitude(latitude));
    }
}

#[test]
fn a_space_with_no_axis_or_too_many_is_refused() {
    for axes in [0, 17, 258, usize::MAX] {
        let message = format!("a space has from 1 to 16 axes at this page size, not {axes}");
        let error = refused(&message, |tx| tx.create_spatial_table("new", Space::planar(axes)));
        assert!(matches!(geometry(error), GeometryError::UnsupportedAxes { limit: 16, .. }));
    }
}

#[test]
fn a_tiny_page_states_how_many_axes_it_takes_and_takes_them() {
    let db = tiny(512).create("db").unwrap();
    let error = geometry(db.create_spatial_table("points", Space::planar(16)).unwrap_err());
    let GeometryError::UnsupportedAxes { limit, .. } = error else { panic!("{error:?}") };
    assert_fails!(db.create_spatial_table("points", Space::planar(limit + 1)), Error::Geometry(_));
    let (table, mut rng) = (
        db.create_spatial_table("points", Space::planar(limit)).unwrap(),
        fastrand::Rng::with_seed(1),
    );
    for row in 0..=255 {
        let point: Vec<_> = (0..limit).map(|_| rng.f64()).collect();
        table.put_at(vec![row; table.max_key_bytes()], point, "").unwrap();
    }
    assert_eq!(db.snapshot().window(&table, vec![0.0; limit], vec![1.0; limit]).count(), 256);
    assert_sound(&db);
}

#[test]
fn every_page_size_takes_or_refuses_every_space() {
    let bases = (0..=17).map(Space::planar).chain([Space::lon_lat()]);
    let spaces = bases.flat_map(|base| [base, base.boxes(), base.boxes_by_transformation()]);
    for page_bytes in [512, 1024, 2048] {
        let db = tiny(page_bytes).create("db").unwrap();
        for space in spaces.clone() {
            let spatial = db.begin().create_spatial_table("new", space).map(drop);
            let moving = db.begin().create_moving_table("new", space).map(drop);
            for outcome in [spatial, moving] {
                assert!(matches!(outcome, Ok(()) | Err(Error::Geometry(_))), "{outcome:?}");
            }
        }
    }
}

#[test]
fn a_total_is_never_made_of_an_error() {
    let message = "the radius is -1, but must be zero or more";
    refused(message, |tx| {
        tx.within_radius(&tx.open_spatial_table("plane")?, [0.0, 0.0], -1.0).total()
    });
    let message = "a table on 2 planar axes cannot be joined with one on longitude/latitude";
    refused(message, |tx| {
        tx.join(&tx.open_spatial_table("plane")?, &tx.open_spatial_table("globe")?).total()
    });
}

#[test]
fn a_table_opened_as_the_wrong_kind_is_refused() {
    let plane = r#"table "plane" is a spatial table on 2 planar axes, not"#;
    let ordered = r#"table "ordered" is an ordered table, not a spatial table"#;
    let create = |name, space| move |tx: &mut Transaction| tx.create_spatial_table(name, space);
    for error in [
        refused(&format!("{plane} an ordered table"), |tx| tx.open_table("plane")),
        refused(&format!("{plane} an ordered table"), |tx| tx.create_table("plane")),
        refused(
            &format!("{plane} a spatial table on 3 planar axes"),
            create("plane", Space::planar(3)),
        ),
        refused(
            &format!("{plane} a spatial table on longitude/latitude"),
            create("plane", Space::lon_lat()),
        ),
        refused(ordered, |tx| tx.open_spatial_table("ordered")),
        refused(&format!("{ordered} on 1 planar axis"), create("ordered", Space::planar(1))),
    ] {
        assert!(matches!(error, Error::WrongKind { .. }));
    }
}

#[test]
fn a_name_that_is_missing_taken_empty_or_too_long_is_refused() {
    let missing = r#"there is no table named "none""#;
    refused(missing, |tx| tx.open_table("none"));
    refused(missing, |tx| tx.open_spatial_table("none"));
    refused(missing, |tx| tx.rename_table("none", "new"));
    refused(missing, |tx| tx.drop_table("none"));
    refused(r#"there is already a table named "globe""#, |tx| tx.rename_table("plane", "globe"));
    for bytes in [0, 256, 70_000] {
        let (name, message) =
            ("n".repeat(bytes), format!("a table's name takes from 1 to 255 bytes, not {bytes}"));
        refused(&message, |tx| tx.create_table(&name));
        refused(&message, |tx| tx.rename_table("plane", &name));
    }
}

#[test]
fn a_key_one_byte_over_the_stated_limit_is_refused() {
    let (db, ordered) = with_table(tiny(4096));
    let plane = db.create_spatial_table("plane", Space::planar(2)).unwrap();
    let message = |limit| format!("the key is {} bytes long, but the limit is {limit}", limit + 1);
    let limit = ordered.max_key_bytes();
    refused(&message(limit), |tx| tx.put(&tx.open_table("ordered")?, vec![0; limit + 1], ""));
    let limit = plane.max_key_bytes();
    refused(&message(limit), |tx| {
        tx.put_at(&tx.open_spatial_table("plane")?, vec![0; limit + 1], [0.0, 0.0], "")
    });
}

#[test]
fn a_value_over_a_gibibyte_is_refused() {
    // Zeroed memory that is never touched costs nothing.
    let value = vec![0; (1 << 30) + 1];
    let message = "the value is 1073741825 bytes long, but the limit is 1073741824";
    refused(message, |tx| tx.put(&tx.open_table("ordered")?, "key", &value));
}

#[test]
fn a_table_of_another_database_is_refused() {
    let (_other, foreign) = with_table(tiny(4096));
    let message = r#"table "table" was opened in another database"#;
    refused(message, |tx| tx.put(&foreign, "key", "new"));
    refused(message, |tx| tx.delete_range(&foreign, ..));
    refused(message, |tx| tx.get(&foreign, "key"));
    refused(message, |tx| tx.first(&foreign));
}

#[test]
fn an_option_that_cannot_work_is_refused_before_anything_is_created() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("db");
    for page_bytes in [0, 256, 1000, 65_536] {
        let outcome = Options::new().page_bytes(page_bytes).create(&path);
        assert_fails!(outcome, Error::InvalidOption { option: "page_bytes", .. });
    }
    assert_fails!(
        Options::new().max_attempts(0).create(&path),
        Error::InvalidOption { option: "max_attempts", .. }
    );
    assert!(!path.exists());
}

#[test]
fn options_at_their_extremes_work() {
    for options in [
        tiny(512).cache_bytes(0).checkpoint_bytes(0).sync_interval(std::time::Duration::ZERO),
        tiny(512)
            .checkpoint_bytes(u64::MAX)
            .sync_interval(std::time::Duration::MAX)
            .max_attempts(u32::MAX),
    ] {
        let (db, table) = with_table(options.clone());
        (0..=255).for_each(|byte| table.put([byte], [byte; 100]).unwrap());
        db.close().unwrap();
        assert_eq!(contents(&options.open("db").unwrap().snapshot())["table"].len(), 256);
    }
}

#[test]
fn open_never_creates() {
    let directory = tempfile::tempdir().unwrap();
    for path in [directory.path().to_owned(), directory.path().join("missing")] {
        assert_fails!(Database::open(&path), Error::NotFound { path: named, .. } if named == path);
        assert_fails!(Options::new().read_only(true).create(&path), Error::NotFound { .. });
    }
    assert_eq!(fs::read_dir(&directory).unwrap().count(), 0);
}

#[test]
fn a_path_that_holds_something_else_is_left_alone() {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("data");
    fs::write(&file, "precious").unwrap();
    for path in [directory.path(), &file] {
        assert_fails!(Database::create(path), Error::NotADatabase { .. });
        assert_fails!(Database::open(path), Error::NotADatabase { .. });
    }
    assert_eq!(fs::read_dir(&directory).unwrap().count(), 1);
    assert_eq!(fs::read(file).unwrap(), b"precious");
}
