//! A database whose file offsets and log positions do not fit 32 bits.
//!
//! `BUDDYDB_HUGE_MIB=N` gives it another size.

use std::path::Path;

use buddydb::{Durability, Options};

use crate::child::{self, Child};
use crate::ledger::{SOLE, sound_commits};

const VALUE_BYTES: usize = 4 << 20;

/// By default, a quarter of a GiB more than 4 GiB.
fn database_bytes() -> u64 {
    std::env::var("BUDDYDB_HUGE_MIB").map_or(4352, |mib| mib.parse().unwrap()) << 20
}

fn options() -> Options {
    Options::new().page_bytes(32 << 10).cache_bytes(64 << 20).durability(Durability::Written)
}

/// No two words of any two values are alike, so a page at the wrong offset cannot pass.
fn value(number: u64) -> Vec<u8> {
    let mut value = vec![0; VALUE_BYTES];
    for (word, content) in value.as_chunks_mut().0.iter_mut().zip(number << 32..) {
        *word = content.to_le_bytes();
    }
    value
}

fn write_until_killed(path: &Path) {
    let db = options().create(path).unwrap();
    let values = db.create_table("values").unwrap();
    for number in 1..u64::MAX {
        let commit = db.transact(|tx| {
            tx.put(&values, number.to_be_bytes(), value(number))?;
            SOLE.write(tx, number)
        });
        commit.unwrap();
        child::acknowledge(SOLE, number);
    }
}

#[test]
#[ignore = "needs 5 GiB of disk; run it with --release"]
fn huge_database_survives_a_kill() {
    if let Some(path) = child::assignment() {
        return write_until_killed(&path);
    }
    let dir = tempfile::tempdir().unwrap();
    let mut child = Child::spawn("huge::huge_database_survives_a_kill", dir.path());
    let is_enough = |(_, commits): &(_, u64)| commits * VALUE_BYTES as u64 >= database_bytes();
    let before_kill = child.find(is_enough).expect("the child ended early");
    child.kill();
    let (_, promised) = child.last().unwrap_or(before_kill);

    let db = options().open(dir.path()).unwrap();
    assert!(db.recovery().is_some());
    assert!(db.stats().data_bytes > database_bytes());
    let commits = sound_commits(&db);
    assert!((promised..=promised + 1).contains(&commits), "{commits} of {promised} commits");

    let values = db.open_table("values").unwrap();
    assert_eq!(db.snapshot().count(&values, ..).unwrap(), commits);
    for number in 1..=commits {
        assert!(values.get(number.to_be_bytes()).unwrap() == Some(value(number)), "value {number}");
    }
    SOLE.commit(&db, commits + 1..=commits + 1).unwrap();
    db.close().unwrap();
}
