//! A refusal has the right status, names its cause, and changes nothing.

use crate::support::Sandbox;

/// With a longitude/latitude table `t`, a planar one and an ordered one.
fn populated() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.import("id,lon,lat\na,1,2\n", "--key id").ok();
    sandbox.run("import db plane in.csv --planar").ok();
    sandbox.run("put db plain k v").ok();
    sandbox
}

#[test]
fn a_bad_row_is_located_and_leaves_neither_rows_nor_a_table() {
    let sandbox = populated();
    let (before, long_key) = (sandbox.content(), "k".repeat(5000) + ",0,0");
    for (row, message) in [
        (&b"b,NaN,0"[..], r#"column 2 ("lon"): the number is "NaN", but must be finite"#),
        (b"b,0,-inf", r#"column 3 ("lat"): the number is "-inf", but must be finite"#),
        (b"b,1e999,0", r#"column 2 ("lon"): the number is "1e999", but must be finite"#),
        (b"b,0,90.5", r#"column 3 ("lat"): latitude 90.5 is beyond ±90; if the two are swapped"#),
        (b"b,361,0", r#"column 2 ("lon"): longitude 361.0 is beyond ±180"#),
        (b"b,-181,0", r#"column 2 ("lon"): longitude -181.0 is beyond ±180"#),
        (b"b,,0", r#"column 2 ("lon"): the number is missing"#),
        (b"b,east,0", r#"column 2 ("lon"): "east" is not a number"#),
        (
            b"b,391000,5820000",
            r#"column 3 ("lat"): latitude 5820000.0 is beyond ±90; if these are projected"#,
        ),
        (b"b,0", r#"column 3 ("lat"): the row has 2 cells, but the header has 3"#),
        (b"b,0,0,0", "column 4: the row has 4 cells, but the header has 3"),
        (b"\xc3\xa9\xc3\xa9\xc3,\xa9,0", r#"column 1 ("id"): a byte is not valid"#),
        (b"b,0,\"0\nc,0,0", r#"column 3 ("lat"): the quote that opens this cell is never closed"#),
        (b"\"b,0,0\n\"c\",0,0", r#"column 1 ("id"): text follows the closing quote on line 5"#),
        (long_key.as_bytes(), r#"column 1 ("id"): the key is 5000 bytes long"#),
    ] {
        sandbox.write("in.csv", [b"id,lon,lat\r\n\"two\r\nlines\",0,0\r\n", row].concat());
        for table in ["t", "new"] {
            let ran = sandbox.run(&format!("import db {table} in.csv --key id"));
            ran.fails(3, &format!("in.csv, line 4, {message}"));
        }
    }
    assert_eq!(sandbox.content(), before);
}

#[test]
fn an_invalid_box_is_refused_by_every_relation() {
    let sandbox = populated();
    for (table, window, message) in [
        ("t", "NaN,0,1,1", "must be finite"),
        ("t", "-inf,0,1,1", "must be finite"),
        ("t", "0,0,1", "wrong number of axes"),
        ("t", "0,5,1,4", "inverted"),
        ("plane", "5,0,4,1", "inverted"),
        ("t", "0,0,1,91", "latitude 91 is beyond ±90; the longitude comes first"),
        ("t", "-181,0", "longitude -181 is beyond ±180"),
        ("plain", "0,0", "is an ordered table, not a spatial table"),
    ] {
        for relation in ["--intersects", "--count --within", "--contains"] {
            let ran = sandbox.run(&format!("query db {table} {relation} {window}"));
            assert_eq!(ran.fails(3, message).stdout, b"");
        }
    }
}

#[test]
fn a_table_that_is_missing_or_of_another_kind_is_refused() {
    let sandbox = populated();
    let before = sandbox.content();
    for (line, message) in [
        ("put db t k v", "is a spatial table on longitude/latitude, not an ordered table"),
        ("import db t in.csv --no-coords", "not an ordered table"),
        ("import db t in.csv --planar", "not a spatial table on 2 planar axes"),
        ("import db plane in.csv --coords lon", "not a spatial table on 1 planar axis"),
        ("import db plain in.csv", "is an ordered table, not a spatial table"),
        ("get db none k", r#"no table named "none""#),
        ("delete db none k", r#"no table named "none""#),
        ("scan db none", r#"no table named "none""#),
        ("query db none --within 0,0", r#"no table named "none""#),
        ("export db none", r#"no table named "none""#),
        ("join db t none", r#"no table named "none""#),
        ("join db t plane", "cannot be joined"),
        ("nearest db plain --point 0,0", "not a spatial table"),
        ("nearest db t --point 0,0 --at 0", "not a table of moving objects"),
        ("import db t in.csv --key id --time lon", "not a table of objects that move"),
        ("drop db none", r#"no table named "none""#),
        (&format!("put db new {} v", "k".repeat(5000)), "the key is 5000 bytes long"),
    ] {
        sandbox.run(line).fails(3, message);
    }
    assert_eq!(sandbox.content(), before);
}

#[test]
fn wrong_usage_creates_no_database() {
    let sandbox = Sandbox::new();
    sandbox.write("in.csv", "lon,lat\n1,2\n");
    for (line, message) in [
        ("", "Usage"),
        ("fetch db", "unrecognized subcommand"),
        ("put db t k", "<VALUE>"),
        ("put db t k v --cache lots", "such as 512KiB"),
        ("scan db t --limit -1", "--limit"),
        ("import db t in.csv --batch 0", "--batch"),
        ("import db t in.csv --delimiter ab", "one ASCII character"),
        ("import db t in.csv --coords lon,lat --no-coords", "cannot be used with"),
        ("import db t in.csv --encoding klingon", "expected an encoding"),
        ("import db t in.csv --time t --speed s", "--course"),
        ("import db t in.csv --velocity a,b", "--time"),
        ("nearest db t", "--point"),
        ("nearest db t --point 0,0 --at 01/02/2024", "ISO 8601"),
        ("query db t", "--intersects"),
        ("query db t --within 0,0 --contains 0,0", "cannot be used with"),
        ("query db t --within 0,north", r#""north" is not a number"#),
    ] {
        sandbox.run(line).fails(2, message);
        assert!(!sandbox.path("db").exists(), "{line}");
    }
}

#[test]
fn a_file_that_cannot_be_imported_creates_no_database() {
    let sandbox = Sandbox::new();
    let too_many_axes = format!("--coords {}", ["a"; 17].join(","));
    for (file, options, message) in [
        (&b""[..], "", "the file is empty"),
        (b"a,b\n", "--key c", r#"no column "c"; the columns are "a", "b""#),
        (b"a,b\n", "--coords a,c", r#"no column "c""#),
        (b"a,b\n", "--planar", "--planar needs --coords"),
        (b"a,b\n", &too_many_axes, "axes at this page size, not 17"),
        (b"lat,lon,lng\n", "", "choose with --coords"),
        (b"a,b;c\n", "", "choose with --delimiter"),
        (b"lat,lon,lat\n", "", "choose with --coords"),
        (b"from_lat,from_lon,to_lat,to_lon\n", "", "choose with --coords"),
        (b"1.5,2\n3,4\n", "", "the first row must name the columns"),
        (b"a,b\n\xcc\xee\xf1\xea\xe2\xe0,1\n", "", "name its encoding with --encoding"),
        (b"\x1f\x8b\x08", "", "the gzip stream is damaged or cut short"),
        (b"PK\x03\x04", "", "a zip archive or a workbook"),
        (b"\x7fELF\x02\x01\0\0\0\0", "", "zero bytes"),
        (b"// saved today\n{\"a\":1}", "", "JSON has no comments"),
        (b"[[1,2]]", "", "is not a JSON object"),
        (b"{\"a\":1,\n\"b\":tru}", "", "invalid JSON on line 2"),
        (b"lon,lat,t\n", "--time t", "--time needs --key"),
        (b"id,t\n", "--key id --time t", "--time needs coordinates"),
        (b"id,t\n", "--key id --time t --coords t", "objects cannot move on 1 planar axis"),
    ] {
        sandbox.import(file, options).fails(3, message);
        assert!(!sandbox.path("db").exists(), "{message}");
    }
    sandbox.run("import db t none.csv").fails(3, "cannot read none.csv");
    sandbox.run("import db t .").fails(3, "cannot read .");
    assert!(!sandbox.path("db").exists());
}

#[test]
fn what_spoils_every_later_row_stops_even_skip_bad() {
    let sandbox = Sandbox::new();
    for (file, message) in [
        ("[{},\n{} {}]".to_owned(), "a comma is missing after item 2"),
        ("[{},\n{}".to_owned(), "the file ends with a bracket"),
        ("{}\n{\"a\":".to_owned() + &"[".repeat(100), "limit of 100 levels"),
        ("[{},\n{\"a\":\"".to_owned() + &"x".repeat(2 << 20), "limit of 1 MiB"),
        ("a,b\n1,\"2\n3,4\n".to_owned(), "never closed"),
        ("a,b\n1,\"".to_owned() + &"x".repeat(2 << 20), "limit of 1 MiB"),
        ("a,b\n".to_owned() + &",".repeat(70_000), "limit of 65536 cells"),
    ] {
        sandbox.import(file, "--skip-bad --max-row 1MiB").fails(3, "line 2").says(message);
        assert_eq!(sandbox.content(), []);
    }
}

#[test]
fn only_put_and_import_create_a_database() {
    let sandbox = Sandbox::new();
    let lines = "get db t k|delete db t k|scan db t|query db t --within 0|drop db t";
    for line in
        lines.split('|').chain(["tables db", "stats db", "check db", "export db t", "join db t t"])
    {
        sandbox.run(line).fails(3, "there is no database at db");
    }
    sandbox.run_args(["put", "db", "", "k", "v"]).fails(3, "a table's name");
    assert!(!sandbox.path("db").exists());
}

#[test]
fn a_directory_of_other_files_is_left_alone() {
    let sandbox = Sandbox::new();
    std::fs::create_dir(sandbox.path("db")).unwrap();
    sandbox.write("db/letter.txt", "Dear");
    let before = sandbox.files();
    sandbox.run("put db t k v").fails(3, "db is not a database");
    assert_eq!(sandbox.files(), before);
}
