//! The command line's grammar and its help. Scripts depend on every spelling here.

use std::ffi::OsString;
use std::num::NonZeroU64;
use std::path::PathBuf;

use crate::input::Delimiter;
use crate::window::Window;

const OVERVIEW: &str = "\
Example:
  buddydb import world.db airports airports.csv --key icao
  buddydb query world.db airports --within 13,52,14,53

Rows print as a table on a terminal, and as JSON Lines otherwise.
Exit status: 0 done, 1 no such key, 2 wrong usage, 3 refused or failed, 4 the database is damaged.";

/// Import, query and look after buddydb databases
#[derive(Debug, clap::Parser)]
#[command(name = "buddydb", version, after_help = OVERVIEW)]
pub struct Args {
    #[command(subcommand)]
    pub command: Command,

    /// Memory for cached pages, such as 64MiB [default: 256MiB]
    #[arg(long, global = true, value_name = "SIZE", value_parser = parse_bytes)]
    #[arg(allow_hyphen_values = true, display_order = 100)]
    pub cache: Option<usize>,
}

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Set a key's value, creating the database and the table if need be
    #[command(after_help = "Example:\n  buddydb put fleet.db drivers d17 'on duty'")]
    Put {
        #[command(flatten)]
        at: AtKey,
        /// The value, stored as it is
        #[arg(allow_hyphen_values = true)]
        value: OsString,
    },

    /// Print a key's value
    #[command(after_help = "Example:\n  buddydb get fleet.db drivers d17")]
    Get(AtKey),

    /// Remove a key
    #[command(after_help = "Example:\n  buddydb delete fleet.db drivers d17")]
    Delete(AtKey),

    /// Print rows in key order
    #[command(after_help = "Example:\n  buddydb scan world.db airports --prefix ED --limit 10")]
    Scan(Scan),

    /// Load a CSV or TSV file, creating the database and the table if need be
    #[command(after_help = "Examples:
  buddydb import world.db airports airports.csv --key icao
  buddydb import lab.db samples - --coords x,y,z --batch 100000 < samples.tsv")]
    Import(Import),

    /// Print the rows of a spatial table that a box finds
    #[command(after_help = "\
A BOX is all minima, then all maxima: west,south,east,north. It includes its edges, * leaves a
side open, and a west greater than the east crosses the antimeridian. One point is a box too.

Examples:
  buddydb query world.db airports --within -10.5,51,-5.5,55.5
  buddydb query world.db airports --intersects '*,66.5,*,*' --count")]
    Query(Query),

    /// List the tables
    #[command(after_help = "Example:\n  buddydb tables world.db")]
    Tables(AtDatabase),

    /// Print the database's size, and the shape of each table's trees
    #[command(after_help = "Example:\n  buddydb stats world.db")]
    Stats(AtDatabase),

    /// Verify every table, and account for every page
    #[command(after_help = "Example:\n  buddydb check world.db")]
    Check(AtDatabase),

    /// Remove a table and all its rows
    #[command(after_help = "Example:\n  buddydb drop world.db airports")]
    Drop(AtTable),
}

#[derive(Debug, clap::Args)]
pub struct AtDatabase {
    /// The database's directory
    pub db: PathBuf,
}

#[derive(Debug, clap::Args)]
pub struct AtTable {
    /// The database's directory
    pub db: PathBuf,
    /// The table's name
    pub table: String,
}

#[derive(Debug, clap::Args)]
pub struct AtKey {
    /// The database's directory
    pub db: PathBuf,
    /// The table's name
    pub table: String,
    /// The key
    #[arg(allow_hyphen_values = true)]
    pub key: OsString,
}

#[derive(Debug, clap::Args)]
pub struct Scan {
    #[command(flatten)]
    pub at: AtTable,
    /// Only keys that begin with this
    #[arg(long, allow_hyphen_values = true)]
    pub prefix: Option<OsString>,
    /// Only this key and those above it
    #[arg(long, value_name = "KEY", allow_hyphen_values = true)]
    pub from: Option<OsString>,
    /// Only keys below this one
    #[arg(long, value_name = "KEY", allow_hyphen_values = true)]
    pub to: Option<OsString>,
    /// Start with the greatest key
    #[arg(long)]
    pub reverse: bool,
    /// Stop after this many rows
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    pub limit: Option<u64>,
    /// Print only how many rows there are
    #[arg(long)]
    pub count: bool,
}

