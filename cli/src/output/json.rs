//! Rows as JSON.

use std::borrow::Cow;
use std::io::{self, Write};

use base64::prelude::{BASE64_STANDARD, Engine};
use buddydb::Geometry;

use super::escape;
use crate::value::Value;

/// Writes a row and the end of its line.
pub fn write_row(
    out: &mut impl Write,
    key: &[u8],
    geometry: Option<&Geometry>,
    value: Value<'_>,
) -> io::Result<()> {
    out.write_all(b"{\"key\":")?;
    write_bytes(out, key)?;
    if let Some(point) = geometry.and_then(Geometry::as_point) {
        out.write_all(b",\"coords\":")?;
        serde_json::to_writer(&mut *out, point)?;
    }
    match value {
        Value::Plain(bytes) => {
            out.write_all(b",\"value\":")?;
            write_bytes(out, bytes)?;
        }
        Value::Properties(json) => write!(out, ",\"properties\":{}", escape::json(json))?,
    }
    out.write_all(b"}\n")
}

fn write_bytes(out: &mut impl Write, bytes: &[u8]) -> io::Result<()> {
    match str::from_utf8(bytes) {
        Ok(text) => out.write_all(escape::json(&serde_json::to_string(text)?).as_bytes()),
        Err(_) => out.write_all(base64_object(bytes).as_bytes()),
    }
}

/// The bytes as they are if they are UTF-8, and otherwise as they would be in JSON.
pub fn text_or_base64(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| base64_object(bytes).into(), Cow::from)
}

fn base64_object(bytes: &[u8]) -> String {
    format!("{{\"base64\":\"{}\"}}", BASE64_STANDARD.encode(bytes))
}
