//! Exactly which changes make a transaction fail: phantoms do, and changes next to its reads do not.

use buddydb::{Isolation, Result, Transaction, View, testing};

use crate::scene::{Manner, Scene, cell, play, went_through};
use crate::support::key;

type Change = fn(&Scene, &mut Transaction) -> Result<()>;

/// Asserts that each of `inside` conflicts with `read` if that is serializable, and none of `outside`.
fn assert_covers(read: impl Fn(&Scene, &View), inside: &[Change], outside: &[Change]) {
    for (index, change) in inside.iter().chain(outside).enumerate() {
        play(|scene| {
            let [mut writer, reader] = scene.begin();
            read(scene, &reader);
            change(scene, &mut writer).unwrap();
            let conflicts = index < inside.len() && scene.is_serializable();
            assert_eq!(scene.both_commit(writer, reader), !conflicts, "change {index}");
        });
    }
}

/// Writes a row of the grid, far from all the others.
fn touch(scene: &Scene, tx: &mut Transaction, key: &[u8]) -> Result<()> {
    tx.put_at(&scene.grid, key, [50.0, 50.0], "touched")
}

#[test]
fn a_get_covers_its_key_whether_or_not_it_is_there() {
    assert_covers(
        |scene, view| assert_eq!((scene.get(view, 1), scene.get(view, 5)), (Some(10), None)),
        &[
            |scene, tx| tx.delete(&scene.table, key(1)),
            |scene, tx| tx.put(&scene.table, key(5), ""),
        ],
        &[
            |scene, tx| tx.put(&scene.table, key(2), ""),
            |scene, tx| tx.put(&scene.table, [&key(1)[..], &[0]].concat(), ""),
            |scene, tx| touch(scene, tx, &key(1)),
        ],
    );
}

#[test]
fn a_range_covers_its_rows_and_the_gaps_between_them() {
    assert_covers(
        |scene, view| assert_eq!(view.range(&scene.grid, cell(2, 0)..cell(9, 0)).count(), 84),
        &[
            |scene, tx| touch(scene, tx, &cell(2, 0)),
            |scene, tx| touch(scene, tx, &cell(5, 200)),
            |scene, tx| touch(scene, tx, &[9]),
            |scene, tx| tx.delete(&scene.grid, cell(8, 11)),
        ],
        &[|scene, tx| touch(scene, tx, &[2]), |scene, tx| tx.delete(&scene.grid, cell(9, 0))],
    );
}

#[test]
fn an_empty_prefix_and_a_count_cover_what_they_would_have_found() {
    assert_covers(
        |scene, view| {
            assert!(view.prefix(&scene.grid, [77]).next().is_none());
            assert_eq!(view.count(&scene.grid, ..=cell(0, 3)).unwrap(), 4);
        },
        &[|scene, tx| touch(scene, tx, &[77, 255]), |scene, tx| touch(scene, tx, &[])],
        &[|scene, tx| touch(scene, tx, &[78]), |scene, tx| touch(scene, tx, &[0, 3, 0])],
    );
}

#[test]
fn a_scan_that_stops_early_covers_only_as_far_as_it_got() {
    assert_covers(
        |scene, view| {
            assert_eq!(view.range(&scene.grid, [3]..).take(2).count(), 2);
            assert_eq!(view.last(&scene.grid).unwrap().unwrap().key, cell(11, 11));
        },
        &[
            |scene, tx| touch(scene, tx, &[3, 0, 0]),
            |scene, tx| touch(scene, tx, &cell(3, 1)),
            |scene, tx| touch(scene, tx, &cell(11, 11)),
            |scene, tx| touch(scene, tx, &[200]),
        ],
        &[|scene, tx| touch(scene, tx, &[3, 1, 0]), |scene, tx| touch(scene, tx, &[11, 10, 255])],
    );
}

#[test]
fn a_cursor_covers_the_ground_that_it_crossed_both_ways() {
    assert_covers(
        |scene, view| {
            let mut cursor = view.cursor(&scene.grid);
            assert_eq!(cursor.seek([4, 50]).unwrap().unwrap().key(), cell(5, 0));
            assert_eq!(cursor.step_back().unwrap().unwrap().key(), cell(4, 11));
        },
        &[
            |scene, tx| touch(scene, tx, &cell(4, 11)),
            |scene, tx| touch(scene, tx, &cell(4, 20)),
            |scene, tx| touch(scene, tx, &cell(5, 0)),
        ],
        &[|scene, tx| touch(scene, tx, &cell(4, 10)), |scene, tx| touch(scene, tx, &cell(5, 1))],
    );
}

#[test]
fn a_window_covers_rows_that_appear_arrive_leave_change_or_go() {
    assert_covers(
        |scene, view| assert_eq!(view.window(&scene.grid, [2.0, 2.0], [6.0, 6.0]).count(), 25),
        &[
            |scene, tx| tx.put_at(&scene.grid, "new on the edge", [6.0, 2.5], ""),
            |scene, tx| tx.put_at(&scene.grid, cell(11, 11), [3.5, 3.5], ""),
            |scene, tx| tx.put_at(&scene.grid, cell(2, 2), [50.0, 50.0], ""),
            |scene, tx| tx.put_at(&scene.grid, cell(4, 4), [4.0, 4.0], "another value"),
            |scene, tx| tx.delete(&scene.grid, cell(6, 6)),
        ],
        &[
            |scene, tx| tx.put_at(&scene.grid, "new beside it", [6f64.next_up(), 2.5], ""),
            |scene, tx| tx.put_at(&scene.grid, cell(1, 4), [7.0, 4.0], "jumps over it"),
            |scene, tx| tx.delete(&scene.grid, cell(7, 6)),
        ],
    );
}

