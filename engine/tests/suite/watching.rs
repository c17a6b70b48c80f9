//! Subscriptions: whole commits, in order, with no gap after their snapshot.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use buddydb::testing::{self, Progress, SteppedCommit};
use buddydb::vfs::{Crash, SimDisk};
use buddydb::{ChangeKind, Commit, Error, Geometry, Report, Space, Subscription, View};
use fastrand::Rng;

use crate::support::{ISOLATIONS, assert_fails, key, number, on_threads, seeds, tiny, with_table};

type Rows = BTreeMap<Vec<u8>, (Vec<u8>, Option<Geometry>)>;

/// Applies `commit`, and asserts that each change is of the kind that `rows` call for.
fn apply(rows: &mut Rows, commit: Commit, is_window: bool) {
    assert!(!commit.is_empty() && commit.is_sorted_by(|a, b| a.key < b.key));
    for change in commit {
        let old = rows.remove(&change.key);
        let is_in = !matches!(change.kind, ChangeKind::Deleted | ChangeKind::Left);
        let expected = match (old, is_in, is_window) {
            (None, false, _) => panic!("a row that was not there is gone: {change:?}"),
            (None, _, false) => ChangeKind::Inserted,
            (None, _, true) => ChangeKind::Entered,
            (_, false, false) => ChangeKind::Deleted,
            (_, false, true) => ChangeKind::Left,
            (Some((_, place)), _, true) if place != change.geometry => ChangeKind::Moved,
            _ => ChangeKind::Updated,
        };
        assert_eq!(change.kind, expected);
        rows.extend(is_in.then(|| (change.key, (change.value.unwrap(), change.geometry))));
    }
}

fn kinds(subscription: &mut Subscription) -> Vec<Vec<ChangeKind>> {
    let commits = std::iter::from_fn(|| subscription.try_recv().unwrap());
    commits.map(|commit| commit.iter().map(|change| change.kind).collect()).collect()
}

#[test]
fn events_applied_to_the_first_snapshot_give_a_later_one_under_concurrent_writers() {
    for seed in seeds(8) {
        let options = testing::large_commit(
            tiny(512).max_attempts(10_000),
            [16, 4096][seed as usize / 2 % 2],
        );
        let (db, table) = with_table(options.isolation(ISOLATIONS[seed as usize % 2]));
        let places = db.create_spatial_table("places", Space::lon_lat()).unwrap();
        let area = Geometry::rect([100.0, -50.0], [-100.0, 50.0]);
        let read = |view: &View| -> [Rows; 2] {
            let rows = view
                .range(&table, key(20)..)
                .map(Result::unwrap)
                .map(|row| (row.key, (row.value, None)));
            let hits = view.intersecting(&places, &area).map(Result::unwrap);
            let hits = hits.map(|hit| {
                (hit.key().to_vec(), (hit.value().unwrap(), Some(hit.geometry().clone())))
            });
            [rows.collect(), hits.collect()]
        };
        let write = |rng: &mut Rng| {
            let mut attempt = |tx: &mut buddydb::Transaction| {
                for _ in 0..rng.u8(1..12) {
                    let (row, value) =
                        (rng.u64(..100), vec![rng.u8(..); [3, 3, 900][rng.usize(..3)]]);
                    let place =
                        [f64::from(rng.i8(-4..=4)) * 45.0, f64::from(rng.i8(-1..=1)) * 60.0];
                    match rng.u8(..20) {
                        0 => drop(tx.delete_range(&table, key(row)..key(row + 30))?),
                        1 => tx.delete(&table, key(row))?,
                        2 => tx.delete(&places, key(row % 20))?,
                        3 => tx.put_unplaced(&places, key(row % 20), value)?,
                        4..9 => tx.put_at(&places, key(row % 20), place, value)?,
                        _ => tx.put(&table, key(row), value)?,
                    }
                }
                // A commit that came in parts would show different numbers here.
                let mark = key(rng.u64(..));
                tx.put(&table, key(200), mark).and(tx.put(&table, key(201), mark))
            };
            db.write(&mut attempt).unwrap();
        };

        let mut followers = on_threads(4, |thread| {
            let (rng, mut followers) = (&mut Rng::with_seed(100 * seed + thread), Vec::new());
            for round in 0..100 {
                write(rng);
                if round % 25 == thread {
                    let (now, keys) = table.watch(key(20)..).unwrap();
                    followers.push((0, read(&now)[0].clone(), keys));
                    let (now, window) = places.watch_window(&area).unwrap();
                    followers.push((1, read(&now)[1].clone(), window));
                } else if round == 60 {
                    db.repack(["table", "places"][thread as usize % 2]).unwrap();
                }
            }
            followers
        });
        let last = read(&db.snapshot());
        for (which, rows, subscription) in followers.iter_mut().flatten() {
            while let Some(commit) = subscription.try_recv().unwrap() {
                apply(rows, commit, *which == 1);
                assert_eq!(rows.get(&key(200)[..]), rows.get(&key(201)[..]));
            }
            assert_eq!(*rows, last[*which], "seed {seed}");
        }
    }
}

