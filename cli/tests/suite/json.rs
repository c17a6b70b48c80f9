//! What `import` makes of JSON and GeoJSON.

use buddydb::Database;
use serde_json::json;

use crate::support::{Sandbox, features};

const POINT: &str = r#""geometry":{"type":"Point","coordinates":[1,2]}"#;

#[test]
fn properties_keep_their_types_spelling_and_order() {
    let sandbox = Sandbox::new();
    let file = r#"{"z": 1.10, "id": 12345678901234567890123, "features": [1], "s": "a \" ] \\", "n": null}"#;
    sandbox.import(file, "--key id").ok();
    let stored =
        r#"{"z":1.10,"id":12345678901234567890123,"features":[1],"s":"a \" ] \\","n":null}"#;
    assert_eq!(sandbox.run("get db t 12345678901234567890123").text().trim_end(), stored);
}

#[test]
fn features_come_in_collections_arrays_and_sequences() {
    let [one, other] = [7, 8].map(|id| format!(r#"{{{POINT},"id":{id},"type":"Feature"}}"#));
    let collection =
        |features| format!(r#"{{"type":"FeatureCollection","features":[{features}]}}"#);
    for file in [
        collection(format!("{one},{other}")),
        collection(one.clone()) + "\n" + &collection(other.clone()),
        format!(
            r#"{{"bbox":[1,2,1,2], "features" : [ {one} , {other} ], "type":"FeatureCollection"}}"#
        ),
        format!("[{one},{other}]"),
        format!("{one}\n{other}\n"),
        format!("\x1e{one}\n\x1e{other}\n"),
    ] {
        let sandbox = Sandbox::new();
        sandbox.import(&file, "").ok();
        let rows =
            ["7", "8"].map(|key| json!({ "key": key, "coords": [1.0, 2.0], "properties": {} }));
        assert_eq!(sandbox.run("scan db t").rows(), rows, "{file}");
    }
}

#[test]
fn a_collection_is_streamed_but_must_be_whole() {
    let sandbox = Sandbox::new();
    let rows = vec![format!(r#"{{"type":"Feature",{POINT}}}"#); 200].join(",");
    let file = format!(r#"{{"features":[{rows}],"type":"FeatureCollection"}}"#);
    sandbox.import(&file[..file.len() - 1], "--skip-bad").fails(3, "the file ends");
    sandbox.import(file.replace("Collection", "s"), "").fails(3, "needs the type");
    assert_eq!(sandbox.content(), []);
    sandbox.import(&file, "--max-row 1KiB").ok().says("imported 200 rows");
}

#[test]
fn the_key_is_the_column_or_the_id_or_an_unused_number() {
    let feature = |id, name| {
        format!(r#"{{"type":"Feature","id":{id},{POINT},"properties":{{"n":"{name}"}}}}"#)
    };
    let file = [feature("2", "a"), feature("null", "b"), feature("null", "c")].join("\n");
    for (options, keys) in
        [("", ["1", "2", "3"]), ("--batch 1", ["1", "2", "3"]), ("--key n", ["a", "b", "c"])]
    {
        let sandbox = Sandbox::new();
        sandbox.import(&file, options).ok();
        assert_eq!(sandbox.run("scan db t").keys(), keys);
    }
}

#[test]
fn a_feature_with_no_geometry_is_found_by_key_and_by_scan_only() {
    let sandbox = Sandbox::new();
    let file = r#"{"type":"Feature","id":"a","geometry":null,"properties":{"n":1}}"#;
    sandbox.import(file, "").ok().says("1 row with no geometry");
    assert_eq!(sandbox.run("scan db t").rows(), [json!({ "key": "a", "properties": { "n": 1 } })]);
    assert_eq!(sandbox.run("get db t a").rows(), [json!({ "n": 1 })]);
    sandbox.assert_finds("--intersects *,*", "");
}

#[test]
fn the_library_sees_the_documented_bytes_of_a_shape() {
    let sandbox = Sandbox::new();
    sandbox.import(features(&[("a", "LineString", "[[350, 2], [351, 4, 5]]")]), "").ok();
    let table = Database::open(sandbox.path("db")).unwrap().open_spatial_table("t").unwrap();
    let row = table.row("a").unwrap().unwrap();
    let shape = r#"{"type":"LineString","coordinates":[[-10.0,2.0],[-9.0,4.0,5.0]]}"#;
    assert_eq!(row.value, format!("\0geo{shape}\n{{}}").as_bytes());
    assert_eq!(row.geometry, Some(buddydb::Geometry::rect([-10.0, 2.0], [-9.0, 4.0])));
}

#[test]
fn a_bad_geometry_is_located_and_explained() {
    let sandbox = Sandbox::new();
    for (kind, coordinates, cause) in [
        ("Polygon", "[[[0,0],[1,0],[1,1],[0,1]]]", "must end where it starts"),
        ("Polygon", "[[[0,0],[1,0],[0,0]]]", "at least four positions"),
        ("LineString", "[[0,0]]", "at least two positions"),
        ("MultiPoint", "[[0,0],[1]]", "at least two numbers"),
        ("LineString", "[[350,0],[10,0]]", "may go either way round"),
        (
            "Polygon",
            "[[[0,0],[1,0],[1,1],[0,0]],[[190,0],[191,0],[191,1],[190,0]]]",
            "lies outside",
        ),
        ("Point", "[35.7,139.7]", "GeoJSON has the longitude first"),
        ("Point", "[391000,5820000]", "use --planar"),
        ("Point", "[1e999,0]", "number out of range"),
    ] {
        let both = features(&[("a", "Point", "[0,0]"), ("b", kind, coordinates)]);
        sandbox
            .import(format!("[{}]", both.replacen('\n', ",", 1)), "")
            .fails(3, "line 1, item 2")
            .says(cause);
    }
    assert_eq!(sandbox.content(), []);
}

#[test]
fn skip_bad_goes_on_at_the_next_line_of_json_lines() {
    let sandbox = Sandbox::new();
    let file = "{\"k\":1}\n{\"k\":\"cut\nnot json\n{\"k\":[]}\n{\"j\":5}\n{\"k\":6,}\n{\"k\":7}\n";
    let ran = sandbox.import(file, "--key k --skip-bad");
    (2..=6).for_each(|line| _ = ran.ok().says(&format!("skipped in.csv, line {line}")));
    assert_eq!(sandbox.run("scan db t").keys(), ["1", "7"]);
}

#[test]
fn points_join_a_table_of_shapes_but_shapes_not_one_of_points() {
    let (sandbox, line) = (Sandbox::new(), features(&[("l", "LineString", "[[0,0],[1,1]]")]));
    sandbox.import("lon,lat\n1,1\n", "").ok();
    sandbox.import(&line, "").fails(3, "the table holds only points");
    sandbox.import(features(&[("p", "Point", "[1,1]")]), "").ok();
    sandbox.assert_finds("--intersects 1,1", "1 p");
    sandbox.run("drop db t").ok();
    sandbox.import(&line, "").ok();
    sandbox.import("lon,lat\n1,1\n", "").ok();
    sandbox.assert_finds("--intersects 1,1", "1 l");
}

#[test]
fn a_key_that_is_asked_for_is_never_made_up() {
    let sandbox = Sandbox::new();
    let file = features(&[("a", "Point", "[1,2]")]);
    let without_id = format!(r#"{file}{{"type":"Feature",{POINT}}}"#);
    sandbox.import(without_id, "--key id").fails(3, "line 2").says("has no id");
    sandbox.import(file, "--key id").ok();
    assert_eq!(sandbox.run("scan db t").keys(), ["a"]);
}

#[test]
fn a_file_with_no_rows_fits_any_columns_and_any_table() {
    for file in ["[]", r#"{"type":"FeatureCollection","features":[]}"#] {
        let sandbox = Sandbox::new();
        sandbox.import(file, "--key name --coords x,y,z").ok().says("imported 0 rows");
        sandbox.import(file, "--key name").ok().says("imported 0 rows");
        let table = json!({ "name": "t", "kind": "spatial", "space": "planar", "axes": 3 });
        assert_eq!(sandbox.content(), [(table, vec![])]);
    }
}
