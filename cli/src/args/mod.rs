//! The command line's grammar and its help. Scripts depend on every spelling here.

mod box_arg;
mod import;
mod size;
mod spatial;

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

pub use self::import::{Import, MotionOptions, SpeedUnit};
use self::size::parse_bytes;
pub use self::spatial::{Join, Nearest, Plot, Query};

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

    /// Wait for another writer to finish, for ever or for at most this long
    #[arg(long, global = true, value_name = "SECONDS", value_parser = parse_seconds)]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "inf", display_order = 101)]
    pub wait: Option<Duration>,
}

fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse::<f64>().ok().filter(|seconds| *seconds >= 0.0);
    let seconds = seconds.ok_or("expected a number of seconds, such as 30 or 0.5")?;
    Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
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
        #[command(flatten)]
        log: LogOptions,
    },

    /// Print a key's value
    #[command(after_help = "Example:\n  buddydb get fleet.db drivers d17")]
    Get(AtKey),

    /// Remove a key
    #[command(after_help = "Example:\n  buddydb delete fleet.db drivers d17")]
    Delete {
        #[command(flatten)]
        at: AtKey,
        #[command(flatten)]
        log: LogOptions,
    },

    /// Print rows in key order
    #[command(after_help = "Example:\n  buddydb scan world.db airports --prefix ED --limit 10")]
    Scan(Scan),

    /// Load CSV, JSON or GeoJSON, creating the database and the table if need be
    #[command(after_help = "Examples:
  buddydb import world.db airports airports.csv --key icao
  buddydb import world.db countries countries.geojson.gz --key ADM0_A3
  buddydb import lab.db samples - --coords x,y,z --batch 100000 < samples.tsv
  buddydb import port.db ships ais.csv --key MMSI --time BaseDateTime \\
      --speed SOG --speed-unit knots --course COG")]
    Import(Box<Import>),

    /// Write a whole table to standard output, in key order
    #[command(after_help = "Examples:
  buddydb export world.db airports > airports.jsonl
  buddydb export world.db countries --format geojson > countries.geojson")]
    Export(Export),

    /// Print the rows that a box finds
    #[command(after_help = "\
A BOX is all minima, then all maxima: west,south,east,north. It includes its edges, * leaves a
side open, and a west greater than the east crosses the antimeridian. One point is a box too.

Examples:
  buddydb query world.db airports --within -10.5,51,-5.5,55.5
  buddydb query world.db airports --intersects '*,66.5,*,*' --count
  buddydb query world.db countries --contains 13.4,52.5
  buddydb query port.db ships --within -74.1,40.6,-74,40.7 --at 2020-06-30T01:05:00")]
    Query(Query),

    /// Print the rows nearest to a point, nearest first
    #[command(after_help = "\
Distances are great-circle metres on longitude/latitude, and otherwise in the coordinates' units.
The distance to a shape is that to its bounding box.

Examples:
  buddydb nearest world.db airports --point 13.4,52.5 -k 3
  buddydb nearest world.db airports --point -0.13,51.5 --radius 50000")]
    Nearest(Nearest),

    /// Print the keys of each pair of rows that intersect
    #[command(after_help = "Example:\n  buddydb join world.db airports countries")]
    Join(Join),

    /// List the tables
    #[command(after_help = "Example:\n  buddydb tables world.db")]
    Tables(AtDatabase),

    /// Print the database's size, the shape of each table's trees, and how the cache fared
    #[command(after_help = "Example:\n  buddydb stats world.db")]
    Stats(AtDatabase),

    /// Verify every table, and account for every page
    #[command(after_help = "Example:\n  buddydb check world.db")]
    Check(AtDatabase),

    /// Remove a table and all its rows
    #[command(after_help = "Example:\n  buddydb drop world.db airports")]
    Drop {
        #[command(flatten)]
        at: AtTable,
        #[command(flatten)]
        log: LogOptions,
    },

    /// Copy the database into a new directory
    #[command(after_help = "Example:\n  buddydb backup world.db monday.db")]
    Backup(CopyArgs),

    /// Rewrite the database with full pages, and give the rest back to the file system
    #[command(after_help = "Example:\n  buddydb compact world.db")]
    Compact(AtDatabase),

    /// Copy what can be read of a damaged database, and print what cannot
    #[command(after_help = "\
Exit status: 0 if the copy is complete, and 4 if anything is lost.

Example:
  buddydb salvage world.db rescued.db > losses.jsonl")]
    Salvage(CopyArgs),

    /// Print the log's records, by name
    #[command(after_help = "\
A command that ends cleanly leaves no log, unless it is given --keep-log.

Example:
  buddydb import world.db airports airports.csv --batch 1000 --keep-log
  buddydb log world.db | grep -E 'split|post|consolidate'")]
    Log(AtDatabase),

    /// Draw a table's rows, and the regions and bounds of its index, as SVG
    #[command(after_help = "Examples:
  buddydb plot world.db airports -o airports.svg
  buddydb plot lab.db samples --axes 0,2 --level 1 -o samples.svg")]
    Plot(Plot),

    /// Print a script that completes commands and options in a shell
    #[command(after_help = "Example:
  buddydb completions bash > ~/.local/share/bash-completion/completions/buddydb")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

impl Command {
    pub fn keeps_log(&self) -> bool {
        match self {
            Self::Put { log, .. } | Self::Delete { log, .. } | Self::Drop { log, .. } => {
                log.keep_log
            }
            Self::Import(import) => import.log.keep_log,
            _ => false,
        }
    }
}

#[derive(Debug, clap::Args)]
pub struct LogOptions {
    /// Leave the log in place at the end, for `buddydb log` to print
    #[arg(long)]
    pub keep_log: bool,
}

#[derive(Debug, clap::Args)]
pub struct CopyArgs {
    /// The database's directory
    pub db: PathBuf,
    /// The copy's directory, which must be missing or empty
    pub dest: PathBuf,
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
pub struct Export {
    #[command(flatten)]
    pub at: AtTable,
    /// What to write
    #[arg(long, value_enum, default_value = "jsonl", ignore_case = true)]
    pub format: Format,
    /// In CSV, leave cells alone that a spreadsheet would run as formulas
    #[arg(long)]
    pub raw: bool,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub enum Format {
    /// JSON Lines, which import reads back exactly
    Jsonl,
    /// A header, and a line for each row
    Csv,
    /// One FeatureCollection
    Geojson,
}
