//! Why a point, a box, a report or a space is refused.

use crate::Space;

/// What is wrong with a point, a box, a report or a space. Axes count from 0.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum GeometryError {
    /// A coordinate is NaN or infinite.
    #[error("the coordinate on axis {axis} is {value}, but must be finite")]
    #[non_exhaustive]
    NotFinite {
        /// The axis.
        axis: usize,
        /// The coordinate.
        value: f64,
    },

    /// There are more or fewer coordinates than the table has axes.
    #[error("wrong number of coordinates: the table's axes take {expected}, not {given}")]
    #[non_exhaustive]
    WrongAxes {
        /// The table's axes.
        expected: usize,
        /// The coordinates given.
        given: usize,
    },

    /// A box's minimum is above its maximum.
    #[error("the box is inverted on axis {axis}: its minimum {min} is above its maximum {max}")]
    #[non_exhaustive]
    Inverted {
        /// The axis.
        axis: usize,
        /// The minimum.
        min: f64,
        /// The maximum.
        max: f64,
    },

    /// A longitude lies beyond ±180.
    #[error("longitude {0} is beyond ±180")]
    Longitude(f64),

    /// A latitude lies beyond ±90.
    #[error("latitude {0} is beyond ±90")]
    Latitude(f64),

    /// A box was given where only a point will do.
    #[error("a point is needed, not a box")]
    NotAPoint,

    /// A radius is negative or NaN.
    #[error("the radius is {0}, but must be zero or more")]
    Radius(f64),

    /// A time is NaN, or too far from 0.
    #[error("the time is {0}, but must lie within ±1e30")]
    Time(f64),

    /// A stretch of time ends before it starts.
    #[error("the stretch of time starts at {from}, after its end at {to}")]
    #[non_exhaustive]
    InvertedTimes {
        /// Its start.
        from: f64,
        /// Its end.
        to: f64,
    },

    /// A velocity is NaN or infinite.
    #[error("the velocity on axis {axis} is {value}, but must be finite")]
    #[non_exhaustive]
    Velocity {
        /// The axis.
        axis: usize,
        /// The velocity along it.
        value: f64,
    },

    /// Objects cannot move in this space, or the pages are too small for them.
    #[error(
        "objects cannot move on {0}: that takes points on 2 or 3 planar axes or on \
         longitude/latitude, and pages of at least 2 KiB"
    )]
    UnsupportedMotion(Space),

    /// Two tables to be joined do not have the same axes.
    #[error("a table on {left} cannot be joined with one on {right}")]
    #[non_exhaustive]
    DifferentAxes {
        /// The left table's space.
        left: Space,
        /// The right table's space.
        right: Space,
    },

    /// A space has no axis, or more than a table can have at this page size.
    #[error("a space has from 1 to {limit} axes at this page size, not {axes}")]
    #[non_exhaustive]
    UnsupportedAxes {
        /// The axes asked for.
        axes: usize,
        /// The most allowed.
        limit: usize,
    },
}
