//! Serializability, by replay. Transactions of every kind of query race through their commits. Each
//! that gets through is run again at its commit point, alone, in a second database, and has to be
//! given the same answers: so wherever an answer had changed, there was a conflict.

use std::collections::BTreeMap;

use buddydb::testing::{self, Job, Progress, SteppedCommit};
use buddydb::{
    Database, Error, Geometry, MovingTable, Options, Report, Result, Space, SpatialTable, Table,
    Transaction,
};
use fastrand::Rng;

use crate::support::{assert_sound, key, seeds, tiny};

const KEYS: u64 = 300;

struct World {
    db: Database,
    tables: [Table; 2],
    places: [SpatialTable; 2],
    fleet: MovingTable,
}

/// What a call showed.
#[derive(Debug, PartialEq)]
enum Answer {
    Exactly(Vec<String>),
    /// The first hits of a query that has no order, and all that it would have given.
    Some {
        taken: Vec<String>,
        all: Vec<String>,
    },
}

fn lines<T>(items: impl Iterator<Item = Result<T>>, show: impl Fn(T) -> String) -> Vec<String> {
    items.map(|item| show(item.unwrap())).collect()
}

fn shown(value: impl std::fmt::Debug) -> Answer {
    Answer::Exactly(vec![format!("{value:?}")])
}

/// The replay takes all the hits, which the first run must not.
fn unordered<T>(
    hits: impl Iterator<Item = Result<T>>,
    (most, is_replay): (usize, bool),
    show: impl Fn(T) -> String,
) -> Answer {
    let mut found = lines(hits.take(if is_replay { usize::MAX } else { most }), show);
    found.sort();
    match (is_replay, found.len() < most) {
        (_, true) => Answer::Exactly(found),
        (true, false) => Answer::Some { taken: Vec::new(), all: found },
        (false, false) => Answer::Some { taken: found, all: Vec::new() },
    }
}

fn point(rng: &mut Rng) -> [f64; 2] {
    [rng.f64() * 100.0, rng.f64() * 100.0]
}

fn area(rng: &mut Rng, most: f64) -> Geometry {
    let (corner, side) = (point(rng), rng.f64() * most);
    Geometry::rect(corner, corner.map(|at| at + side))
}

impl World {
    fn new(options: Options) -> Self {
        let db = options.create("db").unwrap();
        let spatial = |name, space| db.create_spatial_table(name, space).unwrap();
        Self {
            tables: ["a", "b"].map(|name| db.create_table(name).unwrap()),
            places: [
                spatial("points", Space::planar(2)),
                spatial("boxes", Space::planar(2).boxes()),
            ],
            fleet: db.create_moving_table("fleet", Space::planar(2)).unwrap(),
            db,
        }
    }

    /// Does what `seed` says. It ends with a write, so that its commit takes a stamp.
    fn run(&self, tx: &mut Transaction, seed: u64, is_replay: bool) -> Vec<Answer> {
        let rng = &mut Rng::with_seed(seed);
        let (topic, mut answers) = (rng.u8(..5), Vec::new());
        for _ in 0..rng.u8(1..4) {
            let writes = [0, 0, 0, 1, 3, 40][rng.usize(..6)];
            (0..writes).for_each(|_| self.write(tx, topic, rng).unwrap());
            let topic = if rng.bool() { topic } else { rng.u8(..5) };
            answers.push(self.read(tx, topic, rng, is_replay).unwrap());
        }
        self.write(tx, topic, rng).unwrap();
        answers
    }

    fn write(&self, tx: &mut Transaction, topic: u8, rng: &mut Rng) -> Result<()> {
        let (row, value, deletes) = (key(rng.u64(..KEYS)), key(rng.u64(..)), rng.u8(..5) < 2);
        match (topic, deletes) {
            (0 | 1, true) => tx.delete(&self.tables[usize::from(topic)], row),
            (0 | 1, false) => tx.put(&self.tables[usize::from(topic)], row, value),
            (2 | 3, true) => tx.delete(&self.places[usize::from(topic - 2)], row),
            (2, false) => tx.put_at(&self.places[0], row, point(rng), value),
            (3, false) => tx.put_at(&self.places[1], row, area(rng, 8.0), value),
            (_, true) => tx.delete(&self.fleet, row),
            (_, false) => {
                let report = Report::new(0.0, point(rng), [rng.f64() - 0.5, rng.f64() - 0.5]);
                tx.report(&self.fleet, row, &report, value).map(drop)
            }
        }
    }

