//! [`Savepoint`]: a part of a transaction that can be taken back.

use std::ops::{Deref, DerefMut};

use crate::Transaction;

/// A part of a [`Transaction`], to which it dereferences. Dropping it takes back what was done through it: writes, and
/// tables that were created, renamed or dropped. [`Savepoint::release`] keeps that. Savepoints nest.
///
/// What was read through it still counts towards a conflict, since the program may have acted on it.
///
/// ```
/// let db = buddydb::Options::new().in_memory()?;
/// let table = db.create_table("letters")?;
/// db.write(|tx| {
///     let mut attempt = tx.savepoint();
///     attempt.put(&table, "a", "kept")?;
///     attempt.release();
///
///     let mut attempt = tx.savepoint();
///     attempt.drop_table("letters")?;
///     attempt.roll_back();
///     Ok(())
/// })?;
/// assert_eq!(table.len()?, 1);
/// # Ok::<(), buddydb::Error>(())
/// ```
#[derive(Debug)]
#[must_use = "dropping a savepoint rolls it back"]
pub struct Savepoint<'t> {
    tx: &'t mut Transaction,
    /// How many savepoints lie outside it.
    depth: usize,
}

impl<'t> Savepoint<'t> {
    pub(super) fn new(tx: &'t mut Transaction) -> Self {
        Self { depth: tx.view.0.txn().add_savepoint(), tx }
    }

    /// Keeps what was done, as part of the transaction or of the savepoint around this one.
    pub fn release(self) {
        self.tx.view.0.txn().release_to(self.depth);
    }

    /// Takes back what was done, as dropping it does.
    pub fn roll_back(self) {}
}

impl Drop for Savepoint<'_> {
    fn drop(&mut self) {
        self.tx.view.0.roll_back_to(self.depth);
    }
}

impl Deref for Savepoint<'_> {
    type Target = Transaction;

    fn deref(&self) -> &Transaction {
        self.tx
    }
}

impl DerefMut for Savepoint<'_> {
    fn deref_mut(&mut self) -> &mut Transaction {
        self.tx
    }
}
