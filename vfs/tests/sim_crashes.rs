//! What kills and power losses do, and what they never do.

mod common;

use std::collections::BTreeSet;
use std::path::Path;

use buddydb_vfs::{Crash, Faults, Lock, OpenMode, Sector, SimDisk, Survival, Vfs};
use common::{after_power_loss, create, disk_with, open, random_step, read};

/// Everything that `run` returns over many seeds, each of which must replay.
fn outcomes<T: Ord>(run: impl Fn(u64) -> T) -> BTreeSet<T> {
    let replayed = |seed| {
        let outcome = run(seed);
        assert!(outcome == run(seed), "seed {seed} does not replay");
        outcome
    };
    (0..2000).map(replayed).collect()
}

#[test]
fn synced_data_and_everything_that_survives_whole_agree_with_a_vector() {
    for seed in 0..300 {
        let (disk, mut file) = disk_with(seed, b"");
        let (mut rng, mut model, mut synced) = (fastrand::Rng::with_seed(seed), vec![], vec![]);
        for _ in 0..20 {
            for _ in 0..rng.u8(..6) {
                random_step(&mut rng, &*file, &mut model);
            }
            if rng.bool() {
                file.sync().unwrap();
                synced = model.clone();
                continue;
            }
            let survival =
                [Survival::Nothing, Survival::Everything, Survival::Some][rng.usize(..3)];
            disk.set_faults(Faults::new().survival(survival));
            let left = after_power_loss(&disk);
            assert!(survival != Survival::Nothing || left == synced, "seed {seed}");
            assert!(survival != Survival::Everything || left == model, "seed {seed}");
            assert!(after_power_loss(&disk) == left, "what survived is durable: seed {seed}");
            (file, model, synced) = (open(&disk, "f"), left.clone(), left);
        }
    }
}

#[test]
fn any_subset_of_unsynced_writes_survives() {
    let left = outcomes(|seed| {
        let (disk, file) = disk_with(seed, b"...");
        disk.set_faults(Faults::new().garbage(false));
        (0..3).for_each(|offset| file.write_all_at(b"x", offset).unwrap());
        after_power_loss(&disk)
    });
    assert_eq!(left.len(), 8);
}

#[test]
fn an_earlier_write_may_land_on_a_later_one() {
    let left = outcomes(|seed| {
        let (disk, file) = disk_with(seed, b"...");
        file.write_all_at(b"11", 0).unwrap();
        file.write_all_at(b"22", 1).unwrap();
        after_power_loss(&disk)
    });
    assert!(left.contains(b"122".as_slice()) && left.contains(b"112".as_slice()));
}

#[test]
fn writes_tear_between_sectors_and_are_counted() {
    for (sector, bytes) in [(Sector::Bytes512, 512), (Sector::Bytes4096, 4096)] {
        let left = outcomes(|seed| {
            let (disk, file) = disk_with(seed, &vec![1; 3 * bytes]);
            disk.set_faults(Faults::new().sector(sector).garbage(false));
            file.write_all_at(&vec![2; 3 * bytes], 0).unwrap();
            let left = after_power_loss(&disk);
            let losses = disk.losses().unwrap().files[Path::new("f")];
            assert_eq!(losses.torn_writes == 1, left.contains(&1) && left.contains(&2));
            assert_eq!(losses.kept_writes + losses.lost_writes + losses.torn_writes, 1);
            assert!(left.chunks(bytes).all(|sector| sector.iter().all(|&byte| byte == sector[0])));
            left
        });
        assert_eq!(left.len(), 8);
    }
}

#[test]
fn garbage_takes_the_synced_bytes_of_its_sector_and_no_others() {
    let harmed = outcomes(|seed| {
        let (disk, file) = disk_with(seed, &[1; 3 * 4096]);
        file.write_all_at(&[1], 4096 + 600).unwrap();
        let left = after_power_loss(&disk);
        let harmed: Vec<_> = (0..24).filter(|at| left[at * 512..][..512] != [1; 512]).collect();
        let losses = disk.losses().unwrap().files[Path::new("f")];
        assert_eq!(losses.garbage_sectors == 0, harmed.is_empty());
        harmed
    });
    assert_eq!(harmed, [vec![], vec![9], (8..16).collect()].into());
}

#[test]
fn a_length_may_be_durable_without_its_data_and_a_cut_may_be_lost() {
    let appended = outcomes(|seed| {
        let (disk, file) = disk_with(seed, b"a");
        disk.set_faults(Faults::new().garbage(false));
        file.write_all_at(b"b", 1).unwrap();
        after_power_loss(&disk)
    });
    assert_eq!(appended, [b"a".to_vec(), b"a\0".to_vec(), b"ab".to_vec()].into());
    let cut = outcomes(|seed| {
        let (disk, file) = disk_with(seed, b"ab");
        file.set_size(1).unwrap();
        after_power_loss(&disk)
    });
    assert_eq!(cut, [b"a".to_vec(), b"ab".to_vec()].into());
}

