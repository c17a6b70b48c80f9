//! The promises of `Vfs` and `File`, kept by every file system.

mod common;

use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;

use buddydb_vfs::{Faults, Lock, MemoryVfs, OpenMode, OsVfs, OverlayVfs, SimDisk, Vfs};
use common::{create, open, random_step, read};

fn only_create_makes_a_missing_file(vfs: &dyn Vfs, dir: &Path) {
    let path = dir.join("f");
    for mode in [OpenMode::Read, OpenMode::Write] {
        assert_eq!(vfs.open(&path, mode).unwrap_err().kind(), ErrorKind::NotFound);
    }
    create(vfs, &path, b"kept");
    assert_eq!(read(&*vfs.open(&path, OpenMode::Create).unwrap()), b"kept");
}

fn missing_things_are_not_found(vfs: &dyn Vfs, dir: &Path) {
    let missing = dir.join("missing");
    let errors = [
        vfs.open(&missing.join("f"), OpenMode::Create).unwrap_err(),
        vfs.list(&missing).unwrap_err(),
        vfs.remove(&missing).unwrap_err(),
        vfs.rename(&missing, &dir.join("f")).unwrap_err(),
    ];
    assert_eq!(errors.map(|error| error.kind()), [ErrorKind::NotFound; 4]);
}

fn files_and_directories_do_not_pass_for_each_other(vfs: &dyn Vfs, dir: &Path) {
    let (file, sub) = (dir.join("file"), dir.join("sub"));
    create(vfs, &file, b"kept");
    vfs.create_dir(&sub).unwrap();
    assert!(vfs.open(&sub, OpenMode::Read).is_err() && vfs.open(&sub, OpenMode::Create).is_err());
    assert!(vfs.create_dir(&file).is_err() && vfs.create_dir(&file.join("sub")).is_err());
    assert!(vfs.list(&file).is_err() && vfs.remove(&sub).is_err());
    assert!(vfs.rename(&file, &sub).is_err());
    assert_eq!(read(&*open(vfs, file)), b"kept");
}

fn a_read_handle_changes_nothing(vfs: &dyn Vfs, dir: &Path) {
    create(vfs, dir.join("f"), b"kept");
    let file = vfs.open(&dir.join("f"), OpenMode::Read).unwrap();
    assert!(file.write_at(b"x", 0).is_err() && file.set_size(0).is_err());
    assert!(file.allocate(100).is_err());
    assert_eq!(read(&*file), b"kept");
}

fn a_file_agrees_with_a_vector(vfs: &dyn Vfs, dir: &Path) {
    let (file, mut model) = (create(vfs, dir.join("f"), b""), Vec::new());
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..3000 {
        random_step(&mut rng, &*file, &mut model);
    }
    file.sync().unwrap();
    assert!(read(&*open(vfs, dir.join("f"))) == model);
}

fn impossible_sizes_are_errors(vfs: &dyn Vfs, dir: &Path) {
    let file = create(vfs, dir.join("f"), b"kept");
    assert!(file.write_at(b"xyz", i64::MAX as u64).is_err());
    assert!(file.set_size(u64::MAX).is_err() && file.allocate(u64::MAX).is_err());
    assert_eq!(read(&*file), b"kept");
}

fn a_listing_is_the_sorted_names_in_one_directory(vfs: &dyn Vfs, dir: &Path) {
    for _ in 0..2 {
        vfs.create_dir(&dir.join("sub/deep")).unwrap();
    }
    for name in ["b", "sub/deep/d", "./c", "sub/../a"] {
        create(vfs, dir.join(name), b"");
    }
    vfs.sync_dir(dir).unwrap();
    assert_eq!(vfs.list(dir).unwrap(), ["a", "b", "c", "sub"]);
    assert_eq!(vfs.list(&dir.join("sub")).unwrap(), ["deep"]);
    assert_eq!(vfs.list(&dir.join("sub/deep")).unwrap(), ["d"]);
}

