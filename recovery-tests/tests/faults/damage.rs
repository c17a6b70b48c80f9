//! A seeded sweep of damage at rest. It gives the right rows or an error that says where it is.
//!
//! `BUDDYDB_DAMAGE_SEEDS=N` widens the sweep.

use std::path::{Path, PathBuf};

use buddydb::vfs::{Crash, Damage, SimDisk};
use buddydb::{Database, Error, Result};
use fastrand::Rng;

use crate::ledger::{PLACES, ROWS, SOLE, read_commits, sound_commits};
use crate::support::*;

const HARMS_PER_SEED: usize = 40;

fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("BUDDYDB_DAMAGE_SEEDS").map_or(24, |count| count.parse().unwrap())
}

/// Picks a file and harms it. `stranger` holds another database.
fn harm(disk: &SimDisk, stranger: &SimDisk, rng: &mut Rng) -> (PathBuf, Damage) {
    let file = match rng.u8(..10) {
        0 => CONTROL.into(),
        1..5 => DATA.into(),
        _ => rng.choice(segments(disk)).unwrap(),
    };
    let bytes = disk.contents(&file).unwrap();
    let length = rng.choice([512, 4096]).unwrap().min(bytes.len());
    // Much of a segment is blank, and the last of what is not is the hardest to get right.
    let used: Vec<usize> = (0..bytes.len()).filter(|at| bytes[*at] != 0).collect();
    let mut spot = || {
        let from = if rng.bool() { used.len().saturating_sub(1000) } else { 0 };
        used[rng.usize(from..used.len())]
    };
    let block = |at: usize| (at - at % length).min(bytes.len() - length) as u64;
    let (here, there) = (spot(), spot());
    let damage = match rng.u8(..16) {
        0..6 => Damage::FlipBit { offset: here as u64, bit: rng.u8(..8) },
        6..9 => Damage::Zero { offset: block(here), length },
        9..12 => Damage::Misplace { from: block(there), to: block(here), length },
        12 => Damage::Truncate(here as u64),
        13 => Damage::Truncate(block(here)),
        14 => Damage::Remove,
        _ => {
            let twin = if is_segment(&file) { segments(stranger).remove(0) } else { file.clone() };
            Damage::Replace(stranger.contents(twin).unwrap())
        }
    };
    match &damage {
        Damage::Replace(_) => println!("another database's {}", file.display()),
        damage => println!("{damage:?} in {}", file.display()),
    }
    disk.damage(&file, damage.clone()).unwrap();
    (file, damage)
}

/// Asserts that `error` points at the harm that was done.
fn assert_points_at(error: &Error, (harmed, damage): &(PathBuf, Damage)) {
    let (file, page, table) = blamed(error);
    assert!([None, Some(ROWS), Some(PLACES)].contains(&table), "{error}");
    assert!(error.to_string().contains(&*file.to_string_lossy()));
    if harmed == Path::new(DATA) {
        assert_eq!(file, harmed, "{error}");
        let pages = |offset: u64, length: usize| {
            offset / PAGE_BYTES as u64..(offset + length as u64).div_ceil(PAGE_BYTES as u64)
        };
        let harmed_pages = match *damage {
            Damage::FlipBit { offset, .. } => pages(offset, 1),
            Damage::Zero { offset, length } | Damage::Misplace { to: offset, length, .. } => {
                pages(offset, length)
            }
            _ => return,
        };
        // The file's header is page 0.
        assert!(harmed_pages.contains(&page.unwrap_or(0).into()), "{error}");
    } else if is_segment(harmed) && *damage != Damage::Remove {
        // A record may span two segments, and the error then names both.
        assert!(error.to_string().contains(&*harmed.to_string_lossy()), "{error}");
    }
}

/// Reads, writes on, and reads again. Returns how many commits there were at first.
fn use_fully(db: &Database) -> Result<u64> {
    let report = db.check();
    let commits = read_commits(db).inspect_err(|error| {
        assert!(!report.is_ok_and(|report| report.is_ok()), "the check missed this: {error}");
    })?;
    SOLE.commit(db, commits + 1..=commits + 3).map_err(|error| match error {
        Error::Halted { cause, .. } => *cause,
        error => error,
    })?;
    assert_eq!(read_commits(db)?, commits + 3);
    Ok(commits)
}

#[test]
fn a_closed_database_gives_the_right_rows_or_names_the_damage() {
    let (mut right, mut refused) = (0, 0);
    for seed in seeds() {
        println!("seed {seed}");
        let mut rng = Rng::with_seed(seed);
        let commits = rng.u64(1..60);
        let (intact, stranger) = (closed_disk(commits), closed_disk_with_id(commits, 2));
        for _ in 0..HARMS_PER_SEED {
            let disk = intact.fork();
            let harm = harm(&disk, &stranger, &mut rng);
            match options(&disk).open(DB).and_then(|db| use_fully(&db)) {
                Ok(found) => {
                    assert_eq!(found, commits);
                    right += 1;
                }
                Err(error) => {
                    assert_points_at(&error, &harm);
                    refused += 1;
                }
            }
        }
    }
    assert!(right > 0 && refused > 0, "{right} right, {refused} refused");
}

/// A disk that crashed in some I/O call, and how many synced commits had been acknowledged.
fn crashed_disk(rng: &mut Rng) -> (SimDisk, u64) {
    let disk = new_disk(rng.u64(..));
    let db = options(&disk).create(DB).unwrap();
    disk.crash_after(rng.u64(20..800), if rng.bool() { Crash::Kill } else { Crash::PowerLoss });
    let (acknowledged, _) = SOLE.commit_until_failure(&db, 1);
    drop(db);
    disk.restart();
    (disk, acknowledged)
}

#[test]
fn a_crashed_database_loses_to_damage_only_what_follows_the_last_proven_sync() {
    let (mut right, mut refused, mut earlier) = (0, 0, 0);
    let stranger = closed_disk_with_id(20, 2);
    for seed in seeds() {
        println!("seed {seed}");
        let mut rng = Rng::with_seed(seed);
        let (intact, acknowledged) = crashed_disk(&mut rng);
        let commits = sound_commits(&open(&intact.fork()));
        for _ in 0..HARMS_PER_SEED {
            let disk = intact.fork();
            let harm = harm(&disk, &stranger, &mut rng);
            match options(&disk).open(DB).and_then(|db| Ok((use_fully(&db)?, db))) {
                Ok((found, _)) if found == commits => right += 1,
                Ok((found, db)) => {
                    assert!(is_segment(&harm.0) && found < commits);
                    // Each commit's records prove that the one before it was synced.
                    assert!(found + 1 >= acknowledged, "{found} of {acknowledged} commits");
                    let cut_bytes = db.recovery().expect("the crash is reported").cut_bytes;
                    let may_leave_no_trace =
                        matches!(harm.1, Damage::Zero { .. } | Damage::Misplace { .. });
                    assert!(cut_bytes > 0 || may_leave_no_trace, "the cut is not reported");
                    assert_sound(&db);
                    earlier += 1;
                }
                Err(error) => {
                    assert_points_at(&error, &harm);
                    refused += 1;
                }
            }
        }
    }
    assert!(right > 0 && refused > 0 && earlier > 0, "{right}, {refused}, {earlier}");
}
