//! buddydb, as the `kv` suite sets it up.

use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result};
use buddydb::Rows;

use super::{Digest, End, Ends, EveryOther, KEY_BYTES, Key, Store};
use crate::kv::buddydb::Buddydb;

/// A scan borrows its transaction, so `retain` gathers this many keys and then deletes them.
const RETAIN_BATCH: usize = 1000;

pub fn open(dir: &Path, cache_bytes: usize) -> Result<Box<dyn Store>> {
    Ok(Box::new(Buddydb::open(dir, cache_bytes)?))
}

impl Store for Buddydb {
    fn pop(&self, ends: &mut Ends, digest: &mut Digest) -> Result<()> {
        self.write(|tx| {
            for end in ends {
                let row = match end {
                    End::First => tx.first(&self.table)?,
                    End::Last => tx.last(&self.table)?,
                };
                let row = row.context("the table is empty")?;
                digest.row(&row.key, &row.value);
                tx.delete(&self.table, &row.key)?;
            }
            Ok(())
        })
    }

    fn retain(&self, filter: &mut EveryOther) -> Result<()> {
        self.write(|tx| {
            let (mut start, mut refused) = ([0; KEY_BYTES], Vec::with_capacity(RETAIN_BATCH));
            loop {
                gather(tx.range(&self.table, &start..), filter, &mut refused)?;
                refused.iter().try_for_each(|key| tx.delete(&self.table, key))?;
                // The last key of a full batch is now deleted, so a scan from it begins after it.
                let Some(last) = refused.get(RETAIN_BATCH - 1) else { return Ok(()) };
                start = *last;
                refused.clear();
            }
        })
    }

    fn count(&self) -> Result<u64> {
        Ok(self.db.snapshot().count(&self.table, ..)?)
    }

    fn delete_range(&self, keys: Range<&Key>) -> Result<()> {
        self.write(|tx| Ok(tx.delete_range(&self.table, keys).map(drop)?))
    }

    fn hold_snapshot(
        &self,
        work: &mut dyn FnMut() -> Result<()>,
        digest: &mut Digest,
    ) -> Result<()> {
        let snapshot = self.db.snapshot();
        work()?;
        self.scan_in(&snapshot, digest)
    }
}

/// Reads until the filter has refused a batch of keys, or the rows run out.
fn gather(mut rows: Rows, filter: &mut EveryOther, refused: &mut Vec<Key>) -> Result<()> {
    while refused.len() < RETAIN_BATCH
        && let Some(row) = rows.next_ref().transpose()?
    {
        if !filter.keeps(row.key(), row.value()) {
            refused.push(row.key().try_into()?);
        }
    }
    Ok(())
}
