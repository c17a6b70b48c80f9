//! Files as people save them: each gives the rows that the clean file does.

use std::io::Write;

use flate2::{Compression, write::GzEncoder};
use serde_json::{Value as Json, json};

use crate::support::{Sandbox, many_points};

const CLEAN: &str = "id,lat,lon,name\n01,1.5,-2.125,Zoë €\n02,3.5,4.5,b\n";

/// Each row's key, coordinates, columns and name.
fn gist(file: impl AsRef<[u8]>, options: &str) -> Vec<Json> {
    let sandbox = Sandbox::new();
    sandbox.import(file, &format!("--key id {options}")).ok();
    let gist = |row: &Json| {
        let columns: Vec<_> = row["properties"].as_object().unwrap().keys().collect();
        json!([row["key"], row["coords"], columns, row["properties"]["name"]])
    };
    sandbox.run("scan db t").rows().iter().map(gist).collect()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

#[test]
fn encodings_and_compression_make_no_difference() {
    let columns = ["id", "lat", "lon", "name"];
    let clean =
        [json!(["01", [-2.125, 1.5], columns, "Zoë €"]), json!(["02", [4.5, 3.5], columns, "b"])];
    let (marked, (head, tail)) = (format!("\u{feff}{CLEAN}"), CLEAN.as_bytes().split_at(20));
    for (file, options) in [
        (CLEAN.into(), ""),
        (marked.clone().into_bytes(), ""),
        (marked.clone().into_bytes(), "--encoding latin-1"),
        (utf16(&marked, u16::to_le_bytes), ""),
        (utf16(&marked, u16::to_be_bytes), ""),
        (utf16(CLEAN, u16::to_le_bytes), ""),
        (utf16(CLEAN, u16::to_be_bytes), ""),
        (encoding_rs::WINDOWS_1252.encode(CLEAN).0.into(), ""),
        (encoding_rs::MACINTOSH.encode(CLEAN).0.into(), "--encoding macintosh"),
        (encoding_rs::GB18030.encode(CLEAN).0.into(), "--encoding GB18030"),
        (gzip(&utf16(&marked, u16::to_le_bytes)), ""),
        ([gzip(head), gzip(tail)].concat(), ""),
    ] {
        assert_eq!(gist(&file, options), clean, "{file:?}");
    }
}

#[test]
fn layouts_make_no_difference() {
    let (clean, european) = (gist(CLEAN, ""), CLEAN.replace(',', ";").replace('.', ","));
    for (file, options) in [
        (CLEAN.replace('\n', "\r\n") + "\x1a", ""),
        (CLEAN.replace('\n', "\r"), ""),
        (CLEAN.replace('\n', "\n\n,,,\n \n"), ""),
        (CLEAN.replace('\n', ",\n"), ""),
        (CLEAN.replace("b\n", "b,,"), ""),
        (CLEAN.replace(',', "\t"), ""),
        (CLEAN.replace(',', "|"), ""),
        (CLEAN.replace(',', "~"), "--delimiter ~"),
        (CLEAN.replace("id,lat,", " id , \"lat\" ,").replace("01,1.5", " 01 , 1.5 "), ""),
        (CLEAN.replace("1.5", "\"1,5\"").replace('-', "−"), ""),
        (european.clone(), ""),
        (format!("sep=;\r\n{european}"), ""),
        (format!("sep=~\r\nStations\r\n{}", CLEAN.replace(',', "~")), ""),
        (format!("Stations, roads, rails, ports\n{CLEAN}"), ""),
        (format!("Stations, 2024\n{european}"), ""),
        (format!("\nStations\n# second title\n\n{CLEAN}"), ""),
        (format!("Stations,,,\nSaved:,2024-01-01,,\n,,,\n{CLEAN}"), ""),
        (format!("\"unclosed,b,c,d\n{CLEAN}"), "--header-line 2"),
    ] {
        assert_eq!(gist(&file, options), clean, "{file:?}");
    }
}

#[test]
fn json_objects_make_no_difference() {
    let one = r#"{"id":"01","lat":1.5,"lon":"-2.125","name":"Zo\u00eb €"}"#;
    let other = r#"{"id": "02", "lat": 3.5, "lon": 4.5, "name": "b"}"#;
    let pretty = other.replace(", ", ",\r\n  ");
    for file in [
        format!("{one}\n\n{other}"),
        format!("\u{feff}{one}\r\n{other}\r\n"),
        format!("{pretty}{one}"),
        format!("\x1e{one}\n\x1e{pretty}\n"),
        format!("[{one},{other}]"),
        format!("\n[\n  {one},\n  {pretty}\n]\n"),
    ] {
        assert_eq!(gist(&file, ""), gist(CLEAN, ""), "{file:?}");
    }
}

#[test]
fn windows_1252_is_noticed_however_late_it_shows() {
    let sandbox = Sandbox::new();
    let file = [many_points(10_000).as_bytes(), b"caf\xe9,0,0\n"].concat();
    sandbox.import(file, "--key id").ok().says("line 10002 is not UTF-8");
    sandbox.run("get db t café").ok();
}

#[test]
fn a_gzip_file_that_is_cut_short_imports_nothing() {
    let (sandbox, file) = (Sandbox::new(), gzip(many_points(20_000).as_bytes()));
    sandbox.import(&file[..file.len() - 4], "--skip-bad").fails(3, "damaged or cut short");
    assert_eq!(sandbox.content(), []);
}

#[test]
fn repeated_and_empty_names_lose_no_cell() {
    let sandbox = Sandbox::new();
    sandbox.import(",a,a,a_2,,\n0,1,2,3,4,\n", "").ok().says(r#"the second "a" is "a_3""#);
    let properties = json!({ "column_1": "0", "a": "1", "a_3": "2", "a_2": "3", "column_5": "4" });
    assert_eq!(sandbox.run("get db t 1").rows(), [properties]);
}

#[test]
fn a_real_header_is_not_taken_for_a_title() {
    for file in ["id,name\n1,Smith, Jo\n2,Doe, Al\n", "city,name\nRome,Smith, Jo\nBonn,Doe, Al\n"] {
        Sandbox::new().import(file, "").fails(3, "line 2, column 3: the row has 3 cells");
    }
    Sandbox::new().import("city,name\n\nRome,Jo,\nBonn,Al,\n", "--key city").ok().says("2 rows");
    Sandbox::new().import("Towns,\n\ncity,name\nRome,Jo\n", "--key city").ok().says("1 row");
    let sandbox = Sandbox::new();
    sandbox.import("word\na;b\nc\n\" d \"\n", "--key word").ok();
    assert_eq!(sandbox.run("scan db t").keys(), [" d ", "a;b", "c"]);
}

#[test]
fn a_number_with_two_meanings_waits_for_its_flag() {
    let (sandbox, file) = (Sandbox::new(), "x\tname\n1,234\ta\n");
    sandbox.import(file, "--coords x").fails(3, "line 2, column 1").says("--decimal");
    sandbox.import(file, "--coords x --decimal point").ok();
    sandbox.import(file, "--coords x --decimal comma").ok();
    sandbox.assert_finds("--within 1234", "1");
    sandbox.assert_finds("--within 1.234", "2");
}

#[test]
fn hemispheres_and_minutes_make_no_difference() {
    let file = CLEAN.replace("1.5,-2.125", "1°30'N,2°7'30\" W").replace("3.5,4.5", "N3.5,4.5° E");
    assert_eq!(gist(file, ""), gist(CLEAN, ""));
}
