//! The index keys that fall in one part of space during a bulk load, in no order. They are in
//! memory or, if too many, in a temporary file with a sample in memory.

use std::ops::Range;
use std::slice::ChunksExact;
use std::sync::Arc;

use buddydb_access::{Axes, Interval, hull};
use buddydb_buffer_pool::prefetch;
use buddydb_wal::Directory;
use buddydb_wal::codec::{Encode, Fixed};
use smallvec::SmallVec;

use crate::error::StorageResult;
use crate::spill::{Merge, RunWriter};

/// The sample of a partition on disk has from half this many keys' columns up to this many.
const SAMPLE_KEYS: usize = 8192;

/// A record ends in the offset of its row key, and below that the key's length in this many bits.
const LENGTH_BITS: u32 = 16;

const NO_EXTENT: Interval = (f64::INFINITY, f64::NEG_INFINITY);

/// The least and the greatest centre on each axis.
type Extent = SmallVec<[Interval; 4]>;

pub(super) struct Partition {
    pub axes: Axes,
    pub count: usize,
    pub key_bytes: usize,
    memory_bytes: usize,
    /// For every key, or for the sample once the keys are on disk: its columns, and where the rest
    /// of it lies. Records of one size are quick to deal out, and the row keys stay where they are.
    records: Vec<u8>,
    row_keys: Arc<Vec<u8>>,
    on_disk: Option<OnDisk>,
}

struct OnDisk {
    writer: RunWriter,
    /// One key in so many is sampled.
    stride: usize,
    extent: Extent,
}

/// Where the row key of `record` lies.
#[inline]
fn row_key_span(record: &[u8]) -> Range<usize> {
    let word = u64::load(record, record.len() - u64::BYTES);
    let start = (word >> LENGTH_BITS) as usize;
    start..start + (word % (1 << LENGTH_BITS)) as usize
}

impl Partition {
    /// An empty partition, which goes to disk past `memory_bytes`.
    pub fn new(axes: Axes, memory_bytes: usize) -> Self {
        let (records, row_keys) = Default::default();
        Self { axes, count: 0, key_bytes: 0, memory_bytes, records, row_keys, on_disk: None }
    }

    #[inline]
    fn record_bytes(&self) -> usize {
        self.axes.point_bytes() + u64::BYTES
    }

