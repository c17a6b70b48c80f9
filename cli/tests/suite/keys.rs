//! `put`, `get`, `delete` and `scan`, and the values that they share with the library.

use buddydb::{Database, Space};
use serde_json::json;

use crate::support::Sandbox;

#[test]
fn a_key_is_put_replaced_and_deleted() {
    let sandbox = Sandbox::new();
    sandbox.run("put db t k first").ok();
    sandbox.run("put db t k second --cache 1MiB").ok();
    assert_eq!(sandbox.run("get db t k").text(), "second");
    sandbox.run("delete db t k").ok();
    sandbox.run("get db t k").fails(1, r#"no key "k" in table "t""#);
    sandbox.run("delete db t k").fails(1, r#"no key "k""#);
}

#[test]
fn a_plain_value_stays_plain_whatever_it_looks_like() {
    let sandbox = Sandbox::new();
    for value in ["", "-5", "--x", r#"{"a":"1"}"#, r#"row{"a":"1"}"#, "two\nlines\n", "\x1b[2J"] {
        sandbox.run_args(["put", "db", "t", "", value]).ok();
        assert_eq!(sandbox.run_args(["get", "db", "t", ""]).text(), value);
        assert_eq!(sandbox.run("scan db t").rows(), [json!({ "key": "", "value": value })]);
    }
}

#[cfg(unix)]
#[test]
fn arguments_that_are_not_utf8_are_stored_exactly_and_print_as_base64() {
    use std::{ffi::OsStr, os::unix::ffi::OsStrExt};

    let sandbox = Sandbox::new();
    let run = |line: &[u8]| sandbox.run_args(line.split(|b| *b == b' ').map(OsStr::from_bytes));
    run(b"put db t \xff\xff \xfe").ok();
    assert_eq!(run(b"get db t \xff\xff").ok().stdout, b"\xfe");
    let row = json!({ "key": { "base64": "//8=" }, "value": { "base64": "/g==" } });
    assert_eq!(run(b"scan db t --prefix \xff").rows(), [row]);
}

#[test]
fn the_library_sees_the_documented_bytes() {
    let sandbox = Sandbox::new();
    sandbox.import("z,a\n\"x\"\"\", 007\n", "").ok();
    sandbox.run("put db t plain text").ok();
    let table = Database::open(sandbox.path("db")).unwrap().open_table("t").unwrap();
    assert_eq!(table.get("1").unwrap().unwrap(), b"\0row{\"z\":\"x\\\"\",\"a\":\" 007\"}");
    assert_eq!(table.get("plain").unwrap().unwrap(), b"text");
}

#[test]
fn a_library_value_has_properties_only_if_it_is_a_tagged_object_on_one_line() {
    let sandbox = Sandbox::new();
    let plain = ["\0row", "\0row[1]", "\0row{broken}", "\0row{\n}", "\0row{} {}"];
    let db = Database::create(sandbox.path("db")).unwrap();
    let table = db.create_spatial_table("t", Space::planar(1)).unwrap();
    table.put_at("typed", [0.5], "\0row{\"n\": [1, null]}").unwrap();
    plain.iter().for_each(|value| table.put_at(value, [1.5], value).unwrap());
    db.close().unwrap();

    let typed = json!({ "key": "typed", "coords": [0.5], "properties": { "n": [1, null] } });
    assert_eq!(sandbox.run("query db t --within 0.5").rows(), [typed]);
    let rows = sandbox.run("query db t --within 1.5").rows();
    assert_eq!(rows.len(), plain.len());
    assert!(rows.iter().all(|row| row["value"] == row["key"]), "{rows:?}");
}

#[test]
fn scan_options_combine() {
    let sandbox = Sandbox::new();
    sandbox.import("k\n-2\n-1\na\nab\nabc\nac\nb\n", "--key k").ok();
    for (options, keys) in [
        ("", "-1 -2 a ab abc ac b"),
        ("--prefix ab", "ab abc"),
        ("--prefix -", "-1 -2"),
        ("--from -2 --to ab", "-2 a"),
        ("--prefix a --from ab --to z --reverse", "ac abc ab"),
        ("--prefix a --from - --to ac", "a ab abc"),
        ("--reverse --limit 2", "b ac"),
        ("--from b --to a", ""),
        ("--limit 0", ""),
    ] {
        let keys: Vec<_> = keys.split_whitespace().collect();
        assert_eq!(sandbox.run(&format!("scan db t {options}")).keys(), keys, "{options}");
        let count = sandbox.run(&format!("scan db t {options} --count"));
        assert_eq!(count.text(), format!("{}\n", keys.len()), "{options}");
    }
}
