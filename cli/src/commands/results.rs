//! Where the results of `query` and `join` go: to the printer or, with `--count`, to a counter.

use crate::failure::Result;
use crate::output::{self, Printer, Progress};

pub enum Results<'p> {
    Counted(&'p mut u64),
    Printed(&'p mut Printer),
}

impl Results<'_> {
    pub fn gather(only_count: bool, search: impl FnOnce(Results<'_>) -> Result<()>) -> Result<()> {
        if !only_count {
            return Printer::with(|printer| search(Results::Printed(printer)));
        }
        let mut count = 0;
        Progress::during("counting", || search(Results::Counted(&mut count)))?;
        output::print_line(count)
    }

    /// `print` is not run for a count, so that is where a value should be read.
    pub fn add(&mut self, print: impl FnOnce(&mut Printer) -> Result<()>) -> Result<()> {
        match self {
            Self::Counted(count) => **count += 1,
            Self::Printed(printer) => print(printer)?,
        }
        Ok(())
    }
}