#[derive(Debug, clap::Args)]
pub struct Import {
    #[command(flatten)]
    pub at: AtTable,
    /// UTF-8 text whose first row names the columns, or - for standard input
    pub file: PathBuf,
    /// The column that holds the keys [default: unused row numbers, from 1]
    #[arg(long, value_name = "COL", allow_hyphen_values = true)]
    pub key: Option<String>,
    /// The coordinate columns, longitude first [default: found by their usual names]
    #[arg(long, value_name = "COL,COL,…", value_delimiter = ',', allow_hyphen_values = true)]
    pub coords: Vec<String>,
    /// Make a plain ordered table, whatever the columns are called
    #[arg(long, conflicts_with_all = ["coords", "planar"])]
    pub no_coords: bool,
    /// Take two coordinates as plain numbers, not as longitude and latitude
    #[arg(long)]
    pub planar: bool,
    /// Commit every N rows, and print `committed ROWS` each time [default: all or nothing]
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    pub batch: Option<NonZeroU64>,
    /// Report bad rows and go on, instead of stopping at the first
    #[arg(long)]
    pub skip_bad: bool,
    /// The character between cells, or `tab` [default: found in the first row]
    #[arg(long, value_name = "D", allow_hyphen_values = true)]
    pub delimiter: Option<Delimiter>,
}

#[derive(Debug, clap::Args)]
#[command(group = clap::ArgGroup::new("relation").required(true))]
#[command(override_usage = "\
buddydb query [OPTIONS] <DB> <TABLE> <--intersects|--within|--contains> <BOX>")]
pub struct Query {
    #[command(flatten)]
    pub at: AtTable,
    /// Rows that touch the box
    #[arg(long, value_name = "BOX", group = "relation", allow_hyphen_values = true)]
    pub intersects: Option<Window>,
    /// Rows inside the box
    #[arg(long, value_name = "BOX", group = "relation", allow_hyphen_values = true)]
    pub within: Option<Window>,
    /// Rows that contain the box
    #[arg(long, value_name = "BOX", group = "relation", allow_hyphen_values = true)]
    pub contains: Option<Window>,
    /// Print only how many rows there are
    #[arg(long)]
    pub count: bool,
}

fn parse_bytes(text: &str) -> Result<usize, &'static str> {
    const EXPECTED: &str = "expected a size, such as 512KiB, 64MiB or 2GiB";
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit_bytes: u64 = match unit.to_ascii_lowercase().as_str() {
        "" | "b" => 1,
        "k" | "kib" => 1 << 10,
        "m" | "mib" => 1 << 20,
        "g" | "gib" => 1 << 30,
        "kb" => 1_000,
        "mb" => 1_000_000,
        "gb" => 1_000_000_000,
        _ => return Err(EXPECTED),
    };
    let bytes = number.trim().parse::<f64>().map_err(|_| EXPECTED)? * unit_bytes as f64;
    (1.0..usize::MAX as f64).contains(&bytes).then_some(bytes as usize).ok_or(EXPECTED)
}

#[cfg(test)]
mod tests {
    use super::parse_bytes;

    #[test]
    fn sizes_take_binary_and_decimal_units() {
        assert_eq!(parse_bytes("64MiB"), Ok(64 << 20));
        assert_eq!(parse_bytes("1.5 g"), Ok(3 << 29));
        assert_eq!(parse_bytes("2MB"), Ok(2_000_000));
        assert_eq!(parse_bytes("4096"), Ok(4096));
        for text in ["", "0", "-1MiB", "MiB", "1 mile", "99999999999999GiB"] {
            assert!(parse_bytes(text).is_err(), "{text:?}");
        }
    }
}
