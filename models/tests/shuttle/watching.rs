//! Subscribers that begin beside commits, and sleep until the next.

use buddydb::Error;

use crate::sample::{Crew, assert_sound, create, sample};

const WRITERS: u8 = 3;
const ROUNDS: u8 = 3;

/// A missed wake-up shows as a deadlock.
#[test]
fn a_subscriber_hears_of_every_commit_after_its_snapshot_in_order() {
    sample(60, |rng| {
        let db = create(rng);
        let table = db.create_table("table").unwrap();
        let mut crew = Crew::new(&(db.clone(), table.clone()), rng);
        for writer in 0..WRITERS {
            // They write blindly, so they wait for nobody. Some of the commits are large.
            crew.start(ROUNDS, move |(db, table), rng, round| {
                let rows = rng.u8(1..8);
                db.write(|tx| {
                    (0..rows).try_for_each(|row| tx.put(table, [writer, round, row], [rows]))
                })
                .unwrap();
            });
        }
        for _ in 0..2 {
            crew.start(1, |(db, table), _, _| {
                let (now, mut subscription) = table.watch(..).unwrap();
                let rounds_of = |writer| {
                    now.prefix(table, [writer]).next_back().map(|row| row.unwrap().key[1] + 1)
                };
                let mut rounds =
                    Vec::from_iter((0..WRITERS).map(|writer| rounds_of(writer).unwrap_or(0)));
                while rounds.iter().any(|done| *done < ROUNDS) {
                    let commit = subscription.recv().unwrap();
                    let (key, rows) = (&commit[0].key, commit[0].value.as_ref().unwrap()[0]);
                    assert_eq!((key[1], commit.len()), (rounds[usize::from(key[0])], rows.into()));
                    assert!(db.snapshot().contains_key(table, key).unwrap(), "it is not visible");
                    rounds[usize::from(key[0])] += 1;
                }
            });
        }
        crew.join();
        assert_sound(&db);

        let mut crew = Crew::new(&(), rng);
        let (_, mut last) = table.watch(..).unwrap();
        crew.start(1, move |(), _, _| assert!(matches!(last.recv(), Err(Error::Closed))));
        db.close().unwrap();
        crew.join();
    });
}
