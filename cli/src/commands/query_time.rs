//! Choosing the time at which `query` and `nearest` place moving objects: `--at`, or else that of
//! the latest report.

use buddydb::{MovingTable, TableKind, View};

use crate::database::kind_of;
use crate::failure::Result;
use crate::output::{self, Progress};

/// The table and the time, if a time is given or the table is one of moving objects.
pub fn query_time(now: &View, name: &str, time: Option<f64>) -> Result<Option<(MovingTable, f64)>> {
    if time.is_none() && !matches!(kind_of(now, name)?, Some(TableKind::Moving(_))) {
        return Ok(None);
    }
    let table = now.open_moving_table(name)?;
    if let Some(time) = time {
        return Ok(Some((table, time)));
    }
    let latest = Progress::during("finding the latest report", || latest_report(now, &table))?;
    if let Some(time) = latest {
        output::note(format_args!(
            "positions are those at the latest report, {}; --at gives another time",
            output::time(time)
        ));
    }
    Ok(Some((table, latest.unwrap_or_default())))
}

fn latest_report(now: &View, table: &MovingTable) -> Result<Option<f64>> {
    let (mut rows, mut latest) = (now.range(table, ..), None);
    while let Some(row) = rows.next_ref().transpose()? {
        let time = row.report().map(|report| report.time());
        latest = if time > latest { time } else { latest };
    }
    Ok(latest)
}
