//! What `import` makes of the files that it accepts.

use std::fs::File;

use serde_json::json;

use crate::support::{Ran, Sandbox, many_points};

#[test]
fn properties_are_the_cells_as_typed_in_column_order() {
    let sandbox = Sandbox::new();
    sandbox
        .import("zip,Latitude,LNG,note\n00501, 40.50 ,-72,\"a,\"\"b\"\"\nc\"\n", "--key zip")
        .ok();
    let properties = r#"{"zip":"00501","Latitude":" 40.50 ","LNG":"-72","note":"a,\"b\"\nc"}"#;
    let row = format!(r#"{{"key":"00501","coords":[-72.0,40.5],"properties":{properties}}}"#);
    assert_eq!(sandbox.run("scan db t").text(), row + "\n");
    assert_eq!(sandbox.run("get db t 00501").text(), format!("{properties}\n"));
}

#[test]
fn a_doubtful_header_gets_a_note() {
    for (file, options, note) in [
        ("Berlin,13.4,52.5\n", "", r#"a column is named "13.4"; the first row must name"#),
        ("x,y\n", "", "use --coords x,y, and --planar too"),
        ("lat,east\n", "", r#""lat" has no partner"#),
        ("id lat lon\n", "", "read as one column; --delimiter"),
        ("lat,lon\n", "--coords lat,lon", "takes the longitude first"),
    ] {
        Sandbox::new().import(file, options).ok().says(note);
    }
}

#[test]
fn a_dash_reads_standard_input() {
    let sandbox = Sandbox::new();
    sandbox.write("in.csv", "k\nv\n");
    let mut command = sandbox.command("import db t - --key k".split(' '));
    Ran::from(command.stdin(File::open(sandbox.path("in.csv")).unwrap()).output().unwrap()).ok();
    assert_eq!(sandbox.run("scan db t").keys(), ["v"]);
}

#[test]
fn columns_and_options_choose_the_kind_of_table() {
    let ordered = json!({ "name": "t", "kind": "ordered" });
    let spatial =
        |space, axes| json!({ "name": "t", "kind": "spatial", "space": space, "axes": axes });
    for (header, options, table) in [
        ("a,b,c", "", ordered.clone()),
        ("lat,b,c", "", ordered.clone()),
        ("lat,lon,c", "--no-coords", ordered),
        ("lat,lon,c", "", spatial("lon-lat", 2)),
        ("Longitude (°E),Latitude (°N)", "", spatial("lon-lat", 2)),
        ("decimalLatitude,decimalLongitude,stop_long_name", "", spatial("lon-lat", 2)),
        ("LAT,Long,lat_error,long_error", "", spatial("lon-lat", 2)),
        ("lat,lon,c", "--planar", spatial("planar", 2)),
        ("a,-b,c", "--coords -b,a", spatial("lon-lat", 2)),
        ("a,b,c", "--coords c", spatial("planar", 1)),
        ("a,b,c", "--coords a,b,c", spatial("planar", 3)),
    ] {
        let sandbox = Sandbox::new();
        sandbox.import(header, options).ok().says("imported 0 rows");
        assert_eq!(sandbox.run("tables db").rows(), [table], "{header} {options}");
    }
}

#[test]
fn default_keys_are_the_row_numbers_not_in_use() {
    let sandbox = Sandbox::new();
    sandbox.run("put db t 2 taken").ok();
    sandbox.import("v\na\nb\n", "").ok();
    sandbox.import("v\nc\nd\n", "--batch 1").ok();
    assert_eq!(sandbox.run("scan db t").keys(), ["1", "2", "3", "4", "5"]);
    assert_eq!(sandbox.run("get db t 2").text(), "taken");
    assert_eq!(sandbox.run("get db t 4").rows(), [json!({ "v": "c" })]);
}

#[test]
fn a_repeated_key_replaces_the_earlier_row_and_is_counted() {
    for options in ["--key id", "--key id --batch 2"] {
        let sandbox = Sandbox::new();
        sandbox
            .import("id,lon,lat\na,1,1\na,2,2\nb,3,3\na,4,4\n", options)
            .ok()
            .says("; 2 replaced");
        sandbox.import("id,lon,lat\nb,5,5\nc,6,6\n", options).ok().says("; 1 replaced");
        assert_eq!(sandbox.run("query db t --within 0,0,3,3 --count").text(), "0\n");
        assert_eq!(sandbox.run("query db t --within 4,4,6,6").sorted_keys(), ["a", "b", "c"]);
    }
}

#[test]
fn longitudes_are_brought_into_range_with_a_note() {
    let sandbox = Sandbox::new();
    let ran = sandbox.import("lon,lat\n180.00000000000006,0\n-180.0000001,0\n350.1,0\n360,0\n", "");
    ran.ok().says("2 longitudes just past ±180").says("2 longitudes on a 0–360 scale");
    let rows = sandbox.run("scan db t").rows();
    let longitudes: Vec<_> = rows.iter().map(|row| row["coords"][0].as_f64().unwrap()).collect();
    assert_eq!(longitudes, [180.0, -180.0, -9.9, 0.0]);
    assert_eq!(rows[2]["properties"]["lon"], "350.1");
}

#[test]
fn each_batch_is_announced_once() {
    for (rows, announced) in [(4, "committed 2\ncommitted 4\n"), (3, "committed 2\ncommitted 3\n")]
    {
        assert_eq!(Sandbox::new().import(many_points(rows), "--batch 2").text(), announced);
    }
    assert_eq!(Sandbox::new().import(many_points(3), "").text(), "");
}

#[test]
fn a_bad_row_keeps_the_batches_before_its_own() {
    let sandbox = Sandbox::new();
    let ran = sandbox.import(many_points(5) + "k,x,0\n", "--batch 2");
    ran.fails(3, "line 7").says("4 rows had been committed");
    assert_eq!(ran.stdout, b"committed 2\ncommitted 4\n");
    assert_eq!(sandbox.run("scan db t --count").text(), "4\n");
}

#[test]
fn skip_bad_reports_each_bad_row_and_keeps_the_rest() {
    let sandbox = Sandbox::new();
    let file = b"id,lon,lat\na,1,1\n\xc3\xa9,1,91\nc,1\n\xe9,1,1\n\"d\"d,1,1\ne,2,2\n";
    let ran = sandbox.import(file, "--skip-bad --key id");
    ran.ok().says("imported 2 rows").says("skipped 4 bad rows");
    for line in 3..=6 {
        ran.says(&format!("skipped in.csv, line {line}, column"));
    }
    assert_eq!(sandbox.run("scan db t").keys(), ["a", "e"]);
}

#[test]
fn an_import_larger_than_its_cache_is_all_or_nothing() {
    let (sandbox, file) = (Sandbox::new(), many_points(30_000) + "k7,0,0\n");
    sandbox.import(file.clone() + "k,0,x\n", "--key id --cache 256KiB").fails(3, "line 30003");
    assert_eq!(sandbox.content(), []);
    sandbox.import(file, "--key id --cache 256KiB").ok().says("; 1 replaced");
    assert!(sandbox.run("check db").text().starts_with("ok: 1 table, 30000 rows"));
}

#[test]
fn an_import_into_a_new_table_packs_its_pages() {
    let fill = |options| {
        let sandbox = Sandbox::new();
        sandbox.import(many_points(5000), options).ok();
        sandbox.run("stats db").rows()[0]["tables"][0]["trees"]["spatial"]["leaf_fill"].as_f64()
    };
    assert!(fill("") > Some(0.85) && fill("--batch 500") < Some(0.85));
}

#[test]
fn rows_with_no_coordinates_are_kept_only_if_asked_for() {
    for file in
        ["id,lon,lat\na,1,2\nb, ,\n", r#"[{"id":"a","lon":1,"lat":2},{"id":"b","lon":null}]"#]
    {
        let sandbox = Sandbox::new();
        sandbox.import(file, "--key id").fails(3, "--keep-unplaced");
        sandbox.import(file, "--key id --keep-unplaced").ok().says("1 row with no geometry");
        assert_eq!(sandbox.run("scan db t").keys(), ["a", "b"]);
        sandbox.assert_finds("--within *,*", "a");
        sandbox.import("lon,lat\n1,\n", "--keep-unplaced").fails(3, "the number is missing");
    }
}
