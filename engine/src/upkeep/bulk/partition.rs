//! The index keys that fall in one part of space during a bulk load, in no order. They are in
//! memory or, if too many, in a temporary file with a sample in memory.

use std::sync::Arc;

use buddydb_access::{Axes, Coordinates, hull};
use buddydb_wal::Directory;
use buddydb_wal::codec::{Decoder, Encode};

use crate::error::StorageResult;
use crate::spill::{Merge, RunWriter};

/// The sample of a partition on disk has from half this many keys' columns up to this many.
const SAMPLE_KEYS: usize = 8192;

pub(super) struct Partition {
    pub axes: Axes,
    pub count: usize,
    pub key_bytes: usize,
    /// The least and the greatest centre on each axis.
    pub extent: (Coordinates, Coordinates),
    memory_bytes: usize,
    /// Every key, each after its length; or the sample, once the keys are on disk.
    keys: Vec<u8>,
    on_disk: Option<OnDisk>,
}

struct OnDisk {
    writer: RunWriter,
    /// One key in so many is sampled.
    stride: usize,
}

fn each_in(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = Decoder(bytes);
    std::iter::from_fn(move || rest.bytes().ok())
}

impl Partition {
    /// An empty partition, which goes to disk past `memory_bytes`.
    pub fn new(axes: Axes, memory_bytes: usize) -> Self {
        let all = |value| std::iter::repeat_n(value, axes.count()).collect();
        let extent = (all(f64::INFINITY), all(f64::NEG_INFINITY));
        Self { axes, count: 0, key_bytes: 0, extent, memory_bytes, keys: Vec::new(), on_disk: None }
    }

    /// An empty partition for one of `parts` equal parts of this one. The parts of one on disk go
    /// there too, since all of them wait at once.
    pub fn part(&self, parts: usize) -> Self {
        if self.on_disk.is_some() {
            return Self::new(self.axes, 0);
        }
        Self {
            keys: Vec::with_capacity(self.keys.len() / parts * 9 / 8),
            ..Self::new(self.axes, usize::MAX)
        }
    }

    #[inline]
    pub fn push(&mut self, key: &[u8], directory: &Directory) -> StorageResult<()> {
        for (axis, (least, greatest)) in
            self.extent.0.iter_mut().zip(&mut self.extent.1).enumerate()
        {
            let centre = self.axes.centre(key, axis);
            (*least, *greatest) = hull((*least, *greatest), (centre, centre));
        }
        if self.on_disk.is_none() && self.keys.len() + key.len() > self.memory_bytes {
            self.move_to_disk(directory)?;
        }
        match self.on_disk {
            None => self.keys.put_bytes(key),
            Some(_) => self.write_out(key)?,
        }
        self.count += 1;
        self.key_bytes += key.len();
        Ok(())
    }

    #[cold]
    fn move_to_disk(&mut self, directory: &Directory) -> StorageResult<()> {
        self.on_disk = Some(OnDisk { writer: RunWriter::new(directory, 0)?, stride: 1 });
        self.count = 0;
        for key in each_in(&std::mem::take(&mut self.keys)) {
            self.write_out(key)?;
            self.count += 1;
        }
        Ok(())
    }

    fn write_out(&mut self, key: &[u8]) -> StorageResult<()> {
        let Some(disk) = &mut self.on_disk else { return Ok(()) };
        if self.count == SAMPLE_KEYS * disk.stride {
            let mut thinned = Vec::new();
            each_in(&self.keys).step_by(2).for_each(|kept| thinned.put_bytes(kept));
            (self.keys, disk.stride) = (thinned, 2 * disk.stride);
        }
        if self.count & (disk.stride - 1) == 0 {
            self.keys.put_bytes(&key[..self.axes.point_bytes()]);
        }
        disk.writer.push(&[], key)
    }

    /// This partition, in memory if it fits `memory_bytes`.
    pub fn loaded(mut self, memory_bytes: usize) -> StorageResult<Self> {
        if self.on_disk.is_some() && self.key_bytes + 2 * self.count <= memory_bytes {
            let mut keys = Vec::with_capacity(self.key_bytes + 2 * self.count);
            self.drain(|key| {
                keys.put_bytes(key);
                Ok(())
            })?;
            self.keys = keys;
        }
        Ok(self)
    }

    /// The keys, if they are in memory.
    pub fn in_memory(&self) -> Option<impl Iterator<Item = &[u8]>> {
        self.on_disk.is_none().then(|| each_in(&self.keys))
    }

    /// The centres on `axis` of every key, or of a fair sample.
    pub fn centres(&self, axis: usize) -> Vec<f64> {
        let mut centres =
            Vec::with_capacity(if self.on_disk.is_some() { SAMPLE_KEYS } else { self.count });
        centres.extend(each_in(&self.keys).map(|key| self.axes.centre(key, axis)));
        centres
    }

    /// Shows `visit` every key, and lets go of them.
    pub fn drain(
        &mut self,
        mut visit: impl FnMut(&[u8]) -> StorageResult<()>,
    ) -> StorageResult<()> {
        let keys = std::mem::take(&mut self.keys);
        let Some(disk) = self.on_disk.take() else { return each_in(&keys).try_for_each(visit) };
        let mut reader = Merge::new(&[Arc::new(disk.writer.finish()?)])?;
        while let Some((_, key)) = reader.next()? {
            visit(key)?;
        }
        Ok(())
    }
}
