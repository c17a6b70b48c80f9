//! Runs the benchmark itself, small. It checks every engine's answers as it goes.

use std::process::{Command, Output};

use serde_json::Value;

fn bench(args: &[&str]) -> Output {
    let dir = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let output = Command::new(env!("CARGO_BIN_EXE_buddydb-bench"))
        .args(args)
        .args(["--json", "--records", "2000", "--runs", "2", "--seconds", "0.01", "--dir"])
        .arg(dir.path())
        .output()
        .unwrap();
    assert_eq!(dir.path().read_dir().unwrap().count(), 0, "files were left behind");
    output
}

/// Each result as `workload/engine`.
fn results(args: &[&str]) -> Vec<String> {
    let output = bench(args);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let name = |line| {
        let row: Value = serde_json::from_str(line).unwrap();
        assert!(row["value"].is_f64(), "{row}");
        format!("{}/{}", row["workload"].as_str().unwrap(), row["engine"].as_str().unwrap())
    };
    str::from_utf8(&output.stdout).unwrap().lines().map(name).collect()
}

#[test]
fn every_engine_gives_the_right_answers() {
    assert!(results(&["kv"]).contains(&"transfer/sqlite".to_owned()));
    assert!(results(&["spatial"]).contains(&"window-large/rstar".to_owned()));
}

#[test]
fn only_what_was_asked_for_is_reported() {
    assert_eq!(
        results(&["kv", "--only", "synced-1,get-small-cache,scan", "--engines", "disk,lmdb"]),
        ["scan/lmdb", "synced-1/lmdb", "synced-1/disk"]
    );
}

#[test]
fn unknown_name_is_refused_with_the_known_ones() {
    let output = bench(&["spatial", "--only", "scan"]);
    assert!(!output.status.success());
    assert!(String::from_utf8_lossy(&output.stderr).contains("window-small"));
}
