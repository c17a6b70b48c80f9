//! Ranges of keys: the public [`KeyRange`], and the half-open [`Span`] that each is turned into.

mod span_map;

use std::ops::{self, Bound, RangeBounds};

use buddydb_access::LeafCopy;
use smallvec::SmallVec;

pub(crate) use span_map::SpanMap;

pub(crate) type Key = SmallVec<[u8; 32]>;

/// The keys from `from` up to, but without, `to`. Any range has this form, since the key that
/// follows `k` is `k` and a zero byte.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Span {
    pub(crate) from: Key,
    pub(crate) to: Option<Key>,
}

/// A derived one would copy the keys a byte at a time.
impl Clone for Span {
    fn clone(&self) -> Self {
        Self::of_leaf(&self.from, self.to.as_deref())
    }
}

pub(crate) fn successor(key: &[u8]) -> Key {
    let mut next = Key::from_slice(key);
    next.push(0);
    next
}

/// Which way a scan goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Up,
    Down,
}

impl Span {
    /// The keys between the fences of `leaf`.
    pub(crate) fn of_leaf(low: &[u8], high: Option<&[u8]>) -> Self {
        Self { from: Key::from_slice(low), to: high.map(Key::from_slice) }
    }

    pub(crate) fn is_everything(&self) -> bool {
        self.from.is_empty() && self.to.is_none()
    }

    /// Whether the two have a key in common, or one starts where the other ends.
    pub(crate) fn adjoins(&self, other: &Self) -> bool {
        let reaches = |a: &Self, b: &Self| a.to.as_ref().is_none_or(|to| b.from <= *to);
        reaches(self, other) && reaches(other, self)
    }

    /// Whether two spans that are not empty have a key in common.
    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        self.is_above(&other.from) && other.is_above(&self.from)
    }

    /// Shortens its ends, without changing which keys of at most `key_bytes` it holds.
    pub(crate) fn fit_to(&mut self, key_bytes: usize) {
        self.to.iter_mut().chain([&mut self.from]).for_each(|end| end.truncate(key_bytes + 1));
    }

    /// Ends the span just after `key`, for a scan in `direction`.
    pub(crate) fn stop_at(&mut self, key: &[u8], direction: Direction) {
        match direction {
            Direction::Up => self.to = Some(successor(key)),
            Direction::Down => self.from = Key::from_slice(key),
        }
    }

    /// Leaves only what a scan in `direction` meets after `passed`.
    pub(crate) fn skip(&mut self, passed: &Self, direction: Direction) {
        match (direction, &passed.to) {
            (Direction::Up, Some(to)) => self.from.clone_from(to),
            (Direction::Up, None) => self.to = Some(Key::new()),
            (Direction::Down, _) => self.to = Some(passed.from.clone()),
        }
    }

    pub(crate) fn only(key: &[u8]) -> Self {
        Self { from: Key::from_slice(key), to: Some(successor(key)) }
    }

    pub(crate) fn prefix(prefix: &[u8]) -> Self {
        let to = prefix.iter().rposition(|byte| *byte != u8::MAX).map(|last| {
            let mut to = Key::from_slice(&prefix[..=last]);
            to[last] += 1;
            to
        });
        Self { from: Key::from_slice(prefix), to }
    }

    /// Whether the span's end is above `key`.
    #[inline]
    pub(crate) fn is_above(&self, key: &[u8]) -> bool {
        self.to.as_ref().is_none_or(|to| key < &to[..])
    }

    pub(crate) fn contains(&self, key: &[u8]) -> bool {
        &self.from[..] <= key && self.is_above(key)
    }

    pub(crate) fn is_empty(&self) -> bool {
        !self.is_above(&self.from)
    }

    pub(crate) fn start_after(&mut self, key: &[u8]) {
        self.from = successor(key);
    }

    pub(crate) fn include(&mut self, other: &Self) {
        if other.from < self.from {
            self.from = Key::from_slice(&other.from);
        }
        if self.to.as_ref().is_some_and(|to| other.is_above(to)) {
            self.to = other.to.as_deref().map(Key::from_slice);
        }
    }

    pub(crate) fn intersect(&mut self, other: &Self) {
        if other.from > self.from {
            self.from = Key::from_slice(&other.from);
        }
        if other.to.as_ref().is_some_and(|to| self.is_above(to)) {
            self.to = other.to.as_deref().map(Key::from_slice);
        }
    }

    /// The slots of `leaf` whose keys are in the span.
    pub(crate) fn slots(&self, leaf: &LeafCopy) -> ops::Range<usize> {
        leaf.rank(&self.from)..self.to.as_ref().map_or(leaf.count(), |to| leaf.rank(to))
    }
}

/// A range of keys: `..`, `"a".."b"`, `key..`, `..=key`, a pair of [`Bound`]s, and so on, over
/// anything that is bytes. One that ends before it starts is empty. No other crate can implement this.
pub trait KeyRange: Sealed {}

pub trait Sealed {
    #[doc(hidden)]
    fn into_span(self) -> Span;
}

fn span_of<K: AsRef<[u8]>>(range: &impl RangeBounds<K>) -> Span {
    let from = match range.start_bound() {
        Bound::Included(key) => Key::from_slice(key.as_ref()),
        Bound::Excluded(key) => successor(key.as_ref()),
        Bound::Unbounded => Key::new(),
    };
    let to = match range.end_bound() {
        Bound::Included(key) => Some(successor(key.as_ref())),
        Bound::Excluded(key) => Some(Key::from_slice(key.as_ref())),
        Bound::Unbounded => None,
    };
    Span { from, to }
}

macro_rules! key_ranges {
    ($($range:ty),*) => {$(
        impl<K: AsRef<[u8]>> KeyRange for $range {}

        impl<K: AsRef<[u8]>> Sealed for $range {
            fn into_span(self) -> Span {
                span_of::<K>(&self)
            }
        }
    )*};
}

key_ranges!(
    ops::Range<K>,
    ops::RangeFrom<K>,
    ops::RangeTo<K>,
    ops::RangeInclusive<K>,
    ops::RangeToInclusive<K>,
    (Bound<K>, Bound<K>)
);

impl KeyRange for ops::RangeFull {}

impl Sealed for ops::RangeFull {
    fn into_span(self) -> Span {
        Span::default()
    }
}
