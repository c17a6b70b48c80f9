//! One engine's turn: opening, warming up, closing, and checking what it left in its files.

use std::path::Path;

use anyhow::{Context, Result};

use super::{Digest, Record, Store, ensure_same};
use crate::files;

/// Fewer rows than any engine keeps in a page, so that warming up looks into every page.
const WARM_UP_STRIDE: usize = 10;

/// Opens the engine on this thread, which is never pinned, and leaves the machine idle afterwards.
pub fn with_store<const K: usize, const V: usize, S: Store<K, V> + ?Sized, T>(
    dir: &Path,
    open: impl FnOnce(&Path) -> Result<Box<S>>,
    work: impl FnOnce(&mut S) -> Result<T>,
) -> Result<T> {
    let mut store = open(dir).context("opening")?;
    let output = work(&mut store)?;
    store.close().context("closing")?;
    files::settle(dir)?;
    Ok(output)
}

/// Scans, and then looks keys up as well, since a scan-resistant cache keeps little of a scan.
/// `rows` is the whole table, in key order.
pub fn warm_up<const K: usize, const V: usize>(
    store: &dyn Store<K, V>,
    rows: &[Record<K, V>],
) -> Result<()> {
    let (mut got, mut expected) = (Digest::default(), Digest::of(rows));
    let mut keys = Vec::new();
    for row in rows.iter().step_by(WARM_UP_STRIDE) {
        keys.push(row.key);
        expected.value(Some(&row.value));
    }
    store
        .scan(&mut got)
        .and_then(|()| store.get_many(&keys, &mut got))
        .and_then(|()| ensure_same(got, expected))
        .context("warming up")
}

/// Reopens a closed database, and fails unless a scan of it gives `expected`.
pub fn check_files<const K: usize, const V: usize, S: Store<K, V> + ?Sized>(
    dir: &Path,
    open: impl FnOnce(&Path) -> Result<Box<S>>,
    expected: Digest<K, V>,
) -> Result<()> {
    let mut got = Digest::default();
    with_store(dir, open, |store| store.scan(&mut got))
        .and_then(|()| ensure_same(got, expected))
        .context("scanning after a reopen")
}
