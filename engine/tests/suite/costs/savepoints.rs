//! A savepoint costs what is done in it, however much the transaction has done before.

use buddydb::{Space, testing};

use super::{assert_linear, fill, pages_and_allocations, roomy};
use crate::support::{key, with_table};

#[test]
fn a_savepoint_round_each_job_is_linear() {
    for spill_bytes in [32 << 10, 32 << 20] {
        assert_linear(1000, |jobs| {
            let (db, queue) = with_table(testing::spill_bytes(roomy(), spill_bytes));
            let places = db.create_spatial_table("places", Space::planar(1)).unwrap();
            fill(&db, &queue, 0..jobs);
            let mut tx = db.begin();
            pages_and_allocations(&db, || {
                for job in 0..jobs {
                    let mut attempt = tx.savepoint();
                    attempt
                        .pop_first(&queue)
                        .and(attempt.put_at(&places, key(job), [job as f64], ""))
                        .unwrap();
                    assert_eq!(attempt.at(&places, [job as f64]).total().unwrap(), 1);
                    assert_eq!(attempt.count(&places, ..).unwrap(), job.div_ceil(2) + 1);
                    if job % 2 == 0 {
                        attempt.release();
                    }
                }
            })
        });
    }
}

#[test]
fn refilling_a_deleted_range_in_savepoints_is_linear() {
    assert_linear(2000, |rows| {
        let db = roomy().create("db").unwrap();
        let table = db.create_spatial_table("table", Space::planar(1)).unwrap();
        db.write(|tx| (0..rows).try_for_each(|row| tx.put_unplaced(&table, key(row), ""))).unwrap();
        let mut tx = db.begin();
        tx.delete_range(&table, ..).unwrap();
        pages_and_allocations(&db, || {
            for row in 0..rows {
                let mut attempt = tx.savepoint();
                attempt.put_unplaced(&table, key(row), "").map(|()| attempt.release()).unwrap();
                assert_eq!(tx.savepoint().count(&table, ..).unwrap(), row + 1);
            }
        })
    });
}

#[test]
fn retaining_and_extracting_are_linear() {
    assert_linear(3000, |rows| {
        let (db, table) = with_table(roomy());
        fill(&db, &table, 0..rows);
        let mut tx = db.begin();
        pages_and_allocations(&db, || {
            assert_eq!(tx.retain(&table, .., |row| row.key()[7] % 2 == 0).unwrap(), rows / 2);
            assert_eq!(tx.extract_if(&table, .., |_| true).count() as u64, rows / 2);
        })
    });
}
