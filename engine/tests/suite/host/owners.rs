//! New files take the database's owner and mode, and links stay links.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};
use std::path::{Path, PathBuf};

use buddydb::{Database, Options, testing};

use crate::support::{assert_sound, key};

const NOBODY: u32 = 65534;

fn owner_and_mode(path: &Path) -> (u32, u32, u32) {
    let metadata = fs::metadata(path).unwrap();
    (metadata.uid(), metadata.gid(), metadata.mode() & 0o777)
}

fn files(directory: &Path) -> Vec<PathBuf> {
    directory.read_dir().unwrap().map(|file| file.unwrap().path()).collect()
}

/// Gives it the mode, and if the test is run by root, another owner.
fn give_away(path: &Path, mode: u32) {
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
    let _ = chown(path, Some(NOBODY), Some(NOBODY));
}

#[test]
fn every_file_that_is_made_takes_the_owner_and_the_mode_of_the_data_file() {
    for mode in [0o600, 0o666] {
        let root = tempfile::tempdir().unwrap();
        let [path, backup, salvaged] =
            ["db", "backup", "salvaged"].map(|name| root.path().join(name));
        let options = testing::spill_bytes(Options::new().page_bytes(512), 16 << 10);
        let options = testing::deterministic(options, 1);
        options.create(&path).unwrap().close().unwrap();
        files(&path).iter().for_each(|file| give_away(file, mode));
        give_away(&path, mode | 0o100);
        let (expected, directory) = (owner_and_mode(&path.join("data")), owner_and_mode(&path));
        let assert_all_alike = |path: &Path| {
            assert_eq!(owner_and_mode(path), directory);
            for file in files(path) {
                assert_eq!(owner_and_mode(&file), expected, "{}", file.display());
            }
        };
        // What a crash of an earlier release may have left.
        fs::remove_file(path.join("lock")).unwrap();
        ["log.new", "control.new"].iter().for_each(|name| fs::write(path.join(name), "").unwrap());

        let db = options.open(&path).unwrap();
        let (table, mut tx) = (db.create_table("table").unwrap(), db.begin());
        (0..2000).for_each(|number| tx.put(&table, key(number), [0; 50]).unwrap());
        let is_ours = |open: &PathBuf| open.read_link().is_ok_and(|file| file.starts_with(&path));
        let open: Vec<_> = files("/proc/self/fd".as_ref()).into_iter().filter(is_ours).collect();
        assert!(open.iter().any(|file| fs::metadata(file).unwrap().nlink() == 0), "it has spilled");
        assert!(open.iter().all(|file| owner_and_mode(file) == expected));
        tx.commit().and_then(|()| db.checkpoint()).and_then(|()| db.backup(&backup)).unwrap();
        assert_all_alike(&path);

        db.close().unwrap();
        options.compact(&path).unwrap();
        assert!(options.salvage(&path, &salvaged).unwrap().losses.is_empty());
        [&path, &backup, &salvaged].into_iter().for_each(|path| assert_all_alike(path));
    }
}

#[test]
fn a_file_that_is_a_link_stays_one_and_its_target_is_replaced() {
    let (directory, elsewhere) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let db = Database::create(&directory).unwrap();
    db.create_table("scratch").unwrap().put("large", vec![1; 1 << 20]).unwrap();
    db.create_table("kept").unwrap().put("small", "value").unwrap();
    db.drop_table("scratch").and_then(|()| db.close()).unwrap();
    for name in ["data", "control"] {
        let (link, target) = (directory.path().join(name), elsewhere.path().join(name));
        fs::rename(&link, &target).and_then(|()| symlink(&target, &link)).unwrap();
    }

    let compaction = Options::new().compact(&directory).unwrap();
    assert!(compaction.bytes_after < compaction.bytes_before);
    assert!(["data", "control"].iter().all(|name| directory.path().join(name).is_symlink()));
    assert_eq!(files(elsewhere.path()).len(), 2);
    assert_eq!(fs::metadata(elsewhere.path().join("data")).unwrap().len(), compaction.bytes_after);
    let db = Database::open(&directory).unwrap();
    assert_eq!(db.open_table("kept").unwrap().get("small").unwrap().unwrap(), b"value");
    assert_sound(&db);
}

#[test]
fn the_copy_of_a_write_protected_database_can_be_written_by_its_owner() {
    let root = tempfile::tempdir().unwrap();
    let (path, copy) = (root.path().join("db"), root.path().join("copy"));
    Database::create(&path).unwrap().close().unwrap();
    let protect =
        |path: &Path, mode| fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
    files(&path).iter().for_each(|file| protect(file, 0o440));
    protect(&path, 0o550);

    Options::new().read_only(true).open(&path).unwrap().backup(&copy).unwrap();
    assert_eq!([&copy, &copy.join("data")].map(|path| owner_and_mode(path).2), [0o750, 0o640]);
    protect(&path, 0o750);
}
