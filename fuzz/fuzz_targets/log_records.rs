//! Log records that have been changed behind a valid seal cause no panic and no hang.

#![no_main]

use std::sync::LazyLock;

use arbitrary::Arbitrary;
use buddydb::vfs::SimDisk;
use buddydb_fuzz::edit::{Edit, MOST_FORGERIES};
use buddydb_fuzz::exercise::{dump, exercise};
use buddydb_fuzz::fixture::{DB, Sample, options};
use buddydb_wal::Lsn;

#[derive(Clone)]
struct Record {
    payload: Vec<u8>,
    /// Images hold log positions, so the padding of each sync has to be repeated too.
    follows_sync: bool,
}

#[derive(Arbitrary, Debug)]
enum Forgery {
    Edit(Edit),
    Remove,
    Truncate(u16),
    /// The log ends here.
    End,
    SwapWith(u16),
    Repeat(u16),
    Insert(Vec<u8>),
}

static RECORDS: LazyLock<[Vec<Record>; 2]> = LazyLock::new(|| Sample::ALL.map(read_records));

/// The records that lead from the closed fixture to the crashed one.
fn read_records(sample: Sample) -> Vec<Record> {
    const FRAME_BYTES: u64 = 16;
    let (log, mut end) = sample.open_log(&sample.fixture().crashed.fork());
    let (mut reader, mut records) = (log.read(end, log.end()).unwrap(), Vec::new());
    while let Some(lsn) = reader.advance().unwrap() {
        let payload = reader.record().to_vec();
        let start = Lsn(lsn.0 - FRAME_BYTES - payload.len() as u64);
        records.push(Record { payload, follows_sync: start != end });
        end = lsn;
    }
    let db = options(&with_log(sample, &records)).open(DB).unwrap();
    assert_eq!(db.recovery().unwrap().undone_commits, 1);
    assert!(
        db.check().unwrap().is_ok() && dump(&db).ok().as_ref() == sample.fixture().history.last()
    );
    records
}

fn with_log(sample: Sample, records: &[Record]) -> SimDisk {
    let disk = sample.fixture().closed.fork();
    let (log, _) = sample.open_log(&disk);
    for record in records {
        if record.follows_sync {
            log.sync(log.end()).unwrap();
        }
        log.append(&record.payload);
    }
    log.sync(log.end()).unwrap();
    disk
}

fn run(sample: Sample, forgeries: Vec<(u16, Forgery)>) {
    let mut records = RECORDS[sample as usize].clone();
    for (at, forgery) in forgeries.into_iter().take(MOST_FORGERIES) {
        let count = records.len();
        let pick = |number: u16| usize::from(number) % count;
        let at = pick(at);
        match forgery {
            Forgery::Edit(edit) => edit.apply(&mut records[at].payload),
            Forgery::Remove => records[at].payload.clear(),
            Forgery::Truncate(bytes) => records[at].payload.truncate(usize::from(bytes) % 1024),
            Forgery::End => records.truncate(at + 1),
            Forgery::SwapWith(other) => records.swap(at, pick(other)),
            Forgery::Repeat(other) => records.insert(at, records[pick(other)].clone()),
            Forgery::Insert(payload) => records.insert(at, Record { payload, follows_sync: false }),
        }
    }
    exercise(&with_log(sample, &records));
}

libfuzzer_sys::fuzz_target!(|input: (Sample, Vec<(u16, Forgery)>)| run(input.0, input.1));
