//! The counts that show what a run has covered.

use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::AddAssign;

use buddydb::{CheckReport, Database, testing};

/// How many crashes there were, and how many of them left each kind of work for recovery.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// Kills and power losses.
    pub crashes: u64,
    /// The checker found a split that the level above did not know of.
    pub unposted_splits: u64,
    /// The log to replay held a consolidation.
    pub consolidations_to_redo: u64,
    /// A page of the data file failed its checksum.
    pub torn_pages: u64,
    /// The log had traces of records past its last whole one.
    pub torn_log_tails: u64,
    /// Recovery undid a commit.
    pub commits_to_undo: u64,
    /// Commits that were acknowledged.
    pub commits: u64,
    /// Those among them that passed a large commit.
    pub passing_commits: u64,
    /// Bulk loads among them.
    pub bulk_loads: u64,
    /// Repacks among them.
    pub repacks: u64,
    /// Those among them that carried silent objects over.
    pub carry_overs: u64,
    /// Those among them that expired silent objects.
    pub expiries: u64,
    /// Expiries that a crash interrupted.
    pub crashed_expiries: u64,
    /// Bulk loads and repacks that spilled to a temporary file.
    pub spilled_builds: u64,
    /// Bulk loads and repacks that a crash interrupted.
    pub crashed_builds: u64,
    /// Backups that returned.
    pub backups: u64,
    /// Compactions that returned.
    pub compactions: u64,
    /// Salvages that returned.
    pub salvages: u64,
    /// Backups, compactions and salvages that a crash interrupted.
    pub crashed_upkeep: u64,
    /// Crashes that struck an open of a format 1 database, which upgrades it.
    pub crashed_upgrades: u64,
    /// Crashes that left a range tombstone to be swept.
    pub unswept_ranges: u64,
    /// Crashes that came before an earlier crash's pages had all been redone.
    pub unfinished_redos: u64,
    /// Crashes that came while more pages lacked changes in the data file than the cache holds.
    pub evicted_changes: u64,
    /// Reads and checkpoints that reported damage done to the log after the open.
    pub late_damage: u64,
    /// Snapshots of read-only opens beside the writer that were read whole.
    pub outside_reads: u64,
    /// Those that reported an expired lease instead.
    pub expired_leases: u64,
    /// Older copies of a page that were reported as such.
    pub lost_writes: u64,
    /// Calls that were refused for want of a file descriptor.
    pub descriptor_shortages: u64,
    /// What the spatial queries have found.
    pub queries: QueryTally,
    /// A hash of the course that the run took, by which two runs are compared.
    pub fingerprint: u64,
}

/// How many rows the nearest-neighbour queries and joins have found, in agreement with the model.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct QueryTally {
    /// Nearest rows of spatial tables.
    pub neighbours: u64,
    /// Nearest moving objects.
    pub moving_neighbours: u64,
    /// Pairs from joins.
    pub join_pairs: u64,
    /// Rows on the antimeridian, or across it.
    pub antimeridian_rows: u64,
    /// Rows that reach a pole.
    pub polar_rows: u64,
    /// Rows of a snapshot that later commits had changed or removed.
    pub old_rows: u64,
    /// Rows that the transaction that asked had written.
    pub own_rows: u64,
}

impl Tally {
    /// The counts of the work that was done between the crashes.
    pub fn work(&self) -> String {
        let Self {
            commits, bulk_loads, repacks, carry_overs, spilled_builds, crashed_builds, ..
        } = self;
        let Self { backups, compactions, salvages, crashed_upkeep, .. } = self;
        let Self { passing_commits, expiries, crashed_expiries, .. } = self;
        let Self { unswept_ranges, crashed_upgrades, lost_writes, descriptor_shortages, .. } = self;
        let Self { unfinished_redos, evicted_changes, late_damage, .. } = self;
        let Self { outside_reads, expired_leases, .. } = self;
        format!(
            "commits={commits} passing_commits={passing_commits} bulk_loads={bulk_loads} \
             repacks={repacks} carry_overs={carry_overs} \
             expiries={expiries} crashed_expiries={crashed_expiries} \
             spilled_builds={spilled_builds} crashed_builds={crashed_builds} backups={backups} \
             compactions={compactions} salvages={salvages} crashed_upkeep={crashed_upkeep} \
             crashed_upgrades={crashed_upgrades} lost_writes={lost_writes} \
             descriptor_shortages={descriptor_shortages} unswept_ranges={unswept_ranges} \
             unfinished_redos={unfinished_redos} evicted_changes={evicted_changes} \
             late_damage={late_damage} outside_reads={outside_reads} \
             expired_leases={expired_leases}"
        )
    }

