//! buddydb, with its default options but for the cache size and the durability.

use std::path::Path;

use anyhow::Result;
use buddydb::{Database, Durability, Geometry, MovingTable, Space};

use super::{Options, Report, Sighting, Store, Window};

const LOADED_A_COMMIT: usize = 10_000;

pub fn open(dir: &Path, options: &Options) -> Result<Box<dyn Store>> {
    let options = buddydb::Options::new().cache_bytes(options.cache_bytes);
    let db = options.durability(Durability::Written).create(dir)?;
    let table = db.create_moving_table("objects", Space::planar(2))?;
    Ok(Box::new(Buddydb { db, table }))
}

struct Buddydb {
    db: Database,
    table: MovingTable,
}

impl Store for Buddydb {
    fn load(&mut self, reports: &[Report]) -> Result<()> {
        reports.chunks(LOADED_A_COMMIT).try_for_each(|commit| self.report(commit))
    }

    fn report(&self, reports: &[Report]) -> Result<()> {
        self.db.transact(|tx| {
            for &Report { key, time, position, velocity } in reports {
                let report = buddydb::Report::new(time, position, velocity);
                tx.report(&self.table, key.to_be_bytes(), &report, [])?;
            }
            Ok(())
        })
    }

    fn predict(&self, Window { area, time, .. }: &Window, found: &mut Vec<Sighting>) -> Result<()> {
        let snapshot = self.db.snapshot();
        let mut sightings =
            snapshot.window_at(&self.table, Geometry::rect(area.min, area.max), *time);
        while let Some(sighting) = sightings.next_ref().transpose()? {
            let key = u64::from_be_bytes(sighting.key().try_into()?);
            found.push(Sighting { key, at: sighting.position().min().try_into()? });
        }
        Ok(())
    }

    fn close(self: Box<Self>) -> Result<()> {
        Ok(self.db.close()?)
    }
}
