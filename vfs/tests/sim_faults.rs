//! Failing calls, a full disk and damage at rest.

mod common;

use std::collections::BTreeSet;
use std::io::ErrorKind;

use buddydb_vfs::{CallKind, Crash, Damage, Faults, Lock, OpenMode, SimDisk, Survival, Vfs};
use common::{after_power_loss, create, disk_with, open, read};

const BLOCK: u64 = 4096;

/// Makes one call of each of the 14 kinds.
fn every_call(disk: &SimDisk) -> std::io::Result<()> {
    disk.create_dir("d".as_ref())?;
    disk.temporary("d".as_ref())?;
    let file = disk.open("d/a".as_ref(), OpenMode::Create)?;
    file.try_lock(Lock::Exclusive)?;
    file.allocate(9000)?;
    disk.rename("d/a".as_ref(), "d/b".as_ref())?;
    file.write_at(&[1; 5000], 100)?;
    file.read_at(&mut [0; 10], 7)?;
    file.set_size(8000)?;
    file.size()?;
    file.sync()?;
    disk.list("d".as_ref())?;
    disk.remove("d/b".as_ref())?;
    disk.sync_dir("d".as_ref())
}

#[test]
fn any_one_call_can_be_failed_and_the_disk_goes_on() {
    for calls in 0..14 {
        let disk = SimDisk::new(calls);
        disk.fail_after(calls);
        assert!(every_call(&disk).is_err());
        assert_eq!(disk.calls(), calls + 1);
        every_call(&disk).unwrap();
        assert_eq!(disk.fault_counts().io_errors + disk.fault_counts().failed_syncs, 1);
    }
}

#[test]
fn the_trace_is_off_until_asked_for_and_follows_renames() {
    let disk = SimDisk::new(0);
    every_call(&disk).unwrap();
    assert!(disk.take_trace().is_empty());
    disk.set_tracing(true);
    every_call(&disk).unwrap();
    let trace = disk.take_trace();
    let write = &trace[6];
    assert_eq!((trace.len(), write.kind, write.failed), (14, CallKind::Write, false));
    assert_eq!((&write.path, write.offset, write.length), (&"d/b".into(), 100, 5000));
}

#[test]
fn a_mix_of_all_faults_replays_from_its_seed() {
    let run = |seed| {
        let disk = SimDisk::new(seed);
        let faults = Faults::new().io_errors(0.05).failed_syncs(0.2);
        disk.set_faults(faults.short_reads(0.3).short_writes(0.3));
        disk.set_tracing(true);
        let mut left = Vec::new();
        for round in 0..200 {
            disk.crash_after(round % 15, Crash::PowerLoss);
            let _ = every_call(&disk);
            disk.restart();
            left.push((disk.losses(), disk.contents("d/b").ok()));
        }
        (disk.fault_counts(), disk.take_trace(), left)
    };
    assert!(run(1) == run(1) && run(1) != run(2));
    let counts = run(1).0;
    assert!(counts.io_errors > 0 && counts.failed_syncs > 0);
    assert!(counts.short_reads > 0 && counts.short_writes > 0);
}

#[test]
fn short_calls_still_make_progress() {
    let (disk, file) = disk_with(0, &[1; 100]);
    disk.set_faults(Faults::new().short_reads(1.0).short_writes(1.0));
    for _ in 0..500 {
        assert!((1..100).contains(&file.read_at(&mut [0; 200], 0).unwrap()));
        assert!((1..100).contains(&file.write_at(&[2; 100], 0).unwrap()));
    }
    assert_eq!((file.read_at(&mut [0], 0).unwrap(), file.write_at(&[2], 0).unwrap()), (1, 1));
}

#[test]
fn a_failed_sync_drops_its_data_for_good_unless_it_is_rewritten() {
    let mut seen = BTreeSet::new();
    for seed in 0..100 {
        let (disk, file) = disk_with(seed, b"old old");
        file.write_all_at(b"new new", 0).unwrap();
        disk.set_faults(Faults::new().failed_syncs(1.0));
        assert!(file.sync().is_err());
        disk.set_faults(Faults::new());
        file.sync().unwrap();
        seen.insert(read(&*file));
        file.write_all_at(b"new", 4).unwrap();
        file.sync().unwrap();
        assert_eq!(after_power_loss(&disk), b"old new");
    }
    assert_eq!(seen, [b"new new".to_vec(), b"old old".to_vec()].into());
}

