//! A run: an immutable sorted file, in checksummed blocks, with an index in memory.

use std::ops::Range;
use std::path::PathBuf;

use buddydb_sync::Mutex;
use buddydb_vfs::File;
use buddydb_wal::codec::{Decoded, Decoder, Encode, ensure};
use buddydb_wal::{Directory, Error, IoContext};

use super::Look;
use crate::error::StorageResult;

const BLOCK_BYTES: usize = 16 << 10;

#[derive(Debug)]
struct BlockHandle {
    /// At most the block's first key, and above every key before it.
    separator: Box<[u8]>,
    offset: u64,
    bytes: usize,
    crc: u32,
}

#[derive(Debug)]
pub(crate) struct Run {
    /// How often its entries have been merged.
    pub tier: u8,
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
    entries: Vec<(Range<usize>, Range<usize>)>,
}

impl Block {
    pub fn entry(&self, index: usize) -> Option<(&[u8], &[u8])> {
        self.entries
            .get(index)
            .map(|(key, value)| (&self.bytes[key.clone()], &self.bytes[value.clone()]))
    }

    fn rank(&self, key: &[u8]) -> usize {
        self.entries.partition_point(|(own, _)| &self.bytes[own.clone()] < key)
    }

    fn parse(&mut self, crc: u32) -> Decoded<()> {
        ensure(crc32fast::hash(&self.bytes) == crc, "a block's checksum does not match")?;
        let mut rest = Decoder(&self.bytes);
        let field = |rest: &mut Decoder<'_>| -> Decoded<Range<usize>> {
            let length = rest.bytes()?.len();
            let end = self.bytes.len() - rest.0.len();
            Ok(end - length..end)
        };
        while !rest.is_empty() {
            self.entries.push((field(&mut rest)?, field(&mut rest)?));
        }
        Ok(())
    }
}

impl Run {
    /// Shows `visit` the key and the value of the nearest entry, if there is one.
    pub fn find<R>(
        &self,
        look: Look<'_>,
        visit: impl FnOnce(&[u8], &[u8]) -> R,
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
        Ok(block.entry(index).map(|(key, value)| visit(key, value)))
    }

    /// Reads a block, and says whether there is one with that number. If not, `block` is left empty.
    pub(super) fn load(&self, number: usize, block: &mut Block) -> StorageResult<bool> {
        if block.number != Some(number) {
            block.number = None;
            block.entries.clear();
            let Some(handle) = self.blocks.get(number) else { return Ok(false) };
            block.bytes.resize(handle.bytes, 0);
            block.bytes.shrink_to(2 * BLOCK_BYTES);
            self.file.read_up_to(&mut block.bytes, handle.offset).doing("read", &self.label)?;
            block.parse(handle.crc).map_err(|problem| Error::damaged(&self.label, problem))?;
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
}

impl RunWriter {
    pub fn new(directory: &Directory, tier: u8) -> StorageResult<Self> {
        let label = directory.path.join("(temporary file)");
        let file = directory.vfs.temporary(&directory.path).doing("create", &label)?;
        let run = Run { tier, file, label, blocks: Vec::new(), last_read: Mutex::default() };
        Ok(Self { run, block: Vec::new(), separator: Box::default(), last_key: Vec::new() })
    }

    /// Adds an entry, whose value is `parts` joined.
    pub fn push(&mut self, key: &[u8], parts: &[&[u8]]) -> StorageResult<()> {
        let value_bytes: usize = parts.iter().map(|part| part.len()).sum();
        if self.block.len() + key.len() + value_bytes > BLOCK_BYTES && !self.block.is_empty() {
            self.end_block()?;
            let shared = self.last_key.iter().zip(key).take_while(|(a, b)| a == b).count();
            self.separator = key[..key.len().min(shared + 1)].into();
        }
        self.block.put_bytes(key);
        self.block.put_varint(value_bytes as u64);
        parts.iter().for_each(|part| self.block.extend_from_slice(part));
        key.clone_into(&mut self.last_key);
        Ok(())
    }

    fn end_block(&mut self) -> StorageResult<()> {
        let offset = self.run.blocks.last().map_or(0, |last| last.offset + last.bytes as u64);
        self.run.file.write_all_at(&self.block, offset).doing("write", &self.run.label)?;
        let (separator, crc) = (std::mem::take(&mut self.separator), crc32fast::hash(&self.block));
        self.run.blocks.push(BlockHandle { separator, offset, bytes: self.block.len(), crc });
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
