//! What a seed picks.

use buddydb::{Durability, Options, testing};
use buddydb_vfs::{Faults, Sector, SimDisk};
use fastrand::Rng;

use crate::workload::{EDITS, Mix, OPERATIONS, Shape};

/// One of `choices`. Repeat one to favour it.
pub fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

pub fn one_in(rng: &mut Rng, chances: u32) -> bool {
    rng.u32(..chances) == 0
}

#[derive(Clone, Debug)]
pub struct Profile {
    pub seed: u64,
    pub cache_pages: usize,
    pub checkpoint_bytes: u64,
    pub spill_bytes: usize,
    /// For the changes of pages that are evicted without being written.
    pub pending_bytes: usize,
    /// The most log that is kept for readers, if that is little.
    pub reader_log_bytes: Option<u64>,
    /// From this many writes on, other commits may pass a commit.
    pub large_commit: usize,
    /// How the disk treats a power loss. No call fails.
    pub sound: Faults,
    /// The same, with the calls that fail or fall short.
    pub faulty: Faults,
    /// Whether the disk fills up at times.
    pub fills_up: bool,
    /// Whether the process has no descriptor to spare at times.
    pub runs_out_of_descriptors: bool,
    /// The first is the database's own, which bulk loads and repacks commit with.
    pub durabilities: &'static [Durability],
    /// How many transactions may be open at once.
    pub concurrency: usize,
    pub shape: Shape,
    pub operations: Mix,
    pub edits: Mix,
}

impl Profile {
    pub fn draw(seed: u64, rng: &mut Rng, lying_sync: bool) -> Self {
        // Tiny pages make deep trees of few rows.
        let page_bytes = match rng.u8(..32) {
            0..14 => 512,
            14..20 => 1024,
            20..22 => 2048,
            22..28 => 4096,
            28..31 => 8192,
            _ => pick(rng, &[16 << 10, 32 << 10]),
        };
        // Garbage in a sector larger than a page would reach pages that nobody was writing.
        let sector = if page_bytes < 4096 { Sector::Bytes512 } else { Sector::Any };
        let sound = Faults::new().sector(sector).lying_sync(lying_sync);
        let faulty = sound
            .io_errors(pick(rng, &[0.0, 0.0, 0.001, 0.01]))
            .failed_syncs(pick(rng, &[0.0, 0.0, 0.02, 0.1]))
            .short_reads(pick(rng, &[0.0, 0.0, 0.2]))
            .short_writes(pick(rng, &[0.0, 0.0, 0.2]));
        use Durability::{Deferred, Synced, Written};
        let durabilities: [&[_]; 5] = [
            &[Synced, Written, Deferred],
            &[Synced, Written, Written, Deferred, Deferred, Deferred],
            &[Synced],
            &[Written, Deferred],
            &[Deferred],
        ];
        let mut profile = Self {
            seed,
            cache_pages: 0,
            checkpoint_bytes: 0,
            spill_bytes: 0,
            pending_bytes: 0,
            reader_log_bytes: one_in(rng, 4).then_some(128 * page_bytes as u64),
            large_commit: 0,
            sound,
            faulty,
            fills_up: one_in(rng, 3),
            runs_out_of_descriptors: one_in(rng, 3),
            durabilities: pick(rng, &durabilities),
            // The engine admits four commits at once on any machine, and more on a large one.
            concurrency: pick(rng, &[1, 2, 4, 4]),
            shape: Shape::draw(rng, page_bytes),
            operations: Mix::draw(rng, OPERATIONS),
            edits: Mix::draw(rng, EDITS),
        };
        profile.draw_budgets(rng);
        profile
    }

    /// For a database that has been made already.
    pub fn adopt_page_size(&mut self, page_bytes: usize) {
        self.shape.page_bytes = page_bytes;
        (self.sound, self.faulty) =
            (self.sound.sector(Sector::Bytes512), self.faulty.sector(Sector::Bytes512));
    }

    /// Picks the cache, the checkpoint size, the spill budget and what a large commit is.
    pub fn draw_budgets(&mut self, rng: &mut Rng) {
        let page_bytes = self.shape.page_bytes;
        self.cache_pages = pick(rng, &[16, 16, 32, 64, 256]);
        self.checkpoint_bytes = page_bytes as u64 * pick(rng, &[8, 32, 128, 4096]);
        self.spill_bytes = page_bytes * pick(rng, &[1, 8, 1024, 1024]);
        self.pending_bytes = page_bytes * pick(rng, &[0, 4, 64, 1024]);
        self.large_commit = pick(rng, &[3, 8, 24, 4096]);
    }

    pub fn options(&self, disk: &SimDisk) -> Options {
        testing::deterministic(self.threaded_options(disk), self.seed)
    }

    pub fn threaded_options(&self, disk: &SimDisk) -> Options {
        let options = Options::new()
            .vfs(disk.clone())
            .page_bytes(self.shape.page_bytes)
            .cache_bytes(self.cache_pages * self.shape.page_bytes)
            .durability(self.durabilities[0])
            .checkpoint_bytes(self.checkpoint_bytes);
        let options = self.reader_log_bytes.into_iter().fold(options, Options::reader_log_bytes);
        let options = testing::pending_bytes(options, self.pending_bytes);
        testing::large_commit(testing::spill_bytes(options, self.spill_bytes), self.large_commit)
    }
}
