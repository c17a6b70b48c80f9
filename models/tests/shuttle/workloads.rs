//! Writers and readers at once, while the background threads post, purge, consolidate and free.

use buddydb::{Error, Space, testing};

use crate::bank::Bank;
use crate::sample::{Crew, assert_settles, assert_sound, create, sample};

#[test]
fn snapshots_see_whole_transfers_and_moves() {
    sample(40, |rng| {
        let bank = Bank::found(create(rng), rng);
        let mut crew = Crew::new(&bank, rng);
        // More tellers than the sequencer admits at once.
        for teller in 0..5 {
            crew.start(4, move |bank, rng, _| bank.transfer(teller, rng).unwrap());
        }
        for _ in 0..2 {
            crew.start(4, |bank, _, _| bank.audit().unwrap());
        }
        crew.join();
        bank.audit().unwrap();
        for teller in 0..5 {
            assert_eq!(bank.transfers(&bank.db.snapshot(), teller).unwrap(), 4);
        }
        assert_sound(&bank.db);
    });
}

#[test]
fn trees_grow_and_shrink_back_to_one_page_under_readers() {
    const WRITERS: u8 = 3;
    const BATCH: u8 = 8;
    const BATCHES: u8 = 4;
    /// Long, and with every batch spread over the whole tree.
    fn key(writer: u8, batch: u8, row: u8) -> Vec<u8> {
        [&[row; 28][..], &[batch, writer]].concat()
    }
    fn assert_whole_batches(mut keys: Vec<Vec<u8>>) {
        keys.sort_by_key(|key| (key[29], key[28], key[0]));
        for batch in keys.chunks(BATCH.into()) {
            let whole = (0..BATCH).map(|row| key(batch[0][29], batch[0][28], row));
            assert_eq!(batch, Vec::from_iter(whole));
        }
    }
    sample(24, |rng| {
        let db = create(rng);
        let table = db.create_spatial_table("points", Space::lon_lat()).unwrap();
        let mut crew = Crew::new(&(db.clone(), table.clone()), rng);
        for writer in 0..WRITERS {
            crew.start(2 * BATCHES, move |(db, table), rng, round| {
                let mut tx = db.begin();
                for key in (0..BATCH).map(|row| key(writer, round % BATCHES, row)) {
                    match round < BATCHES {
                        true => tx.put_at(table, key, [rng.f64(), rng.f64()], [0; 90]).unwrap(),
                        false => tx.delete(table, key).unwrap(),
                    }
                }
                tx.commit().unwrap();
            });
        }
        crew.start(12, |(db, table), _, _| {
            let now = db.snapshot();
            assert_whole_batches(now.range(table, ..).map(|row| row.unwrap().key).collect());
        });
        crew.start(12, |(db, table), _, _| {
            let now = db.snapshot();
            let hits = now.window(table, [0.0; 2], [1.0; 2]);
            assert_whole_batches(hits.map(|hit| hit.unwrap().key().to_vec()).collect());
        });
        crew.join();

        // The check in the middle waits for a chore that the background thread has in hand.
        testing::tidy(&db).unwrap();
        assert_sound(&db);
        testing::tidy(&db).unwrap();
        let stats = db.table_stats(&table).unwrap();
        for tree in [stats.rows, stats.spatial_index.unwrap()] {
            assert_eq!((tree.records, tree.ghosts, tree.height), (0, 0, 1));
        }
    });
}

#[test]
fn a_large_value_is_read_whole_while_it_is_replaced() {
    sample(60, |rng| {
        let db = create(rng);
        let table = db.create_table("blobs").unwrap();
        let blob = |mark: u8| vec![mark; 600 + 8 * usize::from(mark)];
        table.put("blob", blob(0)).unwrap();
        let mut crew = Crew::new(&table, rng);
        for _ in 0..2 {
            crew.start(6, move |table, rng, _| table.put("blob", blob(rng.u8(..))).unwrap());
        }
        crew.start(30, move |table, _, _| {
            let value = table.get("blob").unwrap().unwrap();
            assert!(value == blob(value[0]), "the value is not one that was written");
        });
        let before = db.snapshot();
        let first = before.get(&table, "blob").unwrap();
        // Without it, replaced values are freed under the reader.
        let before = rng.bool().then_some(before);
        crew.join();
        if let Some(before) = before {
            assert!(before.get(&table, "blob").unwrap() == first, "a snapshot changed");
        }
        assert_settles(&db);
    });
}

#[test]
fn a_dropped_table_stays_whole_for_its_readers_and_leaks_nothing() {
    const ROWS: u8 = 16;
    fn unless_gone<T>(outcome: Result<T, Error>) {
        if let Err(error) = outcome {
            assert!(matches!(error, Error::NoSuchTable { .. }), "{error:?}");
        }
    }
    sample(120, |rng| {
        let db = create(rng);
        let mut crew = Crew::new(&db, rng);
        for _ in 0..2 {
            crew.start(3, |db, _, _| {
                unless_gone(db.transact(|tx| {
                    let table = tx.create_table("passing")?;
                    (0..ROWS).try_for_each(|row| tx.put(&table, [row], [row; 80]))
                }));
                unless_gone(db.drop_table("passing"));
            });
        }
        crew.start(12, |db, rng, _| {
            let row = rng.u8(..ROWS);
            unless_gone(db.open_table("passing").and_then(|table| table.put([row], [row; 600])));
        });
        crew.start(24, |db, _, _| {
            let now = db.snapshot();
            unless_gone(now.open_table("passing").map(|table| {
                let rows = now.range(&table, ..).map(|row| row.unwrap().value[0]);
                assert_eq!(Vec::from_iter(rows), Vec::from_iter(0..ROWS));
            }));
        });
        crew.join();
        assert!(db.tables().unwrap().is_empty());
        assert_settles(&db);
    });
}
