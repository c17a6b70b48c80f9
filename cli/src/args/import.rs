//! The options of `import`.

use std::num::NonZeroU64;
use std::path::PathBuf;

use encoding_rs::Encoding;

use super::{AtTable, LogOptions, parse_bytes};
use crate::input::{DateOrder, DecimalMark, Delimiter, parse_encoding};

#[derive(Debug, clap::Args)]
pub struct Import {
    #[command(flatten)]
    pub at: AtTable,
    /// CSV, TSV, JSON Lines, a JSON array or GeoJSON, perhaps gzipped; - is standard input
    pub file: PathBuf,
    /// The column that holds the keys [default: a feature's id, else an unused row number]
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
    /// Keep rows whose coordinates are all empty; no spatial query finds them
    #[arg(long, conflicts_with_all = ["no_coords", "time"])]
    pub keep_unplaced: bool,
    /// Commit every N rows, and print `committed ROWS` each time [default: all or nothing]
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    pub batch: Option<NonZeroU64>,
    /// Report bad rows and go on, instead of stopping at the first
    #[arg(long)]
    pub skip_bad: bool,
    #[command(flatten)]
    pub log: LogOptions,
    #[command(flatten)]
    pub motion_options: MotionOptions,
    #[command(flatten)]
    pub file_options: FileOptions,
}

impl Import {
    /// Every column that an option names.
    pub fn named_columns(&self) -> impl Iterator<Item = &String> {
        let MotionOptions { time, velocity, speed, course, .. } = &self.motion_options;
        [&self.key, time, speed, course].into_iter().flatten().chain(&self.coords).chain(velocity)
    }
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Moving objects")]
pub struct MotionOptions {
    /// The column that holds each report's time; the key then names the object
    #[arg(long, value_name = "COL", conflicts_with = "no_coords", allow_hyphen_values = true)]
    pub time: Option<String>,
    /// The velocity columns, in coordinate units a second [default: the change since the last report]
    #[arg(long, value_name = "COL,COL", value_delimiter = ',', allow_hyphen_values = true)]
    #[arg(requires = "time", conflicts_with_all = ["speed", "course", "speed_unit"])]
    pub velocity: Vec<String>,
    /// The column that holds the speed
    #[arg(long, value_name = "COL", requires_all = ["time", "course"], allow_hyphen_values = true)]
    pub speed: Option<String>,
    /// The column that holds the course, in degrees clockwise from north
    #[arg(long, value_name = "COL", requires = "speed", allow_hyphen_values = true)]
    pub course: Option<String>,
    /// The unit of --speed [default: m/s]
    #[arg(long, value_name = "UNIT", requires = "speed", ignore_case = true)]
    pub speed_unit: Option<SpeedUnit>,
    /// For a new table, how soon most objects report again; no answer depends on it [default: 120]
    #[arg(long, value_name = "SECONDS", requires = "time", allow_hyphen_values = true)]
    pub update_interval: Option<f64>,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub enum SpeedUnit {
    #[value(name = "m/s", alias = "mps")]
    MetresASecond,
    #[value(name = "km/h", aliases = ["kmh", "kph"])]
    KilometresAnHour,
    #[value(name = "mph")]
    MilesAnHour,
    #[value(aliases = ["knot", "kn", "kt"])]
    Knots,
}

/// What cannot always be told from the file itself.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "How the file is written")]
pub struct FileOptions {
    /// The character encoding [default: UTF-8, UTF-16 or Windows-1252, as found]
    #[arg(long, value_name = "E", value_parser = parse_encoding)]
    pub encoding: Option<&'static Encoding>,
    /// The character between cells, or `tab` [default: comma, tab, semicolon or bar, as found]
    #[arg(long, value_name = "D", allow_hyphen_values = true)]
    pub delimiter: Option<Delimiter>,
    /// The line that names the columns [default: the first below any title]
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    pub header_line: Option<NonZeroU64>,
    /// The decimal mark, for numbers such as 1,234
    #[arg(long, value_name = "MARK", ignore_case = true)]
    pub decimal: Option<DecimalMark>,
    /// Whether the day or the month comes first in dates such as 01/02/2024
    #[arg(long, value_name = "ORDER", ignore_case = true)]
    pub date_order: Option<DateOrder>,
    /// The longest row or feature to accept
    #[arg(long, value_name = "SIZE", default_value = "64MiB", value_parser = parse_bytes)]
    pub max_row: usize,
}
