//! The keys and values of typed tables, by the names of their types: as JSON, and from an argument.

use buddydb::{Key, Types};
use serde_json::value::RawValue;

use crate::json;

/// A table's types, as far as they are built in and not plain text or bytes.
#[derive(Debug, Default)]
pub struct Layout {
    pub key: Option<Type>,
    pub value: Option<Type>,
}

impl Layout {
    pub fn of(types: &Types) -> Self {
        let parse = |name| Type::parse(name).filter(|own| !matches!(own, Type::Text | Type::Bytes));
        Self { key: parse(&types.key), value: parse(&types.value) }
    }

    /// `None` if it is to be shown as the bytes that it is.
    pub fn key_json(&self, key: &[u8]) -> Option<String> {
        self.key.as_ref()?.to_json(key)
    }

    pub fn value_json(&self, value: &[u8]) -> Option<String> {
        self.value.as_ref()?.to_json(value)
    }
}

#[derive(Debug)]
pub enum Type {
    Scalar { read: fn(&mut &[u8]) -> Option<String>, write: fn(&str, &mut Vec<u8>) -> Option<()> },
    Unit,
    Text,
    Bytes,
    Array(usize),
    Tuple(Vec<Type>),
    Json,
}

fn scalar<K: Key + std::str::FromStr>() -> Type {
    Type::Scalar {
        read: |bytes| {
            let text = format!("{:?}", K::decode(bytes).ok()?);
            // JSON has no NaN and no infinity.
            Some(if text.ends_with(['N', 'f']) { format!("{text:?}") } else { text })
        },
        write: |json, out| json.trim_matches('"').parse::<K>().ok().map(|key| key.encode(out)),
    }
}

impl Type {
    fn parse(name: &str) -> Option<Self> {
        if let Some(length) = name.strip_prefix("[u8; ").and_then(|rest| rest.strip_suffix(']')) {
            return length.parse().ok().map(Self::Array);
        }
        if let Some(parts) = name.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')) {
            let mut depth = 0;
            let is_between = |character| {
                depth += i32::from(character == '(') - i32::from(character == ')');
                character == ',' && depth == 0
            };
            let types = parts.split(is_between).map(|part| Self::parse(part.trim()));
            return if parts.is_empty() {
                Some(Self::Unit)
            } else {
                types.collect::<Option<_>>().map(Self::Tuple)
            };
        }
        macro_rules! by_name {
            ($($scalar:ty),*) => {
                match name {
                    $(stringify!($scalar) => Some(scalar::<$scalar>()),)*
                    "string" => Some(Self::Text),
                    "bytes" => Some(Self::Bytes),
                    _ => name.starts_with("json<").then_some(Self::Json),
                }
            };
        }
        by_name!(u8, u16, u32, u64, u128, i8, i16, i32, i64, i128, f32, f64, bool)
    }

    fn to_json(&self, mut bytes: &[u8]) -> Option<String> {
        self.read(&mut bytes, true).filter(|_| bytes.is_empty())
    }

    fn read(&self, bytes: &mut &[u8], is_last: bool) -> Option<String> {
        Some(match self {
            Self::Scalar { read, .. } => read(bytes)?,
            Self::Unit => "null".into(),
            Self::Text | Self::Bytes if is_last => json::from_bytes(std::mem::take(bytes)),
            Self::Text | Self::Bytes => json::from_bytes(&Vec::decode(bytes).ok()?),
            Self::Array(length) => json::from_bytes(bytes.split_off(..*length)?),
            Self::Tuple(types) => {
                let read = |(index, part): (_, &Self)| {
                    part.read(bytes, is_last && index + 1 == types.len())
                };
                format!(
                    "[{}]",
                    types.iter().enumerate().map(read).collect::<Option<Vec<_>>>()?.join(",")
                )
            }
            Self::Json => json::minified(
                serde_json::from_slice::<&RawValue>(std::mem::take(bytes)).ok()?.get(),
            ),
        })
    }

    /// The bytes of `json`, which is as it would be printed. With `may_lead`, the leading parts of a tuple will do.
    pub fn encode(&self, json: &str, may_lead: bool) -> Option<Vec<u8>> {
        let mut out = Vec::new();
        self.write(json.trim(), (true, may_lead), &mut out).map(|()| out)
    }

    fn write(
        &self,
        json: &str,
        (is_last, may_lead): (bool, bool),
        out: &mut Vec<u8>,
    ) -> Option<()> {
        match self {
            Self::Scalar { write, .. } => write(json, out)?,
            Self::Unit => (json == "null").then_some(())?,
            Self::Text | Self::Bytes => {
                let is_valid =
                    |bytes: &Vec<u8>| matches!(self, Self::Bytes) || str::from_utf8(bytes).is_ok();
                let bytes = json::to_bytes(json).filter(is_valid)?;
                if is_last { bytes.encode_last(out) } else { bytes.encode(out) }
            }
            Self::Array(length) => {
                out.extend(json::to_bytes(json).filter(|bytes| bytes.len() == *length)?)
            }
            Self::Tuple(types) => {
                let parts: Vec<&RawValue> = serde_json::from_str(json).ok()?;
                (parts.len() == types.len() || may_lead && parts.len() < types.len())
                    .then_some(())?;
                for (index, (part, own)) in parts.iter().zip(types).enumerate() {
                    own.write(part.get(), (is_last && index + 1 == types.len(), false), out)?;
                }
            }
            Self::Json => out.extend(serde_json::from_str::<&RawValue>(json).ok()?.get().bytes()),
        }
        Some(())
    }
}
