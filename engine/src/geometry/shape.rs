//! The public [`Geometry`]: a point or a box.

use std::fmt;

use buddydb_access::Track;
use smallvec::SmallVec;

/// A point or a box: where a row is, or what a query asks about.
///
/// An array, a slice, a `Vec` or a pair of `f64` converts into a point, and so do the types of the
/// `geo-types` crate, under the feature of that name. A point is a box with no extent.
///
/// ```
/// use buddydb::Geometry;
///
/// let field = Geometry::rect([0.0, 0.0], [4.0, 3.0]);
/// assert_eq!((field.max(), field.as_point()), (&[4.0, 3.0][..], None));
/// assert_eq!(Geometry::from([1.0, 2.0]), Geometry::rect([1.0, 2.0], [1.0, 2.0]));
/// ```
#[derive(Clone)]
pub struct Geometry {
    /// A point's coordinates, or a box's minima and then its maxima.
    pub(crate) columns: SmallVec<[f64; 4]>,
    /// Where the maxima begin in a box.
    maxima: Option<u32>,
}

impl Geometry {
    /// The closed box from `min` to `max`. On longitude/latitude those are the south-west and the
    /// north-east corner, and a west that is greater than the east crosses the antimeridian.
    pub fn rect(min: impl AsRef<[f64]>, max: impl AsRef<[f64]>) -> Self {
        let (min, max) = (min.as_ref(), max.as_ref());
        Self { columns: min.iter().chain(max).copied().collect(), maxima: Some(min.len() as u32) }
    }

    /// The coordinates, if this has no extent.
    #[inline]
    pub fn as_point(&self) -> Option<&[f64]> {
        (self.maxima.is_none() || self.min() == self.max()).then(|| self.min())
    }

    /// The least coordinate on each axis: for a point, the point.
    #[inline]
    pub fn min(&self) -> &[f64] {
        self.maxima.map_or(&self.columns, |maxima| &self.columns[..maxima as usize])
    }

    /// The greatest coordinate on each axis: for a point, the point.
    #[inline]
    pub fn max(&self) -> &[f64] {
        &self.columns[self.maxima.unwrap_or(0) as usize..]
    }

    #[inline]
    pub(crate) fn from_columns(columns: impl Iterator<Item = f64>, is_box: bool) -> Self {
        let columns: SmallVec<_> = columns.collect();
        Self { maxima: is_box.then_some(columns.len() as u32 / 2), columns }
    }

    /// From little-endian `f64`s.
    pub(crate) fn decode(bytes: &[u8], is_box: bool) -> Self {
        Self::from_columns(bytes.as_chunks().0.iter().copied().map(f64::from_le_bytes), is_box)
    }

    /// For the stored columns of a moving object.
    #[inline]
    pub(crate) fn track(&self) -> Track<'_> {
        Track(&self.columns)
    }

    #[inline]
    pub(crate) fn intervals(&self) -> impl Iterator<Item = (f64, f64)> + Clone {
        self.min().iter().copied().zip(self.max().iter().copied())
    }
}

impl PartialEq for Geometry {
    fn eq(&self, other: &Self) -> bool {
        self.min() == other.min() && self.max() == other.max()
    }
}

impl fmt::Debug for Geometry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.as_point() {
            Some(point) => f.debug_tuple("Point").field(&point).finish(),
            None => f.debug_tuple("Box").field(&self.min()).field(&self.max()).finish(),
        }
    }
}

impl From<&[f64]> for Geometry {
    fn from(point: &[f64]) -> Self {
        Self { columns: SmallVec::from_slice(point), maxima: None }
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
        point.as_slice().into()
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
