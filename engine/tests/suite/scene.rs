//! A small database for acting out one interleaving of transactions, in each way that the engine
//! can hold and commit them.

use buddydb::testing::{self, Progress, SteppedCommit};
use buddydb::{Database, Error, Isolation, Result, Space, SpatialTable, Table, Transaction, View};

use crate::support::{ISOLATIONS, assert_sound, key, number, tiny};

/// How a transaction is held, and how rivals commit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Manner {
    OneAfterAnother,
    /// Every write but a transaction's latest is on disk, as is every old version.
    Spilled,
    /// Every commit counts as large, and validates its reads before it takes a stamp.
    Large,
    /// The second rival takes its stamp, and goes as far as it can, after the first has taken
    /// this many steps.
    InFlight {
        head_start: usize,
    },
}

pub struct Scene {
    pub db: Database,
    /// Begins as 1 → 10 and 2 → 20.
    pub table: Table,
    /// Begins as a row on each whole point from (0, 0) to (11, 11), named by [`cell`].
    pub grid: SpatialTable,
    /// Begins empty.
    pub notes: Table,
    pub isolation: Isolation,
    pub manner: Manner,
}

pub fn cell(x: u8, y: u8) -> [u8; 2] {
    [x, y]
}

/// Says whether a commit went through, which only a conflict may prevent.
#[track_caller]
pub fn went_through(outcome: Result<()>) -> bool {
    match outcome {
        Err(Error::Conflict) => false,
        outcome => outcome.map(|()| true).unwrap(),
    }
}

/// Steps a commit until it is over, or has to wait for another.
pub fn drive(commit: &mut SteppedCommit, most_steps: usize) -> Option<Result<()>> {
    for _ in 0..most_steps {
        match commit.step(1) {
            Ok(Progress::Advanced) => {}
            Ok(Progress::Blocked) => break,
            over => return Some(over.map(drop)),
        }
    }
    None
}

/// Plays `script` at both isolation levels, in every manner.
pub fn play(script: impl Fn(&Scene)) {
    let in_flight = (1..=4).map(|head_start| Manner::InFlight { head_start });
    for manner in
        [Manner::OneAfterAnother, Manner::Spilled, Manner::Large].into_iter().chain(in_flight)
    {
        for isolation in ISOLATIONS {
            println!("{isolation:?}, {manner:?}");
            let scene = Scene::new(isolation, manner);
            script(&scene);
            assert_sound(&scene.db);
        }
    }
}

impl Scene {
    pub fn new(isolation: Isolation, manner: Manner) -> Self {
        let mut options = testing::deterministic(tiny(512), 1).isolation(isolation);
        if manner == Manner::Spilled {
            options = testing::spill_bytes(options, 0);
        }
        if manner == Manner::Large {
            options = testing::large_commit(options, 1);
        }
        let db = options.create("db").unwrap();
        let table = db.create_table("table").unwrap();
        let grid = db.create_spatial_table("grid", Space::planar(2)).unwrap();
        let notes = db.create_table("notes").unwrap();
        let scene = Self { db, table, grid, notes, isolation, manner };
        let mut tx = scene.db.begin();
        scene.set(&mut tx, 1, 10);
        scene.set(&mut tx, 2, 20);
        for (x, y) in (0..144).map(|index| (index / 12, index % 12)) {
            tx.put_at(&scene.grid, cell(x, y), [x, y].map(f64::from), "").unwrap();
        }
        tx.commit().unwrap();
        scene
    }

    pub fn is_serializable(&self) -> bool {
        self.isolation == Isolation::Serializable
    }

    /// Begins `N` transactions at one moment.
    pub fn begin<const N: usize>(&self) -> [Transaction; N] {
        [(); N].map(|()| self.db.begin())
    }

    pub fn get(&self, view: &View, id: u64) -> Option<u64> {
        view.get(&self.table, key(id)).unwrap().map(|value| number(&value))
    }

    pub fn set(&self, tx: &mut Transaction, id: u64, value: u64) {
        tx.put(&self.table, key(id), key(value)).unwrap();
    }

    /// The rows whose values satisfy `predicate`, by a scan of the whole table.
    pub fn select(&self, view: &View, predicate: impl Fn(u64) -> bool) -> Vec<(u64, u64)> {
        let rows = view.range(&self.table, ..).map(Result::unwrap);
        rows.map(|row| (number(&row.key), number(&row.value)))
            .filter(|row| predicate(row.1))
            .collect()
    }

    /// All that has been committed to the table.
    pub fn rows(&self) -> Vec<(u64, u64)> {
        self.select(&self.db.snapshot(), |_| true)
    }

    /// Commits `first`, which has to succeed, and then `second`. Says whether that went through.
    #[track_caller]
    pub fn both_commit(&self, mut first: Transaction, mut second: Transaction) -> bool {
        // With more to write, the first can be caught half-way, and each can spill.
        for note in 0..2 {
            first.put(&self.notes, key(note), "first").unwrap();
            second.put(&self.notes, key(note + 2), "second").unwrap();
        }
        let outcome = if let Manner::InFlight { head_start } = self.manner {
            let [mut first, mut second] = [first, second].map(|tx| SteppedCommit::new(tx).unwrap());
            assert!(drive(&mut first, head_start).is_none());
            assert!(drive(&mut second, usize::MAX).is_none(), "it overtook an earlier commit");
            drive(&mut first, usize::MAX).unwrap().unwrap();
            drive(&mut second, usize::MAX).unwrap()
        } else {
            first.commit().unwrap();
            second.commit()
        };
        let is_through = went_through(outcome);
        assert_eq!(
            self.db.snapshot().count(&self.notes, ..).unwrap(),
            if is_through { 4 } else { 2 }
        );
        is_through
    }
}
