//! The log on its own, on a simulated disk.

use std::path::PathBuf;
use std::sync::Arc;
use std::thread;

use buddydb_vfs::{CallKind, Crash, Damage, SimDisk, Vfs};
use buddydb_wal::{
    BLOCK_BYTES, Cause, Config, DatabaseId, Directory, Log, LogEnd, Lsn, Result, Urgency,
};

/// Segments of 16 KiB.
const CONFIG: Config = Config::fixed(1024, 64 << 10);

fn directory(disk: &SimDisk) -> Directory {
    Directory { vfs: Arc::new(disk.clone()), path: "log".into(), id: DatabaseId(1) }
}

fn create(seed: u64) -> (SimDisk, Log) {
    let disk = SimDisk::new(seed);
    disk.create_dir("log".as_ref()).unwrap();
    let log = Log::create(directory(&disk), CONFIG).unwrap();
    (disk, log)
}

/// Mostly small, and at times larger than a block or a segment.
fn record(number: usize) -> Vec<u8> {
    let bytes = match number {
        _ if number % 37 == 36 => 20_000,
        _ if number % 11 == 10 => 5000,
        _ => number * 53 % 400,
    };
    (0..bytes).map(|at| (at + number) as u8).collect()
}

fn append(log: &Log, record: &[u8]) -> Result<Lsn> {
    log.make_room(record.len() as u64, Urgency::Normal)?;
    Ok(log.append(record))
}

fn read(log: &Log, from: Lsn) -> Vec<Vec<u8>> {
    let (mut reader, mut records) = (log.read(from, log.end()).unwrap(), Vec::new());
    while reader.advance().unwrap().is_some() {
        records.push(reader.record().to_vec());
    }
    records
}

fn reopen(disk: &SimDisk, crash: Crash, from: Lsn) -> Result<(Log, LogEnd)> {
    disk.crash(crash);
    disk.restart();
    Log::open(directory(disk), CONFIG, from)
}

/// The segments of a log in which each of `count` records was synced in a block of its own.
fn synced_blocks(count: u8) -> (SimDisk, Vec<PathBuf>) {
    let (disk, log) = create(0);
    (0..count).for_each(|number| log.sync(append(&log, &[number; 100]).unwrap()).unwrap());
    let segments = disk.files();
    (disk, segments)
}

#[test]
fn records_of_any_size_come_back_in_order_across_segments() {
    let (disk, log) = create(0);
    let records: Vec<_> = (0..200).map(record).collect();
    let lsns: Vec<_> = records.iter().map(|record| append(&log, record).unwrap()).collect();
    assert!(read(&log, Lsn(0)) == records);
    assert!(read(&log, lsns[99]) == records[100..]);

    let (log, log_end) = reopen(&disk, Crash::Kill, Lsn(0)).unwrap();
    assert_eq!((log_end.end, log_end.cut_bytes), (lsns[199], 0));
    assert!(read(&log, Lsn(0)) == records);
}

#[test]
fn every_crash_leaves_a_prefix_with_all_that_was_synced_or_recovered() {
    for seed in 0..150 {
        let (disk, mut log) = create(seed);
        let (mut records, mut durable) = (Vec::new(), 0);
        for life in 0..4 {
            let crash = if (seed >> life) % 2 == 0 { Crash::PowerLoss } else { Crash::Kill };
            disk.crash_after((seed * 7 + life * 13) % 60, crash);
            let mut step = |number: usize| {
                records.push(record(number + life as usize));
                let lsn = append(&log, &records[records.len() - 1])?;
                match number % 5 {
                    0 => log.sync(lsn).map(|()| durable = records.len()),
                    _ => log.write(lsn),
                }
            };
            (seed as usize..usize::MAX).try_for_each(&mut step).unwrap_err();

            // The first recovery is cut short too.
            disk.restart();
            disk.crash_after(seed % 30, Crash::PowerLoss);
            drop(Log::open(directory(&disk), CONFIG, Lsn(0)));
            log = reopen(&disk, crash, Lsn(0)).unwrap().0;

            let found = read(&log, Lsn(0));
            assert!(found.len() >= durable && records.starts_with(&found), "seed {seed}");
            (durable, records) = (found.len(), found);
        }
    }
}

#[test]
fn many_threads_each_get_their_records_synced_in_order() {
    let (disk, log) = create(0);
    thread::scope(|scope| {
        for thread in 0..4 {
            let log = &log;
            scope.spawn(move || {
                for number in 0..50 {
                    let lsn = append(log, &[thread, number]).unwrap();
                    log.sync(lsn).unwrap();
                    assert!(log.synced() >= lsn);
                }
            });
        }
    });
    let records = read(&reopen(&disk, Crash::PowerLoss, Lsn(0)).unwrap().0, Lsn(0));
    for thread in 0..4 {
        assert!(records.iter().filter(|bytes| bytes[0] == thread).map(|bytes| bytes[1]).eq(0..50));
    }
}

