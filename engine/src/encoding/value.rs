//! Values: any key type, or what `serde` makes of a type.

use super::key::{self, CodecError, Key};

/// How a typed table stores its values: as any [`Key`] type or, with the feature `serde`, as `Postcard<T>` or
/// `Json<T>`. No other crate can implement this.
pub trait Value: Sealed + 'static {
    /// What is put in and read out: the type itself, or that `T`.
    type Item: AsValue<Self>;

    #[doc(hidden)]
    fn value_type_name() -> String;

    #[doc(hidden)]
    fn read_value(bytes: &[u8]) -> Result<Self::Item, CodecError>;
}

pub trait Sealed {}

/// What can be passed for a value that is stored as `V`: its [item](Value::Item), a reference to
/// that, or whatever else [serves as such a key](crate::AsKey). No other crate can implement this.
pub trait AsValue<V: ?Sized>: SealedItem<V> {}

impl<V: ?Sized, T: SealedItem<V>> AsValue<V> for T {}

pub trait SealedItem<V: ?Sized> {
    #[doc(hidden)]
    fn write_value(&self, out: &mut Vec<u8>) -> Result<(), CodecError>;
}

impl<K: Key> Sealed for K {}

impl<K: Key> Value for K {
    type Item = K;

    fn value_type_name() -> String {
        K::type_name()
    }

    #[inline]
    fn read_value(bytes: &[u8]) -> Result<K, CodecError> {
        K::decode_last(bytes)
    }
}

impl<K: Key, Q: key::Sealed<K>> SealedItem<K> for Q {
    #[inline]
    fn write_value(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
        self.write_key(true, out);
        Ok(())
    }
}
