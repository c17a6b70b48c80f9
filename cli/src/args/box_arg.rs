//! The `BOX` argument of `query`: numbers between commas, with `*` for an open side.

use std::str::FromStr;

use buddydb::{Geometry, Space};

use crate::failure::{Failure, Result};

/// The numbers of a box, with `None` for an open side. What they mean depends on the table's axes.
#[derive(Clone, Debug)]
pub struct BoxArg(Vec<Option<f64>>);

impl FromStr for BoxArg {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let side = |text: &str| match text.trim() {
            "*" => Ok(None),
            text => text.parse().map(Some).map_err(|_| format!("{text:?} is not a number or *")),
        };
        text.split(',').map(side).collect::<Result<_, _>>().map(Self)
    }
}

impl BoxArg {
    /// The box in a table's space, with an infinity for each open side.
    pub fn area(&self, space: Space) -> Result<Geometry> {
        if let Some(value) = self.0.iter().flatten().find(|value| !value.is_finite()) {
            return Err(Failure::Unsuitable(format!(
                "a coordinate is {value}, but must be finite; * leaves a side open"
            )));
        }
        let (min, max) = match (self.0.len(), space.axes()) {
            (given, axes) if given == axes => (&self.0[..], &self.0[..]),
            (given, axes) if given == 2 * axes => self.0.split_at(axes),
            (given, axes) => {
                return Err(Failure::Unsuitable(format!(
                    "wrong number of axes: the table is on {space}, so a point takes {axes} \
                     numbers and a box {}, not {given}",
                    2 * axes
                )));
            }
        };
        let corner = |sides: &[Option<f64>], open| -> Vec<f64> {
            sides.iter().map(|at| at.unwrap_or(open)).collect()
        };
        Ok(Geometry::rect(corner(min, f64::NEG_INFINITY), corner(max, f64::INFINITY)))
    }
}
