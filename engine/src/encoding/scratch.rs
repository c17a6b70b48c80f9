//! Buffers that each thread keeps, so that encoding a key and reading a value allocate nothing.

use std::cell::Cell;

/// A larger one is given back.
const MOST_BYTES: usize = 64 << 10;

type Buffers = Box<(Vec<u8>, Vec<u8>)>;

thread_local! {
    static BUFFERS: Cell<Option<Buffers>> = const { Cell::new(None) };
}

/// Lends two empty buffers: for a key, and for a value. `work` may call this again.
#[inline]
pub(crate) fn with_buffers<R>(work: impl FnOnce(&mut Vec<u8>, &mut Vec<u8>) -> R) -> R {
    let mut buffers = BUFFERS.try_with(Cell::take).ok().flatten().unwrap_or_default();
    let (key, value) = &mut *buffers;
    key.clear();
    value.clear();
    let outcome = work(key, value);
    if key.capacity() + value.capacity() <= MOST_BYTES {
        // It fails only while the thread ends.
        let _ = BUFFERS.try_with(|kept| kept.set(Some(buffers)));
    }
    outcome
}
