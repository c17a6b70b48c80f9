//! The dimensions of a buddy tree, and how the numbers at the front of each key are read: as a
//! point, a box or a moving point.

use arrayvec::ArrayVec;

use super::Track;

/// The most numbers that a key begins with.
pub const MAX_AXES: usize = 16;

/// One number for each axis or column of a tree, with room for the hash axis.
pub type Coordinates = ArrayVec<f64, { MAX_AXES + 1 }>;

/// The least and the greatest of some values.
pub type Interval = (f64, f64);

const BOXES: u8 = 0x80;
const TRACKS: u8 = 0x40;

/// A tree's axes, not counting the hash axis, and what it stores on them.
///
/// A record's *columns* are a point's coordinates, or a box's minima and then its maxima. A box is
/// placed by its centre and counted whole in the bounds: the method of overlapping regions. For
/// moving points, see [`Track`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Axes(pub(super) u8);

impl Axes {
    /// Points on `count` axes, if a tree can have that many.
    pub fn new(count: usize) -> Option<Self> {
        (1..=MAX_AXES).contains(&count).then_some(Self(count as u8))
    }

    /// Boxes on `count` axes, if a tree can have that many.
    pub fn of_boxes(count: usize) -> Option<Self> {
        (1..=MAX_AXES / 2).contains(&count).then_some(Self(count as u8 | BOXES))
    }

    /// Points that move on `count` axes, if a tree can have that many.
    pub fn of_tracks(count: usize) -> Option<Self> {
        (2..=3).contains(&count).then(|| Self((2 * count + 2) as u8 | TRACKS))
    }

    pub(crate) fn encode(self) -> u8 {
        self.0
    }

    pub(crate) fn decode(byte: u8) -> Option<Self> {
        let axes = Self(byte);
        let rebuilt = match (axes.has_boxes(), axes.has_tracks()) {
            (false, false) => Self::new(axes.count()),
            (true, _) => Self::of_boxes(axes.count()),
            (_, true) => Self::of_tracks(axes.count().saturating_sub(2) / 2),
        };
        rebuilt.filter(|rebuilt| *rebuilt == axes)
    }

    /// How many axes there are.
    #[inline]
    pub fn count(self) -> usize {
        (self.0 & !(BOXES | TRACKS)).into()
    }

    /// Whether the records are boxes.
    #[inline]
    pub fn has_boxes(self) -> bool {
        self.0 & BOXES != 0
    }

    /// Whether the records are moving points.
    #[inline]
    pub fn has_tracks(self) -> bool {
        self.0 & TRACKS != 0
    }

    /// How many numbers a key begins with.
    #[inline]
    pub fn columns(self) -> usize {
        self.count() << usize::from(self.has_boxes())
    }

    /// The size of those numbers.
    #[inline]
    pub fn point_bytes(self) -> usize {
        size_of::<f64>() * self.columns()
    }

    /// The columns at the front of `key`, which is long enough.
    #[inline]
    pub fn coordinates(self, key: &[u8]) -> impl Iterator<Item = f64> {
        key[..self.point_bytes()].as_chunks().0.iter().copied().map(f64::from_le_bytes)
    }

    /// Lends the same to `visit`.
    #[inline]
    pub(super) fn with_point<R>(self, key: &[u8], visit: impl FnOnce(&[f64]) -> R) -> R {
        let mut columns = [0.0; MAX_AXES];
        columns.iter_mut().zip(self.coordinates(key)).for_each(|(own, at)| *own = at);
        visit(&columns[..self.columns()])
    }

    /// What a bound has to cover of a record, on each axis.
    #[inline]
    pub(super) fn extent(self, columns: &[f64]) -> impl Iterator<Item = (f64, f64)> {
        let highs = &columns[self.columns() - self.count()..];
        columns.iter().zip(highs).enumerate().map(move |(axis, (low, high))| {
            if self.has_tracks() {
                Track(columns).extent(axis)
            } else {
                (low.min(*high), low.max(*high))
            }
        })
    }

    /// Where on `axis` the point or the box with `key` is placed.
    #[inline]
    pub fn centre(self, key: &[u8], axis: usize) -> f64 {
        let column = |column: usize| f64::from_le_bytes(key.as_chunks().0[column]);
        if self.has_boxes() {
            column(axis).midpoint(column(self.count() + axis))
        } else {
            column(axis)
        }
    }

    /// Where on `axis` the record with these columns is placed.
    #[inline]
    pub(super) fn place(self, columns: &[f64], axis: usize) -> f64 {
        match (self.has_tracks(), self.has_boxes()) {
            (true, _) => Track(columns).place(axis),
            (_, true) => columns[axis].midpoint(columns[self.count() + axis]),
            _ => columns[axis],
        }
    }
}
