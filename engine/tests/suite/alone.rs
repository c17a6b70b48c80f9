//! For tests that measure what the whole process shares.

use std::process::Stdio;
use std::{env, thread};

#[path = "../common/program.rs"]
mod program;

pub use program::this_program;

const ALONE: &str = "BUDDYDB_TEST_ALONE";

/// Runs the current test again in a process of its own, and only there calls `body`.
pub fn in_own_process(body: impl FnOnce()) {
    if env::var_os(ALONE).is_some() {
        return body();
    }
    let mut alone = this_program();
    alone.arg(thread::current().name().unwrap());
    alone.args(["--exact", "--include-ignored", "--nocapture"]).env(ALONE, "1");
    let report =
        String::from_utf8(alone.stderr(Stdio::inherit()).output().unwrap().stdout).unwrap();
    assert!(report.contains("ok. 1 passed"), "{report}");
}