#[test]
fn a_lying_sync_makes_nothing_durable() {
    let (disk, file) = disk_with(0, b"old");
    disk.set_faults(Faults::new().lying_sync(true).survival(Survival::Nothing));
    file.write_all_at(b"new", 0).unwrap();
    file.sync().unwrap();
    disk.remove("f".as_ref()).unwrap();
    disk.sync_dir(".".as_ref()).unwrap();
    assert_eq!(after_power_loss(&disk), b"old");
}

#[test]
fn a_full_disk_takes_what_fits_and_recovers_when_there_is_room() {
    let (disk, file) = disk_with(0, b"");
    disk.set_capacity(Some(2 * BLOCK));
    assert_eq!(file.allocate(3 * BLOCK).unwrap_err().kind(), ErrorKind::StorageFull);
    assert_eq!(file.write_at(&[1; 10_000], 0).unwrap(), 8192);
    assert_eq!(file.write_at(&[1], 8192).unwrap_err().kind(), ErrorKind::StorageFull);
    assert_eq!((read(&*file).len(), disk.fault_counts().storage_full), (8192, 2));
    disk.set_capacity(None);
    file.write_all_at(&[1], 8192).unwrap();
}

#[test]
fn allocated_and_written_space_never_runs_out_but_a_hole_can() {
    let (disk, file) = disk_with(0, b"");
    file.write_all_at(b"island", 9 * BLOCK).unwrap();
    file.allocate(2 * BLOCK).unwrap();
    file.sync().unwrap();
    disk.set_capacity(Some(0));
    after_power_loss(&disk);
    let file = open(&disk, "f");
    file.allocate(BLOCK).unwrap();
    file.write_all_at(&[1; 8192], 0).unwrap();
    file.write_all_at(b"ISLAND", 9 * BLOCK).unwrap();
    assert_eq!(file.write_at(b"x", 5 * BLOCK).unwrap_err().kind(), ErrorKind::StorageFull);
}

#[test]
fn space_comes_back_on_a_cut_and_when_a_removed_file_is_closed() {
    let (disk, file) = disk_with(0, &[1; 3 * 4096]);
    file.set_size(BLOCK + 1).unwrap();
    disk.remove("f".as_ref()).unwrap();
    assert_eq!(disk.used_bytes(), 2 * BLOCK);
    drop(file);
    assert_eq!(disk.used_bytes(), 0);
    disk.set_faults(Faults::new().survival(Survival::Nothing));
    assert_eq!((after_power_loss(&disk).len(), disk.used_bytes()), (3 * 4096, 3 * BLOCK));
}

#[test]
fn damage_is_exact_and_durable() {
    let cases: [(Damage, &[u8]); 5] = [
        (Damage::FlipBit { offset: 0, bit: 5 }, b"Abcdef"),
        (Damage::Zero { offset: 1, length: 2 }, b"a\0\0def"),
        (Damage::Misplace { from: 0, to: 4, length: 2 }, b"abcdab"),
        (Damage::Truncate(2), b"ab"),
        (Damage::Replace(b"xyz".to_vec()), b"xyz"),
    ];
    for (damage, expected) in cases {
        let disk = SimDisk::new(0);
        disk.set_faults(Faults::new().survival(Survival::Nothing));
        create(&disk, "f", b"abcdef");
        disk.damage("f", damage).unwrap();
        assert_eq!(after_power_loss(&disk), expected);
    }
}

#[test]
fn a_file_can_be_taken_away_and_another_disks_put_in_its_place() {
    let ((disk, _), (other, _)) = (disk_with(0, b"ours"), disk_with(1, b"theirs"));
    disk.damage("f", Damage::Remove).unwrap();
    disk.crash(Crash::PowerLoss);
    assert!(disk.files().is_empty());
    disk.damage("f", Damage::Replace(other.contents("f").unwrap())).unwrap();
    assert_eq!(after_power_loss(&disk), b"theirs");
}

#[test]
fn damage_that_would_miss_is_refused() {
    let (disk, _) = disk_with(0, b"abc");
    for damage in [
        Damage::FlipBit { offset: 3, bit: 0 },
        Damage::FlipBit { offset: 0, bit: 8 },
        Damage::Zero { offset: u64::MAX, length: 2 },
        Damage::Misplace { from: 0, to: 2, length: 2 },
        Damage::Truncate(4),
    ] {
        assert_eq!(disk.damage("f", damage).unwrap_err().kind(), ErrorKind::InvalidInput);
    }
    assert_eq!(disk.damage("g", Damage::Remove).unwrap_err().kind(), ErrorKind::NotFound);
    assert_eq!(disk.contents("f").unwrap(), b"abc");
}
