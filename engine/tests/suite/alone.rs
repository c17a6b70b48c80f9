//! For tests that measure what the whole process shares.

use std::process::{Command, Stdio};
use std::{env, thread};

const ALONE: &str = "BUDDYDB_TEST_ALONE";

/// Runs the current test again in a process of its own, and only there calls `body`.
pub fn in_own_process(body: impl FnOnce()) {
    if env::var_os(ALONE).is_some() {
        return body();
    }
    let mut alone = Command::new(env::current_exe().unwrap());
    alone.arg(thread::current().name().unwrap());
    alone.args(["--exact", "--include-ignored", "--nocapture"]).env(ALONE, "1");
    let report =
        String::from_utf8(alone.stderr(Stdio::inherit()).output().unwrap().stdout).unwrap();
    assert!(report.contains("ok. 1 passed"), "{report}");
}
