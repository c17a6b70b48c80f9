//! Seeded rows for every kind of table.

use buddydb::{AnyTable, Geometry, Report, Result, Space, TableKind, Transaction};
use fastrand::Rng;

/// How many keys a table may have.
pub const KEYS: u32 = 160;

/// Neighbours share long prefixes, which makes separators long and trees tall.
pub fn key(number: u32) -> String {
    format!("{:03}{:.>24}", number / 40, number % 40)
}

pub struct Writer {
    rng: Rng,
    page_bytes: usize,
    /// The time of the last report. It passes through several update intervals.
    time: f64,
}

impl Writer {
    pub fn new(seed: u64, page_bytes: usize) -> Self {
        Self { rng: Rng::with_seed(seed), page_bytes, time: seed as f64 * 1000.0 }
    }

    /// A point, or a small box if `space` takes one. On the globe it may cross the antimeridian.
    pub fn place(&mut self, space: Space) -> Geometry {
        let extent = if space.holds_boxes() { self.rng.f64() / 8.0 } else { 0.0 };
        let [x, y] =
            if self.rng.u8(..8) == 0 { [0.5; 2] } else { [(); 2].map(|()| self.rng.f64()) };
        let corner = |x: f64, y: f64| match space.is_lon_lat() {
            true => [x.fract() * 360.0 - 180.0, y * 150.0 - 90.0],
            false => [x, y],
        };
        Geometry::rect(corner(x, y), corner(x + extent, y + extent))
    }

    /// Makes `count` writes to a table, which it creates if it has to.
    pub fn write(
        &mut self,
        tx: &mut Transaction,
        (name, kind): (&str, TableKind),
        count: usize,
    ) -> Result<()> {
        for _ in 0..count {
            let (key, value) = (key(self.rng.u32(..KEYS)), self.value());
            match kind {
                TableKind::Spatial(space) => {
                    let table = tx.create_spatial_table(name, space)?;
                    tx.put_at(&table, key, self.place(space), value)?;
                    self.delete_at_times(tx, &table)?;
                }
                TableKind::Moving(motion) => {
                    let table = tx.create_moving_table(name, motion)?;
                    tx.report(&table, key, &self.report(motion.space()), value)?;
                    self.delete_at_times(tx, &table)?;
                }
                _ => {
                    let table = tx.create_table(name)?;
                    tx.put(&table, key, value)?;
                    self.delete_at_times(tx, &table)?;
                }
            }
        }
        Ok(())
    }

    fn value(&mut self) -> Vec<u8> {
        let is_large = self.rng.u8(..32) == 0;
        let bytes = if is_large { self.page_bytes * 5 / 2 } else { self.rng.usize(..60) };
        vec![self.rng.u8(..); bytes]
    }

    fn report(&mut self, space: Space) -> Report {
        self.time += 2.0;
        let velocity = [(); 2].map(|()| (self.rng.f64() - 0.5) / 200.0);
        Report::new(self.time, self.place(space).min(), velocity)
    }

    fn delete_at_times(&mut self, tx: &mut Transaction, table: &impl AnyTable) -> Result<()> {
        if self.rng.u8(..6) == 0 { tx.delete(table, key(self.rng.u32(..KEYS))) } else { Ok(()) }
    }
}
