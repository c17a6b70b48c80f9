//! Names, in the operating system's cache and on the disk.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::{Path, PathBuf};

use super::outage::Outage;
use crate::model::names::{Names, parent};

/// Identifies a file, whatever its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct FileId(pub u64);

/// A creation (no `from`), a removal (no `to`) or a rename.
#[derive(Clone)]
struct Change {
    file: FileId,
    from: Option<PathBuf>,
    to: Option<PathBuf>,
}

/// Every directory. Directories themselves are durable from their creation.
#[derive(Clone, Default)]
pub struct Directories {
    cache: Names<FileId>,
    disk: BTreeMap<PathBuf, FileId>,
    unsynced: Vec<Change>,
}

impl Directories {
    /// What calls see.
    pub fn cache(&self) -> &Names<FileId> {
        &self.cache
    }

    pub fn create_dir(&mut self, dir: &Path) -> io::Result<()> {
        self.cache.create_dir(dir)
    }

    pub fn create(&mut self, path: &Path, file: FileId) {
        self.cache.files.insert(path.to_owned(), file);
        self.unsynced.push(Change { file, from: None, to: Some(path.to_owned()) });
    }

    /// Returns the file that was renamed, and the one that it replaced.
    pub fn rename(&mut self, from: &Path, to: &Path) -> io::Result<(FileId, Option<FileId>)> {
        let file = *self.cache.get(from)?;
        let replaced = self.cache.rename(from, to)?;
        self.unsynced.push(Change { file, from: Some(from.to_owned()), to: Some(to.to_owned()) });
        Ok((file, replaced))
    }

    pub fn remove(&mut self, path: &Path) -> io::Result<FileId> {
        let file = self.cache.remove(path)?;
        self.unsynced.push(Change { file, from: Some(path.to_owned()), to: None });
        Ok(file)
    }

    pub fn sync(&mut self, dir: &Path) {
        let inside = |change: &mut Change| change.paths().any(|path| parent(path) == dir);
        for change in self.unsynced.extract_if(.., inside) {
            change.apply(&mut self.disk);
        }
    }

    /// Whether `file` has a name, or could have one after a power loss.
    pub fn may_name(&self, file: FileId) -> bool {
        self.unsynced.iter().any(|change| change.file == file)
            || self.disk.values().any(|&named| named == file)
    }

    /// Keeps some of the unsynced changes, and returns how many it lost.
    pub fn lose_power(&mut self, outage: &mut Outage) -> u64 {
        // A change builds on the earlier ones to the same names, and is lost with them: renaming
        // `a` to `b` and then creating `a` cannot destroy the first file.
        let mut stale = BTreeSet::new();
        let mut lost = 0;
        for change in &self.unsynced {
            if change.paths().all(|path| !stale.contains(path)) && outage.keeps() {
                change.apply(&mut self.disk);
            } else {
                stale.extend(change.paths());
                lost += 1;
            }
        }
        self.unsynced.clear();
        if lost > 0 {
            self.cache.files = self.disk.clone();
        }
        lost
    }
}

impl Change {
    fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.from.iter().chain(&self.to)
    }

    fn apply(&self, names: &mut BTreeMap<PathBuf, FileId>) {
        if let Some(from) = &self.from {
            names.remove(from);
        }
        if let Some(to) = &self.to {
            names.insert(to.clone(), self.file);
        }
    }
}
