//! Opening a file or standard input as UTF-8 text, gunzipped if need be. A workbook, an archive or
//! another known binary format is refused with a message that names it.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::rc::Rc;

use flate2::bufread::MultiGzDecoder;

use super::encoding::Utf8Text;
use super::lookahead::{Lookahead, has_a_line, is_line_end};
use super::{Error, InvalidInput, Options};

pub struct Source {
    pub name: String,
    pub total_bytes: Option<u64>,
    done_bytes: Rc<Cell<u64>>,
}

impl Source {
    /// Also gives the text, in UTF-8 apart from any bytes that its encoding has no meaning for.
    pub fn open(path: &Path, options: &Options) -> Result<(Self, Lookahead), Error> {
        let name = if path == "-" { "standard input".into() } else { path.display().to_string() };
        let mut source = Self { name, total_bytes: None, done_bytes: Rc::default() };
        let text = source.open_text(path, options).map_err(|error| source.unreadable(error))?;
        Ok((source, text))
    }

    /// How much of the file itself has been read.
    pub fn done_bytes(&self) -> u64 {
        self.done_bytes.get()
    }

    pub fn unreadable(&self, source: io::Error) -> Error {
        Error::Unreadable { file: self.name.clone(), source }
    }

    pub fn refusal(&self, cause: String) -> Error {
        Error::Invalid(InvalidInput { place: self.name.clone(), cause })
    }

    fn open_text(&mut self, path: &Path, options: &Options) -> io::Result<Lookahead> {
        let done_bytes = Rc::clone(&self.done_bytes);
        let mut bytes = if path == "-" {
            Lookahead::new(Counted(io::stdin().lock(), done_bytes))
        } else {
            let file = File::open(path)?;
            let metadata = file.metadata()?;
            self.total_bytes = metadata.is_file().then_some(metadata.len());
            Lookahead::new(Counted(file, done_bytes))
        };
        if bytes.peek(|start| start.len() >= 2)?.starts_with(&[0x1f, 0x8b]) {
            bytes = Lookahead::new(Gzip(MultiGzDecoder::new(bytes)));
        }
        if let Some(cause) = other_format(bytes.peek(has_a_line)?) {
            return Err(io::Error::other(cause));
        }
        let mut text = Lookahead::new(Utf8Text::new(bytes, options.encoding, options.on_note)?);
        if text.peek(has_a_line)?.iter().take_while(|byte| !is_line_end(**byte)).any(|b| *b == 0) {
            return Err(io::Error::other("it has zero bytes, so it is not CSV or JSON"));
        }
        Ok(text)
    }
}

fn other_format(start: &[u8]) -> Option<&'static str> {
    Some(match start {
        [b'P', b'K', 3, 4, ..] => "it is a zip archive or a workbook; unpack it, or save it as CSV",
        [0xd0, 0xcf, 0x11, 0xe0, ..] => "it is a workbook; save it as CSV",
        [0x28, 0xb5, 0x2f, 0xfd, ..]
        | [0xfd, b'7', b'z', b'X', b'Z', ..]
        | [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => {
            "it is compressed, and not by gzip; unpack it first"
        }
        [0, 0, 0x27, 0x0a, ..] => "it is a shapefile; convert it to GeoJSON",
        [b'<', b'?', b'x', b'm', b'l', ..] => "it is XML; convert it to GeoJSON or CSV",
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => "it is UTF-32; save it as UTF-8",
        _ => return None,
    })
}

struct Counted<R>(R, Rc<Cell<u64>>);

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.0.read(out).inspect(|count| self.1.update(|done| done + *count as u64))
    }
}

/// Says in its errors that they are gzip's.
struct Gzip(MultiGzDecoder<Lookahead>);

impl Read for Gzip {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.0.read(out).map_err(|error| match error.raw_os_error() {
            Some(_) => error,
            None => io::Error::other(format!("the gzip stream is damaged or cut short: {error}")),
        })
    }
}
