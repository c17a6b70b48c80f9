//! SQLite's R*Tree module, with the exact report in auxiliary columns.

use std::path::Path;

use anyhow::Result;
use parking_lot::Mutex;
use rusqlite::Connection;

use super::{Options, Report, Sighting, Store, Window, strips};
use crate::geometry::Rect;
use crate::sqlite::{self, Settings, transact};

const CREATE: &str = "CREATE VIRTUAL TABLE IF NOT EXISTS objects
    USING rtree(key, x0, x1, y0, y1, +time, +x, +y, +vx, +vy)";
const NEWEST: &str = "SELECT coalesce(max(time), 0.0) FROM objects";
const INSERT: &str = "INSERT INTO objects VALUES (?1, ?2, ?2, ?3, ?3, ?4, ?5, ?6, ?7, ?8)";
const UPDATE: &str = "UPDATE objects
    SET x0 = ?2, x1 = ?2, y0 = ?3, y1 = ?3, time = ?4, x = ?5, y = ?6, vx = ?7, vy = ?8
    WHERE key = ?1 AND time <= ?4";
const WINDOW: &str = "SELECT key, x + vx * (?9 - time) AS at_x, y + vy * (?9 - time) AS at_y
    FROM objects WHERE x1 >= ?1 AND y1 >= ?2 AND x0 <= ?3 AND y0 <= ?4
    AND at_x BETWEEN ?5 AND ?7 AND at_y BETWEEN ?6 AND ?8";

pub fn open(dir: &Path, options: &Options) -> Result<Box<dyn Store>> {
    let settings = Settings { cache_bytes: options.cache_bytes, mmap: true, exclusive: true };
    let connection = sqlite::connect(dir, &settings)?;
    connection.pragma_update(None, "synchronous", "OFF")?;
    connection.execute(CREATE, [])?;
    let newest_time = connection.query_row(NEWEST, [], |row| row.get(0))?;
    Ok(Box::new(Mutex::new(Objects { connection, newest_time })))
}

struct Objects {
    connection: Connection,
    newest_time: f64,
}

impl Objects {
    fn write(&mut self, sql: &str, reports: &[Report]) -> Result<()> {
        let mut statement = self.connection.prepare_cached(sql)?;
        transact(&self.connection, || {
            for report @ &Report { key, time, position: [x, y], velocity: [vx, vy] } in reports {
                let [x0, y0] = strips::place(report);
                statement.execute((key.cast_signed(), x0, y0, time, x, y, vx, vy))?;
                self.newest_time = self.newest_time.max(time);
            }
            Ok(())
        })
    }
}

impl Store for Mutex<Objects> {
    fn load(&mut self, reports: &[Report]) -> Result<()> {
        self.get_mut().write(INSERT, reports)
    }

    fn report(&self, reports: &[Report]) -> Result<()> {
        self.lock().write(UPDATE, reports)
    }

    fn predict(&self, window: &Window, found: &mut Vec<Sighting>) -> Result<()> {
        let objects = self.lock();
        let mut query = objects.connection.prepare_cached(WINDOW)?;
        let Window { area: Rect { min: [west, south], max: [east, north] }, time, .. } = *window;
        for Rect { min: [x0, y0], max: [x1, y1] } in strips::searches(window, objects.newest_time) {
            let mut rows = query.query([x0, y0, x1, y1, west, south, east, north, time])?;
            while let Some(row) = rows.next()? {
                let key = row.get::<_, i64>(0)?.cast_unsigned();
                found.push(Sighting { key, at: [row.get(1)?, row.get(2)?] });
            }
        }
        Ok(())
    }

    fn close(self: Box<Self>) -> Result<()> {
        sqlite::close(self.into_inner().connection)
    }
}
