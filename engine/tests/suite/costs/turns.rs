//! The turn that a transaction gets when it keeps losing.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use buddydb::testing::{self, SteppedCommit};
use buddydb::{Database, Error, Result, Table, Transaction};

use super::{fill, roomy};
use crate::scene::drive;
use crate::support::{assert_fails, key, number, on_threads, with_table};

/// Takes the head of a queue, and puts a row at its tail.
fn rotate(tx: &mut Transaction, queue: &Table) -> Result<()> {
    let head = tx.first(queue)?.unwrap().key;
    tx.put(queue, key(number(&head) + 100), "").and(tx.delete(queue, head))
}

#[test]
fn a_slow_consumer_is_not_starved_whatever_it_reads() {
    for queues in [1, 12] {
        let (db, is_done) = (roomy().create("db").unwrap(), AtomicBool::new(false));
        let queues: Vec<_> =
            (0..queues).map(|queue| db.create_table(&queue.to_string()).unwrap()).collect();
        queues.iter().for_each(|queue| fill(&db, queue, 0..100));
        let most_attempts = on_threads(2, |index| {
            while index == 0 && !is_done.load(Ordering::Relaxed) {
                queues.iter().for_each(|queue| db.transact(|tx| rotate(tx, queue)).unwrap());
            }
            let attempts = (0..20 * index).map(|_| {
                let mut attempts = 0;
                let outcome = db.transact(|tx| {
                    attempts += 1;
                    rotate(tx, &queues[attempts % queues.len()])?;
                    thread::sleep(Duration::from_millis(1));
                    Ok::<_, Error>(())
                });
                outcome.map_or(usize::MAX, |()| attempts)
            });
            let most = attempts.max();
            is_done.store(true, Ordering::Relaxed);
            most
        });
        assert!(most_attempts[1].unwrap() <= 10, "{most_attempts:?}");
        assert!(most_attempts[1] < Some(5) || testing::waits_for_turns(&db) > 0);
    }
}

/// A stepped commit gives way to no turn.
fn barge_in(db: &Database, table: &Table) {
    let mut rival = db.begin();
    rival.put(table, "contested", "").unwrap();
    drive(&mut SteppedCommit::new(rival).unwrap(), usize::MAX).unwrap().unwrap();
}

#[test]
fn a_turn_delays_no_commit_that_it_could_not_conflict_with() {
    let ((db, table), mut attempts) = (with_table(roomy()), 0);
    let other = db.create_table("other").unwrap();
    db.transact(|tx| {
        attempts += 1;
        tx.get(&table, "contested")?;
        tx.create_table("new")?;
        on_threads(1, |_| {
            other.put("key", "").unwrap();
            db.create_table(&format!("unrelated {attempts}")).unwrap();
        });
        if attempts < 8 {
            barge_in(&db, &table);
        }
        Ok::<_, Error>(())
    })
    .unwrap();
    assert_eq!((attempts, testing::waits_for_turns(&db)), (8, 0));
}

#[test]
fn a_closure_that_commits_over_its_own_read_is_told_so() {
    let ((db, table), mut runs) = (with_table(roomy()), 0);
    let outcome = db.transact(|tx| {
        runs += 1;
        tx.get(&table, "key")?;
        tx.put(&table, "other", "")?;
        table.put("key", key(runs))
    });
    let message = outcome.as_ref().unwrap_err().to_string();
    assert!(message.contains("`table.put(..)`"), "{message}");
    assert_fails!(outcome, Error::TooManyConflicts { attempts: 8, is_self_inflicted: true, .. });
    assert_eq!((runs, testing::waits_for_turns(&db)), (8, 0));
}
