//! SQLite's R*Tree module.

use std::path::Path;

use anyhow::Result;
use rusqlite::Connection;

use super::{Digest, Options, Point, Store, Window};
use crate::sqlite::{self, Settings, transact};

const CREATE: &str = "CREATE VIRTUAL TABLE IF NOT EXISTS points USING rtree(key, x0, x1, y0, y1)";
const INSERT: &str = "INSERT INTO points VALUES (?1, ?2, ?2, ?3, ?3)";
const WINDOW: &str =
    "SELECT key, x0, y0 FROM points WHERE x1 >= ?1 AND y1 >= ?2 AND x0 <= ?3 AND y0 <= ?4";

pub fn open(dir: &Path, options: &Options) -> Result<Box<dyn Store>> {
    let settings = Settings { cache_bytes: options.cache_bytes, mmap: true, exclusive: true };
    let connection = sqlite::connect(dir, &settings)?;
    connection.execute(CREATE, [])?;
    Ok(Box::new(Sqlite(connection)))
}

struct Sqlite(Connection);

impl Store for Sqlite {
    fn insert(&mut self, points: &[Point]) -> Result<()> {
        let mut insert = self.0.prepare_cached(INSERT)?;
        transact(&self.0, || {
            for Point { key, at: [x, y] } in points {
                insert.execute((key.cast_signed(), x, y))?;
            }
            Ok(())
        })
    }

    fn windows(&self, windows: &[Window], digest: &mut Digest) -> Result<()> {
        let mut query = self.0.prepare_cached(WINDOW)?;
        transact(&self.0, || {
            for Window { min, max } in windows {
                let mut rows = query.query([min[0], min[1], max[0], max[1]])?;
                while let Some(row) = rows.next()? {
                    digest.hit(row.get::<_, i64>(0)?.cast_unsigned(), [row.get(1)?, row.get(2)?]);
                }
            }
            Ok(())
        })
    }

    fn close(self: Box<Self>) -> Result<()> {
        sqlite::close(self.0)
    }
}
