//! The shortcuts through a transaction's own writes: building the index of their places, and keeping
//! all of them true as it writes on.
//!
//! A shortcut only saves work. One that cannot be made or kept is done without.

use buddydb_access::{Forest, Tree, TreeId, TreeKind};
use buddydb_buffer_pool::PageState;

use super::ReadView;
use crate::Space;
use crate::catalog::TableState;
use crate::error::StorageResult;
use crate::key_range::Span;
use crate::spill::{Look, ScratchForest};
use crate::txn::{Shortcuts, TxnState, Undone};

/// Up to this many writes to a table, a query looks at each of them.
const FEW_WRITES: usize = 64;

impl<'v> ReadView<'v> {
    /// An index of the transaction's own rows in a table with places, unless they are few.
    pub(super) fn own_index(
        self,
        txn: &mut TxnState,
        table: &TableState,
    ) -> Option<(&'v Forest, Tree)> {
        let known = txn.shortcuts.get(&table.id).and_then(|shortcuts| shortcuts.places);
        let is_worth_one = txn.writes_to(table.id) > FEW_WRITES.min(self.store().spill_bytes / 64);
        let tree =
            known.or_else(|| is_worth_one.then(|| self.index_own_rows(txn, table).ok()?)?)?;
        txn.shortcuts.entry(table.id).or_default().places = Some(tree);
        Some((&self.state.scratch.get()?.0, tree))
    }

    fn index_own_rows(self, txn: &mut TxnState, table: &TableState) -> StorageResult<Option<Tree>> {
        let Some(axes) = table.space.and_then(Space::index_axes) else { return Ok(None) };
        let scratch = match self.state.scratch.get() {
            Some(scratch) => scratch,
            None => {
                let scratch =
                    ScratchForest::new(self.store().pool(), self.store().spill_bytes / 2)?;
                self.state.scratch.get_or_init(|| Box::new(scratch))
            }
        };
        // An index that was given up keeps its id.
        let id = TreeId(scratch.0.pool().log().end().0);
        let tree = scratch.0.create_tree(id, TreeKind::Buddy(axes), PageState::Used)?;
        let mut rest = Span::default();
        while let Some(write) = txn.writes.nearest(table.id, Some(Look::From(&rest.from)))? {
            let place = write.row.as_deref().and_then(|row| table.place_of(row));
            set_place(scratch, tree, table, &write.key, place, true)?;
            rest.start_after(&write.key);
        }
        Ok(Some(tree))
    }

    /// Adds a write to the transaction, which has shortcuts. `row` starts with its place, if any.
    #[cold]
    pub fn write_with_shortcuts(
        self,
        table: &TableState,
        rows: Option<Tree>,
        key: &[u8],
        row: Option<[&[u8]; 2]>,
    ) -> StorageResult<()> {
        let write = |txn: &mut TxnState| {
            // Taken out meanwhile, so that a failure leaves none that is out of date.
            let kept = txn.shortcuts.get_mut(&table.id).map(|shortcuts| {
                row.inspect(|_| shortcuts.empty.remove(&Span::only(key)));
                shortcuts.head = None;
                (shortcuts.places.take(), shortcuts.rows.take())
            });
            let kept = kept.filter(|kept| *kept != (None, None));
            let kept = kept.and_then(|kept| self.carry_on(txn, table, rows, key, row, kept).ok());
            let (budget_bytes, directory) =
                (self.store().spill_bytes, self.store().log().directory());
            txn.writes.push(table.id, key, row, budget_bytes, directory)?;
            if let Some((kept, Shortcuts { places, rows, .. })) =
                kept.zip(txn.shortcuts.get_mut(&table.id))
            {
                (*places, *rows) = kept;
            }
            Ok(())
        };
        self.with_txn(write).unwrap_or(Ok(()))
    }

    /// Takes the transaction back to its last savepoint.
    pub fn roll_back_savepoint(self) {
        self.with_txn(|txn| {
            if !txn.roll_back().iter().all(|undone| self.restore_place(txn, undone).is_ok()) {
                txn.shortcuts.values_mut().for_each(|known| known.places = None);
            }
        });
    }

    /// Has the index show the place that a key has now, and not that of the row that was `undone`.
    fn restore_place(self, txn: &mut TxnState, undone: &Undone) -> StorageResult<()> {
        let (table, key, undone) = (undone.table, &undone.key[..], undone.row.as_deref());
        let Some((tree, scratch)) = txn.shortcuts[&table].places.zip(self.state.scratch.get())
        else {
            return Ok(());
        };
        let mut row = Vec::new();
        let row = (txn.writes.get(table, key, &mut row)? == Some(true)).then_some(&row[..]);
        let table = txn.table(table);
        set_place(scratch, tree, table, key, undone.and_then(|row| table.place_of(row)), false)?;
        set_place(scratch, tree, table, key, row.and_then(|row| table.place_of(row)), true)
    }

    /// The index and the count, as they are to be after the write.
    fn carry_on(
        self,
        txn: &mut TxnState,
        table: &TableState,
        rows: Option<Tree>,
        key: &[u8],
        row: Option<[&[u8]; 2]>,
        (places, count): (Option<Tree>, Option<u64>),
    ) -> StorageResult<(Option<Tree>, Option<u64>)> {
        let mut old = Vec::new();
        let own = txn.writes.get(table.id, key, &mut old)?;
        if let Some((tree, scratch)) = places.zip(self.state.scratch.get()) {
            let old_place = own.filter(|is_put| *is_put).and_then(|_| table.place_of(&old));
            set_place(scratch, tree, table, key, old_place, false)?;
            set_place(
                scratch,
                tree,
                table,
                key,
                row.and_then(|[place, _]| table.place_of(place)),
                true,
            )?;
        }
        let Some(count) = count else { return Ok((places, None)) };
        let was_there = own.map_or_else(|| self.is_stored(txn, rows, key), Ok)?;
        Ok((places, Some((count + u64::from(row.is_some())).saturating_sub(was_there.into()))))
    }
}

fn set_place(
    scratch: &ScratchForest,
    tree: Tree,
    table: &TableState,
    key: &[u8],
    place: Option<&[u8]>,
    is_present: bool,
) -> StorageResult<()> {
    let Some((space, place)) = table.space.zip(place) else { return Ok(()) };
    let mut index_key = Vec::new();
    space.index_key(place, key, &mut index_key);
    scratch.set(tree, &index_key, is_present)
}