#[test]
fn commits_come_in_their_order_and_only_once_they_are_visible() {
    let (db, table) = with_table(testing::deterministic(tiny(512), 1));
    let (_, mut subscription) = table.watch(..).unwrap();
    let [mut first, mut second] = [1, 2].map(|row| {
        let mut tx = db.begin();
        tx.put(&table, key(row), "").unwrap();
        let mut commit = SteppedCommit::new(tx).unwrap();
        commit.step(1).unwrap();
        commit
    });
    while second.step(1).unwrap() == Progress::Advanced {}
    assert_eq!(subscription.recv_timeout(Duration::from_millis(1)).unwrap(), None);
    for commit in [&mut first, &mut second] {
        while commit.step(1).unwrap() != Progress::Done {}
    }
    assert_eq!([(); 2].map(|()| number(&subscription.recv().unwrap()[0].key)), [1, 2]);
}

#[test]
fn a_slow_subscriber_gets_what_was_kept_and_is_then_told_that_it_fell_behind() {
    let (_db, table) = with_table(tiny(512).watch_bytes(64 << 10));
    let [(_, mut slow), (_, mut quick)] = [(); 2].map(|()| table.watch(..).unwrap());
    for row in 0..200 {
        table.put(key(row), [0; 1000]).unwrap();
        assert_eq!(kinds(&mut quick), [[ChangeKind::Inserted]]);
    }
    let kept: Vec<_> =
        std::iter::from_fn(|| slow.recv().ok()).map(|commit| number(&commit[0].key)).collect();
    assert!(
        (20..64).contains(&kept.len()) && kept.iter().copied().eq(0..kept.len() as u64),
        "{kept:?}"
    );
    assert_fails!(slow.recv(), Error::FellBehind);

    table.put("one commit that is too large", vec![0; 64 << 10]).unwrap();
    assert_fails!(quick.recv(), Error::FellBehind);
}

#[test]
fn a_subscription_ends_with_its_table_or_its_database() {
    let (db, table) = with_table(tiny(512));
    let other = db.create_table("other").unwrap();
    let [(_, mut dropped), (_, mut closed)] =
        [&table, &other].map(|table| table.watch(..).unwrap());
    let has_heard = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            assert_eq!(dropped.recv().unwrap()[0].key, b"last");
            assert_fails!(dropped.recv(), Error::NoSuchTable { .. });
            assert_fails!(closed.recv(), Error::Closed);
            has_heard.store(true, Ordering::Relaxed);
        });
        table.put("last", "").and(db.drop_table("table")).unwrap();
        assert_fails!(table.watch(..), Error::NoSuchTable { .. });
        db.close().unwrap();
    });
    assert!(has_heard.into_inner());
    assert_fails!(other.watch(..), Error::Closed);
}

#[test]
fn a_subscriber_hears_of_a_halt_that_no_commit_caused() {
    let disk = SimDisk::new(0);
    let (db, table) = with_table(testing::deterministic(tiny(512).vfs(disk.clone()), 1));
    table.put("unsynced", "").unwrap();
    let (_, mut subscription) = table.watch(..).unwrap();
    disk.crash(Crash::PowerLoss);
    assert!(db.sync().is_err());
    assert_fails!(subscription.try_recv(), Error::Halted { .. });
}

#[test]
fn a_task_is_woken_by_a_commit_to_what_it_watches_and_by_no_other() {
    struct Counter(AtomicU64);
    impl Wake for Counter {
        fn wake(self: Arc<Self>) {
            self.0.fetch_add(1, Ordering::Relaxed);
        }
    }
    let db = tiny(1024).create("db").unwrap();
    let table = db.create_typed_table::<i32, String>("table").unwrap();
    let ((_, mut subscription), wakes) = (table.watch(-5..5).unwrap(), Arc::new(Counter(0.into())));
    let waker = Waker::from(Arc::clone(&wakes));
    let (mut next, context) =
        (std::pin::pin!(subscription.recv_async()), &mut Context::from_waker(&waker));
    assert!(next.as_mut().poll(context).is_pending());
    for (row, expected) in [(5, 0), (-5, 1)] {
        table.put(row, "news").unwrap();
        assert_eq!(wakes.0.load(Ordering::Relaxed), expected);
    }
    let Poll::Ready(Ok(commit)) = next.poll(context) else { panic!("it was woken for nothing") };
    assert_eq!((commit[0].key, commit[0].value.as_deref()), (-5, Some("news")));
}

#[test]
fn re_indexing_a_silent_object_is_no_news() {
    let db = testing::deterministic(tiny(2048), 1).create("db").unwrap();
    let boats = db.create_moving_table("boats", Space::planar(2)).unwrap();
    let report = |time| Report::new(time, [0.0; 2], [1.0; 2]);
    let (_, mut subscription) = boats.watch("silent"..).unwrap();
    boats.report("silent", &report(0.0), "").unwrap();
    assert_eq!(subscription.recv().unwrap()[0].report, Some(report(0.0)));

    let before = testing::stamp(&db.snapshot());
    (0..500).for_each(|step| _ = boats.report("busy", &report(f64::from(step) * 2.0), "").unwrap());
    testing::carry_over(&boats).unwrap().commit().unwrap();
    assert!(testing::stamp(&db.snapshot()) > before + 500, "it was never carried over");
    assert_eq!(subscription.try_recv().unwrap(), None);
}
