//! Many threads move money between accounts and points between places, while readers audit.
//!
//! A run is a fixed number of operations, or lasts for `BUDDYDB_STRESS_SECONDS` if that is set.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use buddydb::{
    Database, Durability, Isolation, Options, Result, Row, Space, SpatialTable, Table, Transaction,
    View, testing,
};
use fastrand::Rng;

use crate::support::{assert_sound, contents, key, number, on_threads, pages_in_use, tiny};

const WRITERS: u64 = 16;
const AUDITORS: u64 = 3;
const OPERATIONS_PER_WRITER: u64 = 400;
const OPERATIONS_PER_TIDE: u64 = 1600;

const KEYS: u64 = 4000;
const TOTAL: u64 = 1 << 40;
const MOST_PARTS: u64 = 8;
const SIDE: f64 = 1000.0;

/// Each row of either table begins with its share of `TOTAL`, so a row that is lost, repeated or
/// stale changes the sum. Rows divide while the tide rises and merge while it falls, which makes
/// the trees grow and shrink.
struct World {
    db: Database,
    accounts: Table,
    places: SpatialTable,
    operations: AtomicU64,
    writers_left: AtomicU64,
    has_failed: AtomicBool,
}

#[derive(Clone, Copy)]
enum Ledger {
    Accounts,
    Places,
}

/// Stops the other threads if this one panics.
struct Alarm<'a>(&'a AtomicBool);

impl Drop for Alarm<'_> {
    fn drop(&mut self) {
        self.0.fetch_or(thread::panicking(), Relaxed);
    }
}

fn point(rng: &mut Rng) -> [f64; 2] {
    let is_crowded = rng.u8(..5) == 0;
    [(); 2].map(|()| if is_crowded { f64::from(rng.u8(..3)) * 100.0 } else { rng.f64() * SIDE })
}

/// The share, repeated so that a torn value would show. A few values overflow the page.
fn value(share: u64, rng: &mut Rng) -> Vec<u8> {
    key(share).repeat(if rng.u8(..30) == 0 { rng.usize(30..150) } else { rng.usize(1..4) })
}

fn share(value: &[u8]) -> u64 {
    assert!(value.chunks(8).all(|part| part == &value[..8]), "a torn value: {value:?}");
    number(value)
}

impl World {
    fn new(options: &Options, path: &std::path::Path) -> Self {
        let db = options.create(path).unwrap();
        Self {
            accounts: db.create_table("accounts").unwrap(),
            places: db.create_spatial_table("places", Space::planar(2)).unwrap(),
            db,
            operations: AtomicU64::new(0),
            writers_left: AtomicU64::new(WRITERS),
            has_failed: AtomicBool::new(false),
        }
    }

    /// A few rows that lie together, from somewhere in the table.
    fn neighbours(&self, view: &View, ledger: Ledger, rng: &mut Rng) -> Result<Vec<(u64, u64)>> {
        let (from, count) = (key(rng.u64(..KEYS)), rng.usize(1..=MOST_PARTS as usize));
        let plain = |row: Result<Row>| row.map(|row| (number(&row.key), share(&row.value)));
        match (ledger, rng.u8(..4)) {
            (Ledger::Accounts, 0) => {
                view.range(&self.accounts, ..from).rev().take(count).map(plain).collect()
            }
            (Ledger::Accounts, _) => {
                view.range(&self.accounts, from..).take(count).map(plain).collect()
            }
            (Ledger::Places, 0) => {
                let min = point(rng);
                let hits = view.window(&self.places, min, min.map(|at| at + SIDE / 8.0));
                hits.take(count)
                    .map(|hit| hit.and_then(|hit| Ok((number(hit.key()), share(&hit.value()?)))))
                    .collect()
            }
            (Ledger::Places, _) => {
                view.range(&self.places, from..).take(count).map(plain).collect()
            }
        }
    }

    /// Adds to the share of a row, which is made if need be, and moved if it has a place.
    fn credit(
        &self,
        tx: &mut Transaction,
        ledger: Ledger,
        row: u64,
        amount: u64,
        rng: &mut Rng,
    ) -> Result<()> {
        let mut raised =
            |old: Option<Vec<u8>>| value(amount + old.map_or(0, |old| share(&old)), rng);
        match ledger {
            Ledger::Accounts => {
                let value = raised(tx.get(&self.accounts, key(row))?);
                tx.put(&self.accounts, key(row), value)
            }
            Ledger::Places => {
                let value = raised(tx.get(&self.places, key(row))?);
                tx.put_at(&self.places, key(row), point(rng), value)
            }
        }
    }

