//! redb, as the `kv` suite sets it up.

use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result};
use redb::{ReadableDatabase, ReadableTableMetadata};

use super::{Digest, End, Ends, EveryOther, KEY_BYTES, Key, Store, VALUE_BYTES};
use crate::kv::redb::Redb;

/// The load creates the table.
pub fn open(dir: &Path, cache_bytes: usize) -> Result<Box<dyn Store>> {
    Ok(Box::new(Redb::open(dir, cache_bytes)?))
}

impl Store for Redb<KEY_BYTES, VALUE_BYTES> {
    fn pop(&self, ends: &mut Ends, digest: &mut Digest) -> Result<()> {
        self.write(|table| {
            for end in ends {
                let row = match end {
                    End::First => table.pop_first()?,
                    End::Last => table.pop_last()?,
                };
                let (key, value) = row.context("the table is empty")?;
                digest.row(key.value(), value.value());
            }
            Ok(())
        })
    }

    fn retain(&self, filter: &mut EveryOther) -> Result<()> {
        self.write(|table| Ok(table.retain(|key, value| filter.keeps(key, value))?))
    }

    fn count(&self) -> Result<u64> {
        Ok(self.db.begin_read()?.open_table(Self::TABLE)?.len()?)
    }

    fn delete_range(&self, keys: Range<&Key>) -> Result<()> {
        self.write(|table| Ok(table.retain_in(keys, |_, _| false)?))
    }

    fn hold_snapshot(
        &self,
        work: &mut dyn FnMut() -> Result<()>,
        digest: &mut Digest,
    ) -> Result<()> {
        let tx = self.db.begin_read()?;
        work()?;
        Self::scan_in(&tx, digest)
    }
}
