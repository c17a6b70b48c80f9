//! The LSN with which each page was last written, which shows when the disk has lost a write.
//!
//! An older copy of a page has a good checksum, so the proof has to lie elsewhere. The table is a
//! tree of checksums with its root in the control file:
//!
//! ```text
//! control file:  | recent entries: page, LSN | for each block: which slot, and its CRC |
//! `lsns`:        | preamble | block 0, slot 0 | block 0, slot 1 | block 1, slot 0 | …
//! ```
//!
//! A checkpoint that finds many recent entries merges them into the blocks' other slots, so a crash
//! leaves the last checkpoint's table whole. What was written since needs no entry: recovery
//! rebuilds those pages from their images in the log, and writes them again.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::Arc;

use buddydb_sync::Mutex;
use buddydb_vfs::{File, OpenMode};
use buddydb_wal::codec::{Decoded, Decoder, Encode, Fixed, ensure};
use buddydb_wal::preamble::{self, Magic};
use buddydb_wal::{Directory, Error, IoContext, Lsn, Result};
use rustc_hash::FxHashMap;

use crate::{PageId, PageSize};

const NAME: &str = "lsns";
const MAGIC: &Magic = b"buddylsn";

/// What the control file holds of the table. By default, it knows of no page.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LsnRoot {
    /// These are newer than the blocks.
    recent: FxHashMap<PageId, Lsn>,
    blocks: BTreeMap<BlockId, Place>,
}

/// A block is as large as a page, and has the LSNs of consecutive pages: 0 for one never written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct BlockId(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Place {
    slot: u8,
    crc: u32,
}

impl LsnRoot {
    /// Appends the form that [`LsnRoot::decode`] takes.
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.put(self.recent.len() as u32);
        for (page, lsn) in self.recent_in_order() {
            out.put(page);
            out.put(lsn);
        }
        for (block, place) in &self.blocks {
            out.put(block.0);
            out.put(place.slot);
            out.put(place.crc);
        }
    }

    fn recent_in_order(&self) -> Vec<(PageId, Lsn)> {
        let mut entries: Vec<_> = self.recent.iter().map(|(page, lsn)| (*page, *lsn)).collect();
        entries.sort_unstable();
        entries
    }

    /// Takes all of `bytes`.
    pub fn decode(mut bytes: Decoder<'_>) -> Decoded<Self> {
        let mut root = Self::default();
        for _ in 0..bytes.get::<u32>()? {
            root.recent.insert(bytes.get()?, bytes.get()?);
        }
        while !bytes.is_empty() {
            let (block, slot, crc) = (BlockId(bytes.get()?), bytes.get()?, bytes.get()?);
            ensure(slot < 2, "a block of page LSNs is in no slot")?;
            root.blocks.insert(block, Place { slot, crc });
        }
        Ok(root)
    }
}

/// The LSN with which each page was last written.
#[derive(Debug)]
pub struct LsnTable {
    directory: Directory,
    path: PathBuf,
    block_bytes: usize,
    cache_blocks: u32,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    root: LsnRoot,
    /// Once there is a block.
    file: Option<Arc<dyn File>>,
    /// By the block's number, modulo the size of the cache.
    cache: BTreeMap<u32, (BlockId, Place, Box<[u8]>)>,
    /// Since a merge, no control file is known to be durable. Either of two may be, so neither slot
    /// of a block can be overwritten.
    is_in_doubt: bool,
}

impl LsnTable {
    pub(crate) fn new(directory: Directory, page_size: PageSize, cache_bytes: usize) -> Self {
        let (path, block_bytes) = (directory.path.join(NAME), page_size.bytes());
        let cache_blocks = (cache_bytes / block_bytes).clamp(4, 1 << 24) as u32;
        Self { directory, path, block_bytes, cache_blocks, state: Mutex::default() }
    }

    /// Takes up the table that a control file describes.
    pub(crate) fn load(&self, root: LsnRoot) -> Result<()> {
        let file = (!root.blocks.is_empty()).then(|| self.open_file()).transpose()?;
        *self.state.lock() = State { root, file, ..State::default() };
        Ok(())
    }

