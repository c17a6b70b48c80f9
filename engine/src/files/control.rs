//! The control file: where recovery starts. It is replaced whole, by a rename.
//!
//! ```text
//! in the preamble: recover from u64 | last stamp u64 | the incarnation that a clean close left, or 0, u64
//!                  | length u64 and CRC-32 of what follows
//! after it:        tables varint | for each: id varint, rows varint
//!                  | range tombstones varint | for each: stamp varint, the tombstone
//!                  | the root of the table of page LSNs
//! ```
//!
//! Format 1 ends after the incarnation.

use std::collections::BTreeMap;
use std::path::Path;

use buddydb_access::{Stamp, TreeId};
use buddydb_buffer_pool::LsnRoot;
use buddydb_vfs::{File, OpenMode};
use buddydb_wal::codec::{Decoded, Decoder, Encode, ensure};
use buddydb_wal::preamble::{self, FORMAT_VERSION, Magic};
use buddydb_wal::{DatabaseId, Directory, Error, Incarnation, IoContext, Lsn};

use super::replacement::Replacement;
use crate::error::StorageResult;
use crate::tombstone::Tombstone;

const MAGIC: &Magic = b"buddyctl";
const PREAMBLE_BYTES: u64 = 64;

pub(crate) const CONTROL: &str = "control";
/// The draft of the next control file.
pub(crate) const NEXT_CONTROL: &str = "control.new";
/// The draft of the first. While it is there, the other files are those of an unfinished creation.
pub(crate) const CREATING: &str = "creating";

/// How many rows each table has. A table that is not listed has to be counted.
pub(crate) type RowCounts = BTreeMap<TreeId, u64>;

#[derive(Clone, Debug, Default)]
pub(crate) struct Control {
    /// The data file has every change before this, and every commit that began before it has ended.
    pub recover_from: Lsn,
    /// No earlier record of the log bears a greater stamp.
    pub last_stamp: Stamp,
    /// As of that stamp. Every later commit lies wholly after `recover_from`.
    pub counts: RowCounts,
    /// Those of the commits up to that stamp whose rows may still be in the leaves.
    pub tombstones: Vec<Tombstone>,
    pub closed_as: Option<Incarnation>,
    pub lsns: LsnRoot,
}

/// A control file as it was found.
pub(crate) struct Found {
    pub id: DatabaseId,
    pub control: Control,
    /// Whether it has an earlier format version.
    pub is_outdated: bool,
}

impl Control {
    pub fn read(file: &dyn File, path: &Path) -> StorageResult<Found> {
        let size = file.size().doing("measure", path)?;
        let (mut found, rest) =
            preamble::read_versioned(file, path, MAGIC, |version, id, mut content| {
                let (recover_from, last_stamp, closed_as) =
                    (content.get()?, content.get()?, content.get()?);
                ensure(last_stamp < Stamp::MAX, "the last stamp is absurd")?;
                let closed_as = Some(closed_as).filter(|closed_as| *closed_as != Incarnation(0));
                let control = Self { recover_from, last_stamp, closed_as, ..Self::default() };
                let rest: Option<(u64, u32)> =
                    if version >= 2 { Some((content.get()?, content.get()?)) } else { None };
                ensure(rest.is_none_or(|(bytes, _)| bytes < size), "the file is cut short")?;
                Ok((Found { id, control, is_outdated: version < FORMAT_VERSION }, rest))
            })?;
        if let Some((length, crc)) = rest {
            let mut bytes = vec![0; length as usize];
            let read = file.read_up_to(&mut bytes, PREAMBLE_BYTES).doing("read", path)?;
            let is_whole = read == bytes.len() && crc32fast::hash(&bytes) == crc;
            ensure(is_whole, "the checksum does not match")
                .and_then(|()| found.control.decode_rest(Decoder(&bytes)))
                .map_err(|problem| {
                    Error::damaged(path, format_args!("after its preamble, {problem}"))
                })?;
        }
        Ok(found)
    }

    fn decode_rest(&mut self, mut rest: Decoder<'_>) -> Decoded<()> {
        for _ in 0..rest.varint()? {
            self.counts.insert(TreeId(rest.varint()?), rest.varint()?);
        }
        for _ in 0..rest.varint()? {
            let stamp = Stamp(rest.varint()?);
            ensure(stamp <= self.last_stamp, "a range was deleted by a commit that never was")?;
            self.tombstones.push(Tombstone::decode(stamp, &mut rest)?);
        }
        LsnRoot::decode(rest).map(|lsns| self.lsns = lsns)
    }

    fn encode(&self, id: DatabaseId) -> Vec<u8> {
        let (mut content, mut rest) = (Vec::new(), Vec::new());
        rest.put_varint(self.counts.len() as u64);
        for (table, rows) in &self.counts {
            rest.put_varint(table.0);
            rest.put_varint(*rows);
        }
        rest.put_varint(self.tombstones.len() as u64);
        for tombstone in &self.tombstones {
            rest.put_varint(tombstone.stamp.0);
            tombstone.encode(&mut rest);
        }
        self.lsns.encode(&mut rest);
        content.put(self.recover_from);
        content.put(self.last_stamp);
        content.put(self.closed_as.unwrap_or(Incarnation(0)));
        content.put(rest.len() as u64);
        content.put(crc32fast::hash(&rest));
        let preamble = preamble::encode(MAGIC, id, &content);
        debug_assert_eq!(preamble.len() as u64, PREAMBLE_BYTES);
        [preamble, rest].concat()
    }

    /// Makes this the control file, durably, by way of the file `draft`.
    pub fn write(&self, directory: &Directory, draft: &str) -> StorageResult<()> {
        let replacement = Replacement::of(directory, CONTROL, draft)?;
        let draft = &replacement.draft;
        let file = directory.vfs.open(draft, OpenMode::Create).doing("create", draft)?;
        file.write_all_at(&self.encode(directory.id), 0).doing("write", draft)?;
        file.sync().doing("sync", draft)?;
        drop(file);
        replacement.install(directory)
    }
}
