//! Values of any `serde` type, in a compact format or as JSON.

use std::marker::PhantomData;

use serde::de::DeserializeOwned;
use serde::ser::Serialize;

use super::key::CodecError;
use super::serde_name::name_of;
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

fn read_postcard<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, CodecError> {
    let (item, rest) = postcard::take_from_bytes(bytes)?;
    if rest.is_empty() { Ok(item) } else { Err("it is too long".into()) }
}

fn write_postcard(item: &impl Serialize, out: &mut Vec<u8>) -> Result<(), CodecError> {
    Ok(postcard::to_io(item, out).map(drop)?)
}

fn read_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, CodecError> {
    Ok(serde_json::from_slice(bytes)?)
}

fn write_json(item: &impl Serialize, out: &mut Vec<u8>) -> Result<(), CodecError> {
    Ok(serde_json::to_writer(out, item)?)
}

macro_rules! formats {
    ($($format:ident $name:literal $read:ident $write:ident),*) => {$(
        impl<T> Sealed for $format<T> {}

        impl<T: Serialize + DeserializeOwned + 'static> Value for $format<T> {
            type Item = T;

            fn value_type_name() -> String {
                format!("{}<{}>", $name, name_of::<T>())
            }

            fn read_value(bytes: &[u8]) -> Result<T, CodecError> {
                $read(bytes)
            }
        }

        impl<T: Serialize> SealedItem<$format<T>> for T {
            fn write_value(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
                $write(self, out)
            }
        }

        impl<T: Serialize> SealedItem<$format<T>> for &T {
            fn write_value(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
                $write(self, out)
            }
        }
    )*};
}

formats!(Postcard "postcard" read_postcard write_postcard, Json "json" read_json write_json);
