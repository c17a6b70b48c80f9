//! A sorted array that gives the answers every engine must give.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Result;

use super::script::{Op, RANGE_ROWS};
use super::{Digest, Key, Record, Store, ensure_same};

#[derive(Clone)]
pub struct Model {
    rows: Vec<Record>,
    /// No workload adds or removes a key, so copies share this.
    positions: Arc<HashMap<Key, usize>>,
}

impl Model {
    pub fn new(records: &[Record]) -> Self {
        let mut rows = records.to_vec();
        rows.sort_unstable_by_key(|row| u128::from_be_bytes(row.key));
        let positions: HashMap<_, _> = rows.iter().map(|row| row.key).zip(0..).collect();
        assert_eq!(positions.len(), rows.len(), "two records have the same key");
        Self { rows, positions: Arc::new(positions) }
    }

    /// In key order.
    pub fn rows(&self) -> &[Record] {
        &self.rows
    }

    /// Gives the answer to a read. A write has none.
    pub fn answer(&self, op: &Op, digest: &mut Digest) {
        match op {
            Op::Get(key) => digest.value(Some(&self.rows[self.positions[key]].value)),
            Op::GetMany(keys) => keys.iter().for_each(|key| self.answer(&Op::Get(*key), digest)),
            Op::Ranges(starts) => starts
                .iter()
                .flat_map(|start| self.rows[self.positions[start]..].iter().take(RANGE_ROWS))
                .for_each(|row| digest.row(&row.key, &row.value)),
            Op::Scan { .. } => self.rows.iter().for_each(|row| digest.row(&row.key, &row.value)),
            Op::Update(_) | Op::Transfer(_) => {}
        }
    }

    /// Makes the change of a write, and adds its keys to `written`. A read makes none.
    pub fn change(&mut self, op: &Op, written: &mut Vec<Key>) -> Result<()> {
        match op {
            Op::Update(records) => {
                for record in *records {
                    self.rows[self.positions[&record.key]] = *record;
                    written.push(record.key);
                }
            }
            Op::Transfer(transfer) => {
                let (from, to) = (self.positions[&transfer.from], self.positions[&transfer.to]);
                (self.rows[from].value, self.rows[to].value) =
                    transfer.apply(Some(&self.rows[from].value), Some(&self.rows[to].value))?;
                written.extend([transfer.from, transfer.to]);
            }
            Op::Get(_) | Op::GetMany(_) | Op::Ranges(_) | Op::Scan { .. } => {}
        }
        Ok(())
    }

    /// Fails unless the store answers a read as the model does.
    pub fn check(&self, store: &dyn Store, op: &Op) -> Result<()> {
        let (mut got, mut expected) = Default::default();
        op.run(store, &mut got)?;
        self.answer(op, &mut expected);
        ensure_same(got, expected)
    }
}
