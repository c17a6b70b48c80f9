//! Storing an object's new position and velocity, unless it has a later report.

use crate::{MovingTable, Report, Result, Transaction};

/// What became of a report.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reported {
    /// It is the object's first.
    Added,
    /// It took the place of one that was no later.
    Updated,
    /// It was ignored, with its value, because the object has a later one.
    Outdated,
}

impl Transaction {
    /// Sets the report and the value of `key`, unless it has a later report.
    ///
    /// That is a read of the object, so two transactions that report it at once conflict.
    ///
    /// # Errors
    ///
    /// As [`Transaction::put`], or [`Error::Geometry`](crate::Error::Geometry) if the report does
    /// not suit the table.
    pub fn report(
        &mut self,
        table: &MovingTable,
        key: impl AsRef<[u8]>,
        report: &Report,
        value: impl AsRef<[u8]>,
    ) -> Result<Reported> {
        let (key, value) = (key.as_ref(), value.as_ref());
        table.motion.check_report(report)?;
        table.handle.state.check_sizes(key, value)?;
        let outcome = match self.last_report(table, key)? {
            None => Reported::Added,
            Some(last) if last.time() <= report.time() => Reported::Updated,
            Some(_) => return Ok(Reported::Outdated),
        };
        let place = report.encode(table.motion.reference_for(report.time()));
        self.write(&table.handle, key, Some([&place, value])).map(|()| outcome)
    }
}
