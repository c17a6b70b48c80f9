//! buddydb, with its default options but for the cache size and the durability of moves.

use std::path::Path;

use anyhow::Result;
use buddydb::{Database, Durability, Geometry, HitRef, Space, SpatialTable};

use super::data::{Record, show_pair};
use super::{Digest, Neighbours, Options, Packer, Parcel, Point, Rect, Store, Tables};

const POINTS: Space = Space::planar(2);
const PARCELS: Space = Space::planar(2).boxes();

pub fn open(dir: &Path, options: &Options) -> Result<Box<dyn Store>> {
    Ok(Box::new(Buddydb::open(dir, options)?))
}

pub fn pack(dir: &Path, options: &Options) -> Result<Box<dyn Packer>> {
    Ok(Box::new(Buddydb::open(dir, options)?))
}

/// A bulk load makes a new table, which takes the place of the empty one.
struct Buddydb {
    db: Database,
    points: SpatialTable,
    parcels: SpatialTable,
}

impl Buddydb {
    fn open(dir: &Path, options: &Options) -> Result<Self> {
        let db = buddydb::Options::new().cache_bytes(options.cache_bytes).create(dir)?;
        let points = db.create_spatial_table("points", POINTS)?;
        let parcels = db.create_spatial_table("parcels", PARCELS)?;
        Ok(Self { db, points, parcels })
    }

    fn search<R: Record>(
        &self,
        table: &SpatialTable,
        windows: &[Rect],
        decode: impl Fn(HitRef) -> Result<R>,
        digest: &mut Digest,
    ) -> Result<()> {
        let snapshot = self.db.snapshot();
        for window in windows {
            let mut hits = snapshot.window(table, window.min, window.max);
            while let Some(hit) = hits.next_ref().transpose()? {
                decode(hit)?.show(digest);
            }
        }
        Ok(())
    }
}

#[inline]
fn point(hit: HitRef) -> Result<Point> {
    let key = u64::from_be_bytes(hit.key().try_into()?);
    Ok(Point { key, at: hit.min().try_into()? })
}

#[inline]
fn parcel(hit: HitRef) -> Result<Parcel> {
    let Point { key, at: min } = point(hit)?;
    Ok(Parcel { key, area: Rect { min, max: hit.max().try_into()? } })
}

impl Tables for Buddydb {
    fn windows(&self, windows: &[Rect], digest: &mut Digest) -> Result<()> {
        self.search(&self.points, windows, point, digest)
    }

    fn close(self: Box<Self>) -> Result<()> {
        Ok(self.db.close()?)
    }
}

impl Store for Buddydb {
    fn insert(&mut self, points: &[Point]) -> Result<()> {
        let mut tx = self.db.begin();
        for point in points {
            tx.put_at(&self.points, point.key.to_be_bytes(), point.at, [])?;
        }
        Ok(tx.commit()?)
    }

    fn insert_parcels(&mut self, parcels: &[Parcel]) -> Result<()> {
        let mut tx = self.db.begin();
        for Parcel { key, area } in parcels {
            tx.put_at(&self.parcels, key.to_be_bytes(), Geometry::rect(area.min, area.max), [])?;
        }
        Ok(tx.commit()?)
    }

    fn parcel_windows(&self, windows: &[Rect], digest: &mut Digest) -> Result<()> {
        self.search(&self.parcels, windows, parcel, digest)
    }

    fn neighbours(&self) -> Option<&dyn Neighbours> {
        Some(self)
    }

    fn prepare_moves(&mut self) -> Result<()> {
        Ok(())
    }

    fn relocate(&self, point: Point) -> Result<()> {
        let mut tx = self.db.begin();
        tx.set_durability(Durability::Written);
        tx.put_at(&self.points, point.key.to_be_bytes(), point.at, [])?;
        Ok(tx.commit()?)
    }
}

impl Neighbours for Buddydb {
    fn nearest(&self, centres: &[[f64; 2]], count: usize, digest: &mut Digest) -> Result<()> {
        let snapshot = self.db.snapshot();
        for centre in centres {
            for neighbour in snapshot.nearest(&self.points, centre).take(count) {
                let neighbour = neighbour?;
                let key = u64::from_be_bytes(neighbour.key().try_into()?);
                Point { key, at: neighbour.geometry().min().try_into()? }.show(digest);
            }
        }
        Ok(())
    }
}

impl Packer for Buddydb {
    fn load(&mut self, points: &[Point]) -> Result<()> {
        let mut load = self.db.bulk_load_spatial("packed points", POINTS)?;
        for point in points {
            load.put_at(point.key.to_be_bytes(), point.at, [])?;
        }
        self.points = load.finish()?;
        Ok(())
    }

    fn load_parcels(&mut self, parcels: &[Parcel]) -> Result<()> {
        let mut load = self.db.bulk_load_spatial("packed parcels", PARCELS)?;
        for Parcel { key, area } in parcels {
            load.put_at(key.to_be_bytes(), Geometry::rect(area.min, area.max), [])?;
        }
        self.parcels = load.finish()?;
        Ok(())
    }

    fn join(&self, digest: &mut Digest) -> Result<()> {
        let snapshot = self.db.snapshot();
        let mut pairs = snapshot.join(&self.points, &self.parcels);
        while let Some((left, right)) = pairs.next_ref().transpose()? {
            show_pair(point(left)?, parcel(right)?, digest);
        }
        Ok(())
    }
}
