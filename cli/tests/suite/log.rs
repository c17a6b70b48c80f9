//! `log` and `--keep-log`.

use crate::support::{Sandbox, number, text};

fn names(sandbox: &Sandbox) -> Vec<String> {
    sandbox.run("log db").rows().iter().map(|record| text(&record["name"]).to_owned()).collect()
}

#[test]
fn a_writing_command_leaves_its_log_only_if_asked_to() {
    let sandbox = Sandbox::new();
    for line in ["put db t k v", "delete db t k", "drop db t"] {
        sandbox.run(&format!("{line} --keep-log")).ok();
        let files = sandbox.files();
        assert!(names(&sandbox).iter().any(|name| name == "commit"), "{line}");
        assert!(sandbox.files() == files);
        sandbox.run("put db other k v").ok();
        assert_eq!(sandbox.run("log db").says("--keep-log").text(), "");
    }
    sandbox.run("scan db other --keep-log").fails(2, "--keep-log");
}

#[test]
fn the_log_shows_split_post_and_consolidate() {
    let sandbox = Sandbox::new();
    let file = |value: &str| -> String {
        "id,v\n".to_owned() + &(0..300).map(|n| format!("{n},{value}\n")).collect::<String>()
    };
    sandbox.import(file(&"v".repeat(500)), "--key id --batch 100 --keep-log").ok();
    let first = |wanted| names(&sandbox).iter().position(|name| name == wanted).expect(wanted);
    assert!(first("split") < first("post"));
    let records = sandbox.run("log db").rows();
    assert!(records.is_sorted_by_key(|record| number(&record["position"])));

    sandbox.import(file("v"), "--key id --keep-log").ok();
    let record = &sandbox.run("log db").rows()[first("consolidate")];
    assert_eq!(record["freed_pages"].as_array().unwrap().len(), 1);
}
