//! Trees that are built out of sight and then published, while threads read, commit and check.

use buddydb::{Database, Error, Space};

use crate::bank::Bank;
use crate::sample::{Crew, assert_settles, assert_sound, create, sample};

#[test]
fn repacking_loses_no_transfer_and_disturbs_no_snapshot() {
    sample(30, |rng| {
        let bank = Bank::found(create(rng), rng);
        let mut crew = Crew::new(&bank, rng);
        for teller in 0..2 {
            crew.start(4, move |bank, rng, _| bank.transfer(teller, rng).unwrap());
            crew.start(3, |bank, rng, _| {
                // A lost transfer shows only on the receipts.
                let table = rng.choice(["accounts", "couriers", "receipts", "receipts"]);
                bank.db.repack(table.unwrap()).unwrap();
            });
        }
        crew.start(4, |bank, _, _| bank.audit().unwrap());
        crew.start(2, |bank, _, _| {
            let earlier = bank.db.snapshot();
            bank.audit_at(&earlier).unwrap();
            let with_later_handles = Bank::open(bank.db.clone());
            with_later_handles.audit_at(&earlier).unwrap();
        });
        crew.join();
        bank.audit().unwrap();
        for teller in 0..2 {
            assert_eq!(bank.transfers(&bank.db.snapshot(), teller).unwrap(), 4);
        }
        assert_settles(&bank.db);
    });
}

#[test]
fn of_two_loads_of_one_name_one_appears_whole_and_the_other_leaks_nothing() {
    const ROWS: u8 = 40;
    sample(30, |rng| {
        let db = create(rng);
        let mut crew = Crew::new(&db, rng);
        for loader in 0..2 {
            crew.start(1, move |db, rng, _| {
                let outcome = db.bulk_load_spatial("t", Space::planar(2)).and_then(|mut load| {
                    for row in 0..ROWS {
                        let value = vec![loader; if row.is_multiple_of(16) { 700 } else { 20 }];
                        load.put_at([row; 12], [rng.f64(), rng.f64()], value)?;
                    }
                    load.finish()
                });
                assert!(matches!(outcome, Ok(_) | Err(Error::TableExists { .. })), "{outcome:?}");
            });
        }
        crew.start(3, |db, _, _| assert_sound(db));
        let is_there = |db: &Database| {
            let now = db.snapshot();
            let table = match now.open_spatial_table("t") {
                Err(Error::NoSuchTable { .. }) => return false,
                table => table.unwrap(),
            };
            let hits = now.window(&table, [0.0; 2], [1.0; 2]);
            let loaders: Vec<_> = hits.map(|hit| hit.unwrap().value().unwrap()[0]).collect();
            assert_eq!(loaders, [loaders[0]; ROWS as usize]);
            true
        };
        crew.start(12, move |db, _, _| _ = is_there(db));
        crew.join();
        assert!(is_there(&db));
        assert_settles(&db);
    });
}
