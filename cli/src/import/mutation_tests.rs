//! Tests on valid files with random damage: each is imported or refused, and none causes a panic.
//!
//! `BUDDYDB_MUTANTS=FROM..TO` chooses the seeds.

use std::io::Write;
use std::ops::Range;
use std::path::Path;
use std::{env, fs, panic};

use buddydb::{Database, Error, Options};
use clap::Parser;
use fastrand::Rng;
use flate2::Compression;
use flate2::write::GzEncoder;

use super::{Counts, Job, Plan, open};
use crate::args::{Args, Command, Import};
use crate::database::any_table;
use crate::failure::{Failure, Result};
use crate::output::OutputRow;

const SEEDS: Range<u64> = 0..4000;

/// Each file, and the options that it is imported with.
const ORIGINALS: [(&str, &str); 11] = [
    (
        "id,lon,lat,name\na,13.4,52.5,\"Mitte, \"\"M\"\"\"\nb,-0.1,51.5,\"two\nlines\"\nc,350,-9,é\n",
        "--key id",
    ),
    ("sep=;\r\nTitle;;\r\n\r\nx;y;z\r\n1,5;1.234,5;-3e2\r\n;;7\r\n", "--coords x,y,z --skip-bad"),
    (
        "id\tt\tlon\tlat\tv\tc\na\t2020-06-30T01:05:00+02:00\t1\t2\t3\t90\n\
         a\t30.06.2020 13:05\t2\t2\t0\t-10\nb\tJune 30th, 2020 1:05 PM\t179\t89\t9\t400\n",
        "--key id --time t --speed v --course c",
    ),
    ("id,t,lon,lat\na,10,179,0\na,11,-179,1\na,11,0,0\n", "--key id --time t"),
    (
        r#"{"lon":1,"lat":"2","tags":[{"a":null},1e3],"s":"\u00e9\ud83d\ude00"}
{"lon":-3.5,"lat":4}
{"lon":null,"lat":null}"#,
        "--keep-unplaced",
    ),
    ("lat;lon\n33°51'36\" S;151,2E\nN 1.5;0°7,5'W\n", ""),
    (
        r#"{"type":"Polygon","coordinates":[[[170,0,1],[190,0,2],[180,5,3],[190,9,4],[170,9,5],[170,0,1]],[[171,1],[172,1],[172,2],[171,1]]]}
{"type":"LineString","coordinates":[[179,0],[181,1],[180,2],[178,3]]}"#,
        "",
    ),
    (r#"[{"k":1,"v":{"w":[true]}}, {"k":"two"}]"#, "--key k"),
    (
        r#"{"key":{"base64":"//8="},"coords":[1,2],"time":5,"velocity":[0,1],"value":"v"}
{"key":"b","coords":[3,4],"time":6,"velocity":[1,0],"properties":{"a":1}}"#,
        "",
    ),
    (
        r#"{"type":"FeatureCollection","features":[
{"type":"Feature","id":1,"properties":{"a":"b"},"geometry":{"type":"MultiPolygon","coordinates":[[[[170,0],[180,0],[180,5],[170,0]]],[[[-180,0],[-175,0],[-175,2],[-180,0]]]]}},
{"type":"Feature","properties":null,"geometry":null}]}"#,
        "",
    ),
    (
        "\x1e{\"type\":\"LineString\",\"coordinates\":[[0,0,9],[1,1,9]]}\n\
         \x1e{\"type\":\"GeometryCollection\",\"geometries\":[{\"type\":\"Point\",\"coordinates\":[1,2]}]}\n",
        "",
    ),
];

const TOKENS: &str = "\" , ; \t \n \r \0 \x1e \\ \\ud800 [ ] { } : [] {} null - . 0 1e308 -1e308 1e-320 \
                      1e999 NaN 180 360 99999999999999999999 \u{feff} é 東 \"type\" \"bbox\":[0,0,1,1],";

fn mutate(rng: &mut Rng, bytes: &mut Vec<u8>) {
    let start = rng.usize(..=bytes.len());
    let span = start..bytes.len().min(start + rng.usize(..12));
    let token = rng.choice(TOKENS.split(' ').collect::<Vec<_>>()).unwrap().as_bytes();
    let (replaced, with) = match rng.u8(..12) {
        0 => (start..bytes.len(), Vec::new()),
        1 => (span, Vec::new()),
        2 => (start..start, bytes[span].repeat(rng.usize(1..200))),
        3 | 4 => (start..bytes.len().min(start + 1), vec![rng.u8(..)]),
        5 | 6 => (span, token.to_vec()),
        7 | 8 => (start..start, token.to_vec()),
        // In place of a digit, a token often leaves the syntax whole, and so gets further.
        _ => match bytes[start..].iter().position(u8::is_ascii_digit) {
            Some(digit) => (start + digit..start + digit + 1, token.to_vec()),
            None => return,
        },
    };
    bytes.splice(replaced, with);
}

