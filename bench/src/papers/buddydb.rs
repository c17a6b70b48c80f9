//! buddydb, in memory and with no background threads, so that the counts repeat exactly.

use anyhow::{Context, Result, ensure};
use buddydb::{Database, Geometry, Options, Space, SpatialTable, testing};

use super::rstar::Baseline;
use super::{File, Queries, Relation, Shape};
use crate::geometry::{Digest, Rect};

const TABLE: &str = "records";
const SEED: u64 = 1;

/// The kind of tree to build.
#[derive(Clone, Copy)]
pub struct Layout {
    pub space: Space,
    pub page_bytes: usize,
}

pub struct Tree {
    db: Database,
    table: SpatialTable,
}

/// The mean over some queries.
#[derive(Clone, Copy)]
pub struct PagesRead {
    pub buddydb: f64,
    pub rstar: f64,
}

impl Layout {
    /// One commit a record, since a larger commit is free to reorder its writes.
    pub fn insert<const AXES: usize>(self, file: &File<AXES>) -> Result<Tree> {
        let tree = self.empty()?;
        for (record, key) in file.records.iter().zip(0_u64..) {
            tree.table.put_at(key.to_be_bytes(), self.place(record), [])?;
        }
        testing::tidy(&tree.db)?;
        Ok(tree)
    }

    pub fn bulk_load<const AXES: usize>(self, file: &File<AXES>) -> Result<Tree> {
        let db = self.database()?;
        let mut load = db.bulk_load_spatial(TABLE, self.space)?;
        for (record, key) in file.records.iter().zip(0_u64..) {
            load.put_at(key.to_be_bytes(), self.place(record), [])?;
        }
        Ok(Tree { table: load.finish()?, db })
    }

    /// Makes sure that a baseline's nodes hold as many records as it takes to fill one of our leaves.
    pub fn check_capacity<const AXES: usize>(self, theirs: usize) -> Result<()> {
        let (tree, mut records) = (self.empty()?, 0);
        while tree.shape()?.leaves <= 1 {
            let place = self.place(&Rect::point([records as f64; AXES]));
            tree.table.put_at((records as u64).to_be_bytes(), place, [])?;
            records += 1;
        }
        let ours = records - 1;
        ensure!(
            ours == theirs,
            "a leaf of {} holds {ours}, but the baseline's {theirs}",
            self.space
        );
        Ok(())
    }

    fn database(self) -> Result<Database> {
        Ok(testing::deterministic(Options::new().page_bytes(self.page_bytes), SEED).in_memory()?)
    }

    fn empty(self) -> Result<Tree> {
        let db = self.database()?;
        Ok(Tree { table: db.create_spatial_table(TABLE, self.space)?, db })
    }

    fn place<const AXES: usize>(self, Rect { min, max }: &Rect<AXES>) -> Geometry {
        if self.space.holds_boxes() { Geometry::rect(min, max) } else { min.into() }
    }
}

impl Tree {
    /// Puts the queries to both trees, whose answers have to agree.
    pub fn compare<const AXES: usize>(
        &self,
        baseline: &Baseline<AXES>,
        queries: &Queries<AXES>,
    ) -> Result<PagesRead> {
        let (snapshot, mut pages, mut visits) = (self.db.snapshot(), 0, 0);
        for area in &queries.areas {
            let query = || {
                let area = Geometry::rect(area.min, area.max);
                match queries.relation {
                    Relation::Intersects => snapshot.intersecting(&self.table, area),
                    Relation::Within => snapshot.within(&self.table, area),
                    Relation::Contains => snapshot.containing(&self.table, area),
                }
            };
            let (mut hits, mut got, mut expected) = (query(), Digest::default(), Digest::default());
            while let Some(hit) = hits.next_ref().transpose()? {
                let key = u64::from_be_bytes(hit.key().try_into()?);
                got.hit::<AXES>(key, hit.min().try_into()?);
            }
            pages += testing::pages_read(query())?;
            visits += baseline.search(queries.relation, area, &mut expected);
            got.ensure_is(expected).context(queries.name)?;
        }
        let mean = |total| total as f64 / queries.areas.len() as f64;
        Ok(PagesRead { buddydb: mean(pages), rstar: mean(visits) })
    }

    pub fn shape(&self) -> Result<Shape> {
        let index = self.db.table_stats(&self.table)?.spatial_index.context("there is no index")?;
        Ok(Shape { leaves: index.leaf_pages, index_nodes: index.index_pages })
    }
}
