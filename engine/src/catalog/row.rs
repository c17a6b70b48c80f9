//! How a row is stored: as its value, after its place if the table is spatial.
//!
//! ```text
//! place: columns u8 | f64 for each      (no columns if it has none)
//! ```

use buddydb_wal::codec::{Decoded, ensure};

use super::TableState;
use crate::{Error, Result, RowRef};

const MAX_VALUE_BYTES: usize = 1 << 30;

/// How a row of a spatial table begins if it has no place.
pub(crate) const NO_PLACE: &[u8] = &[0];

impl TableState {
    #[inline]
    pub fn check_sizes(&self, key: &[u8], value: &[u8]) -> Result<()> {
        match (key.len(), value.len()) {
            (bytes, _) if bytes > self.max_key_bytes => {
                Err(Error::KeyTooLong { bytes, limit: self.max_key_bytes })
            }
            (_, bytes) if bytes > MAX_VALUE_BYTES => {
                Err(Error::ValueTooLong { bytes, limit: MAX_VALUE_BYTES })
            }
            _ => Ok(()),
        }
    }

    /// Checks the front of a row from disk. The other functions here take only rows that pass.
    #[inline]
    pub fn check_row(&self, stored: &[u8]) -> Decoded<()> {
        let Some(space) = self.space.filter(|_| !stored.starts_with(NO_PLACE)) else {
            return Ok(());
        };
        let place = stored
            .get(1..=size_of::<f64>() * space.columns())
            .filter(|_| usize::from(stored[0]) == space.columns());
        let is_finite =
            |place: &[u8]| place.as_chunks().0.iter().all(|at| f64::from_le_bytes(*at).is_finite());
        ensure(place.is_some_and(is_finite), "a row's place is malformed")
    }

    /// Checks a key from disk, and the front of its row.
    pub fn check_record(&self, key: &[u8], stored: &[u8]) -> Decoded<()> {
        ensure(key.len() <= self.max_key_bytes, "a key is too long").and(self.check_row(stored))
    }

    /// How much of a row comes before its value.
    #[inline]
    pub fn place_bytes(&self, stored: &[u8]) -> usize {
        self.space.map_or(0, |_| 1 + size_of::<f64>() * usize::from(stored[0]))
    }

    /// The columns of a row, if it has a place.
    #[inline]
    pub fn place_of<'a>(&self, stored: &'a [u8]) -> Option<&'a [u8]> {
        stored.get(1..self.place_bytes(stored)).filter(|columns| !columns.is_empty())
    }

    #[inline]
    pub fn row<'a>(&'a self, key: &'a [u8], stored: &'a [u8]) -> RowRef<'a> {
        RowRef::new(key, stored, self.place_bytes(stored), self.space.as_ref())
    }

    /// Turns a row into its value.
    #[inline]
    pub fn strip_place(&self, stored: &mut Vec<u8>) {
        if self.space.is_some() {
            stored.drain(..self.place_bytes(stored));
        }
    }
}
