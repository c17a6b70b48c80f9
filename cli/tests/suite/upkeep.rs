//! `tables`, `stats`, `check` and `drop`; other processes, crashes and damage.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Stdio};

use buddydb::Options;

use crate::support::{Ran, Sandbox, many_points, number};

/// Returns once the import has committed two rows and waits for more.
fn import_in_progress(sandbox: &Sandbox) -> Child {
    let mut command = sandbox.command("import db t - --batch 2".split(' '));
    let mut child = command.stdin(Stdio::piped()).spawn().unwrap();
    child.stdin.as_mut().unwrap().write_all(many_points(3).as_bytes()).unwrap();
    let mut line = String::new();
    BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
    assert_eq!(line, "committed 2\n");
    child
}

#[test]
fn stats_and_check_count_the_rows_and_drop_removes_them() {
    let sandbox = Sandbox::new();
    sandbox.import(many_points(1000), "").ok();
    sandbox.run("put db u k v").ok();
    let stats = &sandbox.run("stats db").rows()[0];
    assert_eq!(stats["disk_bytes"], sandbox.files().values().map(Vec::len).sum::<usize>());
    assert_eq!(stats["tables"][0]["rows"], 1000);
    assert_eq!(stats["tables"][0]["trees"]["spatial"]["height"], 2);
    let ordered = &stats["tables"][0]["trees"]["ordered"];
    assert!(number(&ordered["leaf_fill"]) > 0.8 && ordered["unposted_links"] == 0);
    assert!(number(&stats["cache"]["misses"]) > number(&ordered["leaf_pages"]));
    assert!(sandbox.run("check db").text().starts_with("ok: 2 tables, 1001 rows"));

    sandbox.run("drop db t").ok();
    assert_eq!(sandbox.run("tables db").text(), "{\"name\":\"u\",\"kind\":\"ordered\"}\n");
    assert!(sandbox.run("check db").text().starts_with("ok: 1 table, 1 row,"));
}

#[test]
fn beside_a_writer_commands_read_and_those_that_write_are_refused_or_wait() {
    let sandbox = Sandbox::new();
    let writer = import_in_progress(&sandbox);
    for line in ["put db u k v", "drop db t", "compact db", "put db u k v --wait=0.05"] {
        let ran = sandbox.run(line);
        ran.fails(3, "db is locked");
        if cfg!(unix) {
            ran.fails(3, &format!("the writer is process {}", writer.id()));
        }
    }
    assert_eq!(sandbox.run("scan db t").rows().len(), 2);
    for line in [
        "check db",
        "stats db",
        "tables db",
        "log db",
        "export db t",
        "query db t --within -180,-90,180,90",
        "nearest db t --point 0,0",
        "join db t t",
        "plot db t -o t.svg",
        "backup db b",
        "salvage db s",
    ] {
        sandbox.run(line).ok();
    }
    assert_eq!(sandbox.run("scan b t").rows().len(), 2);

    let mut waiting = sandbox.command("--wait put db u k v".split(' ')).spawn().unwrap();
    Ran::from(writer.wait_with_output().unwrap()).ok();
    assert!(waiting.wait().unwrap().success());
    let content = sandbox.content();
    assert_eq!((content.len(), content[0].1.len()), (2, 3));
}

#[test]
fn a_reader_keeps_out_only_compaction_and_stats_shows_what_it_costs() {
    let sandbox = Sandbox::new();
    sandbox.run("put db t k v").ok();
    let readers = || sandbox.run("stats db").rows()[0]["readers"].clone();
    assert_eq!(readers(), serde_json::json!({ "hold_a_lease": false, "kept_bytes": 0 }));

    let reader = Options::new().read_only(true).open(sandbox.path("db")).unwrap();
    sandbox.run("delete db t k").ok();
    sandbox.run("compact db").fails(3, "readers are in the way");
    assert!(readers()["hold_a_lease"] == true && number(&readers()["kept_bytes"]) > 0.0);
    assert_eq!(reader.open_table("t").unwrap().get("k").unwrap().unwrap(), b"v");
}

#[test]
fn announced_batches_survive_a_kill_and_reading_changes_no_file() {
    let sandbox = Sandbox::new();
    let mut writer = import_in_progress(&sandbox);
    writer.kill().unwrap();
    writer.wait().unwrap();

    let before = sandbox.files();
    assert_eq!(sandbox.run("scan db t").keys(), ["1", "2"]);
    for line in ["get db t 1", "query db t --within *,*", "tables db", "stats db", "check db"] {
        sandbox.run(line).ok();
    }
    assert!(sandbox.files() == before);
}

#[test]
fn a_cut_log_tail_gets_a_note() {
    let sandbox = Sandbox::new();
    let mut writer = import_in_progress(&sandbox);
    writer.kill().unwrap();
    writer.wait().unwrap();
    let is_last_row = |bytes: &[u8]| bytes == br#""id":"k1""#;
    for (path, mut bytes) in sandbox.files() {
        if let Some(at) = bytes.windows(9).rposition(is_last_row) {
            bytes[at] ^= 1;
            fs::write(path, bytes).unwrap();
        }
    }
    sandbox.run("check db").ok().says("was cut from its log");
}

#[test]
fn damage_gives_status_4_and_names_the_page() {
    let sandbox = Sandbox::new();
    sandbox.import(many_points(1000), "").ok();
    sandbox.damage(br#""id":"k0""#);
    for line in ["check db", "stats db", "scan db t", "get db t 1", "delete db t 1"] {
        sandbox.run(line).fails(4, "is damaged at page");
    }
    sandbox.run("query db t --within 0,0").fails(4, r#"in table "t""#);

    fs::remove_file(sandbox.path("db/data")).unwrap();
    sandbox.run("put db t k v").fails(4, "the file is missing");
}
