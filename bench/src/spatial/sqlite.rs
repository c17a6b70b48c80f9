//! SQLite's R*Tree module, which has no bulk load and no search for neighbours.

use std::path::Path;

use anyhow::Result;
use parking_lot::Mutex;
use rusqlite::{Connection, Row};

use super::data::Record;
use super::{Digest, Neighbours, Options, Parcel, Point, Rect, Store, Tables};
use crate::sqlite::{self, Settings, transact};

const CREATE: &str = "
    CREATE VIRTUAL TABLE IF NOT EXISTS points USING rtree(key, x0, x1, y0, y1);
    CREATE VIRTUAL TABLE IF NOT EXISTS parcels USING rtree(key, x0, x1, y0, y1);";
const INSERT_POINT: &str = "INSERT INTO points VALUES (?1, ?2, ?2, ?3, ?3)";
const INSERT_PARCEL: &str = "INSERT INTO parcels VALUES (?1, ?2, ?4, ?3, ?5)";
const MOVE: &str = "INSERT OR REPLACE INTO points VALUES (?1, ?2, ?2, ?3, ?3)";
const POINTS: &str =
    "SELECT key, x0, y0 FROM points WHERE x1 >= ?1 AND y1 >= ?2 AND x0 <= ?3 AND y0 <= ?4";
const PARCELS: &str =
    "SELECT key, x0, y0, x1, y1 FROM parcels WHERE x1 >= ?1 AND y1 >= ?2 AND x0 <= ?3 AND y0 <= ?4";

pub fn open(dir: &Path, options: &Options) -> Result<Box<dyn Store>> {
    let settings = Settings { cache_bytes: options.cache_bytes, mmap: true, exclusive: true };
    let connection = sqlite::connect(dir, &settings)?;
    connection.execute_batch(CREATE)?;
    Ok(Box::new(Sqlite(Mutex::new(connection))))
}

struct Sqlite(Mutex<Connection>);

impl Sqlite {
    fn search<R: Record>(
        &self,
        sql: &str,
        windows: &[Rect],
        decode: impl Fn(&Row) -> Result<R>,
        digest: &mut Digest,
    ) -> Result<()> {
        let connection = self.0.lock();
        let mut query = connection.prepare_cached(sql)?;
        transact(&connection, || {
            for Rect { min, max } in windows {
                let mut rows = query.query([min[0], min[1], max[0], max[1]])?;
                while let Some(row) = rows.next()? {
                    decode(row)?.show(digest);
                }
            }
            Ok(())
        })
    }
}

fn point(row: &Row) -> Result<Point> {
    Ok(Point { key: row.get::<_, i64>(0)?.cast_unsigned(), at: [row.get(1)?, row.get(2)?] })
}

fn parcel(row: &Row) -> Result<Parcel> {
    let Point { key, at: min } = point(row)?;
    Ok(Parcel { key, area: Rect { min, max: [row.get(3)?, row.get(4)?] } })
}

impl Tables for Sqlite {
    fn windows(&self, windows: &[Rect], digest: &mut Digest) -> Result<()> {
        self.search(POINTS, windows, point, digest)
    }

    fn close(self: Box<Self>) -> Result<()> {
        sqlite::close(self.0.into_inner())
    }
}

impl Store for Sqlite {
    fn insert(&mut self, points: &[Point]) -> Result<()> {
        let connection = &*self.0.get_mut();
        let mut insert = connection.prepare_cached(INSERT_POINT)?;
        transact(connection, || {
            for Point { key, at: [x, y] } in points {
                insert.execute((key.cast_signed(), x, y))?;
            }
            Ok(())
        })
    }

    fn insert_parcels(&mut self, parcels: &[Parcel]) -> Result<()> {
        let connection = &*self.0.get_mut();
        let mut insert = connection.prepare_cached(INSERT_PARCEL)?;
        transact(connection, || {
            for Parcel { key, area: Rect { min, max } } in parcels {
                insert.execute((key.cast_signed(), min[0], min[1], max[0], max[1]))?;
            }
            Ok(())
        })
    }

    fn parcel_windows(&self, windows: &[Rect], digest: &mut Digest) -> Result<()> {
        self.search(PARCELS, windows, parcel, digest)
    }

    fn neighbours(&self) -> Option<&dyn Neighbours> {
        None
    }

    fn prepare_moves(&mut self) -> Result<()> {
        Ok(self.0.get_mut().pragma_update(None, "synchronous", "OFF")?)
    }

    fn relocate(&self, Point { key, at: [x, y] }: Point) -> Result<()> {
        self.0.lock().prepare_cached(MOVE)?.execute((key.cast_signed(), x, y))?;
        Ok(())
    }
}