#[test]
fn one_sync_serves_every_record_before_it() {
    let (disk, log) = create(0);
    let lsns: Vec<_> = (0..10).map(|number| append(&log, &[number]).unwrap()).collect();
    disk.set_tracing(true);
    lsns.into_iter().for_each(|lsn| log.sync(lsn).unwrap());
    let calls: Vec<_> = disk.take_trace().iter().map(|call| call.kind).collect();
    assert_eq!(calls, [CallKind::Write, CallKind::Sync]);
}

#[test]
fn rule_05_stale_records_at_the_very_same_offsets_are_not_read() {
    let (disk, log) = create(0);
    disk.set_tracing(true);
    for number in 0..60 {
        let from = log.end();
        log.sync(append(&log, &[number; 100]).unwrap()).unwrap();
        log.retire(from).unwrap();
        let (recovered, log_end) = reopen(&disk.fork(), Crash::PowerLoss, from).unwrap();
        assert_eq!((read(&recovered, from), log_end.cut_bytes), (vec![vec![number; 100]], 0));
    }
    let calls = disk.take_trace().into_iter();
    let recycled =
        calls.filter(|call| call.kind == CallKind::Rename && !call.path.ends_with("log.new"));
    assert!(recycled.count() > 5);
}

#[test]
fn rule_06_a_flipped_bit_is_an_error_until_the_last_sync_and_a_reported_cut_after_it() {
    let (intact, segments) = synced_blocks(3);
    for (block, within) in (0..3).flat_map(|block| (0..116).map(move |within| (block, within))) {
        let (disk, offset) = (intact.fork(), (1 + block) * BLOCK_BYTES + within);
        disk.damage(&segments[0], Damage::FlipBit { offset, bit: (within % 8) as u8 }).unwrap();
        match reopen(&disk, Crash::Kill, Lsn(0)) {
            Ok((log, log_end)) => {
                assert_eq!((block, read(&log, Lsn(0)).len()), (2, 2));
                assert!(log_end.cut_bytes > 0, "byte {within}");
            }
            Err(error) => {
                assert!(block < 2);
                assert!(
                    matches!(error.cause(), Cause::Damaged { file, .. } if *file == segments[0])
                );
            }
        }
    }
}

#[test]
fn rule_06_segments_that_change_places_are_an_error() {
    let (disk, segments) = synced_blocks(14);
    let contents = [0, 1].map(|index| disk.contents(&segments[index]).unwrap());
    for (segment, other) in segments.iter().zip(contents.into_iter().rev()) {
        disk.damage(segment, Damage::Replace(other)).unwrap();
    }
    let error = reopen(&disk, Crash::Kill, Lsn(0)).unwrap_err();
    assert!(matches!(error.cause(), Cause::Damaged { file, .. } if *file == segments[0]));
}

#[test]
fn rule_08_an_undo_finds_room_after_new_work_is_refused() {
    let (disk, log) = create(0);
    log.make_room(0, Urgency::Normal).unwrap();
    disk.set_capacity(Some(disk.used_bytes()));
    let fill = |urgency| {
        let start = log.end();
        while log.make_room(0, urgency).is_ok() {
            log.append(&[0; 50]);
        }
        log.end() - start
    };
    assert!(fill(Urgency::Normal) > 0);
    assert!(fill(Urgency::Essential) > CONFIG.action_bytes / 2);
    log.write(log.end()).unwrap();

    disk.set_capacity(None);
    log.sync(append(&log, b"room again").unwrap()).unwrap();
    let (log, _) = reopen(&disk, Crash::PowerLoss, Lsn(0)).unwrap();
    assert_eq!(read(&log, Lsn(0)).last().unwrap(), b"room again");
}

#[test]
fn rule_06_a_lost_last_segment_is_an_error_wherever_a_record_crosses_into_it() {
    const CONFIG: Config = Config::fixed(32 << 10, 64 << 10);
    for record_bytes in (1000..16_000).step_by(700) {
        let disk = SimDisk::new(0);
        disk.create_dir("log".as_ref()).unwrap();
        let log = Log::create(directory(&disk), CONFIG).unwrap();
        let first_end = Lsn(log.disk_bytes() - BLOCK_BYTES);
        while append(&log, &vec![1; record_bytes]).unwrap() <= first_end {}
        log.sync(log.end()).unwrap();

        disk.files()[1..].iter().for_each(|later| disk.damage(later, Damage::Remove).unwrap());
        let error = Log::open(directory(&disk), CONFIG, Lsn(0)).unwrap_err();
        assert!(error.to_string().contains("is missing"), "{error}");
    }
}