#[test]
fn any_subset_of_names_is_lost_until_their_own_directory_is_synced() {
    let run = |seed, synced_dir: &str| {
        let (disk, _) = disk_with(seed, b"");
        create(&disk, "old", b"");
        disk.create_dir("other".as_ref()).unwrap();
        disk.sync_dir(".".as_ref()).unwrap();
        create(&disk, "created", b"").sync().unwrap();
        disk.rename("old".as_ref(), "new".as_ref()).unwrap();
        disk.remove("f".as_ref()).unwrap();
        disk.sync_dir(synced_dir.as_ref()).unwrap();
        disk.crash(Crash::PowerLoss);
        let files = disk.files();
        let has = |name: &str| files.contains(&name.into());
        assert_ne!(has("old"), has("new"));
        let lost = u64::from(!has("created")) + u64::from(has("old")) + u64::from(has("f"));
        assert_eq!(disk.losses().unwrap().lost_names, lost);
        files
    };
    assert_eq!(outcomes(|seed| run(seed, "other")).len(), 8);
    assert_eq!(outcomes(|seed| run(seed, ".")), [vec!["created".into(), "new".into()]].into());
}

#[test]
fn a_renamed_file_is_never_lost_to_the_reuse_of_its_name() {
    let found = outcomes(|seed| {
        let (disk, _) = disk_with(seed, b"kept");
        disk.rename("f".as_ref(), "g".as_ref()).unwrap();
        create(&disk, "f", b"");
        disk.crash(Crash::PowerLoss);
        disk.files().iter().filter(|path| disk.contents(path).unwrap() == b"kept").count()
    });
    assert_eq!(found, [1].into());
}

#[test]
fn a_kill_keeps_unsynced_data_for_a_later_power_loss_to_take() {
    let (disk, file) = disk_with(0, b"old");
    disk.set_faults(Faults::new().survival(Survival::Nothing));
    file.write_all_at(b"new", 0).unwrap();
    disk.crash(Crash::Kill);
    disk.restart();
    assert_eq!((read(&*open(&disk, "f")), disk.losses()), (b"new".to_vec(), None));

    let synced_by_the_next_process = disk.fork();
    open(&synced_by_the_next_process, "f").sync().unwrap();
    assert_eq!(after_power_loss(&synced_by_the_next_process), b"new");
    assert_eq!(after_power_loss(&disk), b"old");
}

#[test]
fn a_crash_stops_all_calls_and_old_handles_never_work_again() {
    for crash in [Crash::Kill, Crash::PowerLoss] {
        let (disk, old) = disk_with(0, b"");
        let temporary = disk.temporary(".".as_ref()).unwrap();
        temporary.write_all_at(b"scratch", 0).unwrap();
        assert!(old.try_lock(Lock::Exclusive).unwrap());
        disk.crash(crash);
        let calls = disk.calls();
        assert!(disk.open("f".as_ref(), OpenMode::Read).is_err() && old.size().is_err());
        assert!(disk.remove("f".as_ref()).is_err());
        assert_eq!((disk.crashed(), disk.calls(), disk.used_bytes()), (Some(crash), calls, 0));

        disk.restart();
        assert!(old.write_at(b"x", 0).is_err() && temporary.sync().is_err());
        let new = open(&disk, "f");
        assert!(new.try_lock(Lock::Exclusive).unwrap());
        drop(old);
        assert!(!open(&disk, "f").try_lock(Lock::Shared).unwrap());
    }
}

#[test]
fn a_scheduled_crash_strikes_its_call_and_leaves_any_prefix_of_a_write() {
    let left = outcomes(|seed| {
        let (disk, file) = disk_with(seed, b"");
        disk.crash_after(1, Crash::Kill);
        file.write_all_at(b"a", 0).unwrap();
        assert!(file.write_at(b"bcd", 1).is_err() && disk.crashed().is_some());
        String::from_utf8(disk.contents("f").unwrap()).unwrap()
    });
    assert_eq!(Vec::from_iter(left), ["a", "ab", "abc", "abcd"]);
}

#[test]
fn an_interrupted_call_happens_whole_or_not_at_all() {
    let files = outcomes(|seed| {
        let disk = SimDisk::new(seed);
        disk.crash_after(0, Crash::Kill);
        assert!(disk.open("f".as_ref(), OpenMode::Create).is_err());
        disk.files().len()
    });
    assert_eq!(files, [0, 1].into());
}

#[test]
fn a_cancelled_crash_does_not_come() {
    let (disk, file) = disk_with(0, b"");
    disk.crash_after(0, Crash::Kill);
    disk.cancel_scheduled();
    file.sync().unwrap();
}

#[test]
fn forks_are_independent_and_share_their_luck_until_reseeded() {
    let (disk, file) = disk_with(0, &[1; 40_000]);
    assert!(file.try_lock(Lock::Exclusive).unwrap());
    (0..20).for_each(|piece| file.write_all_at(&[2; 2000], piece * 2000).unwrap());
    assert!(after_power_loss(&disk.fork()) == after_power_loss(&disk.fork()));
    let left = outcomes(|seed| {
        let fork = disk.fork();
        fork.reseed(seed);
        assert!(open(&fork, "f").try_lock(Lock::Exclusive).unwrap());
        after_power_loss(&fork)
    });
    assert!(left.len() > 100 && left.contains(&vec![1; 40_000]) && left.contains(&vec![2; 40_000]));
    assert!(read(&*file) == [2; 40_000]);
}
