//! `export`, and reading it back.

use buddydb::{Database, Geometry, Motion, Report, Space, View};
use serde_json::{Value as Json, json};

use crate::support::{Sandbox, features};

/// Every kind of table, with what only the library can put in them.
fn fill(db: &Database) -> buddydb::Result<()> {
    db.create_table("empty")?;
    let plain = db.create_table("plain")?;
    plain.put("", "")?;
    plain.put(b"\xff\0", b"\xfe\n")?;
    plain.put("looks", "\0row{broken")?;
    plain.put("spaced", "\0row{\"a\": [1.50, 1e999]}")?;
    let plane = db.create_spatial_table("plane", Space::planar(2))?;
    plane.put_at("a", [200.0, 0.1 + 0.2], "")?;
    plane.put_at("b", [f64::MAX, 5e-324], "")?;
    db.create_spatial_table("cube", Space::planar(3).boxes_by_transformation())?.put_at(
        "a",
        Geometry::rect([0.0; 3], [1.0; 3]),
        "",
    )?;
    let globe = db.create_spatial_table("globe", Space::lon_lat().boxes())?;
    db.transact(|tx| tx.put_unplaced(&globe, "a", "nowhere"))?;
    globe.put_at("b", Geometry::rect([170.0, 0.0], [-170.0, 1.0]), "")?;
    globe.put_at("c", [1.0, 2.0], "")?;
    let motion = Motion::new(Space::planar(2)).with_update_interval(5.0);
    db.create_moving_table("fleet", motion)?.report(
        "a",
        &Report::new(0.1, [1.0, 2.0], [0.3, -4.0]),
        "v",
    )?;
    Ok(())
}

fn stored_rows(now: &View, name: &str) -> Vec<buddydb::Row> {
    let rows = match (now.open_table(name), now.open_spatial_table(name)) {
        (Ok(table), _) => now.range(&table, ..).collect(),
        (_, Ok(table)) => now.range(&table, ..).collect(),
        _ => now.range(&now.open_moving_table(name).unwrap(), ..).collect(),
    };
    buddydb::Result::unwrap(rows)
}

#[test]
fn json_lines_come_back_byte_for_byte_in_a_table_of_the_same_kind() {
    let sandbox = Sandbox::new();
    fill(&Database::create(sandbox.path("db")).unwrap()).unwrap();
    sandbox.import("id,lon,lat\n\u{2028}\",350,1\n", "--key id").ok();
    let shapes = [
        ("a", "Point", "[1,2]"),
        ("b", "Point", "[1,2,3]"),
        ("c", "LineString", "[[1,1],[1,1]]"),
        ("d", "MultiPoint", "[]"),
    ];
    sandbox.write("shapes", features(&shapes));
    sandbox.run("import db shapes shapes").ok();
    sandbox.run("import db unindexed shapes --no-coords").ok();

    let now = buddydb::Options::new().read_only(true).open(sandbox.path("db")).unwrap().snapshot();
    for table in now.tables().unwrap() {
        sandbox.write("out.jsonl", sandbox.run_args(["export", "db", &table.name]).text());
        sandbox.run_args(["import", "copy", &table.name, "out.jsonl"]).ok();
        let copy = Database::open(sandbox.path("copy")).unwrap().snapshot();
        assert!(copy.tables().unwrap().contains(&table), "{table:?}");
        assert_eq!(stored_rows(&copy, &table.name), stored_rows(&now, &table.name));
    }
}

#[test]
fn an_exported_row_is_a_printed_row_with_its_geometry() {
    let sandbox = Sandbox::new();
    sandbox.import(features(&[("a", "LineString", "[[1,2],[3,4]]")]), "").ok();
    let mut row = sandbox.run("scan db t").rows().remove(0);
    row["geometry"] = json!({ "type": "LineString", "coordinates": [[1.0, 2.0], [3.0, 4.0]] });
    assert_eq!(sandbox.run("export db t").rows(), [row]);
}

