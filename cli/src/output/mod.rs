//! Results go to standard output, and messages to standard error.

mod escape;
mod json;
mod printer;
mod progress;
mod table;

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};

pub use printer::Printer;
pub use progress::Progress;

use crate::failure::{Failure, Result};
use crate::value::Value;

/// Whether results are for a person rather than for a program.
pub fn is_terminal() -> bool {
    io::stdout().is_terminal()
}

/// Prints a line that holds none of the user's text.
pub fn print_line(line: impl Display) -> Result<()> {
    print(format!("{line}\n").as_bytes())
}

/// Prints one value. A program gets a plain one byte for byte, with nothing added.
pub fn print_value(value: Value<'_>) -> Result<()> {
    match value {
        Value::Properties(json) => print_line(escape::json(json)),
        Value::Plain(bytes) if !is_terminal() => print(bytes),
        Value::Plain(bytes) => {
            let text = json::text_or_base64(bytes);
            print_line(escape::lines(text.strip_suffix('\n').unwrap_or(&text)))
        }
    }
}

fn print(bytes: &[u8]) -> Result<()> {
    let mut out = io::stdout().lock();
    out.write_all(bytes).and_then(|()| out.flush()).map_err(Failure::Output)
}

/// Writes one line to standard error. If that fails, there is nowhere left to say so.
pub fn tell(message: impl Display) {
    let line = format!("{}\n", escape::line(&message.to_string()));
    let _ = io::stderr().write_all(line.as_bytes());
}

/// Tells the user of something that did not stop the command.
pub fn note(message: impl Display) {
    tell(format_args!("note: {message}"));
}

/// "1 row", "2 rows".
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
