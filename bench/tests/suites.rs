//! Runs the benchmark itself, small. It checks every engine's answers as it goes.

use std::fs;
use std::process::{Command, Output};

use serde_json::{Value, json};

const PROGRAM: &str = env!("CARGO_BIN_EXE_buddydb-bench");

/// How many results `large` has, and the last. Only Linux tells bytes written and resident memory.
const LARGE: (usize, &str) = match (cfg!(feature = "rocksdb"), cfg!(target_os = "linux")) {
    (false, false) => (35, "bytes-4k/fjall"),
    (false, true) => (42, "bytes-4k/fjall"),
    (true, false) => (44, "bytes-4k/rocksdb"),
    (true, true) => (53, "bytes-4k/rocksdb"),
};

fn bench(args: &[&str]) -> Output {
    let dir = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let output = Command::new(PROGRAM)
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
    for (suite, count, last) in [
        ("kv", 86, "recover-seconds/buddydb-tenth"),
        ("large", LARGE.0, LARGE.1),
        ("patterns", 19, "queue-held/buddydb-free"),
        ("spatial", 23, "move/rstar"),
        ("moving", 14, "threads-256/buddydb-8"),
        ("papers", 12, "skew/rstar"),
    ] {
        let results = results(&[suite]);
        assert_eq!((results.len(), results[results.len() - 1].as_str()), (count, last));
    }
}

#[test]
fn only_what_was_asked_for_is_reported() {
    assert_eq!(
        results(&["kv", "--only", "synced-1,get-small-cache,scan", "--engines", "disk,lmdb"]),
        ["scan/lmdb", "synced-1/lmdb", "synced-1/disk"]
    );
    assert_eq!(
        results(&["patterns", "--only", "queue-held,pop", "--engines", "buddydb-free,lmdb"]),
        ["pop/lmdb", "queue-held/lmdb", "queue-held/buddydb-free"]
    );
    assert_eq!(
        results(&["large", "--only", "get-4k,cold-recover-seconds", "--engines", "fjall,lmdb"]),
        ["cold-recover-seconds/fjall", "get-4k/lmdb", "get-4k/fjall"]
    );
}

#[test]
fn unknown_name_is_refused_with_the_known_ones() {
    let output = bench(&["spatial", "--only", "scan"]);
    assert!(!output.status.success());
    assert!(String::from_utf8_lossy(&output.stderr).contains("window-small"));
}

#[test]
#[cfg(target_os = "linux")]
fn report_tells_the_costs_of_the_large_suite_from_its_rates() {
    let saved = tempfile::NamedTempFile::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let only = "cold-insert,cold-insert-written,bytes-4k";
    fs::write(&saved, bench(&["large", "--only", only, "--engines", "buddydb,redb"]).stdout)
        .unwrap();
    let report = Command::new(PROGRAM).arg("report").arg(saved.path()).output().unwrap();
    let tables = String::from_utf8(report.stdout).unwrap();
    let ratios = tables.lines().filter(|line| line.contains("× redb"));
    let costs: Vec<_> = ratios.map(|line| line.contains("less is better")).collect();
    assert_eq!(costs, [false, true, true], "{tables}");
}

#[test]
fn saved_results_become_tables_and_a_chart() {
    let dir = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let report = |files: &[&str]| {
        let mut command = Command::new(PROGRAM);
        command
            .current_dir(&dir)
            .args(["report", "--chart", "chart.svg"])
            .args(files)
            .output()
            .unwrap()
    };
    for (engine, value) in [("buddydb", 3e6), ("lmdb", 2e6)] {
        let row = json!({ "suite": "kv", "workload": "scan", "engine": engine, "value": value });
        fs::write(dir.path().join(engine), row.to_string()).unwrap();
    }

    let tables = String::from_utf8(report(&["buddydb", "lmdb"]).stdout).unwrap();
    assert!(tables.contains("3.00 M") && tables.contains("1.50 × lmdb"), "{tables}");
    assert!(fs::read_to_string(dir.path().join("chart.svg")).unwrap().contains("1.50 × lmdb"));
    let refusal = String::from_utf8(report(&["lmdb", "lmdb"]).stderr).unwrap();
    assert!(refusal.contains("kv scan of lmdb is given twice"), "{refusal}");
}
