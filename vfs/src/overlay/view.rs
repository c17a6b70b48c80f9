//! The private changes to names.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::layer::Layer;
use super::store::Store;
use crate::model::names::{check_same_dir, normal, parent};
use crate::{File, OpenMode, Vfs};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct NodeId(u64);

struct Node {
    layer: Layer,
    /// The file's path in the base, if it came from there.
    origin: Option<PathBuf>,
    /// Its name and its handles.
    references: usize,
}

/// Paths are made [`normal`] to be compared, but reach the base as they were given, since only the
/// base knows where `..` leads from a symbolic link.
pub struct View {
    base: Arc<dyn Vfs>,
    store: Store,
    /// Every name that has been used. `None` hides the base's file.
    names: BTreeMap<PathBuf, Option<NodeId>>,
    created_dirs: BTreeSet<PathBuf>,
    nodes: BTreeMap<NodeId, Node>,
    nodes_created: u64,
}

impl View {
    pub fn new(base: Arc<dyn Vfs>) -> Self {
        Self {
            store: Store::new(Arc::clone(&base)),
            base,
            names: BTreeMap::new(),
            created_dirs: BTreeSet::new(),
            nodes: BTreeMap::new(),
            nodes_created: 0,
        }
    }

    pub fn layer(&self, node: NodeId) -> (&Layer, &Store) {
        (&self.nodes[&node].layer, &self.store)
    }

    pub fn layer_mut(&mut self, node: NodeId) -> (&mut Layer, &mut Store) {
        (&mut self.nodes.get_mut(&node).expect("an open file has a node").layer, &mut self.store)
    }

    /// Returns a reference to the node, and a handle of its own on the base's file.
    pub fn open(
        &mut self,
        path: &Path,
        mode: OpenMode,
    ) -> io::Result<(NodeId, Option<Box<dyn File>>)> {
        let id = match self.find(path)? {
            Some(id) => id,
            None if mode == OpenMode::Create => {
                self.list(parent(path))?;
                self.add(path, None)
            }
            None => return Err(ErrorKind::NotFound.into()),
        };
        let node = self.nodes.get_mut(&id).expect("a named file has a node");
        let under =
            node.origin.as_ref().map(|path| self.base.open(path, OpenMode::Read)).transpose()?;
        node.references += 1;
        Ok((id, under))
    }

    /// Gives up a reference.
    pub fn release(&mut self, id: NodeId) {
        let mut node = self.nodes.remove(&id).expect("a reference has a node");
        node.references -= 1;
        if node.references == 0 {
            node.layer.release(&mut self.store);
        } else {
            self.nodes.insert(id, node);
        }
    }

    pub fn create_dir(&mut self, dir: &Path) -> io::Result<()> {
        let mut missing = Vec::new();
        for ancestor in dir.ancestors() {
            match self.list(ancestor) {
                Ok(_) => break,
                Err(error) if error.kind() == ErrorKind::NotFound => missing.push(normal(ancestor)),
                Err(error) => return Err(error),
            }
        }
        self.created_dirs.extend(missing);
        Ok(())
    }

    pub fn list(&self, dir: &Path) -> io::Result<Vec<OsString>> {
        let key = normal(dir);
        let mut names = match self.names.get(&key) {
            _ if self.created_dirs.contains(&key) => BTreeSet::new(),
            Some(Some(_)) => return Err(ErrorKind::NotADirectory.into()),
            Some(None) => return Err(ErrorKind::NotFound.into()),
            None => BTreeSet::from_iter(self.base.list(&self.in_base(dir))?),
        };
        for (path, node) in self.names.iter().filter(|(path, _)| parent(path) == key) {
            let name = path.file_name().unwrap_or_default();
            match node {
                Some(_) => names.insert(name.to_owned()),
                None => names.remove(name),
            };
        }
        let created = self.created_dirs.iter().filter(|path| parent(path) == key);
        names.extend(created.filter_map(|path| path.file_name()).map(OsString::from));
        Ok(names.into_iter().collect())
    }

    pub fn rename(&mut self, from: &Path, to: &Path) -> io::Result<()> {
        check_same_dir(&normal(from), &normal(to))?;
        self.find(to)?;
        let id = self.take_name(from)?;
        if let Some(Some(replaced)) = self.names.insert(normal(to), Some(id)) {
            self.release(replaced);
        }
        Ok(())
    }

    pub fn remove(&mut self, path: &Path) -> io::Result<()> {
        self.take_name(path).map(|id| self.release(id))
    }

    /// Hides `path`, and returns the reference that the name held.
    fn take_name(&mut self, path: &Path) -> io::Result<NodeId> {
        let id = self.find(path)?.ok_or(ErrorKind::NotFound)?;
        self.names.insert(normal(path), None);
        Ok(id)
    }

    fn find(&mut self, path: &Path) -> io::Result<Option<NodeId>> {
        let key = normal(path);
        if self.created_dirs.contains(&key) {
            return Err(ErrorKind::IsADirectory.into());
        }
        if let Some(&known) = self.names.get(&key) {
            return Ok(known);
        }
        if self.created_dirs.contains(parent(&key)) {
            return Ok(None);
        }
        let origin = self.in_base(path);
        match self.base.open(&origin, OpenMode::Read) {
            Ok(_) => Ok(Some(self.add(path, Some(origin)))),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// How the base can reach `path`. It cannot follow `..` out of a directory that it lacks.
    fn in_base(&self, path: &Path) -> PathBuf {
        let private = path.ancestors().any(|dir| self.created_dirs.contains(&normal(dir)));
        if private { normal(path) } else { path.to_owned() }
    }

    fn add(&mut self, path: &Path, origin: Option<PathBuf>) -> NodeId {
        self.nodes_created += 1;
        let id = NodeId(self.nodes_created);
        self.nodes.insert(id, Node { layer: Layer::new(parent(path)), origin, references: 1 });
        self.names.insert(normal(path), Some(id));
        id
    }
}
