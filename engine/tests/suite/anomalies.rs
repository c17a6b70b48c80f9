//! The anomalies that Hermitage (github.com/ept/hermitage) lists. Serializable transactions have
//! none; snapshot isolation has G2-item and G2.

use buddydb::testing::SteppedCommit;

use crate::scene::{drive, play, went_through};
use crate::support::key;

#[test]
fn g0_the_writes_of_two_transactions_never_interleave() {
    play(|scene| {
        let [mut t1, mut t2] = scene.begin();
        scene.set(&mut t1, 1, 11);
        scene.set(&mut t2, 1, 12);
        scene.set(&mut t2, 2, 22);
        scene.set(&mut t1, 2, 21);
        // Having read nothing, the second can be ordered after the first.
        assert_eq!(scene.both_commit(t1, t2), scene.is_serializable());
        let last = if scene.is_serializable() { [(1, 12), (2, 22)] } else { [(1, 11), (2, 21)] };
        assert_eq!(scene.rows(), last);
    });
}

#[test]
fn g1a_an_aborted_write_is_never_read() {
    play(|scene| {
        let [mut dropped, mut loser, mut winner, reader] = scene.begin();
        scene.set(&mut dropped, 1, 101);
        assert_eq!(scene.get(&reader, 1), Some(10));
        drop(dropped);
        scene.set(&mut loser, 1, 102);
        assert_eq!(scene.get(&loser, 2), Some(20));
        scene.set(&mut loser, 2, 22);
        scene.set(&mut winner, 2, 21);
        assert!(!scene.both_commit(winner, loser));
        assert_eq!(scene.get(&reader, 1), Some(10));
        assert_eq!(scene.rows(), [(1, 10), (2, 21)]);
    });
}

#[test]
fn g1b_an_intermediate_write_is_never_read() {
    play(|scene| {
        let [mut t1, t2] = scene.begin();
        scene.set(&mut t1, 1, 101);
        assert_eq!((scene.get(&t2, 1), scene.rows()[0]), (Some(10), (1, 10)));
        scene.set(&mut t1, 1, 11);
        t1.commit().unwrap();
        assert_eq!((scene.get(&t2, 1), scene.rows()[0]), (Some(10), (1, 11)));
        t2.commit().unwrap();
    });
}

#[test]
fn g1c_information_never_flows_in_a_circle() {
    play(|scene| {
        let [mut t1, mut t2] = scene.begin();
        scene.set(&mut t1, 1, 11);
        scene.set(&mut t2, 2, 22);
        assert_eq!((scene.get(&t1, 2), scene.get(&t2, 1)), (Some(20), Some(10)));
        assert_eq!(scene.both_commit(t1, t2), !scene.is_serializable());
    });
}

#[test]
fn otv_an_observed_transaction_never_vanishes() {
    play(|scene| {
        let [mut t1] = scene.begin();
        scene.set(&mut t1, 1, 11);
        scene.set(&mut t1, 2, 19);
        t1.commit().unwrap();
        let [mut t2, t3] = scene.begin();
        scene.set(&mut t2, 1, 12);
        scene.set(&mut t2, 2, 18);
        assert_eq!(scene.get(&t3, 1), Some(11));

        let (mut commit, mut seen) = (SteppedCommit::new(t2).unwrap(), vec![scene.rows()]);
        while drive(&mut commit, 1).transpose().unwrap().is_none() {
            assert_eq!((scene.get(&t3, 2), scene.get(&t3, 1)), (Some(19), Some(11)));
            seen.push(scene.rows());
        }
        seen.push(scene.rows());
        seen.dedup();
        assert_eq!(seen, [[(1, 11), (2, 19)], [(1, 12), (2, 18)]]);
    });
}

#[test]
fn pmp_a_predicate_matches_the_same_rows_each_time() {
    play(|scene| {
        let [t1, mut t2] = scene.begin();
        assert_eq!(scene.select(&t1, |value| value == 30), []);
        scene.set(&mut t2, 3, 30);
        t2.commit().unwrap();
        assert_eq!(scene.select(&t1, |value| value % 3 == 0), []);
        t1.commit().unwrap();
    });
}

