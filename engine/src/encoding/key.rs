//! Keys: types whose bytes sort as they do.

use std::fmt::Debug;

/// Why a key or a value cannot be turned into bytes, or back.
pub type CodecError = Box<dyn std::error::Error + Send + Sync>;

/// A type that can be the key of a typed table, or its value.
///
/// It is there for integers, floats, `bool`, `()`, `String`, `Vec<u8>`, `[u8; N]`, and tuples of up
/// to four. A type of your own is easiest built from those:
///
/// ```
/// use buddydb::{CodecError, Key};
///
/// #[derive(Debug)]
/// struct Seat { row: u16, letter: u8 }
///
/// impl Key for Seat {
///     fn type_name() -> String {
///         "Seat".into()
///     }
///     fn encode(&self, out: &mut Vec<u8>) {
///         (self.row, self.letter).encode(out);
///     }
///     fn decode(bytes: &mut &[u8]) -> Result<Self, CodecError> {
///         Key::decode(bytes).map(|(row, letter)| Self { row, letter })
///     }
/// }
///
/// let db = buddydb::Options::new().in_memory()?;
/// let seats = db.create_typed_table::<Seat, String>("seats")?;
/// seats.put(Seat { row: 12, letter: b'C' }, "Ada")?;
/// # Ok::<(), buddydb::Error>(())
/// ```
pub trait Key: Debug + Sized + 'static {
    /// The name that a table records. Change it whenever the encoding changes.
    fn type_name() -> String;

    /// Appends the bytes. They decide the order of keys, and no key's may be the start of another's.
    fn encode(&self, out: &mut Vec<u8>);

    /// Takes one key off the front of `bytes`.
    fn decode(bytes: &mut &[u8]) -> Result<Self, CodecError>;

    /// As [`Key::encode`], where nothing follows, so that the end need not be marked.
    #[inline]
    fn encode_last(&self, out: &mut Vec<u8>) {
        self.encode(out);
    }

    /// Reads all of what [`Key::encode_last`] wrote.
    #[inline]
    fn decode_last(mut bytes: &[u8]) -> Result<Self, CodecError> {
        let key = Self::decode(&mut bytes)?;
        if bytes.is_empty() { Ok(key) } else { Err("it is too long".into()) }
    }
}

/// What can be passed for a key of type `K`: itself, a reference to it, `&str` for a `String`, and
/// `&[u8]` for a `Vec<u8>`. In a pair, `&str` serves too. No other crate can implement this.
pub trait AsKey<K>: Sealed<K> {}

impl<K, Q: Sealed<K>> AsKey<K> for Q {}

pub trait Sealed<K> {
    #[doc(hidden)]
    fn write_key(&self, is_last: bool, out: &mut Vec<u8>);
}

impl<K: Key> Sealed<K> for K {
    #[inline]
    fn write_key(&self, is_last: bool, out: &mut Vec<u8>) {
        if is_last { self.encode_last(out) } else { self.encode(out) }
    }
}

impl<K: Key> Sealed<K> for &K {
    #[inline]
    fn write_key(&self, is_last: bool, out: &mut Vec<u8>) {
        <K as Sealed<K>>::write_key(self, is_last, out);
    }
}

impl Sealed<String> for &str {
    #[inline]
    fn write_key(&self, is_last: bool, out: &mut Vec<u8>) {
        write_bytes(self.as_bytes(), is_last, out);
    }
}

impl Sealed<Vec<u8>> for &[u8] {
    #[inline]
    fn write_key(&self, is_last: bool, out: &mut Vec<u8>) {
        write_bytes(self, is_last, out);
    }
}

macro_rules! borrowed_pairs {
    ($(impl<$($generic:ident)?> ($a:ty, $b:ty) for $borrowed:ty;)*) => {$(
        impl<$($generic: Key)?> Sealed<($a, $b)> for $borrowed {
            fn write_key(&self, is_last: bool, out: &mut Vec<u8>) {
                Sealed::<$a>::write_key(&self.0, false, out);
                Sealed::<$b>::write_key(&self.1, is_last, out);
            }
        }
    )*};
}

borrowed_pairs! {
    impl<B> (String, B) for (&str, B);
    impl<A> (A, String) for (A, &str);
    impl<> (String, String) for (&str, &str);
}

/// Unless nothing follows, each zero is followed by this, and two zeros end the bytes.
const ESCAPE: u8 = 0xff;

#[inline]
fn write_bytes(bytes: &[u8], is_last: bool, out: &mut Vec<u8>) {
    if is_last {
        return out.extend_from_slice(bytes);
    }
    for run in bytes.split_inclusive(|byte| *byte == 0) {
        out.extend_from_slice(run);
        out.extend(run.ends_with(&[0]).then_some(ESCAPE));
    }
    out.extend([0, 0]);
}

impl Key for Vec<u8> {
    fn type_name() -> String {
        "bytes".into()
    }

    fn encode(&self, out: &mut Vec<u8>) {
        write_bytes(self, false, out);
    }

