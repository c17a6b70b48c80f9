//! Spaces, and the points and windows in them.

use std::fmt;

use buddydb_access::Coordinates;
use smallvec::{SmallVec, smallvec};

use crate::GeometryError;

const MAX_LONGITUDE: f64 = 180.0;
const MAX_LATITUDE: f64 = 90.0;

/// The axes of a spatial table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Space {
    axes: usize,
    is_lon_lat: bool,
}

impl Space {
    /// Points with 1 to 16 coordinates, each any finite `f64`.
    pub const fn planar(axes: usize) -> Self {
        Self { axes, is_lon_lat: false }
    }

    /// Points on the globe: longitude, then latitude, in degrees.
    pub const fn lon_lat() -> Self {
        Self { axes: 2, is_lon_lat: true }
    }

    /// How many coordinates a point has.
    pub const fn axes(self) -> usize {
        self.axes
    }

    /// Whether this is [`Space::lon_lat`].
    pub const fn is_lon_lat(self) -> bool {
        self.is_lon_lat
    }

    /// Appends how a row of this space begins: the number of coordinates, and then each.
    pub(crate) fn encode_point(
        self,
        point: &[f64],
        out: &mut impl Extend<u8>,
    ) -> Result<(), GeometryError> {
        self.check_count(point)?;
        point.iter().enumerate().try_for_each(|(axis, at)| self.check_coordinate(axis, *at))?;
        out.extend([self.axes as u8]);
        // Adding zero turns −0 into 0, so that equal points have equal bytes.
        out.extend(point.iter().flat_map(|at| (at + 0.0).to_le_bytes()));
        Ok(())
    }

    /// The size of what [`Space::encode_point`] appends.
    pub(crate) fn point_bytes(self) -> usize {
        1 + size_of::<f64>() * self.axes
    }

    /// The disjoint plain boxes that make up a window.
    pub(crate) fn boxes(
        self,
        min: &[f64],
        max: &[f64],
    ) -> Result<SmallVec<[Extent; 1]>, GeometryError> {
        self.check_count(min).and(self.check_count(max))?;
        for (axis, (&min, &max)) in min.iter().zip(max).enumerate() {
            for (value, open) in [(min, f64::NEG_INFINITY), (max, f64::INFINITY)] {
                if value != open {
                    self.check_coordinate(axis, value)?;
                }
            }
            if min > max && !(self.is_lon_lat && axis == 0) {
                return Err(GeometryError::Inverted { axis, min, max });
            }
        }
        let whole =
            Extent { min: min.iter().copied().collect(), max: max.iter().copied().collect() };
        if !self.is_lon_lat {
            return Ok(smallvec![whole]);
        }

        let between = |west, east| {
            let mut part = whole.clone();
            (part.min[0], part.max[0]) = (west, east);
            part
        };
        let (west, east) = (min[0].max(-MAX_LONGITUDE), max[0].min(MAX_LONGITUDE));
        // 180 and −180 are one meridian, so a window that touches either crosses it.
        Ok(match (west == -MAX_LONGITUDE, east == MAX_LONGITUDE) {
            _ if west > east => {
                smallvec![between(west, MAX_LONGITUDE), between(-MAX_LONGITUDE, east)]
            }
            (true, false) => smallvec![whole.clone(), between(MAX_LONGITUDE, MAX_LONGITUDE)],
            (false, true) => smallvec![whole.clone(), between(-MAX_LONGITUDE, -MAX_LONGITUDE)],
            _ => smallvec![whole],
        })
    }

    fn check_count(self, coordinates: &[f64]) -> Result<(), GeometryError> {
        let (expected, given) = (self.axes, coordinates.len());
        if expected == given { Ok(()) } else { Err(GeometryError::WrongAxes { expected, given }) }
    }

    fn check_coordinate(self, axis: usize, value: f64) -> Result<(), GeometryError> {
        match axis {
            _ if !value.is_finite() => Err(GeometryError::NotFinite { axis, value }),
            0 if self.is_lon_lat && value.abs() > MAX_LONGITUDE => {
                Err(GeometryError::Longitude(value))
            }
            1 if self.is_lon_lat && value.abs() > MAX_LATITUDE => {
                Err(GeometryError::Latitude(value))
            }
            _ => Ok(()),
        }
    }
}

impl fmt::Display for Space {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.axes {
            _ if self.is_lon_lat => write!(f, "longitude/latitude"),
            1 => write!(f, "1 planar axis"),
            axes => write!(f, "{axes} planar axes"),
        }
    }
}

/// Where a row of a spatial table is.
///
/// An array, a slice, a `Vec` or a pair of `f64` converts into a point.
#[derive(Clone, Debug, PartialEq)]
pub struct Geometry(pub(crate) SmallVec<[f64; 4]>);

impl Geometry {
    /// The coordinates, if this is a point.
    #[inline]
    pub fn as_point(&self) -> Option<&[f64]> {
        Some(&self.0)
    }

    /// The least coordinate on each axis: for a point, the point.
    #[inline]
    pub fn min(&self) -> &[f64] {
        &self.0
    }

    /// The greatest coordinate on each axis: for a point, the point.
    #[inline]
    pub fn max(&self) -> &[f64] {
        &self.0
    }

    /// The point in little-endian `f64`s.
    pub(crate) fn decode(bytes: &[u8]) -> Self {
        Self(bytes.as_chunks().0.iter().copied().map(f64::from_le_bytes).collect())
    }
}

impl From<&[f64]> for Geometry {
    fn from(point: &[f64]) -> Self {
        Self(SmallVec::from_slice(point))
    }
}

impl<const N: usize> From<[f64; N]> for Geometry {
    fn from(point: [f64; N]) -> Self {
        point.as_slice().into()
    }
}

impl<const N: usize> From<&[f64; N]> for Geometry {
    fn from(point: &[f64; N]) -> Self {
        point.as_slice().into()
    }
}

impl From<Vec<f64>> for Geometry {
    fn from(point: Vec<f64>) -> Self {
        Self(point.into())
    }
}

impl From<&Vec<f64>> for Geometry {
    fn from(point: &Vec<f64>) -> Self {
        point.as_slice().into()
    }
}

impl From<(f64, f64)> for Geometry {
    fn from((x, y): (f64, f64)) -> Self {
        [x, y].into()
    }
}

impl From<&Geometry> for Geometry {
    fn from(geometry: &Geometry) -> Self {
        geometry.clone()
    }
}

/// A closed box that does not wrap round.
#[derive(Clone, Debug)]
pub(crate) struct Extent {
    pub min: Coordinates,
    pub max: Coordinates,
}

impl Extent {
    pub fn holds(&self, point: &[f64]) -> bool {
        self.min.iter().zip(&self.max).zip(point).all(|((min, max), at)| min <= at && at <= max)
    }

    pub fn include(&mut self, other: &Self) {
        self.min.iter_mut().zip(&other.min).for_each(|(own, other)| *own = own.min(*other));
        self.max.iter_mut().zip(&other.max).for_each(|(own, other)| *own = own.max(*other));
    }
}
