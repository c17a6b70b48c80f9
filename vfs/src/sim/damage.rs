//! Damage at rest.

use std::io::{self, ErrorKind};
use std::path::Path;

use super::volume::Volume;
use crate::OpenMode;
use crate::model::blocks::Blocks;

/// Harm that comes to a file behind the program's back, through
/// [`SimDisk::damage`](crate::SimDisk::damage).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Damage {
    /// One bit is inverted.
    FlipBit {
        /// The byte that holds it.
        offset: u64,
        /// Which bit, from 0 (the lowest) to 7.
        bit: u8,
    },
    /// A block reads as zeros.
    Zero {
        /// Where it starts.
        offset: u64,
        /// Its length in bytes.
        length: usize,
    },
    /// A block is copied over another, as if a write had gone to the wrong place.
    Misplace {
        /// Where the block that is copied starts.
        from: u64,
        /// Where the block that is overwritten starts.
        to: u64,
        /// Its length in bytes.
        length: usize,
    },
    /// The file is cut to this many bytes.
    Truncate(u64),
    /// The file is gone.
    Remove,
    /// The file holds these bytes instead, and is created if it is missing. Take them from
    /// [`SimDisk::contents`](crate::SimDisk::contents) to swap in another database's file.
    Replace(Vec<u8>),
}

impl Damage {
    pub(super) fn inflict(&self, volume: &mut Volume, path: &Path) -> io::Result<()> {
        let replaces = matches!(self, Damage::Replace(_));
        let file = volume.find(path, if replaces { OpenMode::Create } else { OpenMode::Write })?;
        let inode = volume.inode(file);
        if !self.fits(inode.content.cache().size()) {
            return Err(io::Error::new(ErrorKind::InvalidInput, "the damage is outside the file"));
        }
        inode.content.tamper(|blocks| self.apply(blocks));
        let size = inode.content.cache().size();
        inode.space.cut(size);
        if replaces {
            inode.space.reserve(size, u64::MAX);
        } else if *self == Damage::Remove {
            volume.remove(path)?;
        }
        volume.sync_name(path);
        Ok(())
    }

    fn fits(&self, size: u64) -> bool {
        let within = |offset: u64, length: usize| offset <= size && length as u64 <= size - offset;
        match *self {
            Damage::FlipBit { offset, bit } => within(offset, 1) && bit < 8,
            Damage::Zero { offset, length } => within(offset, length),
            Damage::Misplace { from, to, length } => within(from, length) && within(to, length),
            Damage::Truncate(bytes) => bytes <= size,
            Damage::Remove | Damage::Replace(_) => true,
        }
    }

    fn apply(&self, blocks: &mut Blocks) {
        match *self {
            Damage::FlipBit { offset, bit } => {
                let mut byte = [0];
                blocks.read(&mut byte, offset);
                blocks.write(&[byte[0] ^ (1 << bit)], offset);
            }
            Damage::Zero { offset, length } => blocks.write_zeros(offset, length),
            Damage::Misplace { from, to, length } => {
                let mut block = vec![0; length];
                blocks.read(&mut block, from);
                blocks.write(&block, to);
            }
            Damage::Truncate(bytes) => blocks.cut(bytes),
            Damage::Remove => {}
            Damage::Replace(ref bytes) => {
                blocks.cut(0);
                blocks.write(bytes, 0);
            }
        }
    }
}
