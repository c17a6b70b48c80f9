//! Undoing commits from the log, for recovery and for a commit that fails half-way.
//!
//! A commit writes each key once, and nobody writes over it until it has ended. So its changes can
//! be undone in any order, and again after a crash: only a record that bears its stamp is touched.

use std::collections::BTreeSet;
use std::ops::Range;

use buddydb_access::{Forest, Stamp, Tree, Unjournaled, Write};
use buddydb_wal::codec::{Decoded, Decoder, Malformed, ensure};
use buddydb_wal::{Lsn, Urgency};

use super::TxnRecord;
use crate::error::StorageResult;

/// Undoes the changes of `losers` in `stretch` of the log, and logs that each has aborted.
pub(crate) fn undo(
    forest: &Forest,
    losers: &BTreeSet<Stamp>,
    stretch: Range<Lsn>,
    horizon: Stamp,
) -> StorageResult<()> {
    if losers.is_empty() {
        return Ok(());
    }
    let mut reader = forest.pool().read_log(stretch)?;
    while reader.advance()?.is_some() {
        if let Some((stamp, TxnRecord::Undoable { tree, changes })) = TxnRecord::read(&reader)?
            && losers.contains(&stamp)
        {
            let writes = restorations(forest, tree, stamp, Decoder(changes));
            let writes = writes.map_err(|Malformed(problem)| reader.damaged(problem))?;
            // No snapshot ever saw what an undo replaces.
            forest.write(
                tree,
                &writes,
                &mut Unjournaled { horizon, urgency: Urgency::Essential },
            )?;
        }
    }
    for &stamp in losers {
        TxnRecord::Aborted.append(stamp, forest);
    }
    Ok(())
}

fn restorations<'a>(
    forest: &Forest,
    tree: Tree,
    stamp: Stamp,
    mut changes: Decoder<'a>,
) -> Decoded<Vec<Write<'a>>> {
    let mut writes = Vec::new();
    while !changes.is_empty() {
        let (key, record) = TxnRecord::take_change(&mut changes)?;
        let write = Write { key, record, only_over: Some(stamp) };
        ensure(forest.accepts(tree.kind, &write), "a change to undo does not suit its tree")?;
        writes.push(write);
    }
    Ok(writes)
}
