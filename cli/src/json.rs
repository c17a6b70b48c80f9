//! Reading and writing JSON without converting its values, so that numbers keep their spelling and
//! members their order.

use std::borrow::Cow;
use std::fmt;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::de::{self, Deserializer, MapAccess};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

/// The most members in an object.
pub const MAX_MEMBERS: usize = 1 << 16;

/// The members of an object, each with its value as it was written.
#[derive(Default)]
pub struct Members<'a>(Vec<(Text<'a>, &'a RawValue)>);

#[derive(Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'a> Members<'a> {
    pub fn parse(json: &'a str) -> serde_json::Result<Self> {
        serde_json::from_str(json)
    }

    /// Of two members with one name, the later counts.
    pub fn get(&self, name: &str) -> Option<&'a str> {
        self.0.iter().rfind(|(own, _)| own.0 == name).map(|(_, value)| value.get())
    }

    pub fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &'a str)> {
        self.0.iter().map(|(name, value)| (&*name.0, value.get()))
    }
}

impl<'a> Deserialize<'a> for Members<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'a> de::Visitor<'a> for Members<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            if self.0.len() == MAX_MEMBERS {
                let cause = format!("the object has more than the limit of {MAX_MEMBERS} members");
                return Err(de::Error::custom(cause));
            }
            self.0.push(member);
        }
        Ok(self)
    }
}

/// What kind of value valid JSON is, for a message.
pub fn kind_of(json: &str) -> &'static str {
    match json.as_bytes().first() {
        Some(b'{') => "an object",
        Some(b'[') => "an array",
        Some(b'"') => "a string",
        Some(b't' | b'f') => "a boolean",
        Some(b'n') => "null",
        _ => "a number",
    }
}

/// The content of a string, or the spelling of a number.
pub fn scalar_text(json: &str) -> Result<Cow<'_, str>, String> {
    match json.as_bytes().first() {
        Some(b'"') => serde_json::from_str(json).map(|Text(text)| text).map_err(cause_of),
        Some(b'-' | b'0'..=b'9') => Ok(json.into()),
        _ => Err(format!("it is {}, but must be a string or a number", kind_of(json))),
    }
}

/// A string's content, or else the JSON as it is.
pub fn cell_text(json: &str) -> Cow<'_, str> {
    scalar_text(json).unwrap_or(json.into())
}

/// An error without its position, which counts from the start of a part and not of the file.
pub fn cause_of(error: serde_json::Error) -> String {
    const MAX_CHARACTERS: usize = 200;
    let message = error.to_string();
    let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
    cause.chars().take(MAX_CHARACTERS).collect()
}

/// Valid JSON without the white space between its tokens.
pub fn minified(json: &str) -> String {
    let (mut is_in_string, mut is_escaped) = (false, false);
    let mut tight = json.to_owned();
    tight.retain(|character| {
        is_in_string ^= character == '"' && !is_escaped;
        is_escaped = character == '\\' && !is_escaped;
        is_in_string || !character.is_ascii_whitespace()
    });
    tight
}

/// An object whose members are all strings.
pub fn object_of_texts<'a>(members: impl Iterator<Item = (&'a str, &'a str)>) -> String {
    let mut json = Vec::with_capacity(512);
    serde::Serializer::collect_map(&mut serde_json::Serializer::new(&mut json), members)
        .expect("a Vec takes any string");
    String::from_utf8(json).expect("JSON is UTF-8")
}

/// How JSON holds bytes that are not UTF-8.
#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
struct Binary {
    base64: String,
}

/// A string if the bytes are UTF-8, and `{"base64":"…"}` otherwise.
pub fn from_bytes(bytes: &[u8]) -> String {
    let json = match str::from_utf8(bytes) {
        Ok(text) => serde_json::to_string(text),
        Err(_) => serde_json::to_string(&Binary { base64: BASE64_STANDARD.encode(bytes) }),
    };
    json.expect("any string can be written")
}

/// The reverse of [`from_bytes`].
pub fn to_bytes(json: &str) -> Option<Vec<u8>> {
    match json.as_bytes().first()? {
        b'"' => serde_json::from_str(json).ok().map(String::into_bytes),
        b'{' => BASE64_STANDARD.decode(serde_json::from_str::<Binary>(json).ok()?.base64).ok(),
        _ => None,
    }
}

/// The bytes as they are if they are UTF-8, and otherwise as they would be in JSON.
pub fn text_or_base64(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| from_bytes(bytes).into(), Cow::from)
}
