//! Checkpoints. Each writes the dirty pages and moves the start of recovery forward, which frees
//! the log before it. Writers go on meanwhile.

mod pacer;

use std::sync::Arc;

use buddydb_sync::{self as sync, AtomicU64, Mutex, MutexGuard, Ordering, Signal};
use buddydb_wal::{BLOCK_BYTES, Incarnation, Lsn, Urgency};

use self::pacer::Pacer;
use crate::error::StorageResult;
use crate::files::{Control, NEXT_CONTROL};
use crate::sequencer::Sequencer;
use crate::store::Store;

/// In quarters of a cycle since the last checkpoint: when the next is asked for, when writers are
/// paced, and when one that pacing does not let through waits for it, or takes it.
const DUE: u64 = 4;
const LATE: u64 = 5;
const OVERDUE: u64 = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Manner {
    AtOnce,
    /// It leaves the disk to commits for most of the time, while they log little.
    GivingWay,
}

pub(crate) struct Checkpointer {
    store: Arc<Store>,
    sequencer: Arc<Sequencer>,
    /// Where the last checkpoint lets recovery start. Held while one runs.
    last: Mutex<Lsn>,
    /// That position, less the page images before it: they do not count toward the next.
    work_done: AtomicU64,
    completed: AtomicU64,
    /// Whether the first is due at once, since it finishes a recovery's redo.
    has_crashed: bool,
    pub wanted: Signal,
    /// `None` if no thread takes checkpoints in the background.
    pacer: Option<Pacer>,
}

impl Checkpointer {
    pub fn new(
        store: Arc<Store>,
        sequencer: Arc<Sequencer>,
        recover_from: Lsn,
        has_crashed: bool,
        has_background: bool,
    ) -> Self {
        // The pool counts the images that recovery found, which lie after this position.
        let checkpointer = Self {
            store,
            sequencer,
            last: Mutex::new(recover_from),
            work_done: AtomicU64::new(recover_from.0),
            completed: AtomicU64::new(0),
            has_crashed,
            wanted: Signal::default(),
            pacer: has_background.then(Pacer::default),
        };
        checkpointer.request_if_due();
        checkpointer
    }

    pub fn completed(&self) -> u64 {
        self.completed.load(Ordering::Relaxed)
    }

    /// How much has been logged, page images apart.
    #[inline]
    fn position(&self) -> u64 {
        let image_bytes = self.store.pool().image_bytes();
        self.store.log().end().0.saturating_sub(image_bytes)
    }

    #[inline]
    fn quarter_cycle(&self) -> u64 {
        self.store.log().cycle_bytes() / 4
    }

    /// Whether that many quarters of a cycle have been logged since the last checkpoint.
    #[inline]
    fn has_logged(&self, quarters: u64) -> bool {
        let since = self.position().saturating_sub(self.work_done.load(Ordering::Relaxed));
        since > self.quarter_cycle().saturating_mul(quarters)
    }

    /// Has a checkpoint taken in the background, if one is due.
    #[inline]
    pub fn request_if_due(&self) {
        if self.is_due() {
            self.wanted.raise();
        }
    }

    #[inline]
    fn is_due(&self) -> bool {
        self.has_logged(DUE) || self.has_crashed && self.completed() == 0
    }

    pub fn checkpoint_if_due(&self) -> StorageResult<()> {
        self.checkpoint_if(|| self.is_due(), Manner::GivingWay)
    }

    /// Bounds the log, for a writer that is about to add `bytes` to it.
    #[inline]
    pub fn pace(&self, bytes: u64) -> StorageResult<()> {
        if !self.has_logged(LATE) {
            return Ok(());
        }
        self.wanted.raise();
        let is_admitted = |pacer: &Pacer| pacer.admit(self.position(), bytes, self.quarter_cycle());
        if self.pacer.as_ref().is_some_and(is_admitted) {
            Ok(())
        } else {
            self.checkpoint_if(|| self.has_logged(OVERDUE), Manner::AtOnce)
        }
    }

    fn checkpoint_if(&self, is_due: impl Fn() -> bool, manner: Manner) -> StorageResult<()> {
        if !is_due() {
            return Ok(());
        }
        let mut last = self.lock(manner);
        if is_due() { self.run(&mut last, manner) } else { Ok(()) }
    }

