//! The character between cells.

use std::fmt;
use std::str::FromStr;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Delimiter(pub u8);

impl Delimiter {
    pub const COMMA: Self = Self(b',');
    const USUAL: [Self; 4] = [Self::COMMA, Self(b'\t'), Self(b';'), Self(b'|')];

    /// The usual delimiters that `line` has most of outside quotes: none, one, or several that tie.
    pub fn likeliest(line: &[u8]) -> Vec<Self> {
        let unquoted = line.split(|byte| *byte == b'"').step_by(2).flatten();
        let count =
            |delimiter: &Self| unquoted.clone().filter(|byte| **byte == delimiter.0).count();
        let most = Self::USUAL.iter().map(count).fold(1, usize::max);
        Self::USUAL.into_iter().filter(|delimiter| count(delimiter) == most).collect()
    }
}

impl FromStr for Delimiter {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.as_bytes() {
            b"tab" | b"\\t" => Ok(Self(b'\t')),
            [b'"' | b'\r' | b'\n'] => Err("a quote or a line end cannot be the delimiter"),
            [byte] => Ok(Self(*byte)),
            _ => Err("expected one ASCII character, or `tab`"),
        }
    }
}

impl fmt::Display for Delimiter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}", char::from(self.0))
    }
}