fn mutant(rng: &mut Rng, original: &str) -> Vec<u8> {
    let mut bytes = match rng.u8(..10) {
        0 => original.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        _ => original.as_bytes().to_vec(),
    };
    (0..rng.u8(1..4)).for_each(|_| mutate(rng, &mut bytes));
    if rng.u8(..5) == 0 {
        let mut gzip = GzEncoder::new(Vec::new(), Compression::fast());
        gzip.write_all(&bytes).unwrap();
        bytes = gzip.finish().unwrap();
        (0..rng.u8(..2)).for_each(|_| mutate(rng, &mut bytes));
    }
    bytes
}

fn import(db: &Database, args: &Import) -> Result<Counts> {
    let input = open(args)?;
    let plan = Plan::new(&input, args).map_err(|cause| input.refusal(cause))?;
    let mut job = Job::new(args, &plan, input);
    job.load(db)?;
    job.summarize();
    Ok(job.counts)
}

/// Returns whether the file was imported.
fn imports_or_refuses(file: &Path, options: &str) -> bool {
    let line = ["buddydb", "import", "db", "t", file.to_str().unwrap()];
    let args = Args::try_parse_from(line.into_iter().chain(options.split_whitespace())).unwrap();
    let Command::Import(args) = args.command else { unreachable!() };
    let db = Options::new().cache_bytes(1 << 20).in_memory().unwrap();
    let counts = match import(&db, &args) {
        Ok(counts) => counts,
        Err(failure) => {
            match failure {
                Failure::Input(_) | Failure::Unreadable { .. } => {}
                // An exported row can ask for a kind of table that cannot be.
                Failure::Database(Error::Geometry(_)) => {}
                failure => panic!("{failure}"),
            }
            assert!(db.tables().unwrap().is_empty());
            return false;
        }
    };
    let now = db.snapshot();
    let table = &*any_table(&now, "t").unwrap();
    let (mut rows, mut count) = (now.range(&table, ..), 0);
    while let Some(row) = rows.next_ref() {
        let mut printed = Vec::new();
        OutputRow::of(&row.unwrap()).write_json(&mut printed, &[]).unwrap();
        serde_json::from_slice::<serde::de::IgnoredAny>(&printed).unwrap();
        count += 1;
    }
    match now.open_moving_table("t").is_ok() {
        true => assert!(count <= counts.accepted && (count == 0) == (counts.accepted == 0)),
        false => assert_eq!(count, counts.accepted - counts.replaced),
    }
    true
}

#[test]
fn the_originals_are_imported() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (original, options) in ORIGINALS {
        fs::write(&file, original).unwrap();
        assert!(imports_or_refuses(file.path(), options), "{original}");
    }
}

#[test]
fn a_mutant_is_imported_or_refused_with_nothing_changed() {
    let seeds = env::var("BUDDYDB_MUTANTS").map_or(SEEDS, |range| {
        let (from, to) = range.split_once("..").expect("BUDDYDB_MUTANTS is FROM..TO");
        from.parse().unwrap()..to.parse().unwrap()
    });
    let (directory, mut outcomes) = (tempfile::tempdir().unwrap(), [0, 0]);
    for seed in seeds.clone() {
        let mut rng = Rng::with_seed(seed);
        let (original, options) = ORIGINALS[rng.usize(..ORIGINALS.len())];
        let skips = rng.bool() && !options.contains("--skip-bad");
        let options = format!("{options} {}", if skips { "--skip-bad" } else { "" });
        let (file, bytes) = (directory.path().join("mutant"), mutant(&mut rng, original));
        fs::write(&file, &bytes).unwrap();
        let Ok(is_imported) = panic::catch_unwind(|| imports_or_refuses(&file, &options)) else {
            panic!("seed {seed}, with {options}: {}", bytes.escape_ascii());
        };
        outcomes[usize::from(is_imported)] += 1;
        fs::remove_file(file).unwrap();
    }
    let are_both_common = outcomes.iter().all(|count| *count >= (seeds.end - seeds.start) / 10);
    assert!(are_both_common, "refused and imported: {outcomes:?}");
}
