//! How an imported row's properties and shape are encoded in its value. This is a stored format: it
//! never changes.
//!
//! ```text
//! \0row PROPERTIES
//! \0geo GEOMETRY \n PROPERTIES
//! ```
//!
//! Each part is one JSON object on one line. Every other value is plain, so plain values need no
//! escaping, and the library and the command see the same bytes. No argument can hold a tag's zero
//! byte, so `put` cannot forge one.

use serde_json::value::RawValue;

use crate::escape;

const PROPERTIES_TAG: &str = "\0row";
const SHAPE_TAG: &str = "\0geo";

/// What a stored value means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value<'a> {
    Plain(&'a [u8]),
    Row {
        /// A JSON object.
        properties: &'a str,
        /// A GeoJSON geometry, unless the row's place says all there is to say.
        shape: Option<&'a str>,
    },
}

impl<'a> Value<'a> {
    pub fn decode(stored: &'a [u8]) -> Self {
        Self::decode_row(stored).unwrap_or(Self::Plain(stored))
    }

    fn decode_row(stored: &'a [u8]) -> Option<Self> {
        let text = str::from_utf8(stored).ok()?;
        let (shape, properties) = match text.split_at_checked(PROPERTIES_TAG.len())? {
            (PROPERTIES_TAG, properties) => (None, properties),
            (SHAPE_TAG, parts) => {
                parts.split_once('\n').map(|(shape, rest)| (Some(shape), rest))?
            }
            _ => return None,
        };
        (shape.is_none_or(is_object_on_one_line) && is_object_on_one_line(properties))
            .then_some(Self::Row { properties, shape })
    }

    pub fn encode(self) -> Vec<u8> {
        match self {
            Self::Plain(bytes) => bytes.to_vec(),
            Self::Row { properties, shape } => {
                // Escaped as it will be printed, so that an export gives the very same bytes back.
                let properties = &*escape::json(properties);
                match shape {
                    None => [PROPERTIES_TAG, properties].concat().into_bytes(),
                    Some(shape) => [SHAPE_TAG, shape, "\n", properties].concat().into_bytes(),
                }
            }
        }
    }

    pub fn shape(self) -> Option<&'a str> {
        match self {
            Self::Row { shape, .. } => shape,
            Self::Plain(_) => None,
        }
    }
}

fn is_object_on_one_line(json: &str) -> bool {
    json.starts_with('{')
        && json.ends_with('}')
        && json.bytes().all(|byte| byte >= b' ')
        && serde_json::from_str::<&RawValue>(json).is_ok()
}
