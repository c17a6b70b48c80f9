//! From a row's cells to its point.

use buddydb::Space;

use crate::input::{BadRow, Record, quoted};
use crate::output::counted;

/// How far past ±180 rounding may have put a longitude: about 10 cm.
const ROUNDING_DEGREES: f64 = 1e-6;
const IF_PLANAR: &str = "if these are not degrees, use --planar";

/// Reads points, and remembers which longitudes it had to bring into range.
pub struct Place {
    pub space: Space,
    /// One for each axis.
    pub columns: Vec<usize>,
    point: Vec<f64>,
    clamped: Occurrences,
    wrapped: Occurrences,
    negative: Occurrences,
}

#[derive(Clone, Copy, Default)]
struct Occurrences {
    count: u64,
    first_line: Option<u64>,
}

impl Occurrences {
    fn add(&mut self, line: u64) {
        self.count += 1;
        self.first_line.get_or_insert(line);
    }
}

impl Place {
    pub fn new(space: Space, columns: Vec<usize>) -> Self {
        let none = Occurrences::default();
        Self { space, columns, point: Vec::new(), clamped: none, wrapped: none, negative: none }
    }

    pub fn read(&mut self, row: &Record) -> Result<&[f64], BadRow> {
        self.point.clear();
        for &column in &self.columns {
            self.point.push(number(row.cell(column)).map_err(|cause| BadRow::at(column, cause))?);
        }
        if let (true, &[lon, lat]) = (self.space.is_lon_lat(), &self.point[..]) {
            check_latitude(lon, lat).map_err(|cause| BadRow::at(self.columns[1], cause))?;
            self.point[0] =
                self.in_range(lon, row.line).map_err(|cause| BadRow::at(self.columns[0], cause))?;
        }
        Ok(&self.point)
    }

    fn in_range(&mut self, lon: f64, line: u64) -> Result<f64, String> {
        if lon.abs() <= 180.0 {
            if lon < 0.0 {
                self.negative.add(line);
            }
            Ok(lon)
        } else if lon.abs() <= 180.0 + ROUNDING_DEGREES {
            self.clamped.add(line);
            Ok(lon.clamp(-180.0, 180.0))
        } else if (180.0..=360.0).contains(&lon) {
            self.wrapped.add(line);
            Ok(less_a_turn(lon))
        } else {
            Err(format!("longitude {lon:?} is beyond ±180, and not on a 0–360 scale; {IF_PLANAR}"))
        }
    }

    /// What the user should know of the points read.
    pub fn notes(&self) -> impl Iterator<Item = String> {
        let note = |found: Occurrences, what: &str| {
            let (longitudes, line) = (counted(found.count, "longitude"), found.first_line?);
            Some(format!("{longitudes} {what}, first on line {line}"))
        };
        let mixed = self.wrapped.first_line.and(self.negative.first_line).map(|line| {
            format!("line {line} has a negative longitude, so those above 180 may be mistakes")
        });
        let clamped = note(self.clamped, "just past ±180 set to ±180");
        let wrapped = note(self.wrapped, "on a 0–360 scale brought into ±180");
        [clamped, wrapped, mixed].into_iter().flatten()
    }
}

fn number(cell: &str) -> Result<f64, String> {
    let text = cell.trim();
    match text.parse::<f64>() {
        Ok(number) if number.is_finite() => Ok(number),
        Ok(_) => Err(format!("the coordinate is {}, but must be finite", quoted(text))),
        Err(_) if text.is_empty() => Err("the coordinate is empty".into()),
        Err(_) if text.replace(',', ".").parse::<f64>().is_ok() => {
            Err(format!("{} is not a number; write it with a decimal point", quoted(text)))
        }
        Err(_) => Err(format!("{} is not a number", quoted(text))),
    }
}

fn check_latitude(lon: f64, lat: f64) -> Result<(), String> {
    if lat.abs() <= 90.0 {
        return Ok(());
    }
    let may_be_swapped = lon.abs() <= 90.0 && lat.abs() <= 180.0;
    let hint =
        if may_be_swapped { "if the two are swapped, use --coords LON,LAT" } else { IF_PLANAR };
    Err(format!("latitude {lat:?} is beyond ±90; {hint}"))
}

/// Subtracts 360 in decimal: 350.1 has to become the −9.9 that a query will ask for, which in
/// binary it misses.
fn less_a_turn(lon: f64) -> f64 {
    let decimals = lon.to_string().split_once('.').map_or(0, |(_, fraction)| fraction.len());
    format!("{:.decimals$}", lon - 360.0).parse().expect("a formatted number parses")
}
