//! Log append and group commit.

use std::sync::Arc;

use buddydb_vfs::{MemoryVfs, SimDisk};
use buddydb_wal::{Log, Lsn};

use crate::explore::{explore, race, spawn};
use crate::files::{after_power_loss, new_log, reopen_log};

fn records(log: &Log, end: Lsn) -> Vec<Vec<u8>> {
    let (mut reader, mut records) = (log.read(Lsn(0), end).unwrap(), Vec::new());
    while reader.advance().unwrap().is_some() {
        records.push(reader.record().to_vec());
    }
    records
}

#[test]
fn a_record_survives_power_loss_once_its_sync_returns() {
    fn commit((log, disk): &(Log, SimDisk), record: &[u8]) {
        log.sync(log.append(record)).unwrap();
        let (log, end) = reopen_log(after_power_loss(disk), Lsn(0));
        assert!(records(&log, end).iter().any(|found| found == record), "a synced record is lost");
    }
    explore(2, || {
        let disk = SimDisk::new(0);
        let shared = Arc::new((new_log(disk.clone()), disk));
        race(&shared, |shared| commit(shared, b"one"), |shared| commit(shared, b"two"));
    });
}

#[test]
fn appends_writes_and_syncs_leave_each_record_once() {
    explore(2, || {
        let log = Arc::new(new_log(MemoryVfs::new()));
        let writer = spawn(&log, |log| {
            let lsn = log.append(b"a");
            log.write(lsn).unwrap();
            assert!(log.written() >= lsn);
        });
        let sync = |log: &Log, record| {
            let lsn = log.append(record);
            log.sync(lsn).unwrap();
            assert!(log.synced() >= lsn);
        };
        race(&log, move |log| sync(log, b"b"), |log| sync(log, b"c"));
        writer.join().unwrap();

        let mut records = records(&log, log.end());
        records.sort();
        assert_eq!(records, [b"a", b"b", b"c"]);
    });
}
