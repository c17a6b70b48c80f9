//! Read-only opens beside a writer, with which they share only the files.

use std::sync::Arc;

use buddydb::Durability;
use buddydb::vfs::MemoryVfs;
use buddydb_sync::Mutex;

use crate::bank::Bank;
use crate::sample::{Crew, PATH, assert_sound, options, sample};

#[test]
fn a_reader_audits_beside_tellers_and_checkpoints() {
    sample(24, |rng| {
        let options = options(rng, MemoryVfs::new());
        let bank = Bank::found(options.create(PATH).unwrap(), rng);
        let reader = Bank::open(options.read_only(true).open(PATH).unwrap());
        let first = reader.db.snapshot();

        let mut crew = Crew::new(&(bank.clone(), reader.clone()), rng);
        for teller in 0..2 {
            crew.start(4, move |(bank, _), rng, _| bank.transfer(teller, rng).unwrap());
        }
        crew.start(3, |(bank, _), _, _| bank.db.checkpoint().unwrap());
        crew.start(3, |(_, reader), _, _| reader.db.refresh().unwrap());
        crew.start(3, |(_, reader), _, _| reader.audit().unwrap());
        crew.join();

        reader.audit_at(&first).unwrap();
        assert_eq!(reader.transfers(&first, 0).unwrap(), 0);
        bank.db.sync().unwrap();
        reader.db.refresh().unwrap();
        assert_eq!(reader.transfers(&reader.db.snapshot(), 0).unwrap(), 4);
        assert_sound(&reader.db);
    });
}

/// A clerk notes the day on which it ran. Whoever sees a later day has to see that note.
#[test]
fn a_reader_sees_the_commits_in_an_order_that_is_serial() {
    sample(60, |rng| {
        let options = options(rng, MemoryVfs::new()).durability(Durability::Written);
        let db = options.create(PATH).unwrap();
        let [days, notes] = ["days", "notes"].map(|name| db.create_table(name).unwrap());
        days.put("today", [0]).unwrap();
        let reader = options.read_only(true).open(PATH).unwrap();
        let sightings = Arc::new(Mutex::new(Vec::new()));

        let mut crew = Crew::new(&(db.clone(), days, notes.clone()), rng);
        crew.start(4, |(_, days, _), _, day| days.put("today", [day + 1]).unwrap());
        crew.start(4, |(db, days, notes), _, note| {
            db.transact(|tx| {
                let today = tx.get(days, "today")?.unwrap();
                tx.put(notes, [note], today)
            })
            .unwrap();
        });
        let seen = Arc::clone(&sightings);
        crew.start(8, move |_, _, _| {
            reader.refresh().unwrap();
            let view = reader.snapshot();
            let [days, notes] = ["days", "notes"].map(|name| view.open_table(name).unwrap());
            let today = view.get(&days, "today").unwrap().unwrap();
            seen.lock().push((today, view.count(&notes, ..).unwrap()));
        });
        crew.join();

        let view = db.snapshot();
        for (today, seen_notes) in sightings.lock().iter() {
            let earlier =
                view.range(&notes, ..).filter(|note| note.as_ref().unwrap().value < *today);
            assert!(earlier.count() as u64 <= *seen_notes, "a note of an earlier day was missing");
        }
    });
}
