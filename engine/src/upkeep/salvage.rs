//! Copying what can still be read of a damaged database.
//!
//! No pointer is followed to a leaf. Every page is read, and each leaf says which tree it belongs
//! to and between which fences. So a damaged index node loses nothing, and the gaps between the
//! leaves are exactly the keys that are lost. Spatial indexes are built anew from the rows.

use std::collections::BTreeMap;
use std::path::Path;

use buddydb_access::{Axes, Forest, LeafCopy, PageIdentity, Record, TreeId};
use buddydb_buffer_pool::PageId;
use buddydb_wal::Directory;

use super::copy::DatabaseCopy;
use crate::catalog::{CATALOG, NAME_PREFIX, Trees};
use crate::config::Config;
use crate::error::StorageResult;
use crate::lifecycle::DamagedDatabase;
use crate::spill::Look;
use crate::table_kind::Definition;
use crate::tombstone::Tombstone;
use crate::txn::WriteSet;
use crate::{Error, Loss, Result, Space, TableKind};

/// What [`Database::salvage`](crate::Database::salvage) copied, and what it could not.
#[derive(Debug)]
#[non_exhaustive]
#[must_use = "the copy may have losses"]
pub struct Salvage {
    /// The tables of the copy.
    pub tables: Vec<SalvagedTable>,
    /// If this is empty, the copy is complete.
    pub losses: Vec<Loss>,
}

/// A table of a salvaged copy.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SalvagedTable {
    /// Its name.
    pub name: String,
    /// How many rows it has.
    pub rows: u64,
}

pub(crate) fn salvage(config: &Config, from: &Path, to: &Path) -> Result<Salvage> {
    let damaged = DamagedDatabase::open(config, from)?;
    let mut salvage = Salvage { tables: Vec::new(), losses: Vec::new() };
    let page_size = damaged.forest.pool().page_size();
    let copy = DatabaseCopy::in_new_directory(config, to, Some(damaged.home()), page_size)?;
    let mut leaves = Leaves::find(&damaged, config).map_err(Error::storage)?;
    let log_failure = damaged.log_failure.clone().or_else(|| damaged.forest.pool().inconsistency());
    salvage.losses.extend(log_failure.map(|cause| Loss::Log { cause: Error::storage(cause) }));
    for (name, (id, definition)) in leaves.tables(&mut salvage.losses)? {
        let rows = leaves.copy_table(&copy, &name, id, definition, &mut salvage.losses)?;
        salvage.tables.push(SalvagedTable { name, rows });
    }
    copy.finish_database().map(|()| salvage)
}

/// The leaves of ordered trees that can be read.
struct Leaves<'f> {
    forest: &'f Forest,
    tombstones: &'f [Tombstone],
    /// Each one's page, by its tree and its low fence.
    pages: WriteSet,
    /// Every tree that has a page left, with its axes if it is a buddy tree.
    trees: BTreeMap<TreeId, Option<Axes>>,
}

/// A stretch of a tree, in key order.
enum Piece<'a> {
    Record(&'a [u8], Record<'a>),
    Gap { from: Vec<u8>, to: Option<Vec<u8>> },
}

impl<'f> Leaves<'f> {
    fn find(damaged: &'f DamagedDatabase, config: &Config) -> StorageResult<Self> {
        let DamagedDatabase { forest, tombstones, .. } = damaged;
        let mut leaves =
            Self { forest, tombstones, pages: WriteSet::default(), trees: BTreeMap::new() };
        let directory: &Directory = forest.pool().log().directory();
        for page in (1..forest.pool().file().pages()).map(PageId) {
            match forest.identify_page(page)? {
                PageIdentity::OrderedLeaf(tree, leaf) => {
                    leaves.trees.insert(tree, None);
                    let row = Some([&page.0.to_le_bytes()[..], &[]]);
                    leaves.pages.push(tree, leaf.low(), row, config.spill_bytes(), directory)?;
                }
                PageIdentity::BuddyNode(tree, axes) => _ = leaves.trees.insert(tree, Some(axes)),
                PageIdentity::Other => {}
            }
        }
        Ok(leaves)
    }

