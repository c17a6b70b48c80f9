//! Reading the files that a crash left, on a fork of the disk, before any recovery.

use std::path::Path;
use std::sync::Arc;

use buddydb_access::Pool;
use buddydb_buffer_pool::{DataFile, PageId, footprint_of};
use buddydb_vfs::{Faults, OpenMode, SimDisk, Vfs};
use buddydb_wal::{Config, Directory, Log, LogEnd, Lsn, preamble};

use crate::Tally;
use crate::machine::PATH;

/// A database's files, opened below the engine.
pub struct CrashedFiles {
    disk: SimDisk,
    log: Log,
    /// Where recovery would start.
    pub start: Lsn,
    pub log_end: LogEnd,
}

/// A copy of the disk that is up, and on which no call fails.
pub fn sound_fork(disk: &SimDisk) -> SimDisk {
    let disk = disk.fork();
    disk.restart();
    disk.cancel_scheduled();
    disk.set_faults(Faults::new());
    disk.set_capacity(None);
    disk.set_descriptor_limit(None);
    disk
}

impl CrashedFiles {
    /// `None` if the files cannot be opened. Whether they should be is for the next open to show.
    pub fn of(disk: &SimDisk) -> Option<Self> {
        let disk = sound_fork(disk);
        let path = Path::new(PATH).join("control");
        let control = disk.open(&path, OpenMode::Read).ok()?;
        let (id, start) =
            preamble::read(&*control, &path, b"buddyctl", |id, mut rest| Ok((id, rest.get()?)))
                .ok()?;
        let directory = Directory { vfs: Arc::new(disk.clone()), path: PATH.into(), id };
        let smallest = Config::fixed(0, 0);
        let (log, log_end) = Log::open(directory, smallest, start).ok()?;
        Some(Self { disk, log, start, log_end })
    }

    /// Shows `visit` the LSN and the bytes of each record that recovery would replay.
    pub fn for_each_record(&self, mut visit: impl FnMut(Lsn, &[u8])) {
        let mut reader = self.log.read(self.start, self.log_end.end).expect("the log is open");
        while let Some(lsn) = reader.advance().expect("opening the log has read these records") {
            visit(lsn, reader.record());
        }
    }

    /// No other action frees one node and changes two, its parent and its container.
    fn has_consolidation(&self) -> bool {
        let mut found = false;
        self.for_each_record(|_, record| {
            found = found
                || footprint_of(record)
                    .is_ok_and(|pages| pages.freed.len() == 1 && pages.changed.len() == 2);
        });
        found
    }

    /// Whether a page that has been written at all fails its checksum.
    fn has_torn_page(self) -> Option<bool> {
        let path = Path::new(PATH).join("data");
        let (bytes, file) =
            (self.disk.contents(&path).ok()?, self.disk.open(&path, OpenMode::Read));
        let file = DataFile::open(file.ok()?, path, self.log.directory().id).ok()?;
        let pool = Pool::new(file, self.log, 0, self.start).ok()?;
        let mut pages = bytes.chunks_exact(pool.page_size().bytes()).zip(0..).skip(1);
        Some(pages.any(|(bytes, page)| {
            bytes.iter().any(|byte| *byte != 0)
                && pool
                    .read(PageId(page))
                    .is_err_and(|error| error.to_string().contains("checksum"))
        }))
    }
}

/// Counts a crash that has just happened, and what it left in the files.
pub fn count_crash(disk: &SimDisk, tally: &mut Tally) {
    tally.crashes += 1;
    tally.absorb(disk.calls());
    let Some(remains) = CrashedFiles::of(disk) else { return };
    tally.absorb(remains.log_end.end);
    tally.torn_log_tails += u64::from(remains.log_end.cut_bytes > 0);
    tally.consolidations_to_redo += u64::from(remains.has_consolidation());
    let data =
        disk.losses().and_then(|mut losses| losses.files.remove(&Path::new(PATH).join("data")));
    if data.is_some_and(|data| data.torn_writes > 0) {
        tally.torn_pages += u64::from(remains.has_torn_page() == Some(true));
    }
}
