//! The directories that the engines work in.

use std::fs::{self, File, Metadata};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use tempfile::TempDir;

/// A directory that is deleted when this is dropped.
pub struct Scratch(TempDir);

impl Scratch {
    pub fn new(parent: &Path) -> Result<Self> {
        fs::create_dir_all(parent)
            .and_then(|()| TempDir::with_prefix_in("run-", parent))
            .map(Self)
            .with_context(|| format!("cannot make a directory in {}", parent.display()))
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    /// A directory inside it for one engine, empty when first asked for.
    pub fn dir(&self, engine: &str) -> Result<PathBuf> {
        let dir = self.0.path().join(engine);
        fs::create_dir_all(&dir)?;
        Ok(dir)
    }
}

/// Syncs a closed database, so that the kernel does not write its pages in another engine's turn.
pub fn settle(dir: &Path) -> Result<()> {
    for path in files_under(dir)? {
        match File::options().write(true).open(path) {
            // An engine that is still open may have renamed it.
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => {}
            file => file?.sync_all()?,
        }
    }
    Ok(())
}

/// Copies a closed database, and syncs the copy.
pub fn copy(from: &Path, to: &Path) -> Result<()> {
    for path in files_under(from)? {
        let copy = to.join(path.strip_prefix(from)?);
        copy.parent().map_or(Ok(()), fs::create_dir_all)?;
        fs::copy(path, copy)?;
    }
    settle(to)
}

/// The disk space that the files take up, holes left out.
pub fn allocated_bytes(dir: &Path) -> Result<u64> {
    files_under(dir)?.iter().map(|path| Ok(allocated(&path.metadata()?))).sum()
}

#[cfg(unix)]
fn allocated(file: &Metadata) -> u64 {
    std::os::unix::fs::MetadataExt::blocks(file) * 512
}

#[cfg(not(unix))]
fn allocated(file: &Metadata) -> u64 {
    file.len()
}

fn files_under(dir: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(dir)? {
        let entry = entry?;
        if entry.file_type()?.is_dir() {
            files.extend(files_under(&entry.path())?);
        } else {
            files.push(entry.path());
        }
    }
    Ok(files)
}
