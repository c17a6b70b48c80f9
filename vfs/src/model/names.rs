//! Directories, and the names in them.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::path::{Component, Path, PathBuf};

/// The one spelling of `path`: with no `.`, and no `..` that can be resolved.
pub fn normal(path: &Path) -> PathBuf {
    let mut normal = PathBuf::with_capacity(path.as_os_str().len());
    for component in path.components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir if normal.file_name().is_some() => drop(normal.pop()),
            other => normal.push(other),
        }
    }
    normal
}

/// The directory that holds `path`.
pub fn parent(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

/// Refuses a rename that [`crate::Vfs::rename`] does not promise.
pub fn check_same_dir(from: &Path, to: &Path) -> io::Result<()> {
    if parent(from) != parent(to) {
        return Err(io::Error::new(ErrorKind::InvalidInput, "cannot rename across directories"));
    }
    Ok(())
}

/// A tree of directories whose files are `T`s. Every path given to it must be [`normal`]. The root
/// and the current directory always exist, and are unrelated.
#[derive(Clone)]
pub struct Names<T> {
    dirs: BTreeSet<PathBuf>,
    pub files: BTreeMap<PathBuf, T>,
}

impl<T> Default for Names<T> {
    fn default() -> Self {
        Self { dirs: BTreeSet::new(), files: BTreeMap::new() }
    }
}

impl<T> Names<T> {
    pub fn is_dir(&self, path: &Path) -> bool {
        path.file_name().is_none() || self.dirs.contains(path)
    }

    pub fn check_dir(&self, dir: &Path) -> io::Result<()> {
        if self.is_dir(dir) {
            Ok(())
        } else if self.files.contains_key(dir) {
            Err(ErrorKind::NotADirectory.into())
        } else {
            Err(ErrorKind::NotFound.into())
        }
    }

    /// The file at `path`, or `None` if there is none but one could be created.
    pub fn find(&self, path: &Path) -> io::Result<Option<&T>> {
        match self.files.get(path) {
            Some(file) => Ok(Some(file)),
            None if self.is_dir(path) => Err(ErrorKind::IsADirectory.into()),
            None => self.check_dir(parent(path)).map(|()| None),
        }
    }

    pub fn get(&self, path: &Path) -> io::Result<&T> {
        self.find(path)?.ok_or_else(|| ErrorKind::NotFound.into())
    }

    pub fn create_dir(&mut self, dir: &Path) -> io::Result<()> {
        match dir.ancestors().position(|ancestor| self.files.contains_key(ancestor)) {
            Some(0) => return Err(ErrorKind::AlreadyExists.into()),
            Some(_) => return Err(ErrorKind::NotADirectory.into()),
            None => self.dirs.extend(dir.ancestors().map(Path::to_owned)),
        }
        Ok(())
    }

    pub fn list(&self, dir: &Path) -> io::Result<Vec<OsString>> {
        self.check_dir(dir)?;
        let inside = self.files.keys().chain(&self.dirs).filter(|path| parent(path) == dir);
        let names: BTreeSet<_> = inside.filter_map(|path| path.file_name()).collect();
        Ok(names.into_iter().map(OsString::from).collect())
    }

    /// Returns the file that was replaced, if any.
    pub fn rename(&mut self, from: &Path, to: &Path) -> io::Result<Option<T>> {
        check_same_dir(from, to)?;
        self.find(to)?;
        let file = self.remove(from)?;
        Ok(self.files.insert(to.to_owned(), file))
    }

    pub fn remove(&mut self, path: &Path) -> io::Result<T> {
        self.find(path)?;
        self.files.remove(path).ok_or_else(|| ErrorKind::NotFound.into())
    }
}
