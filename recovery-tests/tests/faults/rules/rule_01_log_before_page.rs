//! No page reaches the disk before the log that describes it.

use std::path::Path;
use std::sync::{Arc, Mutex};

use buddydb::Table;
use buddydb::vfs::{CallKind, Damage};
use hooked_vfs::Hooked;

use super::power_losses_in_page_writes;
use crate::ledger::{SOLE, read_commits, sound_commits};
use crate::support::*;

#[test]
fn the_synced_log_covers_every_page_that_is_written() {
    for disk in power_losses_in_page_writes(<[u8]>::to_vec) {
        assert!(sound_commits(&open(&disk)) >= 20);
    }
}

#[test]
fn a_page_that_changes_while_its_copy_is_written_stays_dirty() {
    let (disk, meddler) = (new_disk(0), Arc::new(Mutex::new(None::<Table>)));
    let armed = Arc::clone(&meddler);
    let vfs = Hooked::new(&disk, move |call| {
        if call.path == Path::new(DATA)
            && call.kind == CallKind::Write
            && let Some(table) = armed.lock().unwrap().take()
        {
            table.put("key", "after the copy").unwrap();
        }
    });
    let db = roomy_options(&disk).vfs(vfs).create(DB).unwrap();
    let table = db.create_table("table").unwrap();
    table.put("key", "before the copy").unwrap();

    *meddler.lock().unwrap() = Some(table);
    db.checkpoint().unwrap();
    assert_eq!(db.stats().dirty_pages, 1);

    // A close leaves no log, so the change can come only from the page.
    db.close().unwrap();
    let value = open(&disk).open_table("table").unwrap().get("key").unwrap();
    assert_eq!(value.unwrap(), b"after the copy");
}

#[test]
fn a_page_newer_than_the_end_of_the_log_is_damage() {
    let disk = closed_disk(10);
    let future = disk.fork();
    SOLE.commit(&open(&future), 11..=20).unwrap();
    disk.damage(DATA, Damage::Replace(future.contents(DATA).unwrap())).unwrap();

    let error = options(&disk).open(DB).and_then(|db| read_commits(&db)).unwrap_err();
    assert!(matches!(blamed(&error), (file, Some(_), _) if file == Path::new(DATA)));
    assert!(error.to_string().contains("newer than the end of the log"), "{error}");
}
