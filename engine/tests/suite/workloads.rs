//! Workloads that the suite runs small, and `scale.rs` at full size.

use std::ops::Range;

use buddydb::{Database, Space, Table, Transaction, View, testing};
use fastrand::Rng;

/// How rows are spread over the keys, or over the plane.
#[derive(Clone, Copy, Debug)]
pub enum Order {
    /// Each beyond the last, so that no emptied page is ever in the way of a new row.
    Ascending,
    Random,
}

impl Order {
    fn key(self, row: u64) -> [u8; 8] {
        // Each step can be undone, so no two rows share a key.
        let mix = |bits: u64| (bits ^ bits >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        match self {
            Self::Ascending => row.to_be_bytes(),
            Self::Random => mix(mix(row)).to_be_bytes(),
        }
    }

    fn point(self, row: u64) -> [f64; 2] {
        let mut rng = Rng::with_seed(row);
        match self {
            Self::Ascending => [row as f64 / 1000.0 + rng.f64(), rng.f64() * 10.0],
            Self::Random => [rng.f64(), rng.f64()],
        }
    }
}

/// Rows whose values follow from their keys, so that no copy is needed to verify them.
#[derive(Clone, Copy, Debug)]
pub struct Dataset {
    pub rows: u64,
    pub value_bytes: usize,
    pub order: Order,
    /// Each edition has the same keys, and other values.
    pub edition: u64,
}

impl Dataset {
    fn fill(self, key: [u8; 8], value: &mut [u8]) {
        Rng::with_seed(u64::from_be_bytes(key) ^ self.edition << 56).fill(value);
    }

    pub fn put(self, tx: &mut Transaction, table: &Table, rows: Range<u64>) {
        let mut value = vec![0; self.value_bytes];
        for key in rows.map(|row| self.order.key(row)) {
            self.fill(key, &mut value);
            tx.put(table, key, &value).unwrap();
        }
    }

    /// Commits the rows in batches, and returns the greatest size that the log had after one.
    pub fn load(self, db: &Database, table: &Table, batch: u64) -> u64 {
        let commit = |first| {
            let mut tx = db.begin();
            self.put(&mut tx, table, first..self.rows.min(first + batch));
            tx.commit().unwrap();
            db.stats().log_bytes
        };
        (0..self.rows).step_by(batch as usize).map(commit).max().unwrap()
    }

    pub fn assert_is_seen_by(self, view: &View, table: &Table) {
        let (mut rows, mut count, mut value) =
            (view.range(table, ..), 0, vec![0; self.value_bytes]);
        while let Some(row) = rows.next_ref() {
            let row = row.unwrap();
            self.fill(row.key().try_into().unwrap(), &mut value);
            assert!(row.value() == value, "{:?} is not of edition {}", row.key(), self.edition);
            count += 1;
        }
        assert_eq!(count, self.rows);
        drop(rows);
        for key in (0..self.rows).step_by(97).map(|row| self.order.key(row)) {
            self.fill(key, &mut value);
            assert_eq!(view.get(table, key).unwrap().as_ref(), Some(&value));
        }
    }
}

/// Each insert beyond the first `live` deletes the oldest row.
#[derive(Clone, Copy, Debug)]
pub struct SlidingWindow {
    pub inserts: u64,
    pub live: u64,
    pub batch: u64,
    pub value_bytes: usize,
    pub order: Order,
    pub is_spatial: bool,
}

impl SlidingWindow {
    /// Asserts that the data file stays within three times its size at `live` rows, and that
    /// deleting everything leaves each tree one page. Returns that size and the last.
    pub fn run(self, db: &Database) -> (u64, u64) {
        let ordered = db.create_table("ordered").unwrap();
        let spatial = db.create_spatial_table("spatial", Space::planar(2)).unwrap();
        let (value, order) = (vec![7; self.value_bytes], self.order);
        let slide = |rows: Range<u64>| {
            for first in rows.step_by(self.batch as usize) {
                let mut tx = db.begin();
                for row in first..first + self.batch {
                    let new = (row < self.inserts).then(|| order.key(row));
                    let old = row.checked_sub(self.live).map(|row| order.key(row));
                    if self.is_spatial {
                        new.inspect(|key| {
                            tx.put_at(&spatial, key, order.point(row), &value).unwrap()
                        });
                        old.inspect(|key| tx.delete(&spatial, key).unwrap());
                    } else {
                        new.inspect(|key| tx.put(&ordered, key, &value).unwrap());
                        old.inspect(|key| tx.delete(&ordered, key).unwrap());
                    }
                }
                tx.commit().unwrap();
            }
        };
        let data_bytes = || db.checkpoint().map(|()| db.stats().data_bytes).unwrap();
        let checked = || {
            let report = db.check().unwrap();
            assert!(report.is_ok(), "{:#?}", report.problems);
            (report.tables.iter().map(|table| table.rows.records).sum::<u64>(), report)
        };

        slide(0..self.live);
        let first_bytes = data_bytes();
        slide(self.live..self.inserts);
        let (last_bytes, (rows, report)) = (data_bytes(), checked());
        assert_eq!(rows, self.live);
        assert!(
            last_bytes <= 3 * first_bytes,
            "{self:?}: {first_bytes} to {last_bytes}: {report:#?}"
        );

        slide(self.inserts..self.inserts + self.live);
        // A background thread may be in the middle of a chore that leads to others. A check waits for it.
        let is_bare = |_| {
            testing::tidy(db).unwrap();
            checked().1.allocated_pages == 4
        };
        assert!((0..10).any(is_bare), "more than the catalog and three roots: {:#?}", checked().1);
        (first_bytes, last_bytes)
    }
}