    /// Removes a few rows, and deals their money out to rows of either table.
    fn redistribute(&self, tx: &mut Transaction, is_rising: bool, rng: &mut Rng) -> Result<()> {
        let any_ledger = |rng: &mut Rng| if rng.bool() { Ledger::Accounts } else { Ledger::Places };
        let (from, to) = (any_ledger(rng), any_ledger(rng));
        let mut rows = self.neighbours(tx, from, rng)?;
        if is_rising {
            rows.truncate(1);
        }
        for (row, _) in &rows {
            match from {
                Ledger::Accounts => tx.delete(&self.accounts, key(*row))?,
                Ledger::Places => tx.delete(&self.places, key(*row))?,
            }
        }
        let mut left: u64 = rows.iter().map(|(_, share)| share).sum();
        let parts = if is_rising { rng.u64(1..=MOST_PARTS) } else { 1 };
        for parts_left in (1..=parts).rev().filter(|_| !rows.is_empty()) {
            // At least one unit, while there is any, so that few rows count for nothing.
            let amount = left.div_ceil(parts_left);
            self.credit(tx, to, rng.u64(..KEYS), amount, rng)?;
            left -= amount;
        }
        Ok(())
    }

    fn write(&self, rng: &mut Rng, deadline: Option<Instant>) {
        let goes_on = |done: &u64| match deadline {
            _ if self.has_failed.load(Relaxed) => false,
            Some(deadline) => Instant::now() < deadline,
            None => *done < OPERATIONS_PER_WRITER,
        };
        for _ in (0..).take_while(goes_on) {
            let tide = self.operations.fetch_add(1, Relaxed) / OPERATIONS_PER_TIDE;
            let operation = |tx: &mut Transaction| {
                // Every row that is relied on is also written, so either isolation keeps the total.
                tx.set_isolation(if rng.bool() {
                    Isolation::Serializable
                } else {
                    Isolation::Snapshot
                });
                match rng.u8(..20) {
                    0 => tx.set_durability(Durability::Synced),
                    1..8 => tx.set_durability(Durability::Deferred),
                    _ => {}
                }
                let rounds = if rng.u8(..100) == 0 { 12 } else { 1 };
                (0..rounds).try_for_each(|_| self.redistribute(tx, tide.is_multiple_of(2), rng))
            };
            self.db.transact(operation).unwrap();
        }
        self.writers_left.fetch_sub(1, Relaxed);
    }

    fn is_being_written(&self) -> bool {
        self.writers_left.load(Relaxed) > 0 && !self.has_failed.load(Relaxed)
    }

    /// Now and then stops in the middle of an iteration, until the writers have moved on.
    fn dawdle(&self, rng: &mut Rng) {
        if rng.u16(..600) == 0 {
            let until = self.operations.load(Relaxed) + rng.u64(..200);
            while self.operations.load(Relaxed) < until && self.is_being_written() {
                thread::sleep(Duration::from_millis(1));
            }
        }
    }

    /// Reads from both ends, and returns the rows in key order.
    fn scan(&self, mut rows: buddydb::Rows<'_>, rng: &mut Rng) -> Vec<Row> {
        let (mut front, mut back, backwardness) = (Vec::new(), Vec::new(), rng.u8(..3));
        loop {
            self.dawdle(rng);
            let is_back = rng.u8(..2) < backwardness;
            let Some(row) = (if is_back { rows.next_back() } else { rows.next() }) else { break };
            if is_back { &mut back } else { &mut front }.push(row.unwrap());
        }
        front.extend(back.into_iter().rev());
        assert!(front.is_sorted_by(|a, b| a.key < b.key), "a scan repeats or misorders a key");
        front
    }

