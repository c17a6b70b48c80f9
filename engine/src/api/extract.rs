//! Removing rows while they are read.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::catalog::TableState;
use crate::key_range::Span;
use crate::{Result, Row, Rows, Transaction};

/// The rows that are read ahead double each time, up to either of these.
const MOST_ROWS: usize = 256;
const MOST_BYTES: usize = 256 << 10;

/// Removes and yields each row of `span` that `take` makes something of. It ends after an error.
pub(super) fn extract<'t, T, F: FnMut(Row) -> Result<Option<T>>>(
    tx: &'t mut Transaction,
    table: &'t Arc<TableState>,
    span: Span,
    mut take: F,
) -> impl Iterator<Item = Result<T>> + use<'t, T, F> {
    let mut ahead = Some(ReadAhead { rest: span, rows: VecDeque::new(), batch: 1 });
    let mut next = move |ahead: &mut ReadAhead| {
        while let Some(row) = ahead.next(tx, table)? {
            let key = row.key.clone();
            if let Some(item) = take(row)? {
                return tx.view.0.write(table, &key, None).map(|()| Some(item));
            }
        }
        Ok(None)
    };
    std::iter::from_fn(move || {
        let item = next(ahead.as_mut()?).transpose();
        ahead.take_if(|_| !matches!(item, Some(Ok(_))));
        item
    })
}

/// A scan that borrows nothing between its batches.
struct ReadAhead {
    rest: Span,
    rows: VecDeque<Row>,
    batch: usize,
}

impl ReadAhead {
    fn next(&mut self, tx: &Transaction, table: &Arc<TableState>) -> Result<Option<Row>> {
        if self.rows.is_empty() {
            let (mut scan, mut bytes) = (Rows::new(tx.reader(), table, self.rest.clone()), 0);
            while self.rows.len() < self.batch
                && bytes < MOST_BYTES
                && let Some(row) = scan.next().transpose()?
            {
                bytes += row.value.len();
                self.rows.push_back(row);
            }
            self.rows.back().inspect(|last| self.rest.start_after(&last.key));
            self.batch = MOST_ROWS.min(2 * self.batch);
        }
        Ok(self.rows.pop_front())
    }
}
