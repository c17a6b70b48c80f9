//! Checkpoints. Each writes the dirty pages and moves the start of recovery forward, which frees
//! the log before it. Writers go on meanwhile.

use std::sync::Arc;

use buddydb_access::Stamp;
use buddydb_sync::{AtomicU64, Mutex, Ordering, Signal};
use buddydb_wal::{BLOCK_BYTES, Incarnation, Lsn, Urgency};

use crate::error::StorageResult;
use crate::files::{Control, NEXT_CONTROL};
use crate::sequencer::Sequencer;
use crate::store::Store;

pub(crate) struct Checkpointer {
    store: Arc<Store>,
    sequencer: Arc<Sequencer>,
    /// Where the last checkpoint lets recovery start. Held while one runs.
    last: Mutex<Lsn>,
    /// That position, less the page images before it: they do not count toward the next.
    work_done: AtomicU64,
    completed: AtomicU64,
    pub wanted: Signal,
}

impl Checkpointer {
    pub fn new(store: Arc<Store>, sequencer: Arc<Sequencer>, recover_from: Lsn) -> Self {
        let (pool, end) = (store.pool(), store.log().end());
        let work_done = AtomicU64::new(end.0.saturating_sub(pool.image_bytes()));
        Self {
            store,
            sequencer,
            last: Mutex::new(recover_from),
            work_done,
            completed: AtomicU64::new(0),
            wanted: Signal::default(),
        }
    }

    pub fn completed(&self) -> u64 {
        self.completed.load(Ordering::Relaxed)
    }

    /// Whether `cycles` checkpoints' worth has been logged since the last.
    #[inline]
    fn has_logged(&self, cycles: u64) -> bool {
        let counted = self.store.pool().image_bytes() + self.work_done.load(Ordering::Relaxed);
        self.store.log().end() - Lsn(counted)
            > self.store.log().cycle_bytes().saturating_mul(cycles)
    }

    /// Has a checkpoint taken in the background, if one is due.
    #[inline]
    pub fn request_if_due(&self) {
        if self.has_logged(1) {
            self.wanted.raise();
        }
    }

    /// A writer that finds the checkpoint a whole cycle overdue waits for it, or takes it.
    #[inline]
    pub fn bound_log(&self) -> StorageResult<()> {
        self.checkpoint_after(2)
    }

    #[inline]
    pub fn checkpoint_after(&self, cycles: u64) -> StorageResult<()> {
        if !self.has_logged(cycles) {
            return Ok(());
        }
        let mut last = self.last.lock();
        if self.has_logged(cycles) { self.run(&mut last) } else { Ok(()) }
    }

    pub fn checkpoint(&self) -> StorageResult<()> {
        let mut last = self.last.lock();
        self.run(&mut last)?;
        // The page images that it took lie after its start, so only another frees their room.
        if self.store.log().is_short_of_space() { self.run(&mut last) } else { Ok(()) }
    }

    /// Does `work`, and does it again after a checkpoint if it finds the disk full.
    pub fn retry_if_full<T>(&self, mut work: impl FnMut() -> StorageResult<T>) -> StorageResult<T> {
        match work() {
            Err(error) if error.is_disk_full() => self.checkpoint().and_then(|()| work()),
            outcome => outcome,
        }
    }

    /// Runs `finish` once no checkpoint is under way, and none can start.
    pub fn while_paused(&self, finish: impl FnOnce()) {
        let _none_under_way = self.last.lock();
        finish();
    }

    fn run(&self, last: &mut Lsn) -> StorageResult<()> {
        self.store.log().ensure_running()?;
        let image_bytes = self.store.pool().image_bytes();
        let (recover_from, last_stamp) = self.sequencer.oldest_needed();
        if recover_from <= *last {
            return Ok(());
        }
        self.store.pool().flush(recover_from)?;
        // The commits that had ended may have their last records beyond what the pages needed.
        self.store.sync()?;
        self.install(last, (recover_from, last_stamp), None, NEXT_CONTROL, image_bytes)
    }

    /// A checkpoint while nothing else writes, which leaves nothing to replay.
    pub fn checkpoint_at_rest(
        &self,
        draft: &str,
        closed_as: Option<Incarnation>,
    ) -> StorageResult<()> {
        let mut last = self.last.lock();
        self.store.pool().flush(self.store.log().end())?;
        self.store.sync()?;
        let (recover_from, last_stamp) = self.sequencer.oldest_needed();
        self.store.pool().forget_images_before(recover_from);
        self.install(
            &mut last,
            (recover_from, last_stamp),
            closed_as,
            draft,
            self.store.pool().image_bytes(),
        )
    }

    fn install(
        &self,
        last: &mut Lsn,
        (recover_from, last_stamp): (Lsn, Stamp),
        closed_as: Option<Incarnation>,
        draft: &str,
        image_bytes: u64,
    ) -> StorageResult<()> {
        self.store.pool().lsn_table().save(|lsns| {
            let control = Control { recover_from, last_stamp, closed_as, lsns };
            let write = || control.write(self.store.log().directory(), draft);
            self.store.log().spend_reserve(4 * BLOCK_BYTES, Urgency::Essential, write)
        })?;
        *last = recover_from;
        self.work_done.store(last.0.saturating_sub(image_bytes), Ordering::Relaxed);
        self.completed.fetch_add(1, Ordering::Relaxed);
        self.store.log().retire(recover_from)
    }
}