    fn audit(&self, rng: &mut Rng) {
        let now = self.db.snapshot();
        let accounts = self.scan(now.range(&self.accounts, ..), rng);
        let places = self.scan(now.range(&self.places, ..), rng);
        assert_eq!(accounts.iter().chain(&places).map(|row| share(&row.value)).sum::<u64>(), TOTAL);
        for row in rng.choose_multiple(&accounts, 10) {
            assert_eq!(now.get(&self.accounts, &row.key).unwrap().as_ref(), Some(&row.value));
        }

        let ([x, y], [other_x, other_y]) = (point(rng), point(rng));
        let windows = [
            ([f64::NEG_INFINITY; 2], [f64::INFINITY; 2]),
            ([x.min(other_x), y.min(other_y)], [x.max(other_x), y.max(other_y)]),
            ([100.0, 0.0], [100.0, SIDE]),
        ];
        for (min, max) in windows {
            let mut expected: BTreeMap<_, _> = places
                .iter()
                .map(|row| (&row.key[..], row.geometry.as_ref().unwrap().min()))
                .filter(|(_, at)| (0..2).all(|axis| (min[axis]..=max[axis]).contains(&at[axis])))
                .collect();
            for hit in now.window(&self.places, min, max) {
                let hit = hit.unwrap();
                let place = expected.remove(hit.key());
                assert_eq!(place, Some(hit.geometry().min()), "{hit:?} in {min:?} to {max:?}");
                self.dawdle(rng);
            }
            assert!(expected.is_empty(), "{min:?} to {max:?} misses {expected:?}");
        }
    }

    /// What an operator might do beside the load.
    fn administer(&self, rng: &mut Rng) {
        match rng.u8(..12) {
            0 => assert_sound(&self.db),
            1 => self.db.checkpoint().unwrap(),
            2 => {
                let scratch = self.db.create_table("scratch").unwrap();
                let fill = |tx: &mut Transaction| {
                    (0..100).try_for_each(|n| tx.put(&scratch, key(n), key(n)))
                };
                self.db.transact(fill).unwrap();
                self.db.transact(|tx| tx.delete_range(&scratch, ..key(80))).unwrap();
                self.db.drop_table("scratch").unwrap();
            }
            _ => {}
        }
    }
}

fn run(options: Options) {
    let directory = tempfile::tempdir().unwrap();
    let seconds = std::env::var("BUDDYDB_STRESS_SECONDS").ok().map(|text| text.parse().unwrap());
    let deadline = seconds.map(|seconds| Instant::now() + Duration::from_secs(seconds));
    let (world, seed) = (World::new(&options, directory.path()), fastrand::u64(..1 << 48));
    println!("seed {seed}");
    let endow = |tx: &mut Transaction| {
        (0..256).try_for_each(|row| tx.put(&world.accounts, key(row * 15), key(TOTAL / 256)))
    };
    world.db.transact(endow).unwrap();

    on_threads(WRITERS + AUDITORS, |index| {
        let (_alarm, rng) = (Alarm(&world.has_failed), &mut Rng::with_seed(seed + index));
        if index < WRITERS {
            world.write(rng, deadline);
        }
        while index >= WRITERS && world.is_being_written() {
            world.audit(rng);
            if index == WRITERS {
                world.administer(rng);
            }
        }
    });
    println!("{:?} operations, {:?}", world.operations, world.db.stats());
    world.audit(&mut Rng::with_seed(seed));
    assert_sound(&world.db);

    let before = contents(&world.db.snapshot());
    world.db.close().unwrap();
    let world = World::new(&testing::deterministic(options, seed), directory.path());
    assert!(contents(&world.db.snapshot()) == before, "reopening changed the rows");
    let clear = |tx: &mut Transaction| {
        tx.delete_range(&world.accounts, ..).and(tx.delete_range(&world.places, ..))
    };
    world.db.transact(clear).unwrap();
    assert_eq!(pages_in_use(&world.db), 4, "the catalog and three roots");
}

#[test]
fn the_total_holds_and_windows_are_exact_on_tiny_pages_and_a_small_cache() {
    run(tiny(512));
}

#[test]
fn the_total_holds_and_windows_are_exact_while_writes_and_old_versions_spill() {
    run(testing::spill_bytes(tiny(512).cache_bytes(1 << 20), 2 << 10));
}

#[test]
fn the_total_holds_and_windows_are_exact_on_real_files_through_the_smallest_cache() {
    run(tiny(1024).cache_bytes(0).vfs(buddydb::vfs::OsVfs));
}
