//! How every file of a database begins.
//!
//! ```text
//! magic [8] | version u32 | database id u64 | length u32 | content [length] | crc32 of all that
//! ```
//!
//! This frame is the same in every format version, so that a newer file is told from a damaged one.

use std::path::Path;

use buddydb_vfs::File;

use crate::codec::{Decoded, Decoder, Encode, ensure};
use crate::{Cause, Error, IoContext, Result};

/// The format version that this code writes. It reads the earlier ones too.
pub const FORMAT_VERSION: u32 = 2;

/// The most that a preamble takes, content included.
const MAX_BYTES: usize = 512;

/// A random number, drawn at creation, that ties a database's files together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DatabaseId(pub u64);

/// The eight bytes that say what kind of file this is.
pub type Magic = [u8; 8];

/// Frames `content`.
pub fn encode(magic: &Magic, id: DatabaseId, content: &[u8]) -> Vec<u8> {
    let mut out = magic.to_vec();
    out.put(FORMAT_VERSION);
    out.put(id);
    out.put(content.len() as u32);
    out.extend_from_slice(content);
    out.put(crc32fast::hash(&out));
    out
}

/// Verifies the preamble of `file`, and decodes its content with `decode`.
pub fn read<T>(
    file: &dyn File,
    path: &Path,
    magic: &Magic,
    decode: impl FnOnce(DatabaseId, Decoder<'_>) -> Decoded<T>,
) -> Result<T> {
    read_versioned(file, path, magic, |_, id, content| decode(id, content))
}

/// As [`read`], for content that differs between format versions.
pub fn read_versioned<T>(
    file: &dyn File,
    path: &Path,
    magic: &Magic,
    decode: impl FnOnce(u32, DatabaseId, Decoder<'_>) -> Decoded<T>,
) -> Result<T> {
    let mut bytes = [0; MAX_BYTES];
    let read = file.read_up_to(&mut bytes, 0).doing("read", path)?;
    let damaged = |problem| Error::damaged(path, format_args!("in its header, {problem}"));
    let (version, id, content) = unframe(&bytes[..read], magic).map_err(damaged)?;
    if version > FORMAT_VERSION {
        return Err(Cause::NewerFormat { file: path.to_owned(), version }.into());
    }
    decode(version, id, Decoder(content)).map_err(damaged)
}

/// Fails unless a file that bears `found` belongs to the database `expected`.
pub fn ensure_same(found: DatabaseId, expected: DatabaseId) -> Decoded<()> {
    ensure(found == expected, "the id is another database's")
}

fn unframe<'a>(bytes: &'a [u8], magic: &Magic) -> Decoded<(u32, DatabaseId, &'a [u8])> {
    ensure(bytes.starts_with(magic), "the magic number is wrong")?;
    let mut decoder = Decoder(&bytes[magic.len()..]);
    let (version, id, length) = (decoder.get()?, decoder.get()?, decoder.get::<u32>()?);
    let content = decoder.take(length as usize)?;
    let framed = &bytes[..bytes.len() - decoder.0.len()];
    ensure(decoder.get::<u32>()? == crc32fast::hash(framed), "the checksum does not match")?;
    Ok((version, id, content))
}
