//! Opening and closing a database on behalf of a command.

use std::path::Path;
use std::time::Duration;

use buddydb::{AnyTable, Database, Error, Options, TableKind, Types, View};

use crate::failure::Result;
use crate::output::{self, Progress};
use crate::plural::counted;

/// Opens databases with the settings that every command takes.
pub struct Opener(Options);

impl Opener {
    pub fn new(cache_bytes: Option<usize>, wait: Option<Duration>, keep_log: bool) -> Self {
        let options = Options::new().keep_log(keep_log).lock_timeout(wait.unwrap_or_default());
        Self(cache_bytes.into_iter().fold(options, Options::cache_bytes))
    }

    /// For what the library does to a database that is not open.
    pub fn options(&self) -> &Options {
        &self.0
    }

    /// Opens a database beside its writer and any other readers. None of its files is changed.
    pub fn read(&self, path: &Path) -> Result<Database> {
        open(|| self.0.clone().read_only(true).open(path))
    }

    /// Runs `work` on a database that exists, and closes it.
    pub fn write<T>(&self, path: &Path, work: impl FnOnce(&Database) -> Result<T>) -> Result<T> {
        run_and_close(open(|| self.0.open(path))?, work)
    }

    /// Runs `work` on a database that is created if need be, and closes it.
    pub fn create<T>(&self, path: &Path, work: impl FnOnce(&Database) -> Result<T>) -> Result<T> {
        run_and_close(open(|| self.0.create(path))?, work)
    }
}

/// If `path` does not exist, tries `work` in memory, so that what is bound to be refused is
/// refused before a database has been created for it.
pub fn dry_run(path: &Path, work: impl FnOnce(&Database) -> Result<()>) -> Result<()> {
    if path.exists() { Ok(()) } else { work(&Options::new().cache_bytes(1 << 20).in_memory()?) }
}

fn open(open: impl FnOnce() -> buddydb::Result<Database>) -> Result<Database> {
    let db = Progress::during("opening", open)?;
    if let Some(recovery) = db.recovery().filter(|recovery| recovery.cut_bytes > 0) {
        output::note(format_args!(
            "the database was not closed cleanly, and an incomplete tail of {} was cut from its \
             log; a crash leaves such a tail, but so does damage to the last commits",
            counted(recovery.cut_bytes, "byte"),
        ));
    }
    Ok(db)
}

fn run_and_close<T>(db: Database, work: impl FnOnce(&Database) -> Result<T>) -> Result<T> {
    match (work(&db), Progress::during("closing", || db.close())) {
        (outcome, Ok(())) => outcome,
        (Ok(_), Err(error)) => {
            output::note("the change is committed, but the database could not be closed");
            Err(error.into())
        }
        (Err(failure), Err(error)) => {
            output::note(format_args!("the database could not be closed: {error}"));
            Err(failure)
        }
    }
}

/// The kind of the table `name`, if there is one.
pub fn kind_of(view: &View, name: &str) -> buddydb::Result<Option<TableKind>> {
    match view.open_table(name) {
        Ok(_) => Ok(Some(TableKind::Ordered)),
        Err(Error::WrongKind { kind, .. }) => Ok(Some(kind)),
        Err(Error::NoSuchTable { .. }) => Ok(None),
        Err(error) => Err(error),
    }
}

/// The types of the table `name`.
pub fn types_of(view: &View, name: &str) -> buddydb::Result<Types> {
    Ok(match kind_of(view, name)? {
        Some(TableKind::Spatial(_)) => view.open_spatial_table(name)?.types().clone(),
        Some(TableKind::Moving(_)) => view.open_moving_table(name)?.types().clone(),
        _ => view.open_table(name)?.types().clone(),
    })
}

/// Opens a table whatever its kind.
pub fn any_table(view: &View, name: &str) -> buddydb::Result<Box<dyn AnyTable>> {
    Ok(match kind_of(view, name)? {
        Some(TableKind::Spatial(_)) => Box::new(view.open_spatial_table(name)?),
        Some(TableKind::Moving(_)) => Box::new(view.open_moving_table(name)?),
        _ => Box::new(view.open_table(name)?),
    })
}