#[test]
fn csv_has_every_property_and_coordinates_only_once() {
    let sandbox = Sandbox::new();
    sandbox.import("lat,lon,name\n1.50,-2,\"a,\"\"b\"\n", "").ok();
    assert_eq!(
        sandbox.run("export db t --format csv").text(),
        "key,lat,lon,name\n1,1.50,-2,\"a,\"\"b\"\n"
    );
    sandbox.import(r#"{"lat":3,"lon":350,"key":[1],"name":null}"#, "").ok();
    let expected =
        "key_2,lon_2,lat,lon,name,key\n1,-2.0,1.50,-2,\"a,\"\"b\",\n2,-10.0,3,350,,[1]\n";
    assert_eq!(sandbox.run("export db t --format csv").text(), expected);
}

#[test]
fn a_formula_stays_text_unless_raw_is_asked_for() {
    let sandbox = Sandbox::new();
    let cells =
        ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\tx", "-inf", "-5", "-1.5e3", "+7", "a=b"];
    sandbox.import(format!("=h\n{}\n", cells.join("\n")), "--delimiter ,").ok();
    let column = |options| -> Vec<String> {
        let ran = sandbox.run(&format!("export db t --format csv {options}"));
        let mut rows: Vec<_> =
            ran.text().lines().map(|line| line.split_once(',').unwrap()).collect();
        rows.sort_by_key(|(key, _)| key.parse::<u32>().ok());
        rows.iter().map(|(_, cell)| cell.to_string()).collect()
    };
    let raw = [&["=h"], &cells[..]].concat();
    assert_eq!(column("--raw"), raw);
    let guard = |(index, cell)| format!("{}{cell}", if index < 8 { "'" } else { "" });
    assert_eq!(column(""), raw.iter().enumerate().map(guard).collect::<Vec<_>>());
}

#[test]
fn geojson_has_a_feature_for_every_row() {
    let sandbox = Sandbox::new();
    fill(&Database::create(sandbox.path("db")).unwrap()).unwrap();
    let features = |table| {
        let ran = sandbox.run(&format!("export db {table} --format geojson"));
        serde_json::from_str::<Json>(ran.text()).unwrap()["features"].take()
    };
    assert_eq!(features("empty"), json!([]));
    let globe = features("globe");
    let nowhere = json!({ "type": "Feature", "id": "a", "geometry": null, "properties": { "value": "nowhere" } });
    assert_eq!(globe[0], nowhere);
    assert_eq!(globe[1]["geometry"]["type"], "MultiPolygon");
    assert_eq!(globe[2]["geometry"], json!({ "type": "Point", "coordinates": [1.0, 2.0] }));
    sandbox.run("export db cube --format geojson").fails(3, "GeoJSON cannot hold");
}

#[test]
fn a_member_that_the_first_row_leaves_no_room_for_is_not_dropped() {
    let sandbox = Sandbox::new();
    for (first, extra, member) in [
        ("", r#""note":1"#, "note"),
        ("", r#""properties":{"a":1}"#, "properties"),
        ("", r#""coords":[1,2]"#, "coords"),
        (r#","coords":[1,2]"#, r#""coords":[1,2],"time":1,"velocity":[0,0]"#, "time"),
    ] {
        let file = format!(r#"[{{"key":"a","value":""{first}}},{{"key":"b","value":"",{extra}}}]"#);
        sandbox.import(file, "").fails(3, &format!("item 2, member {member:?}: it would be lost"));
    }
    assert_eq!(sandbox.content(), []);
}

#[test]
fn the_export_of_an_empty_table_is_empty_and_says_what_it_loses() {
    let sandbox = Sandbox::new();
    sandbox.import("lon,lat\n", "").ok();
    assert_eq!(sandbox.run("export db t").says("no row to say that this is a spatial").text(), "");
    sandbox.write("out.jsonl", "");
    sandbox.run("import db t out.jsonl").ok().says("imported 0 rows");
}
