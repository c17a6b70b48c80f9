//! [`Database`]: an open database, and what can be done to a closed one.

use std::fmt;
use std::path::Path;

use crate::lifecycle::Opened;
use crate::open_view::OpenView;
use crate::{
    AnyTable, BulkLoad, CheckReport, Compaction, Error, LogRecords, Motion, MovingTable,
    NodeOutline, Options, Readers, Recovery, Result, Salvage, Snapshot, Space, SpatialTable, Stats,
    Table, TableInfo, TableKind, TableStats, Transaction, View, upkeep,
};

/// An open database. Clones share it, and any number of threads may read and write at once.
///
/// It is closed by [`Database::close`], or else when its last clone, table, snapshot and
/// transaction have been dropped. It belongs to the process that opened it: after a `fork`, the
/// child's copy fails with [`Error::Forked`].
///
/// # Errors
///
/// Each method names its own errors. Those that any read or write can meet are listed at [`Error`].
#[derive(Clone)]
pub struct Database(pub(crate) Opened);

impl Database {
    /// Opens the database in the directory `path`, or creates one if the directory is missing or
    /// empty. See [`Options`] for other settings.
    ///
    /// # Errors
    ///
    /// As [`Options::create`].
    pub fn create(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().create(path)
    }

    /// Opens the database in the directory `path`. It never creates one.
    ///
    /// # Errors
    ///
    /// As [`Options::open`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(path)
    }

    /// Opens the ordered table `name`, creating it if there is none.
    ///
    /// # Errors
    ///
    /// [`Error::WrongKind`] if the table is there and is not an ordered one, or
    /// [`Error::InvalidName`].
    pub fn create_table(&self, name: &str) -> Result<Table> {
        self.transact(|tx| tx.create_table(name))
    }

    /// Opens the ordered table `name`.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchTable`] or [`Error::WrongKind`].
    pub fn open_table(&self, name: &str) -> Result<Table> {
        self.snapshot().open_table(name)
    }

    /// Opens the spatial table `name`, which must be over `space`, creating it if there is none.
    ///
    /// # Errors
    ///
    /// [`Error::WrongKind`] if the table is there as another kind or over another space,
    /// [`Error::Geometry`] if no table can have so many axes, or [`Error::InvalidName`].
    pub fn create_spatial_table(&self, name: &str, space: Space) -> Result<SpatialTable> {
        self.transact(|tx| tx.create_spatial_table(name, space))
    }

    /// Opens the spatial table `name`.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchTable`] or [`Error::WrongKind`].
    pub fn open_spatial_table(&self, name: &str) -> Result<SpatialTable> {
        self.snapshot().open_spatial_table(name)
    }

    /// Opens the table of moving objects `name`, which must have this `motion`, creating it if
    /// there is none. A [`Space`] stands for a [`Motion`] with the default update interval.
    ///
    /// # Errors
    ///
    /// [`Error::WrongKind`] if the table is there as another kind or with another motion,
    /// [`Error::Geometry`] if objects cannot move in that space, [`Error::InvalidOption`] for the
    /// update interval, or [`Error::InvalidName`].
    pub fn create_moving_table(
        &self,
        name: &str,
        motion: impl Into<Motion>,
    ) -> Result<MovingTable> {
        let motion = motion.into();
        self.transact(|tx| tx.create_moving_table(name, motion))
    }

    /// Opens the table of moving objects `name`.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchTable`] or [`Error::WrongKind`].
    pub fn open_moving_table(&self, name: &str) -> Result<MovingTable> {
        self.snapshot().open_moving_table(name)
    }

    /// Begins to load the new ordered table `name`. It is built faster than by transactions, with
    /// full pages, and holds up no other commit.
    ///
    /// # Errors
    ///
    /// [`Error::TableExists`] or [`Error::InvalidName`].
    pub fn bulk_load(&self, name: &str) -> Result<BulkLoad<Table>> {
        BulkLoad::new(self, name, TableKind::Ordered)
    }

    /// Begins to load the new spatial table `name`, whose index is then packed by equal counts.
    ///
    /// # Errors
    ///
    /// [`Error::TableExists`], [`Error::InvalidName`], or [`Error::Geometry`] if no table can have
    /// so many axes.
    pub fn bulk_load_spatial(&self, name: &str, space: Space) -> Result<BulkLoad<SpatialTable>> {
        BulkLoad::new(self, name, TableKind::Spatial(space))
    }

    /// Rebuilds a table as a bulk load would build it, which takes room for a second copy.
    ///
    /// Reads go on, handles go on working, and other tables can be written. A commit that writes
    /// this table waits until the end and then meets a conflict, which [`Database::transact`] retries.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchTable`]. After any failure the table has all its rows.
    pub fn repack(&self, name: &str) -> Result<()> {
        upkeep::repack(&self.0.engine(), name)
    }

    /// The tables, by name.
    pub fn tables(&self) -> Result<Vec<TableInfo>> {
        self.snapshot().tables()
    }

    /// Gives a table another name. Its handles go on working.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchTable`], [`Error::TableExists`] or [`Error::InvalidName`].
    pub fn rename_table(&self, from: &str, to: &str) -> Result<()> {
        self.transact(|tx| tx.rename_table(from, to))
    }

    /// Removes a table and all its rows. Earlier snapshots can still read it.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchTable`].
    pub fn drop_table(&self, name: &str) -> Result<()> {
        self.transact(|tx| tx.drop_table(name))
    }

    /// The database as it is now or, if it is [open for reading](Options::read_only), as it was at the open or the
    /// last [refresh](Database::refresh). It never waits for a writer, and no writer waits for it.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot(View(OpenView::snapshot(&self.0.engine())))
    }

    /// Moves a [read-only](Options::read_only) open on to the present: later snapshots see every
    /// `Synced` and `Written` commit that had returned, in any process. Snapshots that are open keep their view, and
    /// tables go on working. It reads what was logged meanwhile. A writer is always at the present, so
    /// there it does nothing.
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// # let path = directory.path();
    /// let writer = buddydb::Database::create(path)?;
    /// let drivers = writer.create_table("drivers")?;
    ///
    /// let reader = buddydb::Options::new().read_only(true).open(path)?;
    /// let seen = reader.open_table("drivers")?;
    /// drivers.put("d17", "on duty")?;
    /// assert_eq!(seen.get("d17")?, None);
    /// reader.refresh()?;
    /// assert_eq!(seen.get("d17")?.unwrap(), b"on duty");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As [`Options::open`]. The reader then stays where it was.
    pub fn refresh(&self) -> Result<()> {
        self.0.refresh()
    }

    /// Begins a transaction. [`Database::transact`] also commits it, and retries it on a conflict.
    pub fn begin(&self) -> Transaction {
        Transaction::new(OpenView::transaction(&self.0.engine()))
    }

    /// Runs `body` in a transaction and commits it. If the commit meets a conflict, runs `body`
    /// again, up to [`Options::max_attempts`] times. If `body` fails or panics, nothing is written.
    ///
    /// ```
    /// let db = buddydb::Options::new().in_memory()?;
    /// let stock = db.create_table("stock")?;
    /// db.transact(|tx| {
    ///     let count = tx.get(&stock, "bolts")?.map_or(0, |bytes| bytes[0]);
    ///     tx.put(&stock, "bolts", [count + 1])
    /// })?;
    /// assert_eq!(stock.get("bolts")?, Some(vec![1]));
    /// # Ok::<(), buddydb::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// That of `body`, at once. [`Error::TooManyConflicts`] if every attempt met a conflict, or any
    /// other error of [`Transaction::commit`].
    pub fn transact<T, E: From<Error>>(
        &self,
        body: impl FnMut(&mut Transaction) -> Result<T, E>,
    ) -> Result<T, E> {
        Transaction::run_with_retries(self, body)
    }

    /// [`Database::transact`] for a closure that fails only with this crate's [`Error`]. It can end
    /// in `Ok(())` with no type annotation.
    pub fn write<T>(&self, body: impl FnMut(&mut Transaction) -> Result<T>) -> Result<T> {
        self.transact(body)
    }

    /// Makes every commit that has returned survive a power loss.
    ///
    /// # Errors
    ///
    /// [`Error::Io`] or [`Error::Halted`], after which the commits that were not synced may be
    /// lost.
    pub fn sync(&self) -> Result<()> {
        let engine = self.0.engine();
        engine.store().ensure_open()?;
        engine.store().sync().map_err(|error| engine.failure(error))
    }

    /// Writes every change to the data file and trims the log. This also happens by itself.
    pub fn checkpoint(&self) -> Result<()> {
        let engine = self.0.engine();
        engine.ensure_writable()?;
        engine.parts.checkpointer.checkpoint().map_err(|error| engine.failure(error))
    }

    /// Verifies every tree, and accounts for every page. Reads go on, and a table's writers wait
    /// only while that table is being verified.
    ///
    /// What is damaged is in the report. An error means that the check could not be carried out.
    pub fn check(&self) -> Result<CheckReport> {
        upkeep::check(&self.0.engine())
    }

    /// Sizes and counters.
    pub fn stats(&self) -> Stats {
        Stats::of(&self.0.engine())
    }

    /// The shape of a table's trees. It reads the whole table, whose writers wait meanwhile.
    ///
    /// # Errors
    ///
    /// [`Error::Damaged`] for the first fault that [`Database::check`] would find in the shape of
    /// its trees.
    pub fn table_stats(&self, table: &impl AnyTable) -> Result<TableStats> {
        upkeep::measure(&self.0.engine(), &table.handle().state)
    }

    /// Copies the database, as it is now, into the directory `path`, which is missing or empty.
    ///
    /// Reads and writes go on meanwhile. The copy is an ordinary database, with full pages, and is
    /// durable when this returns; until then it cannot be opened, and another backup may take its
    /// place. That of a database [in memory](crate::Options::in_memory) is written to disk. Any
    /// other takes the owner and the permissions of the original.
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// # let path = directory.path().join("monday.db");
    /// let db = buddydb::Options::new().in_memory()?;
    /// db.create_table("drivers")?.put("d17", "on duty")?;
    /// db.backup(&path)?;
    /// assert!(buddydb::Database::open(&path)?.open_table("drivers")?.get("d17")?.is_some());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::DatabaseExists`](crate::Error::DatabaseExists) or
    /// [`Error::NotADatabase`](crate::Error::NotADatabase) if the path is taken, and
    /// [`Error::Locked`](crate::Error::Locked) if another copy is being made there.
    pub fn backup(&self, path: impl AsRef<Path>) -> Result<()> {
        upkeep::backup(&self.0.engine(), path.as_ref())
    }

    /// The nodes of a table's spatial index, all but the root. It reads no leaf; and while others
    /// write, a node that is being split or consolidated may be missing, or there twice.
    pub fn outline(&self, table: &SpatialTable) -> Result<Vec<NodeOutline>> {
        upkeep::outline(self.snapshot().reader(), &table.handle.state)
    }

    /// Rewrites the database in the directory `path` with full pages and no free ones.
    ///
    /// The database must not be open, even for reading. This takes room for a second copy of its rows, which takes
    /// the place of the first in one step: a failure or a crash leaves the one or the other.
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// # let path = directory.path();
    /// let db = buddydb::Database::create(path)?;
    /// db.create_table("scratch")?.put("large", vec![0; 1 << 20])?;
    /// db.create_table("kept")?.put("small", "")?;
    /// db.drop_table("scratch")?;
    /// db.close()?;
    /// assert!(buddydb::Database::compact(path)?.bytes_after < 100_000);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Those of [`Options::open`] and of any write, such as [`Error::Io`] if there is no room for
    /// the copy.
    pub fn compact(path: impl AsRef<Path>) -> Result<Compaction> {
        Options::new().compact(path)
    }

    /// Whether the database in the directory `path` has [read-only](Options::read_only) opens, in any process,
    /// and what is kept for them.
    ///
    /// # Errors
    ///
    /// As [`Options::open`] for reading.
    pub fn readers(path: impl AsRef<Path>) -> Result<Readers> {
        Options::new().readers(path)
    }

    /// Reads the log of the database in the directory `path`, as far as it has been written. A clean close
    /// leaves none, unless it was told to [keep it](Options::keep_log).
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// # let path = directory.path();
    /// let options = buddydb::Options::new().keep_log(true);
    /// let db = options.create(path)?;
    /// let table = db.create_table("numbers")?;
    /// db.transact(|tx| (0..1000_u32).try_for_each(|n| tx.put(&table, n.to_be_bytes(), "")))?;
    /// db.close()?;
    /// assert!(buddydb::Database::read_log(path)?.any(|record| record.unwrap().name == "split"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As [`Options::open`] for reading.
    pub fn read_log(path: impl AsRef<Path>) -> Result<LogRecords> {
        Options::new().read_log(path)
    }

    /// Copies what can be read of the database at `from` into the directory `to`, which is missing
    /// or empty, and says what could not. It changes nothing at `from`, and works on a database
    /// that is too damaged to open.
    ///
    /// # Errors
    ///
    /// For `from`: [`Error::NotFound`], [`Error::NotADatabase`], [`Error::Locked`],
    /// [`Error::NewerFormat`], or [`Error::Damaged`] if the data file is missing or cannot be made
    /// out at all. For `to`: those of [`Database::backup`](crate::Database::backup).
    pub fn salvage(from: impl AsRef<Path>, to: impl AsRef<Path>) -> Result<Salvage> {
        Options::new().salvage(from, to)
    }

    /// What opening had to do, if the database had not been closed cleanly.
    pub fn recovery(&self) -> Option<Recovery> {
        self.0.engine().recovery
    }

    /// Waits for the commits under way, makes all durable, cuts the log and unlocks the database.
    /// Every clone, table, snapshot and transaction then fails with [`Error::Closed`]; an iterator
    /// under way does so once it needs the disk.
    ///
    /// # Errors
    ///
    /// [`Error::Io`] or [`Error::Halted`] if the files could not be settled. The database is closed
    /// all the same, and the next open recovers it. Only the first close can fail, except in a forked
    /// child, where each fails with [`Error::Forked`].
    pub fn close(self) -> Result<()> {
        self.0.close()
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Database").field(&self.0.engine().store().log().directory().path).finish()
    }
}
