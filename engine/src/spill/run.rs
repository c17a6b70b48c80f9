//! A run: an immutable sorted file, in checksummed blocks, with an index in memory.
//!
//! A value that is larger than a block lies between the blocks, and is read only if it is wanted.

use std::ops::Range;
use std::path::PathBuf;

use buddydb_sync::Mutex;
use buddydb_vfs::File;
use buddydb_wal::codec::{Decoded, Decoder, Encode, ensure};
use buddydb_wal::{Directory, Error, IoContext};

use super::Look;
use super::filter::Filter;
use crate::error::StorageResult;

const BLOCK_BYTES: usize = 16 << 10;

#[derive(Debug)]
struct BlockHandle {
    /// At most the block's first key, and above every key before it.
    separator: Box<[u8]>,
    extent: Extent,
}

/// Some bytes of the file, with their checksum.
#[derive(Clone, Copy, Debug)]
struct Extent {
    offset: u64,
    bytes: usize,
    crc: u32,
}

#[derive(Clone, Debug)]
enum ValuePlace {
    InBlock(Range<usize>),
    Outside(Extent),
}

/// The value of an entry, which may have yet to be read.
#[derive(Clone, Copy)]
pub(crate) struct Value<'a> {
    run: &'a Run,
    block: &'a [u8],
    place: &'a ValuePlace,
}

impl<'a> Value<'a> {
    /// Its bytes, which a large one reads into `buffer`.
    pub fn read(self, buffer: &'a mut Vec<u8>) -> StorageResult<&'a [u8]> {
        match self.place {
            ValuePlace::InBlock(range) => Ok(&self.block[range.clone()]),
            ValuePlace::Outside(extent) => self.run.read(*extent, buffer).map(|()| &buffer[..]),
        }
    }

    /// Replaces the content of `buffer` with it.
    pub fn copy_to(self, buffer: &mut Vec<u8>) -> StorageResult<()> {
        match self.place {
            ValuePlace::InBlock(range) => self.block[range.clone()].clone_into(buffer),
            ValuePlace::Outside(extent) => self.run.read(*extent, buffer)?,
        }
        Ok(())
    }
}

#[derive(Debug)]
pub(crate) struct Run {
    /// How often its entries have been merged.
    pub tier: u8,
    pub entries: usize,
    filter: Option<Filter>,
    file: Box<dyn File>,
    /// What errors call the file, which has no name.
    label: PathBuf,
    blocks: Vec<BlockHandle>,
    last_read: Mutex<Block>,
}

/// A block in memory.
#[derive(Debug, Default)]
pub(super) struct Block {
    number: Option<usize>,
    bytes: Vec<u8>,
    /// Where each entry's key and value lie.
    entries: Vec<(Range<usize>, ValuePlace)>,
}

impl Block {
    pub fn key(&self, index: usize) -> Option<&[u8]> {
        self.entries.get(index).map(|(key, _)| &self.bytes[key.clone()])
    }

    /// The value of an entry that is there, in this block of `run`.
    pub fn value<'a>(&'a self, run: &'a Run, index: usize) -> Value<'a> {
        Value { run, block: &self.bytes, place: &self.entries[index].1 }
    }

    fn rank(&self, key: &[u8]) -> usize {
        self.entries.partition_point(|(own, _)| &self.bytes[own.clone()] < key)
    }

    /// An entry is a key, and its value's length; then the value, or else its offset and checksum.
    fn parse(&mut self) -> Decoded<()> {
        let mut rest = Decoder(&self.bytes);
        let field = |rest: &mut Decoder<'_>, length| -> Decoded<Range<usize>> {
            let start = self.bytes.len() - rest.0.len();
            rest.take(length).map(|_| start..start + length)
        };
        while !rest.is_empty() {
            let key = rest.size().and_then(|length| field(&mut rest, length))?;
            let value = match rest.size()? {
                bytes @ ..=BLOCK_BYTES => ValuePlace::InBlock(field(&mut rest, bytes)?),
                bytes => {
                    ValuePlace::Outside(Extent { offset: rest.get()?, bytes, crc: rest.get()? })
                }
            };
            self.entries.push((key, value));
        }
        Ok(())
    }
}

impl Run {
    /// Whether it may have an entry for `key`.
    pub fn may_hold(&self, key: &[u8]) -> bool {
        self.filter.as_ref().is_none_or(|filter| filter.may_hold(key))
    }

    pub fn has_filter(&self) -> bool {
        self.filter.is_some()
    }