    /// Shows `visit` the live records of a tree, and the gaps between its leaves.
    fn walk(&mut self, tree: TreeId, mut visit: impl FnMut(Piece<'_>) -> Result<()>) -> Result<()> {
        let (mut next, mut covered_to, mut key) = (Vec::new(), Vec::new(), Vec::new());
        while let Some(found) =
            self.pages.nearest(tree, Some(Look::From(&next))).map_err(Error::storage)?
        {
            next = [&found.key[..], &[0]].concat();
            let page =
                found.row.and_then(|row| Some(PageId(u32::from_le_bytes(row.try_into().ok()?))));
            let PageIdentity::OrderedLeaf(_, leaf) =
                self.forest.identify_page(page.unwrap_or_default()).map_err(Error::storage)?
            else {
                continue;
            };
            if leaf.low() > &covered_to[..] {
                visit(Piece::Gap { from: covered_to.clone(), to: Some(leaf.low().to_vec()) })?;
            }
            // Without the log, leaves from different moments may overlap.
            for (suffix, record) in
                entries_from(&leaf, &covered_to).filter(|(_, record)| !record.ghost)
            {
                leaf.prefix().clone_into(&mut key);
                key.extend_from_slice(suffix);
                let deletes =
                    |other: &Tombstone| other.tree.id == tree && other.deletes(&key, &record);
                if !self.tombstones.iter().any(deletes) {
                    visit(Piece::Record(&key, record))?;
                }
            }
            let Some(high) = leaf.high() else { return Ok(()) };
            covered_to = high.max(&covered_to).to_vec();
        }
        visit(Piece::Gap { from: covered_to, to: None })
    }

    /// The tables by name, each with its tree of rows.
    fn tables(&mut self, losses: &mut Vec<Loss>) -> Result<BTreeMap<String, (TreeId, Definition)>> {
        let (mut tables, mut is_whole) = (BTreeMap::new(), true);
        self.walk(CATALOG.id, |piece| {
            match piece {
                Piece::Gap { .. } => is_whole = false,
                Piece::Record(key, record) => {
                    match (key.strip_prefix(NAME_PREFIX), Trees::decode(record.inline)) {
                        (Some(name), Ok((trees, definition))) => {
                            tables.insert(
                                String::from_utf8_lossy(name).into_owned(),
                                (trees.rows.id, definition),
                            );
                        }
                        (Some(_), Err(_)) => is_whole = false,
                        (None, _) => {}
                    }
                }
            }
            Ok(())
        })?;
        if is_whole {
            return Ok(tables);
        }
        losses.push(Loss::Catalog);
        for (id, _) in self.trees.iter().filter(|(id, axes)| axes.is_none() && **id != CATALOG.id) {
            if !tables.values().any(|(known, _)| known == id) {
                let mut table = format!("lost-{}", id.0);
                while tables.contains_key(&table) {
                    table.push('+');
                }
                let index = self.trees.get(&TreeId(id.0.saturating_add(1))).copied().flatten();
                tables.insert(
                    table.clone(),
                    (*id, index.map_or(TableKind::Ordered, planar_kind).into()),
                );
                losses.push(Loss::Name { table });
            }
        }
        Ok(tables)
    }

    /// Returns how many rows it copied.
    fn copy_table(
        &mut self,
        copy: &DatabaseCopy,
        name: &str,
        id: TreeId,
        definition: Definition,
        losses: &mut Vec<Loss>,
    ) -> Result<u64> {
        let (forest, mut rows, mut row) = (self.forest, 0, Vec::new());
        copy.add_table(name, definition, |builder| {
            self.walk(id, |piece| {
                let (key, record) = match piece {
                    Piece::Record(key, record) => (key, record),
                    Piece::Gap { from, to } => {
                        losses.push(Loss::Keys { table: name.to_owned(), from, to });
                        return Ok(());
                    }
                };
                record.inline.clone_into(&mut row);
                let read = record.owned.map_or(Ok(()), |chain| forest.read_chain(chain, &mut row));
                let malformed =
                    |problem| buddydb_wal::Error::damaged(forest.pool().file().path(), problem);
                match read.and_then(|()| builder.table().check_record(key, &row).map_err(malformed))
                {
                    Ok(()) => builder.push(key, &row).map(|()| rows += 1)?,
                    Err(cause) if !cause.is_unreadable() => return Err(Error::storage(cause)),
                    Err(cause) => {
                        let (table, key) = (name.to_owned(), key.to_vec());
                        losses.push(Loss::Row { table, key, cause: Error::storage(cause) });
                    }
                }
                Ok(())
            })
        })?;
        Ok(rows)
    }
}

fn entries_from<'l>(
    leaf: &'l LeafCopy,
    key: &[u8],
) -> impl Iterator<Item = (&'l [u8], Record<'l>)> + use<'l> {
    (leaf.rank(key)..leaf.count()).map(|slot| leaf.entry(slot))
}

/// The kind of table that has such an index, if it is not on longitude/latitude.
fn planar_kind(index: Axes) -> TableKind {
    match (index.has_tracks(), index.has_boxes()) {
        (true, _) => TableKind::Moving(Space::planar(index.count() / 2 - 1).into()),
        (_, true) => TableKind::Spatial(Space::planar(index.count()).boxes()),
        _ => TableKind::Spatial(Space::planar(index.count())),
    }
}
