//! What Linux counts for this process, over all its threads. Other systems give `None`.

use std::fs;

use anyhow::{Context, Result};

/// The bytes passed to `write` and its relatives so far.
pub fn written_bytes() -> Result<Option<u64>> {
    counter("/proc/self/io", "wchar:")
}

pub fn peak_resident_bytes() -> Result<Option<u64>> {
    Ok(counter("/proc/self/status", "VmHWM:")?.map(|kib| kib << 10))
}

fn counter(path: &str, label: &str) -> Result<Option<u64>> {
    if !cfg!(target_os = "linux") {
        return Ok(None);
    }
    let text = fs::read_to_string(path).with_context(|| format!("cannot read {path}"))?;
    let number = text.lines().find_map(|line| line.strip_prefix(label)?.split_whitespace().next());
    Ok(Some(number.with_context(|| format!("{path} has no `{label}`"))?.parse()?))
}