#[test]
fn pmp_a_write_by_predicate_fails_if_its_rows_changed() {
    play(|scene| {
        let [mut t1, mut t2] = scene.begin();
        for (id, value) in scene.select(&t1, |_| true) {
            scene.set(&mut t1, id, value + 10);
        }
        for (id, _) in scene.select(&t2, |value| value == 20) {
            t2.delete(&scene.table, key(id)).unwrap();
        }
        assert!(!scene.both_commit(t1, t2));
        assert_eq!(scene.rows(), [(1, 20), (2, 30)]);
    });
}

#[test]
fn p4_no_update_is_lost() {
    play(|scene| {
        let [mut t1, mut t2] = scene.begin();
        for (tx, amount) in [(&mut t1, 1), (&mut t2, 2)] {
            let value = scene.get(tx, 1).unwrap();
            scene.set(tx, 1, value + amount);
        }
        assert!(!scene.both_commit(t1, t2));
        assert_eq!(scene.rows(), [(1, 11), (2, 20)]);
    });
}

#[test]
fn g_single_reads_are_never_skewed() {
    play(|scene| {
        let [t1, mut t2] = scene.begin();
        assert_eq!(scene.get(&t1, 1), Some(10));
        scene.set(&mut t2, 1, 12);
        scene.set(&mut t2, 2, 18);
        t2.commit().unwrap();
        assert_eq!(scene.get(&t1, 2), Some(20));
        assert_eq!(scene.select(&t1, |value| value % 3 == 0), []);
        t1.commit().unwrap();
    });
}

#[test]
fn g_single_a_write_that_follows_from_a_stale_read_fails() {
    play(|scene| {
        let [mut t1, mut t2] = scene.begin();
        scene.set(&mut t2, 1, 12);
        scene.set(&mut t2, 2, 18);
        assert_eq!(scene.select(&t1, |value| value == 20), [(2, 20)]);
        t1.delete(&scene.table, key(2)).unwrap();
        assert!(!scene.both_commit(t2, t1));
        assert_eq!(scene.rows(), [(1, 12), (2, 18)]);
    });
}

#[test]
fn g2_item_write_skew_occurs_only_under_snapshot_isolation() {
    play(|scene| {
        let [mut t1, mut t2] = scene.begin();
        for (tx, id) in [(&mut t1, 1), (&mut t2, 2)] {
            let sum = scene.get(tx, 1).unwrap() + scene.get(tx, 2).unwrap();
            scene.set(tx, id, sum);
        }
        assert_eq!(scene.both_commit(t1, t2), !scene.is_serializable());
        assert_eq!(scene.rows(), [(1, 30), (2, if scene.is_serializable() { 20 } else { 30 })]);
    });
}

#[test]
fn g2_write_skew_on_a_predicate_occurs_only_under_snapshot_isolation() {
    play(|scene| {
        let [mut t1, mut t2] = scene.begin();
        for (tx, id, value) in [(&mut t1, 3, 30), (&mut t2, 4, 42)] {
            assert_eq!(scene.select(tx, |value| value % 3 == 0), []);
            scene.set(tx, id, value);
        }
        assert_eq!(scene.both_commit(t1, t2), !scene.is_serializable());
    });
}

#[test]
fn g2_a_cycle_through_a_reader_occurs_only_under_snapshot_isolation() {
    play(|scene| {
        let [mut t1, mut t2] = scene.begin();
        assert_eq!(scene.select(&t1, |_| true), [(1, 10), (2, 20)]);
        scene.set(&mut t2, 2, 25);
        t2.commit().unwrap();
        assert_eq!(scene.rows(), [(1, 10), (2, 25)]);
        scene.set(&mut t1, 1, 0);
        assert_eq!(went_through(t1.commit()), !scene.is_serializable());
    });
}
