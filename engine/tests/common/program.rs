//! For tests that need a second process.

use std::env;
use std::process::Command;

/// A command that starts this test program again. Where the kernel cannot run it,
/// `BUDDYDB_TEST_RUNNER` names the emulator that can.
pub fn this_program() -> Command {
    let program = env::current_exe().unwrap();
    let Some(runner) = env::var_os("BUDDYDB_TEST_RUNNER") else {
        return Command::new(program);
    };
    let mut command = Command::new(runner);
    command.arg(program);
    command
}
