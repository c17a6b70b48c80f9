//! Keys, values and what is done to them.

use anyhow::{Context, Result};
use fastrand::Rng;

pub const KEY_BYTES: usize = 16;
pub const VALUE_BYTES: usize = 100;

pub type Key = [u8; KEY_BYTES];
pub type Value = [u8; VALUE_BYTES];

#[derive(Clone, Copy)]
pub struct Record<const K: usize = KEY_BYTES, const V: usize = VALUE_BYTES> {
    pub key: [u8; K],
    pub value: [u8; V],
}

impl<const V: usize> Record<KEY_BYTES, V> {
    /// The record with this number, and a fresh random value.
    pub fn random(number: u32, rng: &mut Rng) -> Self {
        let mut value = [0; V];
        rng.fill(&mut value);
        Self { key: key(number), value }
    }
}

/// A record's random key. It is computed, since a look-up would add a cache miss to every operation.
pub fn key(number: u32) -> Key {
    Rng::with_seed(number.into()).u128(..).to_le_bytes()
}

/// Moves an amount between the balances, the first eight bytes, of two different records.
pub struct Transfer<const K: usize = KEY_BYTES, const V: usize = VALUE_BYTES> {
    pub from: [u8; K],
    pub to: [u8; K],
    pub amount: u64,
}

impl<const K: usize, const V: usize> Transfer<K, V> {
    /// The two new values. Transfers commute, so the outcome does not depend on how threads
    /// interleave, unless an engine loses an update.
    pub fn apply(&self, from: Option<&[u8]>, to: Option<&[u8]>) -> Result<([u8; V], [u8; V])> {
        Ok((credit(from, self.amount.wrapping_neg())?, credit(to, self.amount)?))
    }
}

fn credit<const V: usize>(old: Option<&[u8]>, amount: u64) -> Result<[u8; V]> {
    let mut value = <[u8; V]>::try_from(old.context("a record is missing")?)?;
    let balance = &mut value.as_chunks_mut().0[0];
    *balance = u64::from_le_bytes(*balance).wrapping_add(amount).to_le_bytes();
    Ok(value)
}
