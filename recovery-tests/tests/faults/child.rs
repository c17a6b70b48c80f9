//! A process to kill: this binary again, running the calling test in the role of a writer or a reader.

use std::io::{BufRead, BufReader, Lines, Write};
use std::path::{Path, PathBuf};
use std::process::{self, ChildStdout, Command, Stdio};
use std::{env, io, panic};

use crate::ledger::Writer;

const DATABASE_VARIABLE: &str = "BUDDYDB_TEST_CHILD";
const ACKNOWLEDGED: &str = "acknowledged ";

/// The database to use, if this process is a child. Any panic then ends the whole process.
pub fn assignment() -> Option<PathBuf> {
    let path = env::var_os(DATABASE_VARIABLE)?;
    panic::set_hook(Box::new(|panic| {
        eprintln!("the child {panic}");
        process::exit(PANICKED);
    }));
    Some(path.into())
}

const PANICKED: i32 = 101;

/// Tells the parent that a commit has returned. It panics if the parent is gone.
pub fn acknowledge(writer: Writer, number: u64) {
    // One write, so that a kill cannot leave half a line.
    let line = format!("\n{ACKNOWLEDGED}{} {number}\n", writer.0);
    io::stdout().write_all(line.as_bytes()).unwrap();
}

pub struct Child {
    process: process::Child,
    output: Lines<BufReader<ChildStdout>>,
}

impl Child {
    /// Runs the test of this full name, which finds `database` as its [`assignment`].
    pub fn spawn(test: &str, database: &Path) -> Self {
        let mut process = Command::new(env::current_exe().unwrap())
            .args([test, "--exact", "--include-ignored", "--nocapture"])
            .env(DATABASE_VARIABLE, database)
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let output = BufReader::new(process.stdout.take().unwrap()).lines();
        Self { process, output }
    }

    /// Sends it a signal, such as `STOP`.
    #[cfg(unix)]
    pub fn signal(&self, name: &str) {
        let line = format!("kill -{name} {}", self.process.id());
        assert!(Command::new("sh").args(["-c", &line]).status().unwrap().success());
    }

    pub fn kill(&mut self) {
        self.process.kill().unwrap();
        let status = self.process.wait().unwrap();
        assert!(!matches!(status.code(), Some(0 | PANICKED)), "the child ended by itself");
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

/// The commits that the child acknowledges, until it is dead.
impl Iterator for Child {
    type Item = (Writer, u64);

    fn next(&mut self) -> Option<Self::Item> {
        self.output.find_map(|line| {
            let line = line.unwrap();
            let (writer, number) = line.strip_prefix(ACKNOWLEDGED)?.split_once(' ')?;
            Some((Writer(writer.parse().unwrap()), number.parse().unwrap()))
        })
    }
}
