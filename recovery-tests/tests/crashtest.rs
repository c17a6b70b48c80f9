//! The crash harness on a few seeds, and the promises of `buddydb-crashtest` itself.

use std::process::Command;

use buddydb::testing::{self, Progress, SteppedCommit};
use buddydb::vfs::{Crash, Faults, SimDisk, Survival};
use buddydb::{Durability, Options};
use buddydb_recovery_tests::{Failure, Mode, Settings, Tally, run_seed};

fn run(seed: u64, settings: Settings) -> (Result<(), Failure>, Tally) {
    let mut tally = Tally::default();
    (run_seed(seed, settings, &mut tally), tally)
}

/// The exit status, and the lines of standard output.
fn crashtest(arguments: &str) -> (Option<i32>, Vec<String>) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_buddydb-crashtest"));
    let output = command.args(arguments.split(' ')).output().unwrap();
    let lines = String::from_utf8(output.stdout).unwrap().lines().map(str::to_owned).collect();
    (output.status.code(), lines)
}

#[test]
fn random_crashes_keep_every_promise_and_leave_every_kind_of_work() {
    let (status, lines) = crashtest("--seeds 0..16");
    assert_eq!(status, Some(0), "{lines:#?}");
    let counts: Vec<_> = lines.last().unwrap().split(' ').collect();
    assert_eq!(counts.len(), 6, "{counts:?}");
    for count in counts {
        assert!(count.split_once('=').unwrap().1.parse::<u64>().unwrap() > 0, "{count}");
    }
}

#[test]
fn a_crash_at_every_call_and_every_prefix_of_the_log_keeps_every_promise() {
    let (verdict, tally) = run(1, Settings { mode: Mode::Exhaustive, ..Settings::default() });
    assert_eq!(verdict, Ok(()));
    assert!(tally.crashes > 500 && tally.commits_to_undo > 0, "{tally}");
}

#[test]
fn a_crash_among_real_threads_keeps_every_promise() {
    let (verdict, tally) = run(1, Settings { mode: Mode::Racing, ..Settings::default() });
    assert_eq!(verdict, Ok(()));
    assert!(tally.crashes > 0 && tally.commits > 0, "{tally}");
}

#[test]
fn a_seed_replays_exactly_and_another_takes_another_course() {
    let runs = [2, 3, 4].map(|seed| run(seed, Settings::default()));
    let on_another_thread =
        std::thread::spawn(|| [4, 3, 2].map(|seed| run(seed, Settings::default())));
    assert!(runs.iter().eq(on_another_thread.join().unwrap().iter().rev()));
    assert_ne!(runs[0].1.fingerprint, runs[1].1.fingerprint);
}

#[test]
fn a_lying_disk_is_caught_and_the_failure_replays_from_its_seed() {
    let (status, lines) = crashtest("--seeds 5..50 --lying-sync");
    assert_eq!(status, Some(1), "{lines:#?}");
    assert!(lines.last().unwrap().starts_with("crashes="), "{lines:#?}");

    let replay = lines[1].strip_prefix("  replay: buddydb-crashtest ").unwrap();
    let (status, replayed) = crashtest(replay);
    assert_eq!((status, &replayed[0]), (Some(1), &lines[0]));
}

/// Too narrow for the seeds to find: with no page to write, nothing else makes a checkpoint sync the
/// log, and recovery would undo only the part of the commit that follows the checkpoint's start.
#[test]
fn a_checkpoint_with_no_page_to_write_keeps_an_ended_commit_whole() -> buddydb::Result<()> {
    let disk = SimDisk::new(0);
    disk.set_faults(Faults::new().survival(Survival::Nothing));
    let options = Options::new().vfs(disk.clone()).durability(Durability::Deferred);
    let options = testing::deterministic(options, 0);
    {
        let db = options.create("db")?;
        let table = db.create_table("t")?;
        let (mut early, mut late) = (db.begin(), db.begin());
        early.put(&table, "a", "")?;
        early.put(&table, "b", "")?;
        early.delete(&table, "never there")?;
        late.put(&table, "z", "")?;
        let (mut early, mut late) = (SteppedCommit::new(early)?, SteppedCommit::new(late)?);

        // It takes its stamp, is validated, and writes "a".
        (0..3).try_for_each(|_| early.step(1).map(drop))?;
        // The second checkpoint will start here, between "a" and "b".
        late.step(1)?;
        early.step(1)?;
        db.checkpoint()?;
        while early.step(1)? != Progress::Done {}
        db.checkpoint()?;
        disk.crash(Crash::PowerLoss);
    }
    disk.restart();
    let table = options.open("db")?.open_table("t")?;
    assert_eq!(table.get("a")?, table.get("b")?);
    Ok(())
}

#[test]
fn an_empty_range_of_seeds_is_refused_and_does_not_pass() {
    assert_eq!(crashtest("--seeds 7..7"), (Some(2), Vec::new()));
}
