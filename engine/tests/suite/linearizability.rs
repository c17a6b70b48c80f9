//! Histories from real threads, judged by the Wing–Gong–Lowe checker of `todc-utils`. Operations
//! span keys and tables, so this is strict serializability.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use buddydb::{Database, Durability, Result, Space, SpatialTable, Table, Transaction, View};
use fastrand::Rng;
use todc_utils::{Action, History, Specification, WGLChecker};

use crate::support::{on_threads, seeds, tiny};

const THREADS: u64 = 4;
const OPERATIONS_PER_THREAD: u8 = 30;

/// The first half are rows of an ordered table; the rest are points on a line.
const REGISTERS: usize = 4;
const ROWS: usize = REGISTERS / 2;

/// No value is written twice, and none is this.
const NEVER_WRITTEN: u8 = u8::MAX;

type Registers = [Option<u8>; REGISTERS];

/// A call, with what it returned.
#[derive(Clone, Copy, Debug)]
enum Operation {
    Get {
        register: usize,
        found: Option<u8>,
    },
    Set {
        register: usize,
        value: Option<u8>,
    },
    CompareAndSwap {
        register: usize,
        expected: Option<u8>,
        new: u8,
        swapped: bool,
    },
    Snapshot {
        found: Registers,
    },
    /// A transaction that reads everything and writes one register: the pattern of write skew.
    ReadAllAndSet {
        found: Registers,
        register: usize,
        value: u8,
    },
}

struct Sequential;

impl Specification for Sequential {
    type State = Registers;
    type Operation = Operation;

    fn init() -> Registers {
        [None; REGISTERS]
    }

    fn apply(operation: &Operation, before: &Registers) -> (bool, Registers) {
        let mut after = *before;
        let is_possible = match *operation {
            Operation::Get { register, found } => found == before[register],
            Operation::Set { register, value } => {
                after[register] = value;
                true
            }
            Operation::CompareAndSwap { register, expected, new, swapped } => {
                if swapped {
                    after[register] = Some(new);
                }
                swapped == (expected == before[register])
            }
            Operation::Snapshot { found } => found == *before,
            Operation::ReadAllAndSet { found, register, value } => {
                after[register] = Some(value);
                found == *before
            }
        };
        (is_possible, after)
    }
}

#[derive(Clone, Copy, Debug)]
struct Event {
    thread: usize,
    called: u64,
    returned: u64,
    operation: Operation,
}

fn is_linearizable(events: &[Event]) -> bool {
    let halves = |&Event { thread, called, returned, operation }| {
        [
            (called, (thread, Action::Call(operation))),
            (returned, (thread, Action::Response(operation))),
        ]
    };
    let mut actions: Vec<_> = events.iter().flat_map(halves).collect();
    actions.sort_by_key(|(time, _)| *time);
    let history = History::from_actions(actions.into_iter().map(|(_, action)| action).collect());
    WGLChecker::<Sequential>::is_linearizable(history)
}

struct Subject {
    db: Database,
    rows: Table,
    points: SpatialTable,
}

impl Subject {
    fn get(&self, register: usize) -> Result<Option<u8>> {
        let key = [register as u8];
        let value = if register < ROWS { self.rows.get(key) } else { self.points.get(key) };
        Ok(value?.map(|value| value[0]))
    }

    fn set(&self, tx: &mut Transaction, register: usize, value: Option<u8>) -> Result<()> {
        match (value, [register as u8]) {
            (Some(value), key) if register < ROWS => tx.put(&self.rows, key, [value]),
            (Some(value), key) => tx.put_at(&self.points, key, [f64::from(value)], [value]),
            (None, key) if register < ROWS => tx.delete(&self.rows, key),
            (None, key) => tx.delete(&self.points, key),
        }
    }

    fn read_all(&self, view: &View) -> Result<Registers> {
        let mut found = [None; REGISTERS];
        for row in view.range(&self.rows, ..) {
            let row = row?;
            found[usize::from(row.key[0])] = Some(row.value[0]);
        }
        std::thread::yield_now();
        for hit in view.window(&self.points, [0.0], [255.0]) {
            let hit = hit?;
            let earlier = found[usize::from(hit.key()[0])].replace(hit.geometry().min()[0] as u8);
            assert_eq!(earlier, None, "a row is in two places");
        }
        Ok(found)
    }

