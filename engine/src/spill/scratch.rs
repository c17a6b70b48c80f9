//! Trees in a temporary file, for an index that may outgrow memory and need not survive a crash.
//!
//! They are ordinary trees in a buffer pool of their own, whose log is thrown away.

use buddydb_access::{Forest, Pool, Priority, Record, Stamp, Tree, Unjournaled, Write};
use buddydb_buffer_pool::DataFile;
use buddydb_wal::{Directory, IoContext, Lsn, Urgency};

use super::nowhere::{CYCLE_BYTES, discarding_log};
use crate::error::StorageResult;

pub(crate) struct ScratchForest(pub Forest);

impl ScratchForest {
    /// A forest with the page size of `beside`, on the same disk.
    pub fn new(beside: &Pool, cache_bytes: usize) -> StorageResult<Self> {
        let (Directory { vfs, path, id }, page_size) =
            (beside.log().directory(), beside.page_size());
        let label = path.join("(temporary file)");
        let file = vfs.temporary(path).doing("create", &label)?;
        let file = DataFile::create(file, label, *id, page_size)?;
        let log = discarding_log(beside.log().directory(), page_size, Lsn(0))?;
        let pool = Pool::new(file, log, cache_bytes, Lsn(0))?;
        pool.format_new_file()?;
        Ok(Self(Forest::new(pool)))
    }

    /// Adds a key with no value, or takes it out.
    pub fn set(&self, tree: Tree, key: &[u8], is_present: bool) -> StorageResult<()> {
        let (forest, log) = (&self.0, self.0.pool().log());
        let write = Write {
            key,
            record: is_present.then(|| Record::bare(Stamp(0), false)),
            only_over: None,
        };
        forest.write(
            tree,
            &[write],
            &mut Unjournaled { horizon: Stamp(0), urgency: Urgency::Normal },
        )?;
        while forest.maintenance().count(Priority::High) > 0
            && forest.run_maintenance(Priority::High, &Stamp::MAX)?
        {}
        if log.disk_bytes() > 4 * CYCLE_BYTES {
            log.retire(log.synced())?;
        }
        Ok(())
    }
}
