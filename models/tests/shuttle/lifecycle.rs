//! Checkpoints, checks, closing, shortages and power loss, while threads commit.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use buddydb::testing::{Progress, SteppedCommit};
use buddydb::vfs::{self, Crash, Faults, MemoryVfs, Sector, SimDisk};
use buddydb::{Durability, Error};
use buddydb_sync as sync;

use crate::bank::Bank;
use crate::sample::{Crew, PATH, assert_sound, create, options, sample};

const TELLERS: u8 = 3;
const TRANSFERS: u8 = 5;

/// How many of each teller's transfers have returned success.
type Acknowledged = Arc<[AtomicU8; TELLERS as usize]>;

/// Starts tellers and an auditor, whose errors must all be `expected`.
fn start_business(
    crew: &mut Crew<Bank>,
    expected: impl Fn(&Error) -> bool + Clone + Send + 'static,
) -> Acknowledged {
    let acknowledged = Acknowledged::default();
    for teller in 0..TELLERS {
        let (acknowledged, expected) = (Arc::clone(&acknowledged), expected.clone());
        crew.start(TRANSFERS, move |bank, rng, _| match bank.transfer(teller, rng) {
            Ok(()) => drop(acknowledged[usize::from(teller)].fetch_add(1, Relaxed)),
            Err(error) => assert!(expected(&error), "{error:?}"),
        });
    }
    crew.start(3, move |bank, _, _| {
        bank.audit().unwrap_or_else(|error| assert!(expected(&error), "{error:?}"));
    });
    acknowledged
}

/// For each teller, the transfers that were acknowledged and those that `bank` has.
fn reconcile(bank: &Bank, acknowledged: &Acknowledged) -> Vec<(u8, u8)> {
    bank.audit().unwrap();
    assert_sound(&bank.db);
    let now = bank.db.snapshot();
    let found = (0..TELLERS).map(|teller| bank.transfers(&now, teller).unwrap());
    acknowledged.iter().map(|count| count.load(Relaxed)).zip(found).collect()
}

#[test]
fn checks_and_checkpoints_run_beside_commits() {
    sample(30, |rng| {
        let bank = Bank::found(create(rng), rng);
        let mut crew = Crew::new(&bank, rng);
        let acknowledged = start_business(&mut crew, |_| false);
        crew.start(3, |bank, _, _| bank.db.checkpoint().unwrap());
        crew.start(3, |bank, _, _| assert_sound(&bank.db));
        crew.join();
        assert_eq!(reconcile(&bank, &acknowledged), [(TRANSFERS, TRANSFERS); TELLERS as usize]);
    });
}

#[test]
fn close_keeps_exactly_the_commits_that_succeeded() {
    sample(60, |rng| {
        let options = options(rng, MemoryVfs::new());
        let bank = Bank::found(options.create(PATH).unwrap(), rng);
        let mut crew = Crew::new(&bank, rng);
        let is_closed = |error: &Error| matches!(error, Error::Closed);
        let acknowledged = start_business(&mut crew, is_closed);
        crew.start(2, move |bank, _, _| {
            bank.db.checkpoint().unwrap_or_else(|error| assert!(is_closed(&error), "{error:?}"));
        });
        (0..rng.u8(..3)).for_each(|_| bank.transfer(TELLERS, rng).unwrap());
        bank.db.clone().close().unwrap();

        // At once: threads that are still inside the old database must not disturb the new one.
        let reopened = Bank::open(options.open(PATH).unwrap());
        crew.join();
        assert!(reopened.db.recovery().is_none(), "the close was not clean");
        for (acknowledged, found) in reconcile(&reopened, &acknowledged) {
            assert_eq!(found, acknowledged);
        }
    });
}

