//! What the caller tells the reader about a file, and how the reader tells the caller of a guess.

use std::num::NonZeroU64;

use encoding_rs::Encoding;

use super::Delimiter;

/// Takes a sentence about something that was guessed, such as the encoding, as soon as it is.
pub type OnNote = fn(String);

/// What is `None` is worked out from the file.
pub struct Options {
    pub encoding: Option<&'static Encoding>,
    pub delimiter: Option<Delimiter>,
    pub header_line: Option<NonZeroU64>,
    pub max_row_bytes: usize,
    /// How many rows the caller acts on at a time, if not on all at once.
    pub batch_rows: Option<NonZeroU64>,
    pub on_note: OnNote,
}
