//! A log whose records pass their checksums may still leave a page invalid.

use std::ops::Range;
use std::sync::Arc;

use buddydb_buffer_pool::{Change, DataFile, Extent, Format, LogIndex, PageSize, PageState, Pool};
use buddydb_vfs::{MemoryVfs, OpenMode, Vfs};
use buddydb_wal::codec::{Decoded, ensure};
use buddydb_wal::{Config, DatabaseId, Directory, Log, Lsn};

/// Pages that begin with 0, and the one change, which breaks that.
struct Blank;

impl Format for Blank {
    type Parsed = ();

    fn validate(body: &[u8]) -> Decoded<()> {
        ensure(body[0] == 0, "it is not blank")
    }

    fn redo(body: &mut [u8], _change: &[u8]) -> Decoded<()> {
        Self.apply(body)
    }

    fn gap(_body: &[u8]) -> Range<usize> {
        0..0
    }

    fn parse(_body: &[u8]) -> Option<((), usize)> {
        None
    }

    fn dependents(_body: &[u8]) -> Vec<Extent> {
        Vec::new()
    }
}

impl Change for Blank {
    fn encode(&self, _out: &mut Vec<u8>) {}

    fn apply(&self, body: &mut [u8]) -> Decoded<()> {
        body[0] = 1;
        Ok(())
    }

    fn reshapes(&self) -> bool {
        false
    }
}

#[test]
fn a_page_that_redo_leaves_invalid_is_damage_and_is_not_written_back() {
    let (vfs, id, size) = (MemoryVfs::new(), DatabaseId(1), PageSize::new(512).unwrap());
    let data = |mode| vfs.open("data".as_ref(), mode).unwrap();
    let file = DataFile::create(data(OpenMode::Create), "data".into(), id, size).unwrap();
    let directory = Directory { vfs: Arc::new(vfs.clone()), path: ".".into(), id };
    let config = Config::fixed(1 << 16, 1 << 20);
    let log = Log::create(directory.clone(), config);
    let pool = Pool::<Blank>::new(file, log.unwrap(), 1 << 20, Lsn(0)).unwrap();
    pool.format_new_file().unwrap();
    let page = {
        let permit = pool.permit();
        let fresh = permit.reserve().unwrap();
        let mut action = pool.begin();
        action.create(&fresh, &vec![0; size.body_bytes()], PageState::Used);
        action.commit();
        fresh.page()
    };
    let (mut action, held) = pool.begin_on(page).unwrap();
    action.apply(held, &Blank);
    let end = action.commit();

    pool.log().sync(end).unwrap();

    let mut index = LogIndex::default();
    let visit = &mut |record, payload: &[u8]| index.add(&record, payload);
    let (log, _) = Log::open_and_visit(directory, config, Lsn(0), visit).unwrap();
    let file = DataFile::open(data(OpenMode::Write), "data".into(), id).unwrap();
    let pool = Pool::<Blank>::new(file, log, 1 << 20, Lsn(0)).unwrap();
    pool.recover(index, end.0).unwrap();
    for error in [pool.read(page).map(drop).unwrap_err(), pool.flush(end).unwrap_err()] {
        assert!(error.to_string().contains("it is not blank"), "{error}");
    }
    assert_eq!(pool.stats().pages_written, 0);
}
