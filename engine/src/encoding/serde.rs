//! Values of any `serde` type, in a compact format or as JSON.

use std::fmt;
use std::marker::PhantomData;

use serde::de::{self, DeserializeOwned, Deserializer, Visitor};
use serde::ser::Serialize;

use super::key::DecodeError;
use super::value::{Sealed, SealedItem, Value};

/// Stores a `T` in the compact format of [postcard](https://postcard.jamesmunns.com/wire-format).
///
/// That has no field names, so rows can be read only while the fields of `T` stay as they are. Nor can it
/// skip or flatten fields, or tell untagged variants apart.
#[derive(Debug)]
pub struct Postcard<T>(PhantomData<fn() -> T>);

/// Stores a `T` as JSON, which the command line can show, and which lets `T` gain optional fields.
///
/// JSON has no NaN and no infinity, so a float that is either cannot be read back.
///
/// ```
/// #[derive(serde::Serialize, serde::Deserialize)]
/// struct Driver { name: String }
///
/// let db = buddydb::Options::new().in_memory()?;
/// let drivers = db.create_typed_table::<u32, buddydb::Json<Driver>>("drivers")?;
/// drivers.put(17, Driver { name: "Ada".into() })?;
/// assert_eq!(drivers.get(17)?.unwrap().name, "Ada");
/// # Ok::<(), buddydb::Error>(())
/// ```
#[derive(Debug)]
pub struct Json<T>(PhantomData<fn() -> T>);

fn read_postcard<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, DecodeError> {
    let (item, rest) = postcard::take_from_bytes(bytes)?;
    if rest.is_empty() { Ok(item) } else { Err("it is too long".into()) }
}

fn write_postcard(item: &impl Serialize, out: &mut Vec<u8>) -> Result<(), DecodeError> {
    Ok(postcard::to_io(item, out).map(drop)?)
}

fn read_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, DecodeError> {
    Ok(serde_json::from_slice(bytes)?)
}

fn write_json(item: &impl Serialize, out: &mut Vec<u8>) -> Result<(), DecodeError> {
    Ok(serde_json::to_writer(out, item)?)
}

macro_rules! formats {
    ($($format:ident $name:literal $read:ident $write:ident),*) => {$(
        impl<T> Sealed for $format<T> {}

        impl<T: Serialize + DeserializeOwned + 'static> Value for $format<T> {
            type Item = T;

            fn value_type_name() -> String {
                let Name(name) = T::deserialize(Name("")).err().unwrap_or(Name("any"));
                format!("{}<{name}>", $name)
            }

            fn read_value(bytes: &[u8]) -> Result<T, DecodeError> {
                $read(bytes)
            }
        }

        impl<T: Serialize> SealedItem<$format<T>> for T {
            fn write_value(&self, out: &mut Vec<u8>) -> Result<(), DecodeError> {
                $write(self, out)
            }
        }

        impl<T: Serialize> SealedItem<$format<T>> for &T {
            fn write_value(&self, out: &mut Vec<u8>) -> Result<(), DecodeError> {
                $write(self, out)
            }
        }
    )*};
}

formats!(Postcard "postcard" read_postcard write_postcard, Json "json" read_json write_json);

/// A deserializer that only fails, with the name by which a type asks for itself. Unlike Rust's own
/// name for a type, that does not change with the compiler or the module.
#[derive(Debug)]
struct Name(&'static str);

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }
}

impl std::error::Error for Name {}

impl de::Error for Name {
    fn custom<T: fmt::Display>(_: T) -> Self {
        Self("any")
    }
}

macro_rules! fail_with {
    ($($method:ident($($argument:tt: $type:ty),*) => $name:expr),* $(,)?) => {$(
        fn $method<V: Visitor<'de>>(self, $($argument: $type,)* _: V) -> Result<V::Value, Self> {
            Err(Self($name))
        }
    )*};
}

macro_rules! fail_with_own_name {
    ($($method:ident $type:ty),*) => {
        fail_with! { $($method() => stringify!($type)),* }
    };
}

type Names = &'static [&'static str];

impl<'de> Deserializer<'de> for Name {
    type Error = Self;

    fail_with! {
        deserialize_struct(name: &'static str, _: Names) => name,
        deserialize_enum(name: &'static str, _: Names) => name,
        deserialize_tuple_struct(name: &'static str, _: usize) => name,
        deserialize_newtype_struct(name: &'static str) => name,
        deserialize_unit_struct(name: &'static str) => name,
        deserialize_tuple(_: usize) => "tuple",
        deserialize_seq() => "seq",
        deserialize_map() => "map",
        deserialize_option() => "option",
        deserialize_str() => "string",
        deserialize_string() => "string",
        deserialize_any() => "any",
    }

    fail_with_own_name!(
        deserialize_bool bool, deserialize_char char, deserialize_f32 f32, deserialize_f64 f64,
        deserialize_i8 i8, deserialize_i16 i16, deserialize_i32 i32, deserialize_i64 i64, deserialize_i128 i128,
        deserialize_u8 u8, deserialize_u16 u16, deserialize_u32 u32, deserialize_u64 u64, deserialize_u128 u128
    );

    serde::forward_to_deserialize_any! {
        bytes byte_buf unit identifier ignored_any
    }
}