fn handles_outlive_renames_and_removals(vfs: &dyn Vfs, dir: &Path) {
    let (a, b) = (dir.join("a"), dir.join("b"));
    let (moved, replaced) = (create(vfs, &a, b"a"), create(vfs, &b, b"b"));
    // Not every Windows gives up the name of a file that is open, and the engine never asks it to.
    let replaced = (!cfg!(windows)).then_some(replaced);
    vfs.rename(&a, &b).unwrap();
    vfs.rename(&b, &b).unwrap();
    moved.write_all_at(b"!", 1).unwrap();
    assert_eq!(vfs.list(dir).unwrap(), ["b"]);
    assert_eq!(read(&*open(vfs, &b)), b"a!");

    let Some(replaced) = replaced else { return };
    vfs.remove(&b).unwrap();
    vfs.sync_dir(dir).unwrap();
    assert_eq!(read(&*create(vfs, &b, b"")), b"");
    assert_eq!((read(&*moved), read(&*replaced)), (b"a!".to_vec(), b"b".to_vec()));
}

fn temporary_files_are_nameless_and_separate(vfs: &dyn Vfs, dir: &Path) {
    let (one, other) = (vfs.temporary(dir).unwrap(), vfs.temporary(&dir.join("missing")).unwrap());
    one.write_all_at(b"one", 0).unwrap();
    assert_eq!((read(&*one), read(&*other)), (b"one".to_vec(), Vec::new()));
    drop((one, other));
    assert!(vfs.list(dir).unwrap().is_empty());
}

fn threads_write_and_allocate_through_one_handle(vfs: &dyn Vfs, dir: &Path) {
    let file = &*create(vfs, dir.join("f"), b"");
    std::thread::scope(|scope| {
        for thread in 0..4 {
            scope.spawn(move || {
                for piece in (thread..200).step_by(4) {
                    file.write_all_at(&[piece as u8; 1000], piece * 1000).unwrap();
                    file.allocate(piece * 1000).unwrap();
                }
            });
        }
    });
    assert!(read(file).into_iter().eq((0..200).flat_map(|piece| [piece; 1000])));
}

fn locks_exclude_until_they_are_dropped(vfs: &dyn Vfs, dir: &Path) {
    let [first, second, third] = [(); 3].map(|()| create(vfs, dir.join("f"), b""));
    assert!(first.try_lock(Lock::Exclusive).unwrap());
    assert!(!second.try_lock(Lock::Shared).unwrap() && !second.try_lock(Lock::Exclusive).unwrap());
    drop(first);
    let reader = vfs.open(&dir.join("f"), OpenMode::Read).unwrap();
    assert!(second.try_lock(Lock::Shared).unwrap() && reader.try_lock(Lock::Shared).unwrap());
    drop(second);
    assert!(!third.try_lock(Lock::Exclusive).unwrap());
    drop(reader);
    assert!(third.try_lock(Lock::Exclusive).unwrap());
}

fn check(vfs: &dyn Vfs, promise: fn(&dyn Vfs, &Path)) {
    let root = tempfile::tempdir().unwrap();
    vfs.create_dir(root.path()).unwrap();
    promise(vfs, root.path());
}

macro_rules! suite {
    ($name:ident, $vfs:expr $(, $extra:ident)*) => {
        mod $name {
            use super::*;
            suite!(@tests $vfs,
                only_create_makes_a_missing_file,
                missing_things_are_not_found,
                files_and_directories_do_not_pass_for_each_other,
                a_read_handle_changes_nothing,
                a_file_agrees_with_a_vector,
                impossible_sizes_are_errors,
                a_listing_is_the_sorted_names_in_one_directory,
                handles_outlive_renames_and_removals,
                temporary_files_are_nameless_and_separate,
                threads_write_and_allocate_through_one_handle
                $(, $extra)*
            );
        }
    };
    (@tests $vfs:expr, $($promise:ident),*) => {
        $(#[test]
        fn $promise() {
            check(&$vfs, super::$promise);
        })*
    };
}

fn stuttering_disk() -> SimDisk {
    let disk = SimDisk::new(0);
    disk.set_faults(Faults::new().short_reads(0.5).short_writes(0.5));
    disk
}

suite!(os, OsVfs, locks_exclude_until_they_are_dropped);
suite!(memory, MemoryVfs::new(), locks_exclude_until_they_are_dropped);
suite!(sim, stuttering_disk(), locks_exclude_until_they_are_dropped);
// An overlay's locks are all shared, by design.
suite!(overlay_on_os, OverlayVfs::new(Arc::new(OsVfs)));
suite!(overlay_on_memory, OverlayVfs::new(Arc::new(MemoryVfs::new())));
