//! A query's box, as it is typed.

use std::str::FromStr;

use buddydb::Space;

use crate::failure::{Failure, Result};

/// The numbers of a box, with `None` for an open side. What they mean depends on the table's axes.
#[derive(Clone, Debug)]
pub struct Window(Vec<Option<f64>>);

/// A box in a table's space, with an infinity for each open side.
pub struct Corners {
    pub min: Vec<f64>,
    pub max: Vec<f64>,
}

impl FromStr for Window {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let side = |text: &str| match text.trim() {
            "*" => Ok(None),
            text => text.parse().map(Some).map_err(|_| format!("{text:?} is not a number or *")),
        };
        text.split(',').map(side).collect::<Result<_, _>>().map(Self)
    }
}

impl Window {
    pub fn corners(&self, space: Space) -> Result<Corners> {
        if let Some(value) = self.0.iter().flatten().find(|value| !value.is_finite()) {
            return Err(Failure::Window(format!(
                "a coordinate is {value}, but must be finite; * leaves a side open"
            )));
        }
        let (min, max) = match (self.0.len(), space.axes()) {
            (given, axes) if given == axes => (&self.0[..], &self.0[..]),
            (given, axes) if given == 2 * axes => self.0.split_at(axes),
            (given, axes) => {
                return Err(Failure::Window(format!(
                    "wrong number of axes: the table is on {space}, so a point takes {axes} \
                     numbers and a box {}, not {given}",
                    2 * axes
                )));
            }
        };
        let corner =
            |sides: &[Option<f64>], open| sides.iter().map(|at| at.unwrap_or(open)).collect();
        Ok(Corners { min: corner(min, f64::NEG_INFINITY), max: corner(max, f64::INFINITY) })
    }
}

impl Corners {
    /// Whether the box has no extent.
    pub fn is_point(&self, space: Space) -> bool {
        self.min.iter().zip(&self.max).enumerate().all(|(axis, (&min, &max))| {
            let is_antimeridian = space.is_lon_lat() && axis == 0 && (min, max) == (180.0, -180.0);
            min == max || is_antimeridian
        })
    }
}
