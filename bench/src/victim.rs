//! Another process, which is this program under a hidden command, that writes and is then killed.

use std::io::{BufRead, BufReader, Read, stdin};
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Runs `command` on a database, kills it as soon as it calls [`await_kill`], and returns its report.
pub fn start_and_kill<R: DeserializeOwned>(
    command: &str,
    dir: &Path,
    args: &[String],
) -> Result<R> {
    let mut child = Command::new(std::env::current_exe()?)
        .arg(command)
        .arg(dir)
        .args(args)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()?;
    let said = child.stdout.take().and_then(|pipe| BufReader::new(pipe).lines().next());
    child.kill()?;
    child.wait()?;
    Ok(serde_json::from_str(&said.context("the updates failed")??)?)
}

/// Tells the benchmark that the writes are done. It returns only if the benchmark has gone.
pub fn await_kill(report: &impl Serialize) -> Result<()> {
    println!("{}", serde_json::to_string(report)?);
    stdin().read_to_end(&mut Vec::new())?;
    Ok(())
}
