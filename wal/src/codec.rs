//! Little-endian encoding, and decoding that trusts nothing.

use crate::{DatabaseId, Incarnation, Lsn};

/// Bytes that do not hold what they should. Whoever knows where they came from reports the damage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(pub &'static str);

/// The result of decoding.
pub type Decoded<T> = Result<T, Malformed>;

/// Fails with `problem` unless `condition` holds.
#[inline]
pub fn ensure(condition: bool, problem: &'static str) -> Decoded<()> {
    if condition { Ok(()) } else { Err(Malformed(problem)) }
}

/// A value with a little-endian encoding of fixed size.
pub trait Fixed: Copy {
    /// The size of the encoding.
    const BYTES: usize;

    /// Reads the value at `at`, which the caller knows to be in bounds.
    fn load(bytes: &[u8], at: usize) -> Self;

    /// Writes the value at `at`, which the caller knows to be in bounds.
    fn store(self, bytes: &mut [u8], at: usize);
}

macro_rules! fixed_numbers {
    ($($number:ty),*) => {$(
        impl Fixed for $number {
            const BYTES: usize = size_of::<Self>();

            #[inline]
            fn load(bytes: &[u8], at: usize) -> Self {
                let mut raw = [0; size_of::<Self>()];
                raw.copy_from_slice(&bytes[at..at + Self::BYTES]);
                Self::from_le_bytes(raw)
            }

            #[inline]
            fn store(self, bytes: &mut [u8], at: usize) {
                bytes[at..at + Self::BYTES].copy_from_slice(&self.to_le_bytes());
            }
        }
    )*};
}

fixed_numbers!(u8, u16, u32, u64, f32, f64);

/// Encodes a newtype as the number that it wraps.
#[macro_export]
macro_rules! fixed_newtype {
    ($name:ident($number:ty)) => {
        impl $crate::codec::Fixed for $name {
            const BYTES: usize = size_of::<$number>();

            #[inline]
            fn load(bytes: &[u8], at: usize) -> Self {
                Self(<$number as $crate::codec::Fixed>::load(bytes, at))
            }

            #[inline]
            fn store(self, bytes: &mut [u8], at: usize) {
                $crate::codec::Fixed::store(self.0, bytes, at);
            }
        }
    };
}

fixed_newtype!(Lsn(u64));
fixed_newtype!(DatabaseId(u64));
fixed_newtype!(Incarnation(u64));

/// Appends encoded values to a buffer.
pub trait Encode {
    /// Appends a value of fixed size.
    fn put<T: Fixed>(&mut self, value: T);

    /// Appends a number seven bits to the byte, lowest first.
    fn put_varint(&mut self, value: u64);

    /// Appends the length of `bytes` as a varint, and then `bytes`.
    fn put_bytes(&mut self, bytes: &[u8]);
}

impl Encode for Vec<u8> {
    #[inline]
    fn put<T: Fixed>(&mut self, value: T) {
        let mut raw = [0; 16];
        value.store(&mut raw, 0);
        self.extend_from_slice(&raw[..T::BYTES]);
    }

    #[inline]
    fn put_varint(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.push(value as u8);
    }

    #[inline]
    fn put_bytes(&mut self, bytes: &[u8]) {
        self.put_varint(bytes.len() as u64);
        self.extend_from_slice(bytes);
    }
}

/// Takes values off the front of untrusted bytes, as [`Encode`] wrote them.
#[derive(Clone, Copy, Debug)]
pub struct Decoder<'a>(pub &'a [u8]);

impl<'a> Decoder<'a> {
    /// Whether everything has been taken.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Takes `count` bytes.
    #[inline]
    pub fn take(&mut self, count: usize) -> Decoded<&'a [u8]> {
        self.0.split_off(..count).ok_or(Malformed("a field runs past the end"))
    }

    /// Takes a value of fixed size.
    #[inline]
    pub fn get<T: Fixed>(&mut self) -> Decoded<T> {
        Ok(T::load(self.take(T::BYTES)?, 0))
    }

    /// Takes a varint.
    #[inline]
    pub fn varint(&mut self) -> Decoded<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte: u8 = self.get()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(Malformed("a number is too long"))
    }

    /// Takes a varint that counts or indexes something in memory.
    #[inline]
    pub fn size(&mut self) -> Decoded<usize> {
        u32::try_from(self.varint()?)
            .map(|size| size as usize)
            .or(Err(Malformed("a size is absurd")))
    }

    /// Takes bytes that follow their length.
    #[inline]
    pub fn bytes(&mut self) -> Decoded<&'a [u8]> {
        let count = self.size()?;
        self.take(count)
    }
}
