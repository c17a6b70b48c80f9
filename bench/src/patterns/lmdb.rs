//! LMDB, as the `kv` suite sets it up. It deletes through cursors, which spares a second search.

use std::ops::{Bound, Range};
use std::path::Path;

use anyhow::{Context, Result};
use heed::PutFlags;

use super::{Digest, End, Ends, EveryOther, Key, Record, Store};
use crate::kv::lmdb::{LOADING, Lmdb, Open, SYNCED};

pub fn open(dir: &Path, _cache_bytes: usize) -> Result<Box<dyn Store>> {
    Ok(Box::new(Lmdb::new(dir, SYNCED)?))
}

/// This stretches the file, with a hole, to the size of the map, so its files are never copied.
pub fn open_write_map(dir: &Path, _cache_bytes: usize) -> Result<Box<dyn Store>> {
    Ok(Box::new(Lmdb::new(dir, LOADING)?))
}

impl Store for Lmdb {
    fn pop(&self, ends: &mut Ends, digest: &mut Digest) -> Result<()> {
        let Open { env, table } = self.open()?;
        let mut tx = env.write_txn()?;
        let mut show = |row: Option<heed::Result<(&[u8], &[u8])>>| -> Result<()> {
            let (key, value) = row.context("the table is empty")??;
            digest.row(key, value);
            Ok(())
        };
        for end in ends {
            match end {
                End::First => {
                    let mut cursor = table.iter_mut(&mut tx)?;
                    show(cursor.next())?;
                    // SAFETY: `show` keeps no reference to the row.
                    unsafe { cursor.del_current()? };
                }
                End::Last => {
                    let mut cursor = table.rev_iter_mut(&mut tx)?;
                    show(cursor.next())?;
                    // SAFETY: `show` keeps no reference to the row.
                    unsafe { cursor.del_current()? };
                }
            }
        }
        Ok(tx.commit()?)
    }

    fn push(&self, record: &Record) -> Result<()> {
        let Open { env, table } = self.open()?;
        let mut tx = env.write_txn()?;
        table.put_with_flags(&mut tx, PutFlags::APPEND, &record.key, &record.value)?;
        Ok(tx.commit()?)
    }

    fn retain(&self, filter: &mut EveryOther) -> Result<()> {
        let Open { env, table } = self.open()?;
        let mut tx = env.write_txn()?;
        let mut cursor = table.iter_mut(&mut tx)?;
        while let Some((key, value)) = cursor.next().transpose()? {
            if !filter.keeps(key, value) {
                // SAFETY: the filter keeps no reference to the row, and it is not used again here.
                unsafe { cursor.del_current()? };
            }
        }
        drop(cursor);
        Ok(tx.commit()?)
    }

    fn count(&self) -> Result<u64> {
        let Open { env, table } = self.open()?;
        let tx = env.read_txn()?;
        Ok(table.len(&tx)?)
    }

    fn delete_range(&self, keys: Range<&Key>) -> Result<()> {
        let Open { env, table } = self.open()?;
        let mut tx = env.write_txn()?;
        let range = (Bound::Included(&keys.start[..]), Bound::Excluded(&keys.end[..]));
        table.delete_range(&mut tx, &range)?;
        Ok(tx.commit()?)
    }

    fn hold_snapshot(
        &self,
        work: &mut dyn FnMut() -> Result<()>,
        digest: &mut Digest,
    ) -> Result<()> {
        let open = self.open()?;
        let tx = open.env.read_txn()?;
        work()?;
        open.scan_in(&tx, digest)
    }
}
