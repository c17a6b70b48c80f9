//! Escaping the user's text, so that it cannot act as a terminal's control codes or as XML markup.

use std::borrow::Cow;

use unicode_width::UnicodeWidthChar;

pub const SHORT_WIDTH: usize = 60;

/// Text for one line of a terminal.
pub fn line(text: &str) -> Cow<'_, str> {
    replace(text, is_control, |control| control.escape_default().to_string())
}

/// A line that is cut where it gets too wide.
pub fn short_line(text: &str) -> String {
    let (text, mut width) = (line(text), 0);
    let cut = text.char_indices().find(|(_, character)| {
        width += character.width().unwrap_or_default();
        width > SHORT_WIDTH
    });
    cut.map_or_else(|| text.to_string(), |(end, _)| format!("{}…", &text[..end]))
}

/// A line, for between the tags of an XML element.
pub fn xml(text: &str) -> String {
    let is_unwanted = |character| matches!(character, '&' | '<' | '>' | '\u{fffe}' | '\u{ffff}');
    let spell = |character: char| match character.is_ascii() {
        true => format!("&#{};", u32::from(character)),
        // XML has no way to spell these.
        false => character.escape_default().to_string(),
    };
    line(text).chars().map(|c| if is_unwanted(c) { spell(c) } else { c.to_string() }).collect()
}

/// Text for a terminal that keeps its line feeds and tabs.
pub fn lines(text: &str) -> Cow<'_, str> {
    let is_unwanted = |character| is_control(character) && !matches!(character, '\n' | '\t');
    replace(text, is_unwanted, |control| control.escape_default().to_string())
}

/// The same JSON, which must be on one line, without the controls that JSON allows in a string.
/// What is piped often ends on a terminal too.
pub fn json(text: &str) -> Cow<'_, str> {
    replace(text, is_control, |control| format!("\\u{:04x}", u32::from(control)))
}

/// Unicode's controls, its line and paragraph separators, and what reorders the text after it.
fn is_control(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn replace(
    text: &str,
    is_unwanted: impl Fn(char) -> bool,
    spell: impl Fn(char) -> String,
) -> Cow<'_, str> {
    // Every row passes through here, and this test is vectorised.
    let is_printable_ascii = text.bytes().fold(true, |all, byte| all & matches!(byte, b' '..=b'~'));
    if is_printable_ascii || !text.contains(&is_unwanted) {
        return text.into();
    }
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        if is_unwanted(character) { safe += &spell(character) } else { safe.push(character) }
    }
    safe.into()
}