#[test]
fn a_shortage_of_descriptors_fails_commits_cleanly_and_then_all_goes_on() {
    sample(40, |rng| {
        let disk = SimDisk::new(0);
        let bank = Bank::found(options(rng, disk.clone()).create(PATH).unwrap(), rng);
        let mut crew = Crew::new(&bank, rng);
        let is_shortage = |error: &Error| matches!(error, Error::Io { source, .. } if vfs::is_out_of_descriptors(source));
        let unknown = Arc::new(AtomicU8::new(0));
        let counted = Arc::clone(&unknown);
        let acknowledged = start_business(&mut crew, move |error| match error {
            Error::OutcomeUnknown { cause, .. } => {
                counted.fetch_add(1, Relaxed);
                is_shortage(cause)
            }
            error => is_shortage(error),
        });
        // Its undo reaches back into segments that have been closed.
        crew.start(1, move |bank, _, _| {
            let ledger = bank.db.create_table("ledger").unwrap();
            let mut tx = bank.db.begin();
            (0..=u8::MAX).try_for_each(|row| tx.put(&ledger, [row], [row; 200])).unwrap();
            let mut commit = SteppedCommit::new(tx).unwrap();
            let (mut steps, mut outcome) = (0, Ok(Progress::Advanced));
            while matches!(outcome, Ok(Progress::Advanced | Progress::Blocked)) {
                steps += u32::from(matches!(outcome, Ok(Progress::Advanced)));
                // Not while it is blocked: it may be waiting for another commit's undo.
                let is_short = steps > 12 && matches!(outcome, Ok(Progress::Advanced));
                disk.set_descriptor_limit(is_short.then_some(0));
                sync::yield_now();
                outcome = commit.step(16);
            }
            disk.set_descriptor_limit(None);
            let rows = bank.db.snapshot().count(&ledger, ..).unwrap();
            assert!(matches!((&outcome, rows), (Ok(_), 256) | (Err(Error::Io { .. }), 0)));
        });
        crew.join();
        bank.transfer(TELLERS, rng).unwrap();
        let surplus =
            reconcile(&bank, &acknowledged).into_iter().map(|(known, found)| found - known);
        assert_eq!(surplus.sum::<u8>(), unknown.load(Relaxed));
    });
}

#[test]
fn commits_go_on_in_the_reserve_when_the_disk_is_full() {
    sample(30, |rng| {
        let disk = SimDisk::new(0);
        let options = options(rng, disk.clone()).durability(Durability::Synced);
        let bank = Bank::found(options.create(PATH).unwrap(), rng);
        disk.set_capacity(Some(disk.used_bytes()));
        let mut crew = Crew::new(&bank, rng);
        let acknowledged = start_business(
            &mut crew,
            |error| matches!(error, Error::Io { source, .. } if vfs::is_disk_full(source)),
        );
        crew.join();
        bank.db.checkpoint().unwrap();
        for (acknowledged, found) in reconcile(&bank, &acknowledged) {
            assert_eq!(found, acknowledged);
        }
        bank.db.drop_table("couriers").unwrap();
    });
}

#[test]
fn power_loss_keeps_every_synced_commit_and_no_half_of_one() {
    sample(120, |rng| {
        let disk = SimDisk::new(rng.u64(..));
        disk.set_faults(Faults::new().sector(Sector::Bytes512));
        let options = options(rng, disk.clone()).durability(Durability::Synced);
        let bank = Bank::found(options.create(PATH).unwrap(), rng);
        disk.crash_after(rng.u64(..150), Crash::PowerLoss);
        let mut crew = Crew::new(&bank, rng);
        let watched = disk.clone();
        let is_outage = move |error: &Error| {
            watched.crashed().is_some() && !matches!(error, Error::Damaged { .. })
        };
        let acknowledged = start_business(&mut crew, is_outage.clone());
        crew.start(12, move |bank, _, _| {
            bank.db.checkpoint().unwrap_or_else(|error| assert!(is_outage(&error), "{error:?}"));
        });
        crew.join();
        if disk.crashed().is_none() {
            disk.crash(Crash::PowerLoss);
        }
        drop(bank);
        disk.cancel_scheduled();
        disk.restart();

        let bank = Bank::open(options.open(PATH).unwrap());
        for (acknowledged, found) in reconcile(&bank, &acknowledged) {
            assert!(
                found == acknowledged || found == acknowledged + 1,
                "{found} of {acknowledged}"
            );
        }
    });
}