    pub fn checkpoint(&self) -> StorageResult<()> {
        let mut last = self.lock(Manner::AtOnce);
        self.run(&mut last, Manner::AtOnce)?;
        // The page images that it took lie after its start, so only another frees their room.
        if self.store.log().is_short_of_space() {
            self.run(&mut last, Manner::AtOnce)
        } else {
            Ok(())
        }
    }

    /// Waits for the checkpoint that is under way.
    fn lock(&self, manner: Manner) -> MutexGuard<'_, Lsn> {
        self.pacer.iter().filter(|_| manner == Manner::AtOnce).for_each(Pacer::hurry);
        self.last.lock()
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

    fn run(&self, last: &mut Lsn, manner: Manner) -> StorageResult<()> {
        let (start, quarter) = (self.position(), self.quarter_cycle());
        let (mut step_began, mut visible) = (sync::now(), self.store.mvcc.visible());
        let outcome = self.run_in_steps(last, |share| {
            let Some(pacer) = &self.pacer else { return };
            pacer.allow(start.saturating_add((quarter as f64 * (1.0 + 3.0 * share)) as u64));
            let has_company = self.store.mvcc.visible() != visible;
            if manner == Manner::GivingWay && has_company && self.position() < start + quarter / 2 {
                pacer.give_way(sync::now().saturating_sub(step_began));
            }
            (step_began, visible) = (sync::now(), self.store.mvcc.visible());
        });
        let limit = self.position().saturating_add(quarter);
        self.pacer.iter().for_each(|pacer| pacer.restart(limit, outcome.is_err()));
        outcome
    }

    fn run_in_steps(&self, last: &mut Lsn, mut advanced: impl FnMut(f64)) -> StorageResult<()> {
        self.store.log().ensure_running()?;
        let (image_bytes, recover_from) =
            (self.store.pool().image_bytes(), self.sequencer.oldest_needed());
        if recover_from <= *last {
            // The readers for whom log was kept may have gone.
            return self.store.log().retire(*last);
        }
        advanced(0.0);
        self.store.pool().flush_in_steps(recover_from, advanced)?;
        let control = self.control(recover_from);
        // The commits that are counted, and the sweeps that have ended, may have their last records
        // beyond what the pages needed.
        self.store.sync()?;
        self.install(last, control, NEXT_CONTROL, image_bytes)
    }

    /// The counts and the tombstones as of the last visible commit.
    fn control(&self, recover_from: Lsn) -> Control {
        let Store { mvcc, catalog, .. } = &*self.store;
        mvcc.with_snapshot(|last_stamp| {
            let unswept = mvcc.tombstones.up_to(last_stamp);
            let tombstones = unswept.iter().map(|unswept| unswept.tombstone.clone()).collect();
            let counts = catalog.counts_at(last_stamp);
            Control { recover_from, last_stamp, counts, tombstones, ..Control::default() }
        })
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
        let (recover_from, image_bytes) =
            (self.sequencer.oldest_needed(), self.store.pool().image_bytes());
        self.store.pool().forget_images_before(recover_from);
        let control = Control { closed_as, ..self.control(recover_from) };
        self.install(&mut last, control, draft, image_bytes)
    }

    fn install(
        &self,
        last: &mut Lsn,
        control: Control,
        draft: &str,
        image_bytes: u64,
    ) -> StorageResult<()> {
        let recover_from = control.recover_from;
        self.store.pool().lsn_table().save(|lsns| {
            let control = Control { lsns, ..control };
            let bytes = 4 * BLOCK_BYTES + 8 * control.counts.len() as u64;
            let write = || {
                self.store.log().leases().offer(recover_from)?;
                control.write(self.store.log().directory(), draft)
            };
            self.store.log().spend_reserve(bytes, Urgency::Essential, write)
        })?;
        *last = recover_from;
        self.work_done.store(last.0.saturating_sub(image_bytes), Ordering::Relaxed);
        self.completed.fetch_add(1, Ordering::Relaxed);
        self.store.log().retire(recover_from)
    }
}
