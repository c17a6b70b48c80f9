//! `scan`: rows in key order.

use std::ffi::OsString;
use std::ops::Bound;

use buddydb::{KeyRange, Types};

use super::key::encoded;
use crate::args::Scan;
use crate::database::{Opener, any_table, types_of};
use crate::failure::Result;
use crate::output::{self, OutputRow, Printer, Progress};
use crate::typed::Layout;

pub fn scan(opener: &Opener, scan: &Scan) -> Result<()> {
    let now = opener.read(&scan.at.db)?.snapshot();
    let table = &*any_table(&now, &scan.at.table)?;
    let types = types_of(&now, &scan.at.table)?;
    let (range, layout) = (key_range(scan, &types)?, Layout::of(&types));
    if scan.count && scan.limit.is_none() {
        let count = Progress::during("counting", || now.count(&table, range))?;
        return output::print_line(count);
    }

    let (mut rows, limit) = (now.range(&table, range), scan.limit.unwrap_or(u64::MAX));
    if scan.count {
        let ones = (0..limit).map_while(|_| Some(rows.next_ref()?.map(|_| 1)));
        let count = Progress::during("counting", || ones.sum::<buddydb::Result<u64>>())?;
        return output::print_line(count);
    }
    Printer::with(|printer| {
        for _ in 0..limit {
            let next = if scan.reverse { rows.next_back_ref() } else { rows.next_ref() };
            let Some(row) = next.transpose()? else { break };
            printer.row(&OutputRow::of(&row).with_types(&layout))?;
        }
        Ok(())
    })
}

/// The keys that `--prefix`, `--from` and `--to` all allow.
fn key_range(scan: &Scan, types: &Types) -> Result<impl KeyRange + use<>> {
    let layout = Layout::of(types);
    let encode =
        |key: &OsString| encoded(key.as_encoded_bytes(), layout.key.as_ref(), &types.key, true);
    let bytes = |key: &Option<OsString>| key.as_ref().map(encode).transpose();
    let prefix = bytes(&scan.prefix)?.unwrap_or_default();
    let to = [bytes(&scan.to)?, first_key_past(&prefix)].into_iter().flatten().min();
    let from = bytes(&scan.from)?.unwrap_or_default().max(prefix);
    Ok((Bound::Included(from), to.map_or(Bound::Unbounded, Bound::Excluded)))
}

fn first_key_past(prefix: &[u8]) -> Option<Vec<u8>> {
    let last = prefix.iter().rposition(|byte| *byte < u8::MAX)?;
    Some([&prefix[..last], &[prefix[last] + 1]].concat())
}
