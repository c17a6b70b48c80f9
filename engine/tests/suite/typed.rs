//! Typed tables, and iterators that hold their snapshot.

use std::collections::BTreeMap;
use std::io;

use buddydb::{
    Error, Geometry, Json, Options, Postcard, Report, Space, SpatialTable, TypedTable, testing,
};
use serde::{Deserialize, Serialize};

use crate::support::{assert_fails, key, tiny, with_table};

#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
struct Driver {
    name: String,
}

#[derive(Debug, Deserialize, Serialize)]
struct Van {
    name: String,
}

fn ada() -> Driver {
    Driver { name: "Ada".into() }
}

#[test]
fn the_types_are_recorded_and_survive_every_kind_of_copy() {
    let options = tiny(1024);
    let db = options.create("db").unwrap();
    db.create_typed_table::<u32, Json<Driver>>("new").unwrap().put(17, ada()).unwrap();
    db.rename_table("new", "drivers").and(db.repack("drivers")).and(db.backup("backup")).unwrap();
    db.close().and(options.compact("db")).unwrap();
    assert!(options.salvage("db", "salvaged").unwrap().losses.is_empty());

    for path in ["db", "backup", "salvaged"] {
        let db = options.open(path).unwrap();
        let drivers: TypedTable<u32, Json<Driver>> = db.open_typed_table("drivers").unwrap();
        assert_eq!(drivers.get(17).unwrap(), Some(ada()));
        assert_fails!(
            db.open_typed_table::<i32, Json<Driver>>("drivers"),
            Error::WrongTypes { .. }
        );
        assert_fails!(
            db.create_typed_table::<u32, Postcard<Driver>>("drivers"),
            Error::WrongTypes { .. }
        );
        assert_eq!(
            db.open_typed_table::<u32, Json<Van>>("drivers").unwrap_err().to_string(),
            "table \"drivers\" has keys of u32 and values of json<Driver>, not keys of u32 and values of json<Van>"
        );
    }
}

#[test]
fn a_table_with_no_types_has_bytes_and_types_that_do_not_fit_a_page_are_refused() {
    let (db, table) = with_table(tiny(512));
    table.put("a", [0]).unwrap();
    let typed = db.open_typed_table::<Vec<u8>, Vec<u8>>("table").unwrap();
    assert_eq!(typed.first().unwrap(), Some((b"a".to_vec(), vec![0])));
    assert_fails!(db.open_typed_table::<String, Vec<u8>>("table"), Error::WrongTypes { .. });

    assert_eq!(TypedTable::<String, u8>::from_raw(table).get("a").unwrap(), Some(0));

    type Four<T> = (T, T, T, T);
    assert_fails!(
        db.create_typed_table::<Four<Four<String>>, Four<Four<String>>>("long"),
        Error::Limit(_)
    );
}

