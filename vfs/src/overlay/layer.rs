//! The private changes to one file.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use super::store::{Slot, Store};
use crate::File;
use crate::model::blocks::{BLOCK, BLOCK_BYTES, Block, ZEROS, readable, spans};

/// The base's file under a layer, or `None` under a file that the overlay created.
pub type Under<'a> = Option<&'a dyn File>;

#[derive(Clone, Copy)]
struct Extent {
    size: u64,
    /// How much of the base's file still shows, after the cuts.
    showing: u64,
}

pub struct Layer {
    /// `None` until the first change: the base's file may still grow between its opening and its
    /// locking.
    extent: Option<Extent>,
    blocks: BTreeMap<u64, Slot>,
    /// Where to spill.
    dir: PathBuf,
}

impl Layer {
    pub fn new(dir: &Path) -> Self {
        Self { extent: None, blocks: BTreeMap::new(), dir: dir.to_owned() }
    }

    pub fn size(&self, under: Under) -> io::Result<u64> {
        self.extent(under).map(|extent| extent.size)
    }

    pub fn read(
        &self,
        store: &Store,
        under: Under,
        buffer: &mut [u8],
        offset: u64,
    ) -> io::Result<usize> {
        let Some(extent) = self.extent else {
            return under.map_or(Ok(0), |file| file.read_at(buffer, offset));
        };
        let length = readable(extent.size, offset, buffer.len());
        // Each run of unchanged blocks is one read of the base.
        let mut done = 0;
        for span in spans(offset, length) {
            if let Some(slot) = self.blocks.get(&span.index) {
                extent.read_base(
                    under,
                    &mut buffer[done..span.in_buffer.start],
                    offset + done as u64,
                )?;
                done = span.in_buffer.end;
                store.read(slot, &mut buffer[span.in_buffer], span.in_block.start)?;
            }
        }
        extent.read_base(under, &mut buffer[done..length], offset + done as u64)?;
        Ok(length)
    }

    pub fn write(
        &mut self,
        store: &mut Store,
        under: Under,
        bytes: &[u8],
        offset: u64,
    ) -> io::Result<()> {
        let mut extent = *self.extent.insert(self.extent(under)?);
        for span in spans(offset, bytes.len()) {
            let mut block = ZEROS;
            if !span.is_whole() {
                self.read(store, under, &mut block, span.index * BLOCK)?;
            }
            extent.size = extent.size.max(offset + span.in_buffer.end as u64);
            block[span.in_block].copy_from_slice(&bytes[span.in_buffer]);
            self.replace(store, span.index, &block, extent.showing)?;
            self.extent = Some(extent);
        }
        Ok(())
    }

    pub fn set_size(&mut self, store: &mut Store, under: Under, size: u64) -> io::Result<()> {
        let old = self.extent(under)?;
        let showing = old.showing.min(size);
        if size < old.size {
            let (last, kept) = (size / BLOCK, (size % BLOCK) as usize);
            if let Some(slot) = self.blocks.get(&last).filter(|_| kept > 0) {
                let mut block = [0; BLOCK_BYTES];
                store.read(slot, &mut block[..kept], 0)?;
                self.replace(store, last, &block, showing)?;
            }
            let beyond = self.blocks.split_off(&size.div_ceil(BLOCK));
            beyond.into_values().for_each(|slot| store.release(slot));
        }
        self.extent = Some(Extent { size, showing });
        Ok(())
    }

    pub fn release(self, store: &mut Store) {
        self.blocks.into_values().for_each(|slot| store.release(slot));
    }

    fn extent(&self, under: Under) -> io::Result<Extent> {
        match self.extent {
            Some(extent) => Ok(extent),
            None => under.map_or(Ok(0), File::size).map(|size| Extent { size, showing: size }),
        }
    }

    fn replace(
        &mut self,
        store: &mut Store,
        index: u64,
        block: &Block,
        showing: u64,
    ) -> io::Result<()> {
        let old = match store.put(block, &self.dir)? {
            Slot::Zeros if index * BLOCK >= showing => self.blocks.remove(&index),
            slot => self.blocks.insert(index, slot),
        };
        if let Some(old) = old {
            store.release(old);
        }
        Ok(())
    }
}

impl Extent {
    /// Fills `buffer` with what shows of the base's file, and zeros beyond.
    fn read_base(self, under: Under, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let showing = readable(self.showing, offset, buffer.len());
        let read = under.map_or(Ok(0), |file| file.read_up_to(&mut buffer[..showing], offset))?;
        buffer[read..].fill(0);
        Ok(())
    }
}
