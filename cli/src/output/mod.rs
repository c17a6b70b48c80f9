//! Everything that the command prints: results on standard output, and messages and progress on
//! standard error.

mod printer;
mod progress;
mod row;
mod table;

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};

pub use printer::Printer;
pub use progress::Progress;
pub use row::OutputRow;

use crate::failure::{Failure, Result};
use crate::value::Value;
use crate::{escape, json};

/// Whether results are for a person rather than for a program.
pub fn is_terminal() -> bool {
    io::stdout().is_terminal()
}

/// Prints a line, in which any of the user's text must be escaped already.
pub fn print_line(line: impl Display) -> Result<()> {
    print(format!("{line}\n").as_bytes())
}

/// Prints one value. A program gets a plain one byte for byte, with nothing added.
pub fn print_value(value: Value<'_>) -> Result<()> {
    match value {
        Value::Row { properties, .. } => print_line(escape::json(properties)),
        Value::Plain(bytes) if !is_terminal() => print(bytes),
        Value::Plain(bytes) => {
            let text = json::text_or_base64(bytes);
            print_line(escape::lines(text.strip_suffix('\n').unwrap_or(&text)))
        }
    }
}

/// Prints bytes as they are.
pub fn print(bytes: &[u8]) -> Result<()> {
    let mut out = io::stdout().lock();
    out.write_all(bytes).and_then(|()| out.flush()).map_err(Failure::Output)
}

/// Writes one line to standard error. If that fails, there is nowhere left to say so.
pub fn message(text: impl Display) {
    let line = format!("{}\n", escape::line(&text.to_string()));
    if cfg!(test) {
        // Only the macro's output is captured.
        return eprint!("{line}");
    }
    let _ = io::stderr().write_all(line.as_bytes());
}

/// Tells the user of something that did not stop the command.
pub fn note(text: impl Display) {
    message(format_args!("note: {text}"));
}

/// Seconds as a date, unless they are too few to count from 1970.
pub fn time(seconds: f64) -> String {
    const FIRST_LIKELY_DATE: f64 = 1e8;
    match jiff::Timestamp::from_microsecond((seconds * 1e6).round() as i64) {
        Ok(instant) if seconds >= FIRST_LIKELY_DATE => instant.to_string(),
        _ => seconds.to_string(),
    }
}
