//! buddydb, with its default options but for the cache size.

use std::path::Path;

use anyhow::Result;
use buddydb::{Database, Space, SpatialTable};

use super::{Digest, Options, Point, Store, Window};

pub fn open(dir: &Path, options: &Options) -> Result<Box<dyn Store>> {
    let db = buddydb::Options::new().cache_bytes(options.cache_bytes).create(dir)?;
    let table = db.create_spatial_table("points", Space::planar(2))?;
    Ok(Box::new(Buddydb { db, table }))
}

struct Buddydb {
    db: Database,
    table: SpatialTable,
}

impl Store for Buddydb {
    fn insert(&mut self, points: &[Point]) -> Result<()> {
        let mut tx = self.db.begin();
        for point in points {
            tx.put_at(&self.table, point.key.to_be_bytes(), point.at, [])?;
        }
        Ok(tx.commit()?)
    }

    fn windows(&self, windows: &[Window], digest: &mut Digest) -> Result<()> {
        let snapshot = self.db.snapshot();
        for window in windows {
            let mut hits = snapshot.window(&self.table, window.min, window.max);
            while let Some(hit) = hits.next_ref().transpose()? {
                let key = u64::from_be_bytes(hit.key().try_into()?);
                digest.hit(key, hit.geometry().min().try_into()?);
            }
        }
        Ok(())
    }

    fn close(self: Box<Self>) -> Result<()> {
        Ok(self.db.close()?)
    }
}