    fn decode(bytes: &mut &[u8]) -> Result<Self, CodecError> {
        let mut decoded = Self::new();
        loop {
            match **bytes {
                [0, 0, ref rest @ ..] => {
                    *bytes = rest;
                    return Ok(decoded);
                }
                [byte @ 0, ESCAPE, ref rest @ ..] | [byte @ 1..=u8::MAX, ref rest @ ..] => {
                    *bytes = rest;
                    decoded.push(byte);
                }
                _ => return Err("a string in it has no proper end".into()),
            }
        }
    }

    #[inline]
    fn encode_last(&self, out: &mut Vec<u8>) {
        write_bytes(self, true, out);
    }

    #[inline]
    fn decode_last(bytes: &[u8]) -> Result<Self, CodecError> {
        Ok(bytes.to_vec())
    }
}

impl Key for String {
    fn type_name() -> String {
        "string".into()
    }

    fn encode(&self, out: &mut Vec<u8>) {
        write_bytes(self.as_bytes(), false, out);
    }

    fn decode(bytes: &mut &[u8]) -> Result<Self, CodecError> {
        Ok(Self::from_utf8(Vec::decode(bytes)?)?)
    }

    #[inline]
    fn encode_last(&self, out: &mut Vec<u8>) {
        write_bytes(self.as_bytes(), true, out);
    }

    #[inline]
    fn decode_last(bytes: &[u8]) -> Result<Self, CodecError> {
        Ok(str::from_utf8(bytes)?.to_owned())
    }
}

impl<const N: usize> Key for [u8; N] {
    fn type_name() -> String {
        format!("[u8; {N}]")
    }

    #[inline]
    fn encode(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self);
    }

    #[inline]
    fn decode(bytes: &mut &[u8]) -> Result<Self, CodecError> {
        let (array, rest) = bytes.split_first_chunk().ok_or("it is too short")?;
        *bytes = rest;
        Ok(*array)
    }
}

/// Big-endian, counted from the least value of the type.
macro_rules! integers {
    ($($integer:ty),*) => {$(
        impl Key for $integer {
            fn type_name() -> String {
                stringify!($integer).into()
            }

            #[inline]
            fn encode(&self, out: &mut Vec<u8>) {
                (self ^ Self::MIN).to_be_bytes().encode(out);
            }

            #[inline]
            fn decode(bytes: &mut &[u8]) -> Result<Self, CodecError> {
                Ok(Self::from_be_bytes(Key::decode(bytes)?) ^ Self::MIN)
            }
        }
    )*};
}

integers!(u8, u16, u32, u64, u128, i8, i16, i32, i64, i128);

/// In the order of `total_cmp`: as a signed integer, with the other bits of a negative one flipped.
macro_rules! floats {
    ($($float:ty as $bits:ty),*) => {$(
        impl Key for $float {
            fn type_name() -> String {
                stringify!($float).into()
            }

            #[inline]
            fn encode(&self, out: &mut Vec<u8>) {
                let bits = self.to_bits() as $bits;
                (if bits < 0 { bits ^ <$bits>::MAX } else { bits }).encode(out);
            }

            #[inline]
            fn decode(bytes: &mut &[u8]) -> Result<Self, CodecError> {
                let bits = <$bits>::decode(bytes)?;
                Ok(Self::from_bits((if bits < 0 { bits ^ <$bits>::MAX } else { bits }) as _))
            }
        }
    )*};
}

floats!(f32 as i32, f64 as i64);

impl Key for bool {
    fn type_name() -> String {
        "bool".into()
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.push((*self).into());
    }

    fn decode(bytes: &mut &[u8]) -> Result<Self, CodecError> {
        match u8::decode(bytes)? {
            byte @ (0 | 1) => Ok(byte == 1),
            _ => Err("a bool in it is neither 0 nor 1".into()),
        }
    }
}

impl Key for () {
    fn type_name() -> String {
        "()".into()
    }

    fn encode(&self, _: &mut Vec<u8>) {}

    fn decode(_: &mut &[u8]) -> Result<Self, CodecError> {
        Ok(())
    }
}

macro_rules! tuples {
    ($(($($part:ident $index:tt),* ; $last:ident $last_index:tt)),*) => {$(
        impl<$($part: Key,)* $last: Key> Key for ($($part,)* $last) {
            fn type_name() -> String {
                format!("({})", [$($part::type_name(),)* $last::type_name()].join(", "))
            }

            #[inline]
            fn encode(&self, out: &mut Vec<u8>) {
                $(self.$index.encode(out);)*
                self.$last_index.encode(out);
            }

            #[inline]
            fn decode(bytes: &mut &[u8]) -> Result<Self, CodecError> {
                Ok(($($part::decode(bytes)?,)* $last::decode(bytes)?))
            }

            #[inline]
            fn encode_last(&self, out: &mut Vec<u8>) {
                $(self.$index.encode(out);)*
                self.$last_index.encode_last(out);
            }

            #[inline]
            fn decode_last(mut bytes: &[u8]) -> Result<Self, CodecError> {
                Ok(($($part::decode(&mut bytes)?,)* $last::decode_last(bytes)?))
            }
        }
    )*};
}

tuples!((A 0; B 1), (A 0, B 1; C 2), (A 0, B 1, C 2; D 3));
