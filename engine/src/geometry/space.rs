//! The public [`Space`]: a spatial table's axes, which places are valid on them, and how a place is
//! encoded.

use std::fmt;

use buddydb_access::Axes;
use smallvec::SmallVec;

use super::{MAX_LATITUDE, MAX_LONGITUDE, unwrap_east};
use crate::{Geometry, GeometryError};

/// What a spatial table holds, and on which axes.
///
/// ```
/// use buddydb::Space;
///
/// let (stops, parcels) = (Space::lon_lat(), Space::planar(2).boxes());
/// assert!(parcels.holds_boxes() && !stops.holds_boxes());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Space {
    axes: usize,
    is_lon_lat: bool,
    layout: Layout,
}

/// How the index keeps a row's place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Layout {
    Points = 0,
    OverlappingBoxes = 1,
    TransformedBoxes = 2,
    /// Moving points. No user sees such a space.
    Tracks = 3,
}

/// How a row begins: the number of columns, which is 0 if it has no place, and then each.
pub(crate) type EncodedPlace = SmallVec<[u8; 64]>;

#[inline]
pub(super) fn encode_columns(parts: &[&[f64]]) -> EncodedPlace {
    let count: usize = parts.iter().map(|part| part.len()).sum();
    let mut encoded = EncodedPlace::from_elem(count as u8, 1 + count * size_of::<f64>());
    let mut places = encoded[1..].as_chunks_mut().0.iter_mut();
    for part in parts {
        // Adding zero turns −0 into 0, so that equal places have equal bytes.
        part.iter().zip(&mut places).for_each(|(at, place)| *place = (at + 0.0).to_le_bytes());
    }
    encoded
}

impl Space {
    /// Points with 1 to 16 coordinates, each any finite `f64`. Distances are Euclidean.
    pub const fn planar(axes: usize) -> Self {
        Self { axes, is_lon_lat: false, layout: Layout::Points }
    }

    /// Points on the globe: longitude, then latitude, in degrees. Distances are great-circle metres
    /// on a sphere of radius 6,371,008.8 m.
    pub const fn lon_lat() -> Self {
        Self { axes: 2, is_lon_lat: true, layout: Layout::Points }
    }

    /// Boxes on these axes, of which there may be 1 to 8. The index keeps each by its centre, in
    /// regions that overlap, which suits most queries.
    #[must_use]
    pub const fn boxes(self) -> Self {
        Self { layout: Layout::OverlappingBoxes, ..self }
    }

    /// As [`Space::boxes`], but the index keeps each box as a point of twice the axes. That reads
    /// fewer pages for [`within`](crate::View::within) where the boxes are large beside the query.
    #[must_use]
    pub const fn boxes_by_transformation(self) -> Self {
        Self { layout: Layout::TransformedBoxes, ..self }
    }

    /// How many coordinates a point has.
    pub const fn axes(self) -> usize {
        self.axes
    }

    /// Whether the axes are longitude and latitude.
    pub const fn is_lon_lat(self) -> bool {
        self.is_lon_lat
    }

    /// Whether a row may be a box, and not only a point.
    pub const fn holds_boxes(self) -> bool {
        matches!(self.layout, Layout::OverlappingBoxes | Layout::TransformedBoxes)
    }

    /// What a table stores of the points that move in this space.
    pub(crate) fn tracks(self) -> Self {
        Self { layout: Layout::Tracks, ..self }
    }

    #[inline]
    pub(crate) fn holds_tracks(self) -> bool {
        self.layout == Layout::Tracks
    }

    /// Points on the same axes.
    pub(crate) fn points(self) -> Self {
        Self { layout: Layout::Points, ..self }
    }

    pub(crate) fn with_axes(self, axes: usize) -> Self {
        Self { axes, ..self }
    }

    /// How many numbers a place is stored as.
    #[inline]
    pub(crate) fn columns(self) -> usize {
        match self.layout {
            Layout::Points => self.axes,
            Layout::OverlappingBoxes | Layout::TransformedBoxes => self.axes.saturating_mul(2),
            Layout::Tracks => self.axes.saturating_add(1).saturating_mul(2),
        }
    }

    /// The axes of the buddy tree, if there can be one.
    pub(crate) fn index_axes(self) -> Option<Axes> {
        match self.layout {
            Layout::Points | Layout::TransformedBoxes => Axes::new(self.columns()),
            Layout::OverlappingBoxes => Axes::of_boxes(self.axes),
            Layout::Tracks => Axes::of_tracks(self.axes),
        }
    }

    /// The catalog's byte for it: 1 or 2 (planar, longitude/latitude) plus twice the layout.
    pub(crate) fn code(self) -> u8 {
        1 + u8::from(self.is_lon_lat) + 2 * self.layout as u8
    }

    pub(crate) fn from_code(code: u8, index: Axes) -> Option<Self> {
        let (layout, axes) = match code.checked_sub(1)? / 2 {
            0 => (Layout::Points, index.columns()),
            1 => (Layout::OverlappingBoxes, index.columns() / 2),
            2 => (Layout::TransformedBoxes, index.columns() / 2),
            3 => (Layout::Tracks, index.columns().saturating_sub(2) / 2),
            _ => return None,
        };
        let space = Self { axes, is_lon_lat: code.is_multiple_of(2), layout };
        (space.index_axes() == Some(index) && (axes == 2 || !space.is_lon_lat)).then_some(space)
    }

    pub(crate) fn encode(self, place: &Geometry) -> Result<EncodedPlace, GeometryError> {
        self.check(place, false)?;
        let sides = match place.as_point() {
            _ if self.holds_boxes() => [place.min(), place.max()],
            point => [point.ok_or(GeometryError::NotAPoint)?, &[]],
        };
        Ok(encode_columns(&sides))
    }

    /// Appends the key that the index has for the row of `name`, whose columns are `place`.
    #[inline]
    pub(crate) fn index_key(self, place: &[u8], name: &[u8], out: &mut Vec<u8>) {
        let start = out.len();
        out.extend_from_slice(place);
        if self.is_lon_lat
            && let [west, _, east, _] = out[start..].as_chunks_mut().0
            && f64::from_le_bytes(*west) > f64::from_le_bytes(*east)
        {
            *east = unwrap_east(f64::from_le_bytes(*east)).to_le_bytes();
        }
        out.extend_from_slice(name);
    }

    /// Whether a place from the index is only a little more than the row's own.
    #[inline]
    pub(crate) fn is_inexact(self, indexed: &Geometry) -> bool {
        self.is_lon_lat && indexed.max()[0] > MAX_LONGITUDE
    }

    /// If `may_be_open`, a minimum may be −∞ and a maximum ∞.
    pub(crate) fn check(self, place: &Geometry, may_be_open: bool) -> Result<(), GeometryError> {
        if let Some(given) =
            [place.min().len(), place.max().len()].into_iter().find(|given| *given != self.axes)
        {
            return Err(GeometryError::WrongAxes { expected: self.axes, given });
        }
        for (axis, (min, max)) in place.intervals().enumerate() {
            for (value, open) in [(min, f64::NEG_INFINITY), (max, f64::INFINITY)] {
                if !(may_be_open && value == open) {
                    self.check_coordinate(axis, value)?;
                }
            }
            if min > max && !(self.is_lon_lat && axis == 0) {
                return Err(GeometryError::Inverted { axis, min, max });
            }
        }
        Ok(())
    }

    #[inline]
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
        }?;
        f.write_str(match self.layout {
            Layout::Points | Layout::Tracks => "",
            Layout::OverlappingBoxes => ", with boxes",
            Layout::TransformedBoxes => ", with boxes by transformation",
        })
    }
}
