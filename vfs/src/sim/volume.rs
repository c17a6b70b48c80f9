//! The simulated file system, when nothing goes wrong but the power and the space.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::Losses;
use super::content::Content;
use super::directory::{Directories, FileId};
use super::outage::Outage;
use super::space::Space;
use crate::OpenMode;
use crate::model::blocks::BLOCK;
use crate::model::locks::Locks;
use crate::model::names::parent;

#[derive(Clone, Default)]
pub struct Inode {
    pub content: Content,
    pub space: Space,
    pub locks: Locks,
    /// The latest name, for the trace.
    pub path: PathBuf,
    named: bool,
    handles: usize,
}

/// Holds a file for as long as it is open or a power loss could leave it with a name.
#[derive(Clone, Default)]
pub struct Volume {
    pub directories: Directories,
    pub capacity_bytes: Option<u64>,
    inodes: BTreeMap<FileId, Inode>,
    files_created: u64,
}

impl Volume {
    pub fn inode(&mut self, file: FileId) -> &mut Inode {
        self.inodes.get_mut(&file).expect("a file that is named or open has an inode")
    }

    pub fn find(&mut self, path: &Path, mode: OpenMode) -> io::Result<FileId> {
        match self.directories.cache().find(path)? {
            Some(&file) => Ok(file),
            None if mode == OpenMode::Create => {
                let file = self.create_unnamed(path);
                self.inode(file).named = true;
                self.directories.create(path, file);
                Ok(file)
            }
            None => Err(ErrorKind::NotFound.into()),
        }
    }

    pub fn create_unnamed(&mut self, label: &Path) -> FileId {
        self.files_created += 1;
        let file = FileId(self.files_created);
        self.inodes.insert(file, Inode { path: label.to_owned(), ..Inode::default() });
        file
    }

    pub fn open(&mut self, file: FileId) {
        self.inode(file).handles += 1;
    }

    pub fn close(&mut self, file: FileId, handle: u64) {
        let inode = self.inode(file);
        inode.handles -= 1;
        inode.locks.release(handle);
        if !inode.is_live() {
            self.collect();
        }
    }

    pub fn open_files(&self) -> usize {
        self.inodes.values().map(|inode| inode.handles).sum()
    }

    /// Closes every handle, as the death of the process does.
    pub fn close_all(&mut self) {
        for inode in self.inodes.values_mut() {
            inode.handles = 0;
            inode.locks = Locks::default();
        }
        self.collect();
    }

    pub fn rename(&mut self, from: &Path, to: &Path) -> io::Result<()> {
        let (file, replaced) = self.directories.rename(from, to)?;
        self.inode(file).path = to.to_owned();
        if let Some(replaced) = replaced {
            self.inode(replaced).named = false;
        }
        Ok(())
    }

    pub fn remove(&mut self, path: &Path) -> io::Result<()> {
        let file = self.directories.remove(path)?;
        self.inode(file).named = false;
        Ok(())
    }

    pub fn sync_dir(&mut self, dir: &Path) {
        self.directories.sync(dir);
        self.collect();
    }

    /// Makes the name `path`, or its absence, durable.
    pub fn sync_name(&mut self, path: &Path) {
        self.sync_dir(parent(path));
    }

    /// Writes as much of `bytes` as there is room for.
    pub fn write(&mut self, file: FileId, bytes: &[u8], offset: u64) -> io::Result<usize> {
        let free = self.free_blocks();
        let inode = self.inode(file);
        let fits = inode.space.take(offset, bytes.len(), free);
        if fits == 0 && !bytes.is_empty() {
            return Err(ErrorKind::StorageFull.into());
        }
        inode.content.write(&bytes[..fits], offset);
        if !inode.named && !self.directories.may_name(file) {
            // No crash leaves this file, so its writes need not be remembered.
            self.inode(file).content.sync();
        }
        Ok(fits)
    }

    pub fn set_size(&mut self, file: FileId, bytes: u64) {
        let inode = self.inode(file);
        inode.space.cut(bytes);
        inode.content.cut(bytes);
        inode.content.grow(bytes);
    }

    pub fn allocate(&mut self, file: FileId, bytes: u64) -> io::Result<()> {
        let free = self.free_blocks();
        let inode = self.inode(file);
        if !inode.space.reserve(bytes, free) {
            return Err(ErrorKind::StorageFull.into());
        }
        inode.content.grow(bytes);
        Ok(())
    }

    pub fn used_blocks(&self) -> u64 {
        self.inodes.values().filter(|inode| inode.is_live()).map(|inode| inode.space.blocks()).sum()
    }

    pub fn lose_power(&mut self, outage: &mut Outage) -> Losses {
        let lost_names = self.directories.lose_power(outage);
        let mut losses = Losses { lost_names, ..Losses::default() };
        self.inodes.values_mut().for_each(|inode| inode.named = false);
        for (path, file) in &self.directories.cache().files {
            let inode = self.inodes.get_mut(file).expect("a named file has an inode");
            inode.named = true;
            inode.path.clone_from(path);
            if inode.content.has_unsynced_cut() {
                // What was cut off may come back, and with it the space that it took.
                inode.space.reserve(i64::MAX as u64, u64::MAX);
            }
            if let Some(lost) = inode.content.lose_power(outage) {
                losses.files.insert(path.clone(), lost);
            }
            inode.space.cut(inode.content.cache().size());
        }
        self.collect();
        losses
    }

    fn free_blocks(&self) -> u64 {
        self.capacity_bytes
            .map_or(u64::MAX, |bytes| (bytes / BLOCK).saturating_sub(self.used_blocks()))
    }

    fn collect(&mut self) {
        self.inodes.retain(|&file, inode| inode.is_live() || self.directories.may_name(file));
    }
}

impl Inode {
    fn is_live(&self) -> bool {
        self.named || self.handles > 0
    }
}
