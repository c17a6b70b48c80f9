//! What a read-only open beside the writer costs both of them. Only buddydb takes part.
//!
//! The reader is in this process. It shares nothing with the writer but the files, as one in
//! another process would.

use std::path::Path;

use anyhow::{Context, Result};
use buddydb::Options;

use super::cold::{GET, NO_LIMIT, THREADS, Table, UPDATE};
use super::{FOLLOWED_UPDATE, READER_GET, Suite, WRITER_GET};
use crate::kv::buddydb::Buddydb;
use crate::kv::measure::{Player, measure, replay};
use crate::kv::turn::{warm_up, with_store};
use crate::kv::workload::Workload;
use crate::kv::{Digest, Durability, Store, ensure_same};
use crate::results::SUBJECT;
use crate::timed;

const FOLLOWED: Workload = Workload { name: FOLLOWED_UPDATE, ..UPDATE };

/// Enough for the whole table.
const WARM_CACHE_BYTES: usize = 1 << 30;

/// `cold-update` beside an idle reader, which must still see the old rows afterwards.
pub fn update(suite: &mut Suite, table: &mut Table) -> Result<()> {
    let (args, Table { dir, model, .. }) = (suite.args, table);
    let options = Options::new().cache_bytes(args.cache_bytes).reader_log_bytes(u64::MAX);
    with_writer_and_reader(dir, &options, |store, reader| {
        store.prepare_writes(Durability::Written, THREADS)?;
        let players = Player::all(store, FOLLOWED, args.records, (args.records / THREADS).into());
        let (sample, players) = timed::repeat_at_once(players, args.duration_or(NO_LIMIT))?;

        let mut seen = Digest::default();
        reader.scan(&mut seen)?;
        ensure_same(seen, Digest::of(model.rows())).context("scanning in the reader")?;
        replay(FOLLOWED, &Player::progress(&players), model)?;
        suite.record(FOLLOWED_UPDATE, SUBJECT, sample);
        Ok(())
    })
}

/// Gets from a cache that holds the table: in the writer, and then in a reader beside it.
pub fn get(suite: &mut Suite, table: &mut Table) -> Result<()> {
    let Table { dir, model, .. } = table;
    let gets = Workload { duration: suite.args.duration_or(GET.duration), ..GET };
    let options = Options::new().cache_bytes(WARM_CACHE_BYTES);
    with_writer_and_reader(dir, &options, |writer, reader| {
        for (workload, store) in [(WRITER_GET, writer), (READER_GET, reader)] {
            warm_up(store, model.rows())?;
            suite.record(workload, SUBJECT, measure(store, gets, model).context(workload)?);
        }
        Ok(())
    })
}

fn with_writer_and_reader(
    dir: &Path,
    options: &Options,
    work: impl for<'s> FnOnce(
        &'s mut (dyn Store + 'static),
        &'s mut (dyn Store + 'static),
    ) -> Result<()>,
) -> Result<()> {
    let open = |options: Options| -> Result<Box<dyn Store>> {
        Ok(Box::new(Buddydb::new(options.open(dir)?)?))
    };
    with_store(
        dir,
        |_| open(options.clone()),
        |writer| work(writer, &mut *open(options.clone().read_only(true))?),
    )
}
