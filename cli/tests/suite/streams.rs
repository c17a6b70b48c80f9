//! Pipes, help, and what may reach a terminal.

use std::io;

use serde_json::json;

use crate::support::{Ran, Sandbox, many_points};

fn run_with_closed_output(sandbox: &Sandbox, line: &str) -> Ran {
    let (_, writer) = io::pipe().unwrap();
    sandbox.command(line.split(' ')).stdout(writer).output().unwrap().into()
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let sandbox = Sandbox::new();
    sandbox.import(many_points(3000), "").ok();
    for line in [
        "scan db t",
        "query db t --within *,*",
        "get db t 1",
        "stats db",
        "--help",
        "export db t",
        "export db t --format csv",
        "export db t --format geojson",
        "join db t t",
        "completions zsh",
    ] {
        assert_eq!(run_with_closed_output(&sandbox, line).ok().stderr, "", "{line}");
    }
}

#[test]
fn a_closed_pipe_does_not_cut_an_import_short() {
    let sandbox = Sandbox::new();
    sandbox.write("in.csv", many_points(5));
    run_with_closed_output(&sandbox, "import db t in.csv --batch 2").ok();
    assert_eq!(sandbox.run("scan db t --count").text(), "5\n");
}

#[cfg(target_os = "linux")]
#[test]
fn output_that_cannot_be_written_is_a_failure() {
    let sandbox = Sandbox::new();
    sandbox.run("put db t k v").ok();
    let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
    let ran = Ran::from(sandbox.command(["scan", "db", "t"]).stdout(full).output().unwrap());
    ran.fails(3, "cannot write to standard output");
}

#[test]
fn controls_are_escaped_in_rows_and_in_messages() {
    const NASTY: &str = "\x1b[2J\x07\x7f\u{9b}\u{202e}";
    let is_tame = |text: &str| !text.contains(['\x1b', '\x07', '\x7f', '\u{9b}', '\u{202e}']);
    let sandbox = Sandbox::new();
    sandbox.import(format!("{NASTY}\n{NASTY}\n"), &format!("--key {NASTY}")).ok();
    sandbox.run_args(["put", "db", NASTY, "k", NASTY]).ok();
    let row = json!({ "key": NASTY, "properties": { NASTY: NASTY } });
    assert_eq!(sandbox.run("scan db t").rows(), [row]);

    for line in ["scan db t", "scan db $", "export db t", "get db t $", "tables db", "stats db"] {
        assert!(is_tame(sandbox.run(&line.replace('$', NASTY)).text()), "{line}");
    }
    for line in ["$", "tables $", "get db $ $", "import db t $", "import db u in.csv --coords $"] {
        let ran = sandbox.run(&line.replace('$', NASTY));
        assert!(is_tame(&ran.says("error").stderr), "{ran:?}");
    }
}

#[test]
fn every_command_has_an_example_in_its_help() {
    let sandbox = Sandbox::new();
    let overview = sandbox.run("--help");
    let listed = overview.text().lines().skip_while(|line| *line != "Commands:").skip(1);
    let commands: Vec<_> = listed.map_while(|line| line.split_whitespace().next()).collect();
    assert!(commands.contains(&"nearest"));
    for command in commands.into_iter().filter(|command| *command != "help") {
        let help = sandbox.run_args([command, "--help"]);
        assert!(help.text().contains(&format!("\n  buddydb {command} ")), "{command}");
        assert!(help.text().contains("--cache <SIZE>"), "{command}");
    }
}

#[test]
fn completions_know_the_commands_and_their_options() {
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        let script = Sandbox::new().run_args(["completions", shell]);
        assert!(
            script.text().contains("nearest") && script.text().contains("bbox-only"),
            "{shell}"
        );
    }
}
