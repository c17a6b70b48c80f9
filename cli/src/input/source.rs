//! A file or standard input, as UTF-8 text. What is plainly something else is refused by name.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;

use super::Flaw;
use crate::failure::{Failure, Result};

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";
const BUFFER_BYTES: usize = 64 << 10;

pub struct Source {
    pub name: String,
    pub total_bytes: Option<u64>,
    /// The first line that is not blank, or a buffer's worth of it.
    pub first_line: Vec<u8>,
    pub text: Box<dyn BufRead>,
}

impl Source {
    pub fn open(path: &Path) -> Result<Self> {
        let name = if path == "-" { "standard input".into() } else { path.display().to_string() };
        let unreadable = |source| Failure::Unreadable { file: name.clone(), source };
        let (mut rest, total_bytes) = open_bytes(path).map_err(unreadable)?;
        let start = read_start(&mut rest).map_err(unreadable)?;
        let start = start.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&start).to_vec();
        if let Some(cause) = other_format(&start) {
            return Err(Flaw { file: name, line: None, column: None, cause: cause.into() }.into());
        }
        let first_line = first_line(&start).0.to_vec();
        let text = BufReader::with_capacity(BUFFER_BYTES, Cursor::new(start).chain(rest));
        Ok(Self { name, total_bytes, first_line, text: Box::new(text) })
    }
}

fn open_bytes(path: &Path) -> io::Result<(Box<dyn Read>, Option<u64>)> {
    if path == "-" {
        return Ok((Box::new(io::stdin().lock()), None));
    }
    let file = File::open(path)?;
    let metadata = file.metadata()?;
    Ok((Box::new(file), metadata.is_file().then_some(metadata.len())))
}

/// Waits for no more than the first line, since a pipe may be slow to give the next.
fn read_start(bytes: &mut impl Read) -> io::Result<Vec<u8>> {
    let (mut start, mut filled) = (vec![0; BUFFER_BYTES], 0);
    while filled < start.len() && !first_line(&start[..filled]).1 {
        match bytes.read(&mut start[filled..]) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    start.truncate(filled);
    Ok(start)
}

/// The first line that is not blank, and whether its end is there.
fn first_line(start: &[u8]) -> (&[u8], bool) {
    let mut lines = start.split(|byte| matches!(byte, b'\r' | b'\n'));
    let line = lines.find(|line| !line.trim_ascii().is_empty());
    (line.unwrap_or_default(), lines.next().is_some())
}

fn other_format(start: &[u8]) -> Option<&'static str> {
    let mut marks = start.iter().filter(|byte| !byte.is_ascii_whitespace());
    let is_json = matches!(
        (marks.next(), marks.next()),
        (Some(b'{'), Some(b'"' | b'}') | None)
            | (Some(b'['), Some(b'{' | b'[' | b']' | b'"') | None)
            | (Some(0x1e), _)
    );
    match start {
        [0x1f, 0x8b, ..] => Some("this is gzip, not CSV; unpack it first"),
        [b'P', b'K', 3, 4, ..] => Some("this is a zip archive or a workbook; save it as UTF-8 CSV"),
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => Some("this is UTF-16 or UTF-32; save it as UTF-8"),
        _ if first_line(start).0.contains(&0) => {
            Some("this is binary or UTF-16, as it has zero bytes; save it as UTF-8 CSV")
        }
        _ if is_json => Some("this is JSON, but only CSV and TSV can be imported"),
        _ => None,
    }
}