    fn read(&self, extent: Extent, buffer: &mut Vec<u8>) -> StorageResult<()> {
        buffer.clear();
        buffer.reserve_exact(extent.bytes);
        buffer.resize(extent.bytes, 0);
        self.file.read_up_to(buffer, extent.offset).doing("read", &self.label)?;
        ensure(crc32fast::hash(buffer) == extent.crc, "a block's checksum does not match")
            .map_err(|problem| Error::damaged(&self.label, problem))
    }

    /// Shows `visit` the key and the value of the nearest entry, if there is one.
    pub fn find<R>(
        &self,
        look: Look<'_>,
        visit: impl FnOnce(&[u8], Value<'_>) -> StorageResult<R>,
    ) -> StorageResult<Option<R>> {
        let (Look::From(key) | Look::Below(key)) = look;
        let number =
            self.blocks.partition_point(|handle| &*handle.separator <= key).saturating_sub(1);
        let block = &mut *self.last_read.lock();
        self.load(number, block)?;
        let rank = block.rank(key);
        let index = match look {
            Look::From(_) if rank < block.entries.len() => rank,
            Look::From(_) => self.load(number + 1, block).map(|_| 0)?,
            Look::Below(_) if rank > 0 => rank - 1,
            Look::Below(_) if number == 0 => return Ok(None),
            Look::Below(_) => self.load(number - 1, block).map(|_| block.entries.len() - 1)?,
        };
        block.key(index).map(|key| visit(key, block.value(self, index))).transpose()
    }

    /// Reads a block, and says whether there is one with that number. If not, `block` is left empty.
    pub(super) fn load(&self, number: usize, block: &mut Block) -> StorageResult<bool> {
        if block.number != Some(number) {
            block.number = None;
            block.entries.clear();
            let Some(handle) = self.blocks.get(number) else { return Ok(false) };
            self.read(handle.extent, &mut block.bytes)?;
            block.parse().map_err(|problem| Error::damaged(&self.label, problem))?;
            block.number = Some(number);
        }
        Ok(true)
    }
}

/// Writes a run, in key order.
pub(crate) struct RunWriter {
    run: Run,
    block: Vec<u8>,
    separator: Box<[u8]>,
    last_key: Vec<u8>,
    file_bytes: u64,
}

impl RunWriter {
    pub fn new(directory: &Directory, tier: u8) -> StorageResult<Self> {
        let label = directory.path.join("(temporary file)");
        let file = directory.vfs.temporary(&directory.path).doing("create", &label)?;
        let (blocks, last_read) = Default::default();
        let run = Run { tier, entries: 0, filter: None, file, label, blocks, last_read };
        let (block, separator, last_key) = Default::default();
        Ok(Self { run, block, separator, last_key, file_bytes: 0 })
    }

    /// Gives the run a filter for about so many keys, which takes two bytes of memory for each.
    pub fn with_filter(mut self, keys: usize) -> Self {
        self.run.filter = Some(Filter::for_keys(keys));
        self
    }

    /// Adds an entry.
    pub fn push(&mut self, key: &[u8], value: &[u8]) -> StorageResult<()> {
        let is_inline = value.len() <= BLOCK_BYTES;
        let entry_bytes = key.len() + if is_inline { value.len() } else { 0 };
        if self.block.len() + entry_bytes > BLOCK_BYTES && !self.block.is_empty() {
            self.end_block()?;
            let shared = self.last_key.iter().zip(key).take_while(|(a, b)| a == b).count();
            self.separator = key[..key.len().min(shared + 1)].into();
        }
        self.block.put_bytes(key);
        if is_inline {
            self.block.put_bytes(value);
        } else {
            let Extent { offset, bytes, crc } =
                Self::append(&self.run, &mut self.file_bytes, value)?;
            self.block.put_varint(bytes as u64);
            self.block.put(offset);
            self.block.put(crc);
        }
        key.clone_into(&mut self.last_key);
        self.run.filter.iter_mut().for_each(|filter| filter.add(key));
        self.run.entries += 1;
        Ok(())
    }

    fn append(run: &Run, file_bytes: &mut u64, bytes: &[u8]) -> StorageResult<Extent> {
        run.file.write_all_at(bytes, *file_bytes).doing("write", &run.label)?;
        let offset = std::mem::replace(file_bytes, *file_bytes + bytes.len() as u64);
        Ok(Extent { offset, bytes: bytes.len(), crc: crc32fast::hash(bytes) })
    }

    fn end_block(&mut self) -> StorageResult<()> {
        let extent = Self::append(&self.run, &mut self.file_bytes, &self.block)?;
        self.run
            .blocks
            .push(BlockHandle { separator: std::mem::take(&mut self.separator), extent });
        self.block.clear();
        Ok(())
    }

    pub fn finish(mut self) -> StorageResult<Run> {
        if !self.block.is_empty() {
            self.end_block()?;
        }
        Ok(self.run)
    }
}
