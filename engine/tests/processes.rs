//! Locking between processes. A binary of its own, since a process that is being started briefly
//! shares every open file, and so would hold the locks of tests on other threads.

#[path = "common/program.rs"]
mod program;

use std::env;
use std::path::Path;

use buddydb::{Database, Error, Options};

/// Names the database, in the second process.
const SECOND: &str = "BUDDYDB_SECOND_PROCESS";

fn attempts(path: &Path) -> String {
    let attempt = |read_only| match Options::new().read_only(read_only).open(path) {
        Ok(_) => "admitted".to_owned(),
        Err(error @ Error::Locked { process_id, .. }) => {
            assert!(error.to_string().contains("already open"), "{error}");
            format!("refused by {process_id:?}")
        }
        Err(error) => panic!("{error}"),
    };
    format!("reader {}, writer {}", attempt(true), attempt(false))
}

#[test]
fn a_second_process_may_always_read_and_may_write_unless_another_does() {
    if let Some(path) = env::var_os(SECOND) {
        return eprint!("{}", attempts(path.as_ref()));
    }
    let directory = tempfile::tempdir().unwrap();
    let second_process = || {
        let mut command = program::this_program();
        let output = command.arg("--nocapture").env(SECOND, directory.path()).output().unwrap();
        String::from_utf8(output.stderr).unwrap()
    };

    let writer = Database::create(&directory).unwrap();
    let table = writer.create_table("table").unwrap();
    // A refused open in this process must not release the lock, as closing a file can on POSIX.
    // On Windows it keeps others from reading the id.
    let writer_id = cfg!(unix).then(std::process::id);
    let beside_writer = format!("reader admitted, writer refused by {writer_id:?}");
    assert_eq!(attempts(directory.path()), beside_writer);
    assert_eq!(second_process(), beside_writer);
    table.put("key", "value").and(writer.close()).unwrap();

    let reader = Options::new().read_only(true).open(&directory).unwrap();
    assert_eq!(second_process(), "reader admitted, writer admitted");
    assert_eq!(reader.open_table("table").unwrap().get("key").unwrap().unwrap(), b"value");
}