    fn open_file(&self) -> Result<Arc<dyn File>> {
        let file = match self.directory.vfs.open(&self.path, OpenMode::Write) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                return Err(Error::damaged(&self.path, "the file is missing"));
            }
            file => file.doing("open", &self.path)?,
        };
        preamble::read(&*file, &self.path, MAGIC, |id, _| {
            preamble::ensure_same(id, self.directory.id)
        })?;
        Ok(file.into())
    }

    /// Removes the table's file, to which no control file refers.
    pub fn remove_file(directory: &Directory) {
        let _ = directory.vfs.remove(&directory.path.join(NAME));
    }

    fn create_file(&self) -> Result<Arc<dyn File>> {
        Self::remove_file(&self.directory);
        let file = self.directory.vfs.open(&self.path, OpenMode::Create);
        let file = file.doing("create", &self.path)?;
        let header = preamble::encode(MAGIC, self.directory.id, &[]);
        file.write_all_at(&header, 0).doing("write", &self.path)?;
        self.directory.sync()?;
        Ok(file.into())
    }

    /// Notes that pages have been written. Call it before they can be evicted.
    pub(crate) fn record(&self, written: impl Iterator<Item = (PageId, Lsn)>) {
        self.state.lock().root.recent.extend(written);
    }

    /// The pages that have been written since the table was last saved.
    pub(crate) fn recent_pages(&self) -> Vec<PageId> {
        self.state.lock().root.recent.keys().copied().collect()
    }

    /// The file's copy of `page` is at least this new, unless a write was lost.
    pub(crate) fn get(&self, page: PageId) -> Result<Lsn> {
        let (block, offset) = self.locate(page);
        let line = block.0 % self.cache_blocks;
        let mut state = self.state.lock();
        loop {
            if let Some(lsn) = state.root.recent.get(&page) {
                return Ok(*lsn);
            }
            let (Some(&place), Some(file)) = (state.root.blocks.get(&block), &state.file) else {
                return Ok(Lsn(0));
            };
            if let Some((_, _, bytes)) =
                state.cache.get(&line).filter(|cached| (cached.0, cached.1) == (block, place))
            {
                return Ok(Lsn::load(bytes, offset));
            }
            let file = Arc::clone(file);
            drop(state);
            let read = self.read_block(&*file, block, place);
            state = self.state.lock();
            // Otherwise merges have come between, and may have overwritten the slot.
            if state.root.blocks.get(&block) == Some(&place) {
                state.cache.insert(line, (block, place, read?));
            }
        }
    }

    fn locate(&self, page: PageId) -> (BlockId, usize) {
        let entries = (self.block_bytes / Lsn::BYTES) as u32;
        (BlockId(page.0 / entries), (page.0 % entries) as usize * Lsn::BYTES)
    }

    fn offset(&self, block: BlockId, slot: u8) -> u64 {
        (1 + 2 * u64::from(block.0) + u64::from(slot)) * self.block_bytes as u64
    }

    fn read_block(&self, file: &dyn File, block: BlockId, place: Place) -> Result<Box<[u8]>> {
        let (mut bytes, offset) = (vec![0; self.block_bytes], self.offset(block, place.slot));
        file.read_up_to(&mut bytes, offset).doing("read", &self.path)?;
        if crc32fast::hash(&bytes) != place.crc {
            let problem = format_args!("at byte {offset}, a block's checksum does not match");
            return Err(Error::damaged(&self.path, problem));
        }
        Ok(bytes.into())
    }

    /// Has `save` put the table's root into a control file, durably. One thread calls it at a time,
    /// after [`Pool::flush`](crate::Pool::flush).
    pub fn save(&self, save: impl FnOnce(LsnRoot) -> Result<()>) -> Result<()> {
        let state = self.state.lock();
        let (root, file) = (state.root.clone(), state.file.clone());
        let is_due = root.recent.len() > self.block_bytes / 16 && !state.is_in_doubt;
        drop(state);
        if is_due {
            // After a failure the entries stay in the root, which is just as safe.
            let _ = self.merge(&root, file);
        }
        let root = self.state.lock().root.clone();
        save(root).map(|()| self.state.lock().is_in_doubt = false)
    }

    fn merge(&self, root: &LsnRoot, file: Option<Arc<dyn File>>) -> Result<()> {
        let file = file.map_or_else(|| self.create_file(), Ok)?;
        let entries = root.recent_in_order();
        let mut places = Vec::new();
        for entries in entries.chunk_by(|a, b| self.locate(a.0).0 == self.locate(b.0).0) {
            let (block, _) = self.locate(entries[0].0);
            let (mut bytes, slot) = match root.blocks.get(&block) {
                Some(old) => (self.read_block(&*file, block, *old)?, 1 - old.slot),
                None => (vec![0; self.block_bytes].into(), 0),
            };
            entries.iter().for_each(|(page, lsn)| lsn.store(&mut bytes, self.locate(*page).1));
            file.write_all_at(&bytes, self.offset(block, slot)).doing("write", &self.path)?;
            places.push((block, Place { slot, crc: crc32fast::hash(&bytes) }));
        }
        file.sync().doing("sync", &self.path)?;

        let mut state = self.state.lock();
        state.root.blocks.extend(places);
        state.root.recent.retain(|page, lsn| root.recent.get(page) != Some(lsn));
        state.root.recent.shrink_to_fit();
        (state.file, state.is_in_doubt) = (Some(file), true);
        Ok(())
    }
}
