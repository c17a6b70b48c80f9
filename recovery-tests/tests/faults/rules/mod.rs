//! The ten rules of `docs/durability.md`, a module each. `cargo test rule_05` runs one rule's tests.

mod rule_01_log_before_page;
mod rule_02_no_page_leaks;
mod rule_03_torn_pages;
mod rule_04_checksums;
mod rule_05_log_segments;
mod rule_06_end_of_log;
mod rule_07_halting;
mod rule_08_creation_and_recovery;
mod rule_09_locks_and_overlays;
mod rule_10_formats;

use std::path::Path;
use std::sync::{Arc, Mutex};

use buddydb::Durability;
use buddydb::vfs::{CallKind, OpenMode, SimDisk, Vfs};
use hooked_vfs::{Call, Hooked};

use crate::ledger::SOLE;
use crate::support::{DATA, DB, closed_disk, options, synced_part};

/// For each write of pages in a busy run, the disk if the power failed right then and the log kept
/// only what was synced. What lands of the write is what `land` makes of its bytes.
fn power_losses_in_page_writes(land: fn(&[u8]) -> Vec<u8>) -> Vec<SimDisk> {
    let (disk, losses) = (closed_disk(20), Arc::new(Mutex::new(Vec::new())));
    let (live, found) = (disk.clone(), Arc::clone(&losses));
    let vfs = Hooked::new(&disk, move |call| {
        if call.path == Path::new(DATA) && call.kind == CallKind::Write {
            let Call { path, offset, bytes, .. } = call;
            let copy = synced_part(&live);
            let data = copy.open(path, OpenMode::Write).unwrap();
            data.write_all_at(&live.contents(path).unwrap(), 0).unwrap();
            data.write_all_at(&land(bytes), offset).unwrap();
            found.lock().unwrap().push(copy);
        }
    });
    let db = options(&disk).vfs(vfs).durability(Durability::Deferred).open(DB).unwrap();
    for number in 21..=45 {
        SOLE.commit(&db, number..=number).unwrap();
        if number % 8 == 0 {
            db.checkpoint().unwrap();
        }
    }
    db.close().unwrap();
    let losses = std::mem::take(&mut *losses.lock().unwrap());
    assert!(losses.len() > 50, "only {} writes", losses.len());
    losses
}
