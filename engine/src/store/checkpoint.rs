//! Checkpoints, which bound the log without stopping writers.

use buddydb_access::{Pool, Stamp};
use buddydb_vfs::seam::{AtomicU64, Mutex, Ordering, Signal};
use buddydb_wal::{BLOCK_BYTES, Incarnation, Lsn, Urgency};

use super::Store;
use super::control::{Control, NEXT_CONTROL};
use crate::error::Stored;

#[derive(Debug)]
pub(crate) struct Checkpoints {
    /// Where the last checkpoint lets recovery start. Held while one runs.
    last: Mutex<Lsn>,
    /// That position, less the page images before it: they do not count toward the next.
    work_done: AtomicU64,
    completed: AtomicU64,
    pub(super) wanted: Signal,
}

impl Checkpoints {
    pub fn new(pool: &Pool, recover_from: Lsn) -> Self {
        let end = pool.log().end();
        let work_done = AtomicU64::new(end.0.saturating_sub(pool.image_bytes()));
        Self {
            last: Mutex::new(recover_from),
            work_done,
            completed: AtomicU64::new(0),
            wanted: Signal::default(),
        }
    }

    pub fn completed(&self) -> u64 {
        self.completed.load(Ordering::Relaxed)
    }
}

impl Store {
    /// Whether `cycles` checkpoints' worth has been logged since the last.
    #[inline]
    fn has_logged(&self, cycles: u64) -> bool {
        let counted =
            self.pool().image_bytes() + self.checkpoints.work_done.load(Ordering::Relaxed);
        self.log().end() - Lsn(counted) > self.log().cycle_bytes().saturating_mul(cycles)
    }

    /// Has a checkpoint taken in the background, if one is due.
    #[inline]
    pub fn suggest_checkpoint(&self) {
        if self.has_logged(1) {
            self.checkpoints.wanted.raise();
        }
    }

    /// A writer that finds the checkpoint a whole cycle overdue waits for it, or takes it.
    #[inline]
    pub fn bound_log(&self) -> Stored<()> {
        self.checkpoint_after(2)
    }

    #[inline]
    pub(super) fn checkpoint_after(&self, cycles: u64) -> Stored<()> {
        if !self.has_logged(cycles) {
            return Ok(());
        }
        let mut last = self.checkpoints.last.lock();
        if self.has_logged(cycles) { self.run_checkpoint(&mut last) } else { Ok(()) }
    }

    pub fn checkpoint(&self) -> Stored<()> {
        let mut last = self.checkpoints.last.lock();
        self.run_checkpoint(&mut last)?;
        // The page images that it took lie after its start, so only another frees their room.
        if self.log().is_short_of_space() { self.run_checkpoint(&mut last) } else { Ok(()) }
    }

    /// Does `work`, and does it again after a checkpoint if it finds the disk full.
    pub(super) fn checkpointing_if_full<T>(
        &self,
        mut work: impl FnMut() -> Stored<T>,
    ) -> Stored<T> {
        match work() {
            Err(error) if error.is_disk_full() => self.checkpoint().and_then(|()| work()),
            outcome => outcome,
        }
    }

    /// Runs `finish` once no checkpoint is under way, and none can start.
    pub(super) fn after_checkpoints(&self, finish: impl FnOnce()) {
        let _none_under_way = self.checkpoints.last.lock();
        finish();
    }

    fn run_checkpoint(&self, last: &mut Lsn) -> Stored<()> {
        self.log().ensure_running()?;
        let image_bytes = self.pool().image_bytes();
        let (recover_from, last_stamp) = self.sequencer.oldest_needed(self.log());
        if recover_from <= *last {
            return Ok(());
        }
        self.pool().flush(recover_from)?;
        // The commits that had ended may have their last records beyond what the pages needed.
        self.sync()?;
        self.install(last, (recover_from, last_stamp), None, NEXT_CONTROL, image_bytes)
    }

    /// A checkpoint while nothing else writes, which leaves nothing to replay.
    pub(super) fn checkpoint_at_rest(
        &self,
        draft: &str,
        closed_as: Option<Incarnation>,
    ) -> Stored<()> {
        let mut last = self.checkpoints.last.lock();
        self.pool().flush(self.log().end())?;
        self.sync()?;
        let (recover_from, last_stamp) = self.sequencer.oldest_needed(self.log());
        self.pool().forget_images_before(recover_from);
        self.install(
            &mut last,
            (recover_from, last_stamp),
            closed_as,
            draft,
            self.pool().image_bytes(),
        )
    }

    fn install(
        &self,
        last: &mut Lsn,
        (recover_from, last_stamp): (Lsn, Stamp),
        closed_as: Option<Incarnation>,
        draft: &str,
        image_bytes: u64,
    ) -> Stored<()> {
        self.pool().lsn_table().save(|lsns| {
            let control = Control { recover_from, last_stamp, closed_as, lsns };
            let write = || control.write(self.log().directory(), draft);
            self.log().spend_reserve(4 * BLOCK_BYTES, Urgency::Essential, write)
        })?;
        *last = recover_from;
        self.checkpoints.work_done.store(last.0.saturating_sub(image_bytes), Ordering::Relaxed);
        self.checkpoints.completed.fetch_add(1, Ordering::Relaxed);
        self.log().retire(recover_from)
    }
}