    fn read(
        &self,
        tx: &mut Transaction,
        topic: u8,
        rng: &mut Rng,
        is_replay: bool,
    ) -> Result<Answer> {
        let most = [1, 3, 1000][rng.usize(..3)];
        match topic {
            0 | 1 => read_in_order(tx, &self.tables[usize::from(topic)], rng, most),
            2 | 3 => {
                Ok(self.search(tx, &self.places[usize::from(topic - 2)], rng, (most, is_replay)))
            }
            _ => Ok(self.watch(tx, rng, (most, is_replay))),
        }
    }

    fn search(
        &self,
        tx: &Transaction,
        table: &SpatialTable,
        rng: &mut Rng,
        taking: (usize, bool),
    ) -> Answer {
        let hit = |hit: buddydb::Hit<'_>| {
            format!("{:?}", (hit.key(), hit.geometry(), hit.value().unwrap()))
        };
        // Boxes that hold the point tie at distance 0, in no particular order.
        let near = |found: buddydb::Neighbour<'_>| match found.distance() {
            0.0 => String::new(),
            distance => format!("{:?}", (distance, found.key())),
        };
        match rng.u8(..8) {
            0 => unordered(tx.intersecting(table, area(rng, 30.0)), taking, hit),
            1 => unordered(tx.within(table, area(rng, 30.0)), taking, hit),
            2 => unordered(tx.containing(table, area(rng, 1.0)), taking, hit),
            3 => unordered(tx.at(table, point(rng)), taking, hit),
            4 => Answer::Exactly(lines(tx.nearest(table, point(rng)).take(taking.0.min(5)), near)),
            5 => Answer::Exactly(lines(
                tx.within_radius(table, point(rng), 9.0).take(taking.0),
                near,
            )),
            6 => {
                let pairs = tx.join(table, &self.places[1]);
                unordered(pairs, taking, |(left, right)| hit(left) + &hit(right))
            }
            _ => shown(tx.count(table, ..).unwrap()),
        }
    }

    fn watch(&self, tx: &Transaction, rng: &mut Rng, taking: (usize, bool)) -> Answer {
        let (fleet, time) = (&self.fleet, rng.f64() * 20.0);
        let seen = |seen: buddydb::Sighting<'_>| format!("{:?}", (seen.key(), seen.report()));
        let near = |found: buddydb::Neighbour<'_>| format!("{:?}", (found.distance(), found.key()));
        match rng.u8(..5) {
            0 => unordered(tx.window_at(fleet, area(rng, 30.0), time), taking, seen),
            1 => {
                unordered(tx.window_during(fleet, area(rng, 20.0), time..=time + 9.0), taking, seen)
            }
            2 => Answer::Exactly(lines(
                tx.nearest_at(fleet, point(rng), time).take(taking.0.min(5)),
                near,
            )),
            3 => Answer::Exactly(lines(
                tx.within_radius_at(fleet, point(rng), 9.0, time).take(taking.0),
                near,
            )),
            _ => shown(tx.position_at(fleet, key(rng.u64(..KEYS)), time).unwrap()),
        }
    }
}

