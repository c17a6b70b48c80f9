//! `backup`, `compact` and `salvage`.

use std::{fs, io};

use serde_json::{Value as Json, json};

use crate::support::{Sandbox, features, many_points, text};

fn with_every_kind_of_table() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.import(many_points(1000), "--key id").ok();
    sandbox.write("shapes", features(&[("l", "LineString", "[[0,0],[8,8]]")]));
    sandbox.run("import db shapes shapes").ok();
    sandbox.write("reports", "id,t,lon,lat\na,1,0,0\na,2,1,1\n");
    sandbox.run("import db ships reports --key id --time t").ok();
    sandbox.run("put db plain k v").ok();
    sandbox
}

fn put_copy_in_place(sandbox: &Sandbox) {
    fs::remove_dir_all(sandbox.path("db")).unwrap();
    fs::rename(sandbox.path("copy"), sandbox.path("db")).unwrap();
    sandbox.run("check db").ok();
}

#[test]
fn a_copy_has_every_row_and_changes_nothing_in_the_original() {
    for (command, summary) in [("backup", "copied 4 tables"), ("salvage", "nothing is lost")] {
        let sandbox = with_every_kind_of_table();
        sandbox.run("put db plain only-in-the-log v --keep-log").ok();
        let (content, files) = (sandbox.content(), sandbox.files());
        assert_eq!(sandbox.run(&format!("{command} db copy")).says(summary).text(), "");
        assert!(sandbox.files() == files);
        put_copy_in_place(&sandbox);
        assert!(sandbox.content() == content);
    }
}

#[test]
fn a_copy_overwrites_nothing_and_needs_an_original() {
    let sandbox = Sandbox::new();
    sandbox.run("put db t k v").ok();
    sandbox.run("put other t k kept").ok();
    sandbox.write("notes", "");
    for command in ["backup", "salvage"] {
        sandbox.run(&format!("{command} db other")).fails(3, "already a database");
        sandbox.run(&format!("{command} db db")).fails(3, "db");
        sandbox.run(&format!("{command} db .")).fails(3, "not an empty directory");
        sandbox.run(&format!("{command} none copy")).fails(3, "no database at none");
    }
    sandbox.run("compact none").fails(3, "no database at none");
    sandbox.run("log none").fails(3, "no database at none");
    assert!(!sandbox.path("copy").exists() && !sandbox.path("none").exists());
    assert_eq!(sandbox.run("get other t k").text(), "kept");
}

#[test]
fn compact_gives_back_the_space_of_a_dropped_table() {
    let sandbox = with_every_kind_of_table();
    sandbox.write("more", many_points(10_000));
    sandbox.run("import db more more").ok();
    sandbox.run("put db later k v").ok();
    sandbox.run("drop db more").ok();
    let size = || sandbox.files().values().map(Vec::len).sum::<usize>();
    let (content, before) = (sandbox.content(), size());
    sandbox.run("compact db").ok().says("compacted");
    assert!(size() < before / 3, "{} of {before}", size());
    assert!(sandbox.content() == content);
    sandbox.run("check db").ok();
}

#[test]
fn salvage_names_exactly_the_keys_that_it_lost() {
    let sandbox = with_every_kind_of_table();
    let all = sandbox.run("scan db t").keys();
    sandbox.damage(br#""id":"k500""#);
    let files = sandbox.files();
    sandbox.run("backup db unfinished").fails(4, "is damaged");
    sandbox.run("compact db").fails(4, "is damaged");
    assert!(sandbox.files()[&sandbox.path("db/data")] == files[&sandbox.path("db/data")]);

    let unread =
        sandbox.command(["salvage", "db", "unread"]).stdout(io::pipe().unwrap().1).output();
    assert_eq!(unread.unwrap().status.code(), Some(4));
    let ran = sandbox.run("salvage db copy");
    let loss: Json = serde_json::from_slice(&ran.fails(4, "the copy lacks").stdout).unwrap();
    assert_eq!((&loss["lost"], &loss["table"]), (&json!("keys"), &json!("t")));
    let lost = text(&loss["from"])..text(&loss["to"]);
    let kept: Vec<_> = all.into_iter().filter(|key| !lost.contains(&key.as_str())).collect();
    assert!(lost.contains(&"k500") && kept.len() > 700);
    ran.says(&format!("copied {} rows of \"t\"", kept.len()));
    put_copy_in_place(&sandbox);
    assert_eq!(sandbox.run("query db t --within *,*").sorted_keys(), kept);
}

#[test]
fn salvage_names_a_row_whose_large_value_is_damaged() {
    let sandbox = Sandbox::new();
    let padding = "x".repeat(20_000);
    sandbox.run(&format!("put db t large {padding}middle{padding}")).ok();
    sandbox.run("put db t small v").ok();
    sandbox.damage(b"middle");
    let ran = sandbox.run("salvage db copy");
    let loss: Json = serde_json::from_slice(&ran.fails(4, "copied 1 row").stdout).unwrap();
    assert_eq!((&loss["lost"], &loss["key"]), (&json!("row"), &json!("large")));
    assert_eq!(sandbox.run("scan copy t").keys(), ["small"]);
}
