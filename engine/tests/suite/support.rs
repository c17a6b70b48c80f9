//! What the tests share.

use buddydb::vfs::MemoryVfs;
use buddydb::{Database, Durability, Options};

/// Tiny pages and a cache of a few dozen frames, so that deep trees and evictions come cheap.
pub fn tiny(page_bytes: usize) -> Options {
    Options::new()
        .vfs(MemoryVfs::new())
        .page_bytes(page_bytes)
        .cache_bytes(48 * page_bytes)
        .checkpoint_bytes(256 << 10)
        .durability(Durability::Written)
}

#[track_caller]
pub fn assert_sound(db: &Database) {
    let report = db.check().unwrap();
    assert!(report.is_ok(), "{:#?}", report.problems);
}

/// The seeds to run: `default`, or as many as `BUDDYDB_SEEDS` says.
pub fn seeds(default: u64) -> std::ops::Range<u64> {
    0..std::env::var("BUDDYDB_SEEDS").map_or(default, |count| count.parse().unwrap())
}