fn read_in_order(
    tx: &mut Transaction,
    table: &Table,
    rng: &mut Rng,
    most: usize,
) -> Result<Answer> {
    let from = rng.u64(..KEYS);
    let (range, row) = (key(from)..key(from + rng.u64(..60)), |row| format!("{row:?}"));
    Ok(match rng.u8(..11) {
        0 => shown(tx.get(table, key(from))?),
        1 => Answer::Exactly(lines(tx.range(table, range).take(most), row)),
        2 => Answer::Exactly(lines(tx.range(table, range).rev().take(most), row)),
        3 => Answer::Exactly(lines(tx.prefix(table, &key(from)[..7]).take(most), row)),
        4 => shown(tx.count(table, range)?),
        5 => shown(tx.count(table, ..)?),
        6 => shown(tx.delete_range(table, range)?),
        7 => {
            let mut cursor = tx.cursor(table);
            let sought = cursor.seek(key(from))?.map(|row| row.key().to_vec());
            shown((sought, cursor.step_back()?.map(|row| row.key().to_vec())))
        }
        8 => {
            let (name, names) = (format!("extra {}", rng.u8(..3)), tx.tables()?);
            match names.iter().any(|table| table.name == name) {
                true => tx.drop_table(&name)?,
                false => tx.create_table(&name).map(drop)?,
            }
            shown(names)
        }
        end => {
            let mut popped = Vec::new();
            while popped.len() < most.min(20)
                && let Some(row) = if end == 9 { tx.first(table)? } else { tx.last(table)? }
            {
                tx.delete(table, &row.key)?;
                popped.push(row);
            }
            shown(popped)
        }
    })
}

/// The seed of a transaction, and what it was shown.
type Record = (u64, Vec<Answer>);

struct Attempt {
    seed: u64,
    answers: Vec<Answer>,
    commit: SteppedCommit,
    stamp: Option<u64>,
}

/// Returns the transactions that got through, by stamp, and how many met a conflict.
fn race(world: &World, rng: &mut Rng) -> (BTreeMap<u64, Record>, u64) {
    let (mut open, mut committed, mut conflicts) = (Vec::<Attempt>::new(), BTreeMap::new(), 0);
    let mut rounds = 0..3000;
    while rounds.next().is_some() || !open.is_empty() {
        if !rounds.is_empty() && open.len() < 5 {
            let (mut tx, seed) = (world.db.begin(), rng.u64(..));
            let answers = world.run(&mut tx, seed, false);
            open.push(Attempt {
                seed,
                answers,
                commit: SteppedCommit::new(tx).unwrap(),
                stamp: None,
            });
        }
        if rng.u8(..4) == 0 {
            testing::step(&world.db, Job::Tidy).unwrap();
        }
        // The first is often left to grow old.
        let oldest = usize::from(open.len() > 1 && rng.u8(..10) > 0);
        let Some(index) = rng.choice(oldest..open.len()) else { continue };
        let outcome = open[index].commit.step([1, 1024, 1024][rng.usize(..3)]);
        open[index].stamp = open[index].stamp.or(open[index].commit.stamp());
        match outcome {
            Ok(Progress::Done) => {
                let attempt = open.remove(index);
                committed.insert(attempt.stamp.unwrap(), (attempt.seed, attempt.answers));
            }
            Ok(_) => {}
            Err(Error::Conflict) => (_, conflicts) = (open.remove(index), conflicts + 1),
            Err(error) => panic!("{error}"),
        }
    }
    (committed, conflicts)
}

#[test]
fn each_commit_would_have_read_the_same_at_its_commit_point() {
    for seed in seeds(12) {
        let (mut rng, options) = (Rng::with_seed(seed), || {
            testing::deterministic(tiny(2048).cache_bytes(2 << 20), seed)
        });
        let small_budget = testing::spill_bytes(options(), [512, 1 << 20][seed as usize % 2]);
        let world =
            World::new(testing::large_commit(small_budget, [4, 30, 4096][seed as usize % 3]));
        let (committed, conflicts) = race(&world, &mut rng);
        assert!(committed.len() > 100 && conflicts > 10, "{} and {conflicts}", committed.len());

        let twin = World::new(options());
        for (stamp, (script, answers)) in &committed {
            let mut tx = twin.db.begin();
            for (then, now) in answers.iter().zip(twin.run(&mut tx, *script, true)) {
                match (then, &now) {
                    (Answer::Some { taken, .. }, Answer::Some { all, .. }) => {
                        assert!(
                            taken.iter().all(|hit| all.contains(hit)),
                            "seed {seed}, commit {stamp}"
                        )
                    }
                    _ => assert_eq!(then, &now, "seed {seed}, commit {stamp}"),
                }
            }
            tx.commit().unwrap();
        }
        assert_sound(&world.db);
    }
}