#[test]
fn an_empty_window_beyond_all_the_points_covers_a_first_arrival() {
    assert_covers(
        |scene, view| assert_eq!(view.window(&scene.grid, [40.0, 40.0], [60.0, 60.0]).count(), 0),
        &[|scene, tx| touch(scene, tx, b"first")],
        &[|scene, tx| tx.put_at(&scene.grid, "first", [61.0, 50.0], "")],
    );
}

#[test]
fn a_deletion_still_conflicts_after_all_the_tidying_that_is_allowed() {
    let reads: [fn(&Scene, &View) -> usize; 3] = [
        |scene, view| view.get(&scene.grid, cell(5, 5)).unwrap().iter().count(),
        |scene, view| view.prefix(&scene.grid, cell(5, 5)).count(),
        |scene, view| view.at(&scene.grid, [5.0, 5.0]).count(),
    ];
    for read in reads {
        let scene = Scene::new(Isolation::Serializable, Manner::OneAfterAnother);
        let [mut reader] = scene.begin();
        assert_eq!(read(&scene, &reader), 1);
        scene.db.transact(|tx| tx.delete_range(&scene.grid, ..)).unwrap();
        testing::tidy(&scene.db).unwrap();
        scene.db.checkpoint().unwrap();
        assert_eq!(read(&scene, &reader), 1);
        scene.set(&mut reader, 1, 11);
        assert!(!went_through(reader.commit()));
    }
}

#[test]
fn splits_around_what_was_read_are_no_conflict() {
    play(|scene| {
        let [mut writer, reader] = scene.begin();
        assert_eq!(reader.at(&scene.grid, [5.0, 5.0]).count(), 1);
        assert_eq!(reader.range(&scene.grid, cell(5, 5)..=cell(5, 5)).count(), 1);
        for index in 1..=100 {
            let beside = [5.0 + f64::from(index) / 1000.0, 5.0];
            writer.put_at(&scene.grid, [5, 4 + index % 2, index], beside, "").unwrap();
        }
        assert!(scene.both_commit(writer, reader));
    });
}

#[test]
fn reading_ones_own_write_relies_on_nothing() {
    play(|scene| {
        let [mut t1, mut t2] = scene.begin();
        scene.set(&mut t1, 1, 11);
        scene.set(&mut t2, 1, 12);
        assert_eq!(scene.get(&t2, 1), Some(12));
        assert_eq!(scene.both_commit(t1, t2), scene.is_serializable());
    });
}

#[test]
fn two_blind_moves_of_one_row_leave_it_in_one_place() {
    play(|scene| {
        let [mut t1, mut t2] = scene.begin();
        t1.put_at(&scene.grid, cell(0, 0), [30.0, 30.0], "").unwrap();
        t2.put_at(&scene.grid, cell(0, 0), [40.0, 40.0], "").unwrap();
        let second_won = scene.both_commit(t1, t2);
        assert_eq!(second_won, scene.is_serializable());
        let rows_at = |at| scene.db.snapshot().at(&scene.grid, [at, at]).count();
        assert_eq!([0.0, 30.0, 40.0].map(rows_at), if second_won { [0, 0, 1] } else { [0, 1, 0] });
    });
}

#[test]
fn a_transaction_can_choose_its_own_isolation() {
    play(|scene| {
        let [mut writer, mut reader] = scene.begin();
        scene.get(&reader, 1);
        reader.set_isolation(if scene.is_serializable() {
            Isolation::Snapshot
        } else {
            Isolation::Serializable
        });
        scene.set(&mut writer, 1, 11);
        assert_eq!(scene.both_commit(writer, reader), scene.is_serializable());
    });
}

/// Past 16 MiB, a transaction remembers of each tree only one range and one window that cover
/// all that it has read there.
#[test]
fn reads_too_many_to_remember_singly_are_still_covered() {
    let changes: [(Change, bool); 5] = [
        (|scene, tx| tx.put(&scene.table, key(1), ""), false),
        (|scene, tx| tx.delete(&scene.grid, cell(1, 1)), false),
        (|scene, tx| tx.delete(&scene.grid, cell(3, 3)), false),
        // Between two windows that were read, which shows that they were merged.
        (|scene, tx| tx.delete(&scene.grid, cell(2, 2)), false),
        (|scene, tx| tx.delete(&scene.grid, cell(9, 9)), true),
    ];
    for manner in [Manner::OneAfterAnother, Manner::InFlight { head_start: 1 }] {
        for (index, (change, is_harmless)) in changes.into_iter().enumerate() {
            let scene = Scene::new(Isolation::Serializable, manner);
            let [mut writer, reader] = scene.begin();
            scene.get(&reader, 1);
            assert_eq!([1.0, 3.0].map(|at| reader.at(&scene.grid, [at, at]).count()), [1, 1]);
            let mut paused = reader.range(&scene.table, key(2)..);
            paused.next().unwrap().unwrap();
            for _ in 0..300 {
                assert_eq!(reader.get(&scene.table, [9; 60_000]).unwrap(), None);
            }
            drop(paused);
            change(&scene, &mut writer).unwrap();
            assert_eq!(scene.both_commit(writer, reader), is_harmless, "change {index}");
        }
    }
}
