//! Detecting a file's character encoding, and converting its text to UTF-8.
//!
//! A byte-order mark settles the encoding, then `--encoding`, then the zero bytes of UTF-16.
//! Otherwise the choice between UTF-8 and Windows-1252 waits for the first byte that is not ASCII,
//! however far into the file that is.

use std::collections::VecDeque;
use std::io::{self, BufRead, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::OnNote;
use super::lookahead::{Lines, Lookahead, has_a_line};

/// Stands for what cannot be decoded. It is never UTF-8, so just the row that has it is bad.
const UNDECODABLE: u8 = 0xff;

pub fn parse_encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    let name = name.to_ascii_lowercase().replace("utf16", "utf-16").replace("-sig", "");
    [name.clone(), name.replace(['-', '_'], ""), name.replace('_', "-").replace("-le", "le")]
        .iter()
        .find_map(|label| Encoding::for_label_no_replacement(label.as_bytes()))
        .ok_or(
            "expected an encoding, such as utf-8, utf-16le, windows-1251, macintosh or shift_jis",
        )
}

pub struct Utf8Text {
    bytes: Lookahead,
    state: State,
    on_note: OnNote,
}

enum State {
    AsciiSoFar(Lines),
    Utf8,
    /// There is no decoder once the bytes have ended.
    Other(Option<Decoder>, VecDeque<u8>),
}

impl State {
    fn decoding(encoding: &'static Encoding) -> Self {
        if encoding == UTF_8 {
            return Self::Utf8;
        }
        Self::Other(Some(encoding.new_decoder_without_bom_handling()), VecDeque::new())
    }
}

impl Utf8Text {
    pub fn new(
        mut bytes: Lookahead,
        named: Option<&'static Encoding>,
        on_note: OnNote,
    ) -> io::Result<Self> {
        let start = bytes.peek(has_a_line)?;
        let (marked, mark_bytes) = Encoding::for_bom(start).unzip();
        let encoding = marked.or(named).or_else(|| unmarked_utf16(start));
        bytes.consume(mark_bytes.unwrap_or(0));
        Ok(Self {
            bytes,
            state: encoding.map_or(State::AsciiSoFar(Lines::START), State::decoding),
            on_note,
        })
    }
}

impl Read for Utf8Text {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            match &mut self.state {
                State::Utf8 => return self.bytes.read(out),
                State::AsciiSoFar(lines) => {
                    let ahead = self.bytes.fill_buf()?;
                    let ascii_bytes = Encoding::ascii_valid_up_to(ahead).min(out.len());
                    if ascii_bytes > 0 || ahead.is_empty() || out.is_empty() {
                        ahead[..ascii_bytes].iter().for_each(|byte| _ = lines.pass(*byte));
                        return self.bytes.read(&mut out[..ascii_bytes]);
                    }
                    let encoding =
                        choose(self.bytes.peek(has_a_line)?, lines.current, self.on_note)?;
                    self.state = State::decoding(encoding);
                }
                State::Other(slot @ Some(_), decoded) if decoded.is_empty() => {
                    let ahead = self.bytes.fill_buf()?;
                    let (count, decoder) = (ahead.len(), slot.as_mut().expect("it was matched"));
                    *decoded = decode(decoder, ahead).into();
                    self.bytes.consume(count);
                    slot.take_if(|_| count == 0);
                }
                State::Other(_, decoded) => return decoded.read(out),
            }
        }
    }
}

/// No bytes are the end of the file.
fn decode(decoder: &mut Decoder, mut bytes: &[u8]) -> Vec<u8> {
    let (is_last, mut text, mut piece) = (bytes.is_empty(), Vec::new(), [0; 4096]);
    loop {
        let (outcome, read, written) =
            decoder.decode_to_utf8_without_replacement(bytes, &mut piece, is_last);
        text.extend_from_slice(&piece[..written]);
        bytes = &bytes[read..];
        match outcome {
            DecoderResult::InputEmpty => return text,
            DecoderResult::OutputFull => {}
            DecoderResult::Malformed(..) => text.push(UNDECODABLE),
        }
    }
}

/// Delimiters, digits and line ends all have a zero byte on the same side.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let units = start.as_chunks::<2>().0;
    let zeros = |side: usize| units.iter().filter(|unit| unit[side] == 0).count();
    let is_zero_side = |side| zeros(side) > units.len() / 4 && zeros(side) > 8 * zeros(1 - side);
    [UTF_16BE, UTF_16LE].into_iter().zip(0..).find(|(_, side)| is_zero_side(*side)).unzip().0
}

/// `sample` starts, on `line`, with the file's first byte that is not ASCII.
fn choose(sample: &[u8], line: u64, on_note: OnNote) -> io::Result<&'static Encoding> {
    let (mut characters, mut strays) = (0, 0);
    for chunk in sample.utf8_chunks() {
        characters += chunk.valid().chars().filter(|character| !character.is_ascii()).count();
        strays += usize::from(!chunk.invalid().is_empty());
    }
    if characters >= strays {
        return Ok(UTF_8);
    }
    // Western text has its accents one or two at a time, and no use for these five bytes.
    let has_foreign_word = sample.split(u8::is_ascii).any(|run| run.len() >= 4);
    if has_foreign_word
        || sample.iter().any(|byte| matches!(byte, 0x81 | 0x8d | 0x8f | 0x90 | 0x9d))
    {
        return Err(io::Error::other(format!(
            "from line {line} it is not UTF-8, and does not look like Windows-1252; name its \
             encoding with --encoding"
        )));
    }
    on_note(format!(
        "line {line} is not UTF-8, so the file is read as Windows-1252; --encoding names another"
    ));
    Ok(WINDOWS_1252)
}
