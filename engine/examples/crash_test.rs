//! Crash-tests an application on a simulated disk: `cargo run --example crash_test`.
//!
//! The application moves money between two accounts. Wherever the power fails, none may appear or
//! vanish, and a transfer that was confirmed may not be lost. Make `transfer` use two transactions,
//! or a durability other than `Synced`, and this finds the seed that shows it.

use buddydb::vfs::{Crash, SimDisk};
use buddydb::{Database, Options, Result, Table, View};

fn balance(view: &View, accounts: &Table, name: &str) -> Result<i64> {
    let stored = view.get(accounts, name)?;
    Ok(stored.map_or(0, |bytes| i64::from_le_bytes(bytes.try_into().expect("eight bytes"))))
}

/// The code under test.
fn transfer(db: &Database, accounts: &Table) -> Result<()> {
    db.transact(|tx| {
        let (from, to) = (balance(tx, accounts, "from")?, balance(tx, accounts, "to")?);
        tx.put(accounts, "from", (from - 1).to_le_bytes())?;
        tx.put(accounts, "to", (to + 1).to_le_bytes())
    })
}

/// Runs until the disk dies.
fn application(options: &Options, confirmed: &mut i64) -> Result<()> {
    let db = options.create("bank")?;
    let accounts = db.create_table("accounts")?;
    loop {
        transfer(&db, &accounts)?;
        *confirmed += 1;
    }
}

fn main() -> Result<()> {
    const SEEDS: u64 = 200;
    for seed in 0..SEEDS {
        let disk = SimDisk::new(seed);
        let options = Options::new().vfs(disk.clone()).cache_bytes(1 << 20);

        // The power fails during this I/O call. The database is dropped before the disk restarts.
        disk.crash_after(seed, Crash::PowerLoss);
        let mut confirmed = 0;
        let stopped = application(&options, &mut confirmed);
        assert!(disk.crashed().is_some(), "seed {seed}: {stopped:?}");
        disk.restart();

        let db = options.create("bank")?;
        let (accounts, now) = (db.create_table("accounts")?, db.snapshot());
        let (from, to) = (balance(&now, &accounts, "from")?, balance(&now, &accounts, "to")?);
        assert_eq!(from + to, 0, "seed {seed}: half of a transfer is left");
        // The transfer under way may have reached the disk, though it was never confirmed.
        assert!(
            to == confirmed || to == confirmed + 1,
            "seed {seed}: {to} of {confirmed} are left"
        );
        assert!(db.check()?.is_ok(), "seed {seed}: the database is damaged");
    }
    println!("the books balance after {SEEDS} power losses");
    Ok(())
}
