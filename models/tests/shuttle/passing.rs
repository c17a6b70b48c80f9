//! Commits beside large commits, checks, old snapshots and old transactions.

use buddydb::vfs::MemoryVfs;
use buddydb::{Database, Error, Table, View, testing};

use crate::sample::{Crew, PATH, assert_settles, assert_sound, create, options, sample};

const ROWS: u8 = 12;

/// The edition that all the rows of `table` have.
fn edition(view: &View, table: &Table) -> u8 {
    let editions: Vec<_> = view.range(table, ..).map(|row| row.unwrap().value[0]).collect();
    assert_eq!(view.count(table, ..).unwrap(), editions.len() as u64);
    let first = editions.first().copied().unwrap_or(0);
    assert!(first == 0 || editions == [first; ROWS as usize], "half a commit: {editions:?}");
    first
}

#[test]
fn commits_that_pass_large_ones_lose_no_update() {
    sample(40, |rng| {
        let db = testing::large_commit(options(rng, MemoryVfs::new()), 8).create(PATH).unwrap();
        let [large, small] = ["large", "small"].map(|name| db.create_table(name).unwrap());
        let mut crew = Crew::new(&(db.clone(), large.clone(), small.clone()), rng);
        for _ in 0..2 {
            crew.start(2, |(db, large, _), _, _| {
                db.transact(|tx| {
                    let next = edition(tx, large) + 1;
                    (0..ROWS).try_for_each(|row| tx.put(large, [row], [next; 60]))
                })
                .unwrap();
            });
        }
        for reads_large in [false, false, true] {
            crew.start(3, move |(db, large, small), _, _| {
                let count = db.transact(|tx| {
                    reads_large.then(|| tx.get(large, [0])).transpose()?;
                    let count = tx.get(small, "count")?.map_or(0, |count| count[0]) + 1;
                    tx.put(small, "count", [count]).map(|()| count)
                });
                assert!(
                    small.get("count").unwrap().unwrap()[0] >= count.unwrap(),
                    "it is not visible"
                );
                edition(&db.snapshot(), large);
            });
        }
        crew.start(2, |(db, ..), _, _| assert_sound(db));
        crew.join();
        assert_eq!(
            (edition(&db.snapshot(), &large), small.get("count").unwrap()),
            (4, Some(vec![9]))
        );
        assert_settles(&db);
    });
}

/// Takes the head of a queue, and adds to its tail. Some of the values are large.
fn rotate(db: &Database, queue: &Table) {
    db.transact(|tx| {
        let head = tx.first(queue)?.unwrap().key[0];
        let tail = head + ROWS;
        tx.delete(queue, [head; 40]).and(tx.put(
            queue,
            [tail; 40],
            vec![tail; 20 * usize::from(tail)],
        ))
    })
    .unwrap();
}

fn assert_whole(view: &View, queue: &Table) -> u8 {
    let rows: Vec<_> = view.range(queue, ..).map(Result::unwrap).collect();
    let head = rows[0].key[0];
    assert!(rows.iter().map(|row| row.key[0]).eq(head..head + ROWS), "the queue has a hole");
    assert!(rows.iter().all(|row| row.value.iter().all(|byte| *byte == row.key[0])));
    head
}

#[test]
fn purging_spares_what_old_snapshots_and_transactions_need() {
    sample(24, |rng| {
        let db = create(rng);
        let queue = db.create_table("queue").unwrap();
        (0..ROWS).for_each(|row| queue.put([row; 40], [row; 30]).unwrap());
        let (snapshot, mut old) = (db.snapshot(), db.begin());
        assert_eq!(old.get(&queue, [ROWS; 40]).unwrap(), None);

        let mut crew = Crew::new(&(db.clone(), queue.clone()), rng);
        (0..2).for_each(|_| crew.start(ROWS + 2, |(db, queue), _, _| rotate(db, queue)));
        crew.start(8, |(db, _), _, _| testing::tidy(db).unwrap());
        crew.start(4, |(db, queue), _, _| {
            let snapshot = db.snapshot();
            let head = assert_whole(&snapshot, queue);
            testing::tidy(db).unwrap();
            assert_eq!(assert_whole(&snapshot, queue), head);
        });
        crew.join();

        testing::tidy(&db).unwrap();
        assert_eq!(assert_whole(&snapshot, &queue), 0);
        drop(snapshot);
        old.put(&queue, "late", "").unwrap();
        assert!(matches!(old.commit(), Err(Error::Conflict)));
        assert_settles(&db);
    });
}

#[test]
fn the_rows_of_a_deleted_range_go_together_and_never_come_back() {
    sample(32, |rng| {
        let db = testing::large_commit(options(rng, MemoryVfs::new()), 16).create(PATH).unwrap();
        let table = db.create_table("table").unwrap();
        let mut crew = Crew::new(&(db.clone(), table), rng);
        for _ in 0..2 {
            crew.start(4, |(db, table), _, round| {
                db.transact(|tx| {
                    if edition(tx, table) > 0 {
                        return tx.delete_range(table, ..).map(drop);
                    }
                    let value = |row| vec![1 + round; if row == 3 { 700 } else { 50 }];
                    (0..ROWS).try_for_each(|row| tx.put(table, [row], value(row)))
                })
                .unwrap();
            });
        }
        crew.start(6, |(db, _), _, _| testing::tidy(db).unwrap());
        crew.start(6, |(db, table), _, _| {
            let snapshot = db.snapshot();
            let seen = edition(&snapshot, table);
            let last = snapshot.get(table, [ROWS - 1]).unwrap();
            assert_eq!((last.map_or(0, |value| value[0]), edition(&snapshot, table)), (seen, seen));
        });
        crew.start(1, |(db, _), _, _| assert_sound(db));
        crew.join();
        assert_eq!(edition(&db.snapshot(), &db.open_table("table").unwrap()), 0);
        assert_settles(&db);
    });
}
