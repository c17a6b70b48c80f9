//! What an overlay promises beyond being a file system.

mod common;

use std::sync::Arc;

use buddydb_vfs::{CallKind, Faults, Lock, OverlayVfs, SimDisk, Vfs};
use common::{create, disk_with, open, random_step, read};

const MIB: usize = 1 << 20;

fn over(base: &SimDisk) -> OverlayVfs {
    OverlayVfs::new(Arc::new(base.clone()))
}

fn pattern(bytes: usize) -> Vec<u8> {
    let mut pattern = vec![0; bytes];
    fastrand::Rng::with_seed(0).fill(&mut pattern);
    pattern
}

#[test]
fn changes_agree_with_a_vector_in_memory_and_when_spilled() {
    for ballast_bytes in [0, 32 * MIB] {
        let base = SimDisk::new(0);
        base.set_faults(Faults::new().short_reads(0.3).short_writes(0.3));
        let overlay = over(&base);
        create(&overlay, "ballast", &vec![1; ballast_bytes]);
        for seed in 0..200 {
            let (path, original) = (seed.to_string(), pattern(30_000 + seed as usize));
            create(&base, &path, &original);
            let (file, mut model) = (open(&overlay, &path), original.clone());
            let mut rng = fastrand::Rng::with_seed(seed);
            for _ in 0..20 {
                random_step(&mut rng, &*file, &mut model);
            }
            assert!(read(&*open(&overlay, &path)) == model, "seed {seed}");
            assert!(base.contents(&path).unwrap() == original, "seed {seed}");
        }
    }
}

#[test]
fn the_base_is_only_read() {
    let (base, _) = disk_with(0, b"first");
    create(&base, "g", b"second");
    base.set_tracing(true);
    let overlay = over(&base);
    overlay.rename("f".as_ref(), "moved".as_ref()).unwrap();
    overlay.remove("g".as_ref()).unwrap();
    overlay.create_dir("sub".as_ref()).unwrap();
    overlay.sync_dir(".".as_ref()).unwrap();
    create(&overlay, "moved", b"F").sync().unwrap();

    assert_eq!(read(&*create(&overlay, "f", b"")), b"");
    assert_eq!(read(&*open(&overlay, "moved")), b"First");
    assert_eq!(overlay.list(".".as_ref()).unwrap(), ["f", "moved", "sub"]);
    for call in base.take_trace() {
        use CallKind::{List, Open, Read, Size};
        assert!(matches!(call.kind, Open | List | Read | Size), "{call:?}");
    }
    assert_eq!(base.list(".".as_ref()).unwrap(), ["f", "g"]);
}

#[test]
fn any_lock_keeps_writers_out_and_lets_other_overlays_in() {
    let (base, writer) = disk_with(0, b"");
    let (one, other) = (over(&base), over(&base));
    let readers = [open(&one, "f"), open(&other, "f")];
    assert!(readers.iter().all(|reader| reader.try_lock(Lock::Exclusive).unwrap()));
    assert!(!writer.try_lock(Lock::Exclusive).unwrap());
    drop(readers);
    assert!(writer.try_lock(Lock::Exclusive).unwrap());
    assert!(!open(&one, "f").try_lock(Lock::Shared).unwrap());
}

#[test]
fn what_the_base_gains_between_opening_and_locking_is_seen() {
    let (base, writer) = disk_with(0, b"early");
    let reader = open(&over(&base), "f");
    writer.write_all_at(b" and late", 5).unwrap();
    assert!(reader.try_lock(Lock::Shared).unwrap());
    assert_eq!(read(&*reader), b"early and late");
}

#[test]
fn only_what_exceeds_the_budget_spills_and_its_space_is_reused() {
    let base = SimDisk::new(0);
    let (overlay, content) = (over(&base), pattern(34 * MIB));
    create(&overlay, "zeros", &vec![0; 64 * MIB]);
    for _ in 0..3 {
        assert!(read(&*create(&overlay, "f", &content)) == content);
        assert_eq!(base.used_bytes(), 2 * MIB as u64);
        overlay.remove("f".as_ref()).unwrap();
    }
    drop(overlay);
    assert_eq!(base.used_bytes(), 0);
}

#[test]
fn a_full_base_does_not_stop_writes() {
    let base = SimDisk::new(0);
    base.set_capacity(Some(MIB as u64));
    let content = pattern(34 * MIB);
    assert!(read(&*create(&over(&base), "f", &content)) == content);
}
