//! Reading a moving object's time and velocity from a row, or deriving the velocity from its last
//! report.

use buddydb::{Geometry, Report, Space};

use super::columns::{find, find_all};
use crate::args::{MotionOptions, SpeedUnit};
use crate::input::{BadRow, Column, Fields, NumberParser, TimeParser};
use crate::shape::{FULL_CIRCLE, MAX_LATITUDE};

/// On the sphere that the library measures distances on.
const METRES_IN_DEGREE: f64 = 6_371_008.8 * std::f64::consts::PI / 180.0;

pub struct MotionColumns {
    time: Column,
    velocity: Velocity,
    space: Space,
}

enum Velocity {
    FromLastReport,
    Components(Vec<Column>),
    Heading { speed: Column, course: Column, unit_in_metres_a_second: f64 },
}

/// What a row says of an object, beside where it is.
pub struct RowMotion {
    pub time: f64,
    pub velocity: Option<Vec<f64>>,
}

impl MotionColumns {
    pub fn new(
        columns: &[Column],
        time: &str,
        args: &MotionOptions,
        space: Space,
    ) -> Result<Self, String> {
        let velocity = match (&args.speed, &args.course, args.velocity.len()) {
            (Some(speed), Some(course), _) if space.axes() == 2 => Velocity::Heading {
                speed: find(columns, speed)?,
                course: find(columns, course)?,
                unit_in_metres_a_second: match args.speed_unit {
                    None | Some(SpeedUnit::MetresASecond) => 1.0,
                    Some(SpeedUnit::KilometresAnHour) => 1000.0 / 3600.0,
                    Some(SpeedUnit::MilesAnHour) => 1609.344 / 3600.0,
                    Some(SpeedUnit::Knots) => 1852.0 / 3600.0,
                },
            },
            (Some(_), ..) => {
                return Err(format!("a course means nothing on {space}; use --velocity"));
            }
            (.., 0) => Velocity::FromLastReport,
            (.., count) if count == space.axes() => {
                Velocity::Components(find_all(columns, &args.velocity)?)
            }
            (.., count) => {
                return Err(format!("--velocity takes {} columns, not {count}", space.axes()));
            }
        };
        Ok(Self { time: find(columns, time)?, velocity, space })
    }

    pub fn read(
        &self,
        fields: &Fields<'_>,
        place: Option<&Geometry>,
        numbers: &mut NumberParser,
        times: &mut TimeParser,
    ) -> Result<RowMotion, BadRow> {
        let time = times.seconds(&fields.text(&self.time)?, numbers);
        let time = time.map_err(|cause| self.time.bad_row(cause))?;
        let mut number = |column: &Column| {
            numbers.number(&fields.text(column)?).map_err(|cause| column.bad_row(cause))
        };
        let velocity = match &self.velocity {
            Velocity::FromLastReport => None,
            Velocity::Components(columns) => {
                Some(columns.iter().map(number).collect::<Result<_, _>>()?)
            }
            Velocity::Heading { speed, course, unit_in_metres_a_second } => {
                let speed = number(speed)? * unit_in_metres_a_second;
                let (east, north) = number(course)?.rem_euclid(FULL_CIRCLE).to_radians().sin_cos();
                let latitude =
                    place.filter(|_| self.space.is_lon_lat()).map(|place| place.min()[1]);
                Some(in_coordinate_units(speed * east, speed * north, latitude).into())
            }
        };
        Ok(RowMotion { time, velocity })
    }
}

/// From metres a second. With no latitude the axes are planar, and taken to be in metres.
fn in_coordinate_units(east: f64, north: f64, latitude: Option<f64>) -> [f64; 2] {
    match latitude {
        None => [east, north],
        Some(latitude) if latitude.abs() == MAX_LATITUDE => [0.0, north / METRES_IN_DEGREE],
        Some(latitude) => {
            [east / (METRES_IN_DEGREE * latitude.to_radians().cos()), north / METRES_IN_DEGREE]
        }
    }
}

/// The velocity that took an object from its `last` report to `position` at `time`.
pub fn velocity_since(last: Option<Report>, position: &[f64], time: f64, space: Space) -> Vec<f64> {
    let Some(last) = last else { return vec![0.0; position.len()] };
    if time <= last.time() {
        return last.velocity().to_vec();
    }
    let mut change: Vec<f64> =
        position.iter().zip(last.position()).map(|(to, from)| to - from).collect();
    if space.is_lon_lat() {
        // The short way round.
        change[0] -= FULL_CIRCLE * (change[0] / FULL_CIRCLE).round();
    }
    change.iter().map(|change| change / (time - last.time())).collect()
}