    /// Counts what the first open after a crash has found.
    pub(crate) fn count_recovery(&mut self, db: &Database, report: &CheckReport) {
        let trees = report.tables.iter().flat_map(|table| [Some(table.rows), table.spatial_index]);
        self.unposted_splits += u64::from(trees.flatten().any(|tree| tree.unposted_links > 0));
        self.unswept_ranges += u64::from(testing::tombstones(db) > 0);
        self.commits_to_undo +=
            u64::from(db.recovery().is_some_and(|recovery| recovery.undone_commits > 0));
    }

    pub(crate) fn absorb(&mut self, event: impl Hash) {
        let mut hasher = DefaultHasher::new();
        (self.fingerprint, event).hash(&mut hasher);
        self.fingerprint = hasher.finish();
    }
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.crashes += other.crashes;
        self.unposted_splits += other.unposted_splits;
        self.consolidations_to_redo += other.consolidations_to_redo;
        self.torn_pages += other.torn_pages;
        self.torn_log_tails += other.torn_log_tails;
        self.commits_to_undo += other.commits_to_undo;
        self.commits += other.commits;
        self.passing_commits += other.passing_commits;
        self.bulk_loads += other.bulk_loads;
        self.repacks += other.repacks;
        self.carry_overs += other.carry_overs;
        self.expiries += other.expiries;
        self.crashed_expiries += other.crashed_expiries;
        self.spilled_builds += other.spilled_builds;
        self.crashed_builds += other.crashed_builds;
        self.backups += other.backups;
        self.compactions += other.compactions;
        self.salvages += other.salvages;
        self.crashed_upkeep += other.crashed_upkeep;
        self.crashed_upgrades += other.crashed_upgrades;
        self.unswept_ranges += other.unswept_ranges;
        self.unfinished_redos += other.unfinished_redos;
        self.evicted_changes += other.evicted_changes;
        self.late_damage += other.late_damage;
        self.outside_reads += other.outside_reads;
        self.expired_leases += other.expired_leases;
        self.lost_writes += other.lost_writes;
        self.descriptor_shortages += other.descriptor_shortages;
        self.queries += other.queries;
        self.fingerprint = self.fingerprint.wrapping_add(other.fingerprint);
    }
}

impl AddAssign for QueryTally {
    fn add_assign(&mut self, other: Self) {
        self.neighbours += other.neighbours;
        self.moving_neighbours += other.moving_neighbours;
        self.join_pairs += other.join_pairs;
        self.antimeridian_rows += other.antimeridian_rows;
        self.polar_rows += other.polar_rows;
        self.old_rows += other.old_rows;
        self.own_rows += other.own_rows;
    }
}

impl fmt::Display for QueryTally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { neighbours, moving_neighbours, join_pairs, .. } = self;
        let Self { antimeridian_rows, polar_rows, old_rows, own_rows, .. } = self;
        write!(
            f,
            "neighbours={neighbours} moving_neighbours={moving_neighbours} join_pairs={join_pairs} \
             antimeridian_rows={antimeridian_rows} polar_rows={polar_rows} old_rows={old_rows} \
             own_rows={own_rows}"
        )
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "crashes={} unposted_splits={} consolidations_to_redo={} torn_pages={} \
             torn_log_tails={} commits_to_undo={}",
            self.crashes,
            self.unposted_splits,
            self.consolidations_to_redo,
            self.torn_pages,
            self.torn_log_tails,
            self.commits_to_undo,
        )
    }
}
