//! A program of its own, because it changes the current directory.

mod common;

use std::path::Path;
use std::sync::Arc;

use buddydb_vfs::{MemoryVfs, OsVfs, OverlayVfs, SimDisk, Vfs};
use common::{create, open, read};

#[test]
fn a_bare_name_and_its_empty_parent_work_everywhere() {
    let (before, root) = (std::env::current_dir().unwrap(), tempfile::tempdir().unwrap());
    std::env::set_current_dir(root.path()).unwrap();
    let overlay = OverlayVfs::new(Arc::new(OsVfs));
    for vfs in [&overlay as &dyn Vfs, &OsVfs, &MemoryVfs::new(), &SimDisk::new(0)] {
        let here = Path::new("x.db").parent().unwrap();
        vfs.create_dir(here).unwrap();
        vfs.create_dir("x.db-log".as_ref()).unwrap();
        create(vfs, "x.db", b"data");
        create(vfs, "x.db-log/0", b"log");
        vfs.sync_dir(here).unwrap();
        vfs.temporary(here).unwrap();
        assert_eq!(vfs.list(here).unwrap(), ["x.db", "x.db-log"]);
        assert_eq!(vfs.list("./x.db-log".as_ref()).unwrap(), ["0"]);
        assert_eq!(read(&*open(vfs, "./x.db")), b"data");
    }
    std::env::set_current_dir(before).unwrap();
}
