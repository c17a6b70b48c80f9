//! Finding columns by the names that the user gives, or by the usual ones.

use std::collections::HashSet;

use crate::input::{Axis, Column, quoted};
use crate::output;

/// The column with just this name or, failing that, the only one that has it in another case.
pub fn find(columns: &[Column], name: &str) -> Result<Column, String> {
    let name = name.trim();
    let exact = matching(columns, |column| column.name == name);
    let loose =
        matching(columns, |column| column.name.trim().to_lowercase() == name.to_lowercase());
    match (&exact[..], &loose[..]) {
        ([column, ..], _) | (_, [column]) => Ok(column.clone()),
        _ if columns.is_empty() => {
            Err(format!("there is no column {}, nor any other", quoted(name)))
        }
        _ => Err(format!("there is no column {}; the columns are {}", quoted(name), list(columns))),
    }
}

pub fn find_all(columns: &[Column], names: &[String]) -> Result<Vec<Column>, String> {
    names.iter().map(|name| find(columns, name)).collect()
}

/// The longitude and the latitude, or neither. Bare names such as `lon` and `lat` come first, and
/// then pairs such as `stop_lon` and `stop_lat`, whose other words are the same.
pub fn find_lon_lat(columns: &[Column]) -> Result<Vec<Column>, String> {
    let named = |axis: Axis| -> Vec<(&Column, Vec<String>)> {
        columns
            .iter()
            .filter_map(|column| Some((column, axis.other_words(&column.heading)?)))
            .collect()
    };
    let (longitudes, latitudes) = (named(Axis::Longitude), named(Axis::Latitude));
    let partners: HashSet<_> = latitudes.iter().map(|(_, rest)| rest).collect();
    let mut pairs: HashSet<_> =
        longitudes.iter().map(|(_, rest)| rest).filter(|rest| partners.contains(rest)).collect();
    if pairs.iter().any(|rest| rest.is_empty()) {
        pairs.retain(|rest| rest.is_empty());
    }
    let all = longitudes.iter().chain(&latitudes);
    let paired = all.clone().filter(|(_, rest)| pairs.contains(rest));
    let found: Vec<Column> = paired.map(|(column, _)| (*column).clone()).collect();
    if found.len() > 2 {
        return Err(format!(
            "the coordinates may be any of {}; choose with --coords LON,LAT or --no-coords",
            list(&found)
        ));
    }
    if found.is_empty() {
        hint_at_coordinates(columns);
    }
    Ok(found)
}

fn hint_at_coordinates(columns: &[Column]) {
    let called = |names: &[&str]| {
        matching(columns, |column| names.contains(&&*column.heading.to_lowercase()))
    };
    let plain = [called(&["x", "easting"]), called(&["y", "northing"])];
    let lone = matching(columns, |column| {
        Axis::Latitude.is_in(&column.heading)
            || Axis::Longitude.other_words(&column.heading).is_some_and(|rest| rest.is_empty())
    });
    if let [[x], [y]] = plain.each_ref().map(Vec::as_slice) {
        output::note(format_args!(
            "no coordinates are read; if they are these, use --coords {},{}, and --planar too \
             unless they are degrees",
            x.name, y.name
        ));
    } else if let [only] = columns
        && Axis::Longitude.is_in(&only.heading)
        && Axis::Latitude.is_in(&only.heading)
    {
        output::note("the file is read as one column; --delimiter names what separates its cells");
    } else if !lone.is_empty() {
        output::note(format_args!(
            "{} has no partner, so no coordinates are read; --coords LON,LAT names both",
            list(&lone)
        ));
    }
}

fn matching(columns: &[Column], is_wanted: impl Fn(&Column) -> bool) -> Vec<Column> {
    columns.iter().filter(|column| is_wanted(column)).cloned().collect()
}

pub fn list(columns: &[Column]) -> String {
    const MAX_NAMES: usize = 30;
    let names = columns.iter().take(MAX_NAMES).map(|column| quoted(&column.name));
    let more = (columns.len() > MAX_NAMES).then(|| "…".to_owned());
    names.chain(more).collect::<Vec<_>>().join(", ")
}