#[test]
fn a_row_that_does_not_decode_is_named_and_is_not_lost() {
    let db = tiny(1024).create("db").unwrap();
    let drivers = db.create_typed_table::<(String, u8), Json<Driver>>("drivers").unwrap();
    drivers.raw().put(b"a\0\0\x07", "{}").and(drivers.raw().put("b", "{}")).unwrap();
    drivers.put(("c", 1), ada()).unwrap();

    let message = drivers.get(("a", 7)).unwrap_err().to_string();
    assert!(
        message.starts_with(
            r#"cannot decode the row ("a", 7) of table "drivers": missing field `name`"#
        )
    );
    let rows: Vec<_> = drivers.range(..).collect();
    assert!(
        matches!(&rows[..], [Err(_), Err(Error::Decode { key, .. }), Ok(_)] if key == r#"b"b""#),
        "{rows:?}"
    );
    db.write(|tx| {
        assert_fails!(tx.with_mut(&drivers).pop_first(), Error::Decode { .. });
        assert_fails!(tx.with_mut(&drivers).retain(.., |_, _| false), Error::Decode { .. });
        assert_eq!(
            tx.with_mut(&drivers)
                .extract_if(.., |_, _| true)
                .map(|row| row.is_ok())
                .collect::<Vec<_>>(),
            [false]
        );
        Ok(())
    })
    .unwrap();
    assert_eq!(drivers.len().unwrap(), 3);

    let maps = db.create_typed_table::<u8, Json<BTreeMap<(u8, u8), u8>>>("maps").unwrap();
    assert_fails!(maps.put(1, BTreeMap::from([((1, 2), 3)])), Error::Encode { .. });
}

#[test]
fn spatial_and_moving_tables_have_types_too() {
    let db = tiny(2048).create("db").unwrap();
    let depots = db.create_typed_spatial_table::<i8, String>("depots", Space::planar(2)).unwrap();
    let vans = db.create_typed_moving_table::<String, u16>("vans", Space::planar(2)).unwrap();
    depots.put_at(-1, [3.0, 4.0], "north").unwrap();
    let area = Geometry::rect([10.0, -1.0], [20.0, 1.0]);
    db.write(|tx| {
        tx.with_mut(&depots).put_at(2, [0.0, 9.0], "far")?;
        tx.with_mut(&vans).report("v1", &Report::new(0.0, [0.0, 0.0], [2.0, 0.0]), 7)?;
        let nearest = tx
            .with(&depots)
            .nearest([0.0, 0.0])
            .map(|found| found.map(|found| (found.key, found.distance)));
        assert_eq!(nearest.collect::<Result<Vec<_>, _>>()?, [(-1, 5.0), (2, 9.0)]);
        assert_eq!(tx.with(&depots).join(&depots).count(), 2);
        assert_eq!(vans.window_at(&area, 7.0).count(), 0, "it is not committed yet");
        Ok(())
    })
    .unwrap();

    let depot = depots.window([0.0, 0.0], [5.0, 5.0]).next().unwrap().unwrap();
    assert_eq!(
        (depot.key, &*depot.value, Some(depot.geometry)),
        (-1, "north", depots.place(-1).unwrap())
    );
    let van = vans.window_during(&area, 0.0..=60.0).next().unwrap().unwrap();
    assert_eq!(
        (&*van.key, van.value, van.time, van.geometry.min()),
        ("v1", 7, Some(5.0), &[10.0, 0.0][..])
    );
    assert_eq!(
        db.snapshot().with(&vans).nearest_at([0.0, 0.0], 3.0).next().unwrap().unwrap().distance,
        6.0
    );
}

#[test]
fn an_owned_iterator_keeps_its_snapshot_and_can_go_to_another_thread() {
    fn keys(table: SpatialTable) -> [Box<dyn Iterator<Item = Vec<u8>> + Send>; 3] {
        [
            Box::new(table.range(..).map(|row| row.unwrap().key)),
            Box::new(table.window([0.0], [999.0]).map(|found| found.unwrap().value)),
            Box::new(table.nearest([0.0]).map(|found| found.unwrap().key)),
        ]
    }
    let db = tiny(512).create("db").unwrap();
    let table = db.create_spatial_table("table", Space::planar(1)).unwrap();
    (0..500).for_each(|row| table.put_at(key(row), [row as f64], key(row)).unwrap());
    let scans = keys(table.clone());
    db.write(|tx| tx.delete_range(&table, ..)).and(testing::tidy(&db)).unwrap();
    assert!(table.is_empty().unwrap());
    drop((db, table));

    for mut found in std::thread::spawn(|| scans.map(Vec::from_iter)).join().unwrap() {
        found.sort();
        assert!(found.into_iter().eq((0..500).map(key)));
    }
}

#[test]
fn a_typed_get_of_a_fixed_size_allocates_nothing() {
    let db = Options::new().in_memory().unwrap();
    let table = db.create_typed_table::<(String, u32), (i64, [u8; 16])>("table").unwrap();
    table.put(("a", 1), (-5, [9; 16])).unwrap();
    let now = db.snapshot();
    let get = || {
        assert_eq!(
            [table.get(("a", 1)).unwrap(), now.with(&table).get(("a", 1)).unwrap()],
            [Some((-5, [9; 16])); 2]
        )
    };
    get();
    assert_eq!(allocation_counter::measure(get).count_total, 0);
}

#[test]
fn an_error_becomes_an_io_error_and_can_be_got_back() {
    let error = io::Error::from(tiny(512).open("db").unwrap_err());
    assert_eq!(error.kind(), io::ErrorKind::NotFound);
    assert!(matches!(error.downcast(), Ok(Error::NotFound { .. })));
}
