//! Replacing a file whole, by renaming a draft over it.

use std::path::{Path, PathBuf};

use buddydb_wal::{Directory, IoContext};

use crate::error::StorageResult;

/// A file and its draft. If the file is a symbolic link, both lie where that leads, so it stays one.
#[derive(Clone, Debug)]
pub(crate) struct Replacement {
    pub draft: PathBuf,
    target: PathBuf,
}

impl Replacement {
    pub fn of(directory: &Directory, name: &str, draft: &str) -> StorageResult<Self> {
        let path = directory.path.join(name);
        Ok(match directory.vfs.link_target(&path).doing("follow", &path)? {
            None => Self { draft: directory.path.join(draft), target: path },
            Some(target) => {
                // That directory is not ours, so the name must be nobody else's.
                let mut draft = target.clone().into_os_string();
                draft.push(".buddydb-new");
                Self { draft: draft.into(), target }
            }
        })
    }

    /// Puts the draft, which is synced, in the file's place, durably.
    pub fn install(&self, directory: &Directory) -> StorageResult<()> {
        directory.vfs.rename(&self.draft, &self.target).doing("rename", &self.draft)?;
        let parent = self.target.parent().unwrap_or(Path::new(""));
        directory.vfs.sync_dir(parent).doing("sync", parent)
    }

    /// Removes the draft, if there is one. If that fails, the next open tries again.
    pub fn discard(&self, directory: &Directory) {
        let _ = directory.vfs.remove(&self.draft);
    }
}
