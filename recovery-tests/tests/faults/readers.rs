//! Real readers audit a database while its real writer is killed again and again.
#![cfg(unix)]

use std::path::Path;
use std::time::{Duration, Instant};
use std::{env, thread};

use buddydb::{Database, Durability, Error, Options, Result, Space, View};

use crate::child::{self, Child};
use crate::ledger::{SOLE, Writer};
use crate::support::{PAGE_BYTES, assert_sound};

const ACCOUNTS: u32 = 400;
const OPENING_BALANCE: u32 = 1000;

/// What a reader acknowledges.
const AUDITED: Writer = Writer(0);
const EXPIRED: Writer = Writer(1);

fn options() -> Options {
    let options = Options::new().page_bytes(PAGE_BYTES).cache_bytes(48 * PAGE_BYTES);
    options.checkpoint_bytes(64 << 10).reader_log_bytes(2 << 20).durability(Durability::Written)
}

/// An account's point shows its balance, and so does its value's length.
fn set_balance(tx: &mut buddydb::Transaction, account: u32, balance: u32) -> Result<()> {
    let (accounts, points) =
        (tx.create_table("accounts")?, tx.create_spatial_table("points", Space::planar(2))?);
    tx.put(
        &accounts,
        account.to_be_bytes(),
        balance.to_be_bytes().repeat(1 + balance as usize % 150),
    )?;
    tx.put_at(&points, account.to_be_bytes(), [f64::from(account), f64::from(balance)], "")
}

fn number(bytes: &[u8]) -> u32 {
    u32::from_be_bytes(*bytes.first_chunk().unwrap())
}

fn transfers(view: &View) -> Result<u32> {
    Ok(view.get(&view.open_table("counts")?, "transfers")?.map_or(0, |count| number(&count)))
}

/// Returns how many transfers thread 0 has made.
fn transfer(db: &Database, is_counted: bool) -> Result<u32> {
    let from = fastrand::u32(..ACCOUNTS);
    let to = (from + fastrand::u32(1..ACCOUNTS)) % ACCOUNTS;
    db.transact(|tx| {
        let accounts = tx.open_table("accounts")?;
        let balance = |account: u32| {
            tx.get(&accounts, account.to_be_bytes()).map(|row| number(&row.unwrap()))
        };
        let (giver, taker) = (balance(from)?, balance(to)?);
        let amount = fastrand::u32(..=giver);
        set_balance(tx, from, giver - amount).and(set_balance(tx, to, taker + amount))?;
        if !is_counted {
            return Ok(0);
        }
        let count = transfers(tx)? + 1;
        tx.put(&tx.open_table("counts")?, "transfers", count.to_be_bytes()).map(|()| count)
    })
}

/// Returns the balances, once they are known to add up and to agree with a window.
fn audit(view: &View) -> Result<Vec<u32>> {
    let (accounts, points) = (view.open_table("accounts")?, view.open_spatial_table("points")?);
    let mut balances = Vec::new();
    for row in view.range(&accounts, ..) {
        let value = row?.value;
        balances.push(number(&value));
        assert_eq!(value, value[..4].repeat(1 + number(&value) as usize % 150));
    }
    assert_eq!(balances.len() as u64, view.count(&accounts, ..)?);
    assert_eq!(balances.iter().sum::<u32>(), ACCOUNTS * OPENING_BALANCE);

    let (least, mut rich) = (fastrand::u32(..2 * OPENING_BALANCE), Vec::new());
    for hit in view.window(&points, [0.0, f64::from(least)], [f64::INFINITY; 2]) {
        let hit = hit?;
        rich.push((number(hit.key()), hit.geometry().min()[1] as u32));
    }
    rich.sort_unstable();
    assert!(
        rich.into_iter().eq((0..).zip(balances.iter().copied()).filter(|(_, own)| *own >= least))
    );
    Ok(balances)
}

#[test]
#[ignore = "a part of the test below, which runs it in another process"]
fn writer() {
    let Some(path) = child::assignment() else { return };
    let db = &options().lock_timeout(Duration::MAX).open(path).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| (0..u64::MAX).for_each(|_| _ = transfer(db, false).unwrap()));
        (0..u64::MAX).for_each(|_| child::acknowledge(SOLE, transfer(db, true).unwrap().into()));
    });
}

#[test]
#[ignore = "a part of the test below, which runs it in another process"]
fn reader() {
    let Some(path) = child::assignment() else { return };
    let (db, mut old) = (options().read_only(true).open(path).unwrap(), Vec::new());
    for round in 0..u64::MAX {
        let mut look = || -> Result<()> {
            old.retain(|_| round % 16 < 12 && fastrand::u8(..4) > 0);
            db.refresh()?;
            let now = db.snapshot();
            old.push((audit(&now)?, now));
            for (balances, snapshot) in &old {
                assert_eq!(audit(snapshot)?, *balances);
            }
            assert!(round % 8 > 0 || db.check()?.is_ok());
            Ok(())
        };
        match look() {
            Err(Error::LeaseExpired) => {
                old.clear();
                child::acknowledge(EXPIRED, round)
            }
            outcome => outcome.map(|()| child::acknowledge(AUDITED, round)).unwrap(),
        }
    }
}

fn create(path: &Path) {
    let db = options().create(path).unwrap();
    db.create_table("counts").unwrap();
    db.transact(|tx| {
        (0..ACCOUNTS).try_for_each(|account| set_balance(tx, account, OPENING_BALANCE))
    })
    .unwrap();
}

/// `BUDDYDB_STRESS_SECONDS` makes it run for longer.
#[test]
fn readers_see_whole_commits_beside_a_writer_that_is_killed_and_started_again() {
    let seconds = env::var("BUDDYDB_STRESS_SECONDS").map_or(0, |seconds| seconds.parse().unwrap());
    let (dir, start) = (tempfile::tempdir().unwrap(), Instant::now());
    create(dir.path());
    let spawn = |role: &str| Child::spawn(&format!("readers::{role}"), dir.path());
    let mut readers = [(); 4].map(|()| spawn("reader"));
    let (mut outcomes, mut round) = ([0; 2], 0);
    let mut end = |reader: &mut Child| {
        reader.kill();
        reader.for_each(|(Writer(outcome), _)| outcomes[usize::from(outcome)] += 1);
    };

    while round < 12 || start.elapsed().as_secs() < seconds {
        let (stopped, is_killed) = (&mut readers[round % 4], round % 3 == 0);
        stopped.next().expect("the reader has died");
        stopped.signal("STOP");
        let mut writer = spawn("writer");
        let (_, promised) = writer.nth(fastrand::usize(..400)).expect("the writer has died");

        // A reader that opens now has every commit that has returned.
        let look = || {
            let now = options().read_only(true).open(dir.path())?.snapshot();
            audit(&now).and(transfers(&now))
        };
        match look() {
            Err(Error::LeaseExpired) => {}
            seen => assert!(u64::from(seen.unwrap()) >= promised),
        }
        writer.kill();
        if is_killed {
            end(stopped);
            *stopped = spawn("reader");
        } else {
            stopped.signal("CONT");
        }
        round += 1;
    }
    readers.iter_mut().for_each(end);
    println!("{round} writers were killed; readers audited and expired {outcomes:?} times more");
    let db = options().open(dir.path()).unwrap();
    audit(&db.snapshot()).unwrap();
    assert_sound(&db);
}
