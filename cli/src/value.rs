//! How a row's properties are kept in its value. This is a stored format: it never changes.
//!
//! A value holds properties if it is [`PROPERTIES_TAG`] and then one JSON object on one line.
//! Every other value is plain, so plain values need no escaping, and the library and the command
//! see the same bytes. No argument can hold the tag's zero byte, so `put` cannot forge it.

use serde_json::value::RawValue;

const PROPERTIES_TAG: &[u8] = b"\0row";

/// What a stored value means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value<'a> {
    Plain(&'a [u8]),
    /// The text of a JSON object.
    Properties(&'a str),
}

impl<'a> Value<'a> {
    pub fn decode(stored: &'a [u8]) -> Self {
        properties(stored).map_or(Self::Plain(stored), Self::Properties)
    }
}

fn properties(stored: &[u8]) -> Option<&str> {
    let json = str::from_utf8(stored.strip_prefix(PROPERTIES_TAG)?).ok()?;
    let is_object_on_one_line =
        json.starts_with('{') && json.ends_with('}') && json.bytes().all(|byte| byte >= b' ');
    (is_object_on_one_line && serde_json::from_str::<&RawValue>(json).is_ok()).then_some(json)
}

/// Replaces the content of `stored` with these properties, each a name and its text.
pub fn encode_properties<'a>(
    properties: impl Iterator<Item = (&'a str, &'a str)>,
    stored: &mut Vec<u8>,
) {
    let push_string = |stored: &mut Vec<u8>, text| {
        serde_json::to_writer(stored, text).expect("a Vec takes any string");
    };
    PROPERTIES_TAG.clone_into(stored);
    stored.push(b'{');
    for (index, (name, text)) in properties.enumerate() {
        if index > 0 {
            stored.push(b',');
        }
        push_string(stored, name);
        stored.push(b':');
        push_string(stored, text);
    }
    stored.push(b'}');
}
