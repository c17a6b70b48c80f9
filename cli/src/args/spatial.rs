//! The options of the commands that search by place.

use std::path::PathBuf;

use super::AtTable;
use super::box_arg::BoxArg;
use crate::input::TimeParser;
use crate::shape::Relation;

#[derive(Debug, clap::Args)]
#[command(group = clap::ArgGroup::new("relation").required(true))]
#[command(override_usage = "\
buddydb query [OPTIONS] <DB> <TABLE> <--intersects|--within|--contains> <BOX>")]
pub struct Query {
    #[command(flatten)]
    pub at: AtTable,
    /// Rows that touch the box
    #[arg(long, value_name = "BOX", group = "relation", allow_hyphen_values = true)]
    intersects: Option<BoxArg>,
    /// Rows inside the box
    #[arg(long, value_name = "BOX", group = "relation", allow_hyphen_values = true)]
    within: Option<BoxArg>,
    /// Rows that contain the box
    #[arg(long, value_name = "BOX", group = "relation", allow_hyphen_values = true)]
    contains: Option<BoxArg>,
    #[command(flatten)]
    pub when: When,
    /// Test each shape's bounding box instead of the shape
    #[arg(long)]
    pub bbox_only: bool,
    /// Print only how many rows there are
    #[arg(long)]
    pub count: bool,
}

impl Query {
    pub fn relation_and_box(&self) -> (Relation, &BoxArg) {
        match (&self.intersects, &self.within, &self.contains) {
            (Some(window), ..) => (Relation::Intersects, window),
            (_, Some(window), _) => (Relation::Within, window),
            (.., Some(window)) => (Relation::Contains, window),
            _ => unreachable!("the grammar requires a box"),
        }
    }
}

#[derive(Debug, clap::Args)]
pub struct Nearest {
    #[command(flatten)]
    pub at: AtTable,
    /// Where to measure from, longitude first
    #[arg(long, value_name = "X,Y,…", required = true, value_delimiter = ',')]
    #[arg(allow_hyphen_values = true, value_parser = |text: &str| text.trim().parse::<f64>())]
    pub point: Vec<f64>,
    /// Stop after this many rows [default: 10, or all within --radius]
    #[arg(short, value_name = "N", allow_hyphen_values = true)]
    pub k: Option<usize>,
    /// Only rows at most this far away
    #[arg(long, value_name = "R", allow_hyphen_values = true)]
    pub radius: Option<f64>,
    #[command(flatten)]
    pub when: When,
}

#[derive(Debug, clap::Args)]
pub struct When {
    /// For moving objects, the time: ISO 8601 or seconds [default: that of the latest report]
    #[arg(long = "at", value_name = "TIME", allow_hyphen_values = true)]
    #[arg(value_parser = TimeParser::parse_argument)]
    pub time: Option<f64>,
}

#[derive(Debug, clap::Args)]
pub struct Join {
    /// The database's directory
    pub db: PathBuf,
    /// A spatial table
    pub left: String,
    /// Another on the same axes, or the same one
    pub right: String,
    /// Test each shape's bounding box instead of the shape
    #[arg(long)]
    pub bbox_only: bool,
    /// Print only how many pairs there are
    #[arg(long)]
    pub count: bool,
}

#[derive(Debug, clap::Args)]
pub struct Plot {
    #[command(flatten)]
    pub at: AtTable,
    /// The file to write; - is standard output
    #[arg(short, long, value_name = "FILE.svg", allow_hyphen_values = true)]
    pub output: PathBuf,
    /// The axes to draw across and up, counted from 0 [default: 0,1]
    #[arg(long, value_name = "I,J", value_parser = parse_axes, allow_hyphen_values = true)]
    pub axes: Option<[usize; 2]>,
    /// The level of the index to draw; the leaves are 0 [default: the lowest that is legible]
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    pub level: Option<u32>,
}

fn parse_axes(text: &str) -> Result<[usize; 2], &'static str> {
    let axis = |text: &str| text.trim().parse().ok();
    let axes = text.split_once(',').and_then(|(across, up)| Some([axis(across)?, axis(up)?]));
    axes.filter(|[across, up]| across != up).ok_or("expected two different axes, such as 0,2")
}
