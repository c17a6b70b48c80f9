//! A real process, with real threads and files, is killed again and again.

use std::path::Path;
use std::thread;
use std::time::Duration;

use buddydb::{Durability, Options};

use crate::child::{self, Child};
use crate::ledger::{Content, Writer};
use crate::support::{PAGE_BYTES, assert_sound};

const WRITERS: u8 = 4;
const KILLS: u64 = 60;

fn options() -> Options {
    Options::new().page_bytes(PAGE_BYTES).cache_bytes(64 * PAGE_BYTES).checkpoint_bytes(64 << 10)
}

fn write_until_killed(path: &Path) {
    let db = &options().open(path).unwrap();
    let content = &Content::read(db, WRITERS).unwrap();
    thread::scope(|scope| {
        for writer in (0..WRITERS).map(Writer) {
            scope.spawn(move || {
                for number in content.commits(writer) + 1..u64::MAX {
                    let commit = db.transact(|tx| {
                        // Both levels promise to outlive the process.
                        let is_synced = number % 4 == 0;
                        tx.set_durability(match is_synced {
                            true => Durability::Synced,
                            false => Durability::Written,
                        });
                        writer.write(tx, number)
                    });
                    commit.unwrap();
                    child::acknowledge(writer, number);
                }
            });
        }
    });
}

#[test]
fn a_killed_process_keeps_every_acknowledged_commit_and_none_in_part() {
    if let Some(path) = child::assignment() {
        return write_until_killed(&path);
    }
    let dir = tempfile::tempdir().unwrap();
    options().create(dir.path()).unwrap().close().unwrap();
    let mut promised = [0; WRITERS as usize];
    let mut recoveries = 0;

    for round in 0..KILLS {
        let mut rng = fastrand::Rng::with_seed(round);
        let name = "kill::a_killed_process_keeps_every_acknowledged_commit_and_none_in_part";
        let mut child = Child::spawn(name, dir.path());
        // Every fourth child gets no head start, and so tends to die while it opens and recovers.
        let (commits, delay_us) =
            if round % 4 == 3 { (0, 20_000) } else { (rng.usize(1..60), 2000) };
        let mut acknowledged: Vec<_> = child.by_ref().take(commits).collect();
        thread::sleep(Duration::from_micros(rng.u64(..delay_us)));
        child.kill();
        acknowledged.extend(child);
        for (writer, number) in acknowledged {
            promised[usize::from(writer.0)] = number;
        }

        // A read-only open leaves the recovery for the next child to do again.
        let db = options().read_only(round % 2 == 0).open(dir.path()).unwrap();
        recoveries += u64::from(db.recovery().is_some());
        assert_sound(&db);
        let content = Content::read(&db, WRITERS).unwrap();
        for (writer, promised) in (0..WRITERS).map(Writer).zip(&mut promised) {
            let found = content.commits(writer);
            assert!(
                (*promised..=*promised + 1).contains(&found),
                "round {round}: {writer:?} was promised {promised} commits, and has {found}"
            );
            *promised = found;
        }
    }
    assert!(recoveries >= KILLS * 3 / 4, "only {recoveries} kills met an open database");
}