    /// `seen` is what this thread last found, so that a swap has a chance.
    fn perform(&self, rng: &mut Rng, fresh: u8, seen: &mut Registers) -> Result<Operation> {
        let register = rng.usize(..REGISTERS);
        let durability =
            [Durability::Synced, Durability::Written, Durability::Deferred][rng.usize(..3)];
        Ok(match rng.u8(..6) {
            0 => Operation::Get { register, found: self.get(register)? },
            1 => {
                let value = (rng.u8(..4) > 0).then_some(fresh);
                self.db.transact(|tx| {
                    tx.set_durability(durability);
                    self.set(tx, register, value)
                })?;
                Operation::Set { register, value }
            }
            2 => {
                let (register, expected) = (register % ROWS, seen[register % ROWS]);
                let old = expected.as_ref().map(std::slice::from_ref);
                let swapped = self.rows.compare_and_swap([register as u8], old, Some(&[fresh]))?;
                Operation::CompareAndSwap { register, expected, new: fresh, swapped }
            }
            3 => {
                *seen = self.read_all(&self.db.snapshot())?;
                Operation::Snapshot { found: *seen }
            }
            _ => self.db.transact(|tx| {
                tx.set_durability(durability);
                *seen = self.read_all(tx)?;
                self.set(tx, register, Some(fresh)).map(|()| Operation::ReadAllAndSet {
                    found: *seen,
                    register,
                    value: fresh,
                })
            })?,
        })
    }
}

fn record(seed: u64) -> Vec<Event> {
    let db = tiny(512).create("db").unwrap();
    let rows = db.create_table("rows").unwrap();
    let points = db.create_spatial_table("points", Space::planar(1)).unwrap();
    let (subject, clock) = (Subject { db, rows, points }, AtomicU64::new(0));
    let history = |thread: u64| {
        let (mut rng, mut seen) = (Rng::with_seed(seed * THREADS + thread), [None; REGISTERS]);
        let event = |index| {
            let called = clock.fetch_add(1, SeqCst);
            let fresh = thread as u8 * OPERATIONS_PER_THREAD + index;
            let operation = subject.perform(&mut rng, fresh, &mut seen).unwrap();
            Event {
                thread: thread as usize,
                called,
                returned: clock.fetch_add(1, SeqCst),
                operation,
            }
        };
        (0..OPERATIONS_PER_THREAD).map(event).collect()
    };
    on_threads::<Vec<_>>(THREADS, history).concat()
}

#[test]
fn histories_from_real_threads_are_linearizable() {
    let mut overlaps = 0;
    for seed in seeds(60) {
        let events = record(seed);
        assert!(is_linearizable(&events), "seed {seed}: {events:#?}");
        overlaps += events.iter().filter(|event| event.returned > event.called + 1).count();
    }
    assert!(overlaps > 0, "no two operations ever ran at once");
}

#[test]
fn the_checker_rejects_an_invented_value_and_a_stale_read() {
    let events = record(0);
    let end = events.iter().map(|event| event.returned).max().unwrap();
    let followed_by = |operations: &[Operation]| {
        let late = operations.iter().zip((end + 1..).step_by(2)).enumerate();
        let late = late.map(|(thread, (&operation, called))| Event {
            thread,
            called,
            returned: called + 1,
            operation,
        });
        events.iter().copied().chain(late).collect::<Vec<_>>()
    };
    let set = |value| Operation::Set { register: 0, value: Some(value) };
    let get = |found| Operation::Get { register: 0, found: Some(found) };
    assert!(is_linearizable(&followed_by(&[set(200), set(201), get(201)])));
    assert!(!is_linearizable(&followed_by(&[set(200), set(201), get(200)])));

    let mut corrupted = events.clone();
    let snapshot = corrupted.iter_mut().find_map(|event| match &mut event.operation {
        Operation::Snapshot { found } => Some(found),
        _ => None,
    });
    snapshot.unwrap()[REGISTERS - 1] = Some(NEVER_WRITTEN);
    assert!(!is_linearizable(&corrupted));
}
