//! Ranges and prefixes of typed keys.

use std::ops::{self, Bound, RangeBounds};

use super::key::AsKey;
use crate::key_range::Span;

/// The start of some keys of type `K`: the leading parts of a tuple, such as `(a,)` or `(a, b)` of
/// `(a, b, c)`; or the first bytes of a `String` or a `Vec<u8>`. No other crate can implement this.
pub trait Prefix<K>: SealedPrefix<K> {}

impl<K, P: SealedPrefix<K>> Prefix<K> for P {}

pub trait SealedPrefix<K> {
    #[doc(hidden)]
    fn keys_with_prefix(&self) -> Span;
}

/// One end of a range of keys of type `K`: a whole key, or the leading parts of a tuple. Those
/// stand for all the keys that begin so. No other crate can implement this.
pub trait KeyBound<K>: SealedBound<K> {}

impl<K, B: SealedBound<K>> KeyBound<K> for B {}

pub trait SealedBound<K> {
    #[doc(hidden)]
    fn keys_at_bound(&self) -> Span;
}

impl<K, Q: super::key::Sealed<K>> SealedBound<K> for Q {
    fn keys_at_bound(&self) -> Span {
        let mut key = Vec::new();
        self.write_key(true, &mut key);
        Span::only(&key)
    }
}

macro_rules! byte_prefixes {
    ($($key:ty: $prefix:ty),*) => {$(
        impl SealedPrefix<$key> for $prefix {
            fn keys_with_prefix(&self) -> Span {
                Span::prefix(self.as_ref())
            }
        }
    )*};
}

byte_prefixes!(String: &str, String: &String, String: String, Vec<u8>: &[u8], Vec<u8>: &Vec<u8>, Vec<u8>: Vec<u8>);

macro_rules! leading_parts {
    ($(($($given:ident $part:ident $index:tt),* ; $($rest:ident),*)),*) => {$(
        impl<$($part, $given: AsKey<$part>,)* $($rest),*> SealedPrefix<($($part,)* $($rest),*)> for ($($given,)*) {
            fn keys_with_prefix(&self) -> Span {
                let mut prefix = Vec::new();
                $(self.$index.write_key(false, &mut prefix);)*
                Span::prefix(&prefix)
            }
        }

        impl<$($part, $given: AsKey<$part>,)* $($rest),*> SealedBound<($($part,)* $($rest),*)> for ($($given,)*) {
            fn keys_at_bound(&self) -> Span {
                SealedPrefix::<($($part,)* $($rest),*)>::keys_with_prefix(self)
            }
        }
    )*};
}

leading_parts!(
    (P A 0; B),
    (P A 0; B, C),
    (P A 0; B, C, D),
    (P A 0, Q B 1; C),
    (P A 0, Q B 1; C, D),
    (P A 0, Q B 1, R C 2; D)
);

/// A range of keys of type `K`: `..`, `3..7`, `"a"..`, `(3,)..=(7,)`, a pair of [`Bound`]s, and so on, over any
/// [`KeyBound`]. One that ends before it starts is empty. No other crate can implement this.
pub trait TypedRange<K>: SealedRange<K> {}

impl<K, R: SealedRange<K>> TypedRange<K> for R {}

pub trait SealedRange<K> {
    #[doc(hidden)]
    fn keys_in_range(&self) -> Span;
}

fn span_of<K, B: KeyBound<K>>(range: &impl RangeBounds<B>) -> Span {
    let to = match range.end_bound() {
        Bound::Included(end) => end.keys_at_bound().to,
        Bound::Excluded(end) => Some(end.keys_at_bound().from),
        Bound::Unbounded => None,
    };
    let from = match range.start_bound() {
        Bound::Included(start) => Some(start.keys_at_bound().from),
        Bound::Excluded(start) => start.keys_at_bound().to,
        Bound::Unbounded => Some(Default::default()),
    };
    // Nothing comes after the greatest prefix.
    from.map_or(Span::of_leaf(&[], Some(&[])), |from| Span { from, to })
}

macro_rules! ranges {
    ($($range:ty),*) => {$(
        impl<K, B: KeyBound<K>> SealedRange<K> for $range {
            fn keys_in_range(&self) -> Span {
                span_of::<K, B>(self)
            }
        }
    )*};
}

ranges!(
    ops::Range<B>,
    ops::RangeFrom<B>,
    ops::RangeTo<B>,
    ops::RangeInclusive<B>,
    ops::RangeToInclusive<B>,
    (Bound<B>, Bound<B>)
);

impl<K> SealedRange<K> for ops::RangeFull {
    fn keys_in_range(&self) -> Span {
        Span::default()
    }
}