    #[inline]
    fn records(&self) -> ChunksExact<'_, u8> {
        self.records.chunks_exact(self.record_bytes())
    }

    /// What the keys take in memory, or would.
    #[inline]
    fn loaded_bytes(&self) -> usize {
        self.key_bytes + self.count * u64::BYTES
    }

    #[inline]
    pub fn push(&mut self, key: &[u8], directory: &Directory) -> StorageResult<()> {
        if self.on_disk.is_none() && self.loaded_bytes() + key.len() > self.memory_bytes {
            self.move_to_disk(directory)?;
        }
        self.add(key)
    }

    #[inline]
    fn add(&mut self, key: &[u8]) -> StorageResult<()> {
        if self.on_disk.is_some() {
            self.write_out(key)?;
        } else {
            let (columns, row_key) = key.split_at(self.axes.point_bytes());
            let row_keys = Arc::make_mut(&mut self.row_keys);
            self.records.extend_from_slice(columns);
            self.records.put((row_keys.len() as u64) << LENGTH_BITS | row_key.len() as u64);
            row_keys.extend_from_slice(row_key);
        }
        self.count += 1;
        self.key_bytes += key.len();
        Ok(())
    }

    #[cold]
    fn move_to_disk(&mut self, directory: &Directory) -> StorageResult<()> {
        let (writer, extent) =
            (RunWriter::new(directory, 0)?, Extent::from_elem(NO_EXTENT, self.axes.count()));
        let on_disk = Some(OnDisk { writer, stride: 1, extent });
        std::mem::replace(self, Self { on_disk, ..Self::new(self.axes, 0) })
            .drain(|key| self.add(key))
    }

    fn write_out(&mut self, key: &[u8]) -> StorageResult<()> {
        let record_bytes = self.record_bytes();
        let Some(disk) = &mut self.on_disk else { return Ok(()) };
        for (axis, extent) in disk.extent.iter_mut().enumerate() {
            let centre = self.axes.centre(key, axis);
            *extent = hull(*extent, (centre, centre));
        }
        if self.count == SAMPLE_KEYS * disk.stride {
            let thinned = self.records.chunks(record_bytes).step_by(2).flatten().copied().collect();
            (self.records, disk.stride) = (thinned, 2 * disk.stride);
        }
        if self.count & (disk.stride - 1) == 0 {
            self.records.extend_from_slice(&key[..self.axes.point_bytes()]);
            self.records.put(0_u64);
        }
        disk.writer.push(&[], key)
    }

    /// This partition, in memory if it fits `memory_bytes`.
    pub fn loaded(self, memory_bytes: usize) -> StorageResult<Self> {
        if self.on_disk.is_none() || self.loaded_bytes() > memory_bytes {
            return Ok(self);
        }
        let mut loaded = Self {
            records: Vec::with_capacity(self.count * self.record_bytes()),
            row_keys: Vec::with_capacity(self.key_bytes - self.count * self.axes.point_bytes())
                .into(),
            ..Self::new(self.axes, memory_bytes)
        };
        self.drain(|key| loaded.add(key)).map(|()| loaded)
    }

    /// The keys, each as its columns and the rest, if they are in memory.
    pub fn in_memory(&self) -> Option<impl Iterator<Item = (&[u8], &[u8])>> {
        let keys = self.records().map(|record| {
            (&record[..self.axes.point_bytes()], &self.row_keys[row_key_span(record)])
        });
        self.on_disk.is_none().then_some(keys)
    }

    /// Starts the row keys, which lie far apart, on their way into the processor's cache.
    pub fn prefetch_row_keys(&self) {
        self.in_memory().into_iter().flatten().for_each(|(_, row_key)| prefetch(row_key));
    }

    /// The centres on `axis` of every key, or of a fair sample.
    #[inline]
    pub fn centres(&self, axis: usize) -> impl Iterator<Item = f64> {
        let axes = self.axes;
        self.records().map(move |record| axes.centre(record, axis))
    }

    pub fn extent(&self) -> Extent {
        let on_axis = |axis| self.centres(axis).fold(NO_EXTENT, |all, at| hull(all, (at, at)));
        let of_records = || (0..self.axes.count()).map(on_axis).collect();
        self.on_disk.as_ref().map_or_else(of_records, |disk| disk.extent.clone())
    }

    /// The slabs that ascending `cuts` across `axis` make. Those of a partition on disk go there too,
    /// since all of them wait at once.
    pub fn divide(
        self,
        axis: usize,
        cuts: &[f64],
        directory: &Directory,
    ) -> StorageResult<Vec<Self>> {
        let axes = self.axes;
        let slab_of = |key: &[u8]| {
            let centre = axes.centre(key, axis);
            cuts.iter().filter(|at| **at <= centre).count()
        };
        let mut slabs: Vec<_> = (0..=cuts.len()).map(|_| Self::new(axes, 0)).collect();
        // With a constant size, a record is copied with no call.
        match self.record_bytes() {
            _ if self.on_disk.is_some() => {
                self.drain(|key| slabs[slab_of(key)].push(key, directory))?
            }
            24 => self.deal(24, &mut slabs, slab_of),
            40 => self.deal(40, &mut slabs, slab_of),
            record_bytes => self.deal(record_bytes, &mut slabs, slab_of),
        }
        Ok(slabs)
    }

    #[inline(always)]
    fn deal(&self, record_bytes: usize, slabs: &mut [Self], slab_of: impl Fn(&[u8]) -> usize) {
        let room_bytes = self.records.len() / slabs.len() * 9 / 8;
        for slab in &mut *slabs {
            slab.records.reserve(room_bytes);
            slab.row_keys = Arc::clone(&self.row_keys);
        }
        for record in self.records.chunks_exact(record_bytes) {
            let slab = &mut slabs[slab_of(record)];
            slab.records.extend_from_slice(record);
            slab.count += 1;
            slab.key_bytes += record_bytes - u64::BYTES + row_key_span(record).len();
        }
    }

    /// Shows `visit` every key.
    pub fn drain(self, mut visit: impl FnMut(&[u8]) -> StorageResult<()>) -> StorageResult<()> {
        let Some(disk) = self.on_disk else {
            let mut keys = self.in_memory().into_iter().flatten();
            return keys.try_for_each(|(columns, row_key)| visit(&[columns, row_key].concat()));
        };
        let mut reader = Merge::new(&[Arc::new(disk.writer.finish()?)])?;
        while let Some((_, key)) = reader.next()? {
            visit(key)?;
        }
        Ok(())
    }
}
