//! Parsing numbers as people write them, with a decimal point or comma and marks between thousands.

use std::mem;

use super::quoted;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum DecimalMark {
    Point,
    Comma,
}

impl DecimalMark {
    /// The mark itself, and the one that then stands between thousands.
    fn characters(self) -> (char, char) {
        match self {
            Self::Point => ('.', ','),
            Self::Comma => (',', '.'),
        }
    }
}

/// Reads the numbers of one file, and learns its decimal mark from them.
pub struct NumberParser {
    named: Option<DecimalMark>,
    has_seen_comma: bool,
    has_seen_point: bool,
    expects_comma: bool,
    /// The first number whose mark was taken for a decimal one, though it could part thousands.
    assumed: Option<(DecimalMark, String)>,
}

impl NumberParser {
    pub fn new(named: Option<DecimalMark>, expects_comma: bool) -> Self {
        Self { named, has_seen_comma: false, has_seen_point: false, expects_comma, assumed: None }
    }

    /// Reads a number that cannot reach a thousand, so that a lone mark is a decimal one.
    pub fn degrees(&mut self, text: &str) -> Result<f64, String> {
        self.read(text.trim(), false)
    }

    pub fn number(&mut self, text: &str) -> Result<f64, String> {
        self.read(text.trim(), true)
    }

    fn read(&mut self, text: &str, may_be_large: bool) -> Result<f64, String> {
        if text.is_empty() {
            return Err("the number is missing".into());
        }
        let mark = match self.named {
            Some(mark) if may_be_large => mark,
            _ => self.mark_of(text, may_be_large)?,
        };
        let number = match text.parse::<f64>() {
            Ok(number) if mark == DecimalMark::Point => number,
            _ => normalized(text, mark)
                .and_then(|plain| plain.parse().ok())
                .ok_or_else(|| format!("{} is not a number", quoted(text)))?,
        };
        if !number.is_finite() {
            return Err(format!("the number is {}, but must be finite", quoted(text)));
        }
        if self.named.is_none() {
            self.learn(text, mark, may_be_large)?;
        }
        Ok(number)
    }

    /// Takes note of the `mark` that `text` was read with, unless that refutes an earlier reading.
    fn learn(&mut self, text: &str, mark: DecimalMark, may_be_large: bool) -> Result<(), String> {
        if let Some((other, earlier)) = &self.assumed
            && *other != mark
            && text.contains(['.', ','])
        {
            return Err(format!(
                "{} is written another way, so {}",
                quoted(text),
                ambiguity(earlier)
            ));
        }
        let Some((whole, fraction)) = text.split_once(mark.characters().0) else { return Ok(()) };
        let was_seen = match mark {
            DecimalMark::Point => mem::replace(&mut self.has_seen_point, true),
            DecimalMark::Comma => mem::replace(&mut self.has_seen_comma, true),
        };
        if !was_seen && may_be_large && are_thousands([whole, fraction].into_iter()) {
            self.assumed = Some((mark, text.to_owned()));
        }
        Ok(())
    }

    fn mark_of(&self, text: &str, may_be_large: bool) -> Result<DecimalMark, String> {
        let Some(last) = text.rfind(['.', ',']) else { return Ok(DecimalMark::Point) };
        let (before, after) = (&text[..last], &text[last + 1..]);
        let (mark, other) = match &text[last..=last] {
            "." => (DecimalMark::Point, DecimalMark::Comma),
            _ => (DecimalMark::Comma, DecimalMark::Point),
        };
        if before.contains(mark.characters().0) {
            return Ok(other);
        }
        let is_in_doubt = match mark {
            DecimalMark::Point => self.has_seen_comma,
            DecimalMark::Comma => {
                !self.has_seen_comma && (self.has_seen_point || !self.expects_comma)
            }
        };
        if may_be_large && is_in_doubt && are_thousands([before, after].into_iter()) {
            return Err(ambiguity(text));
        }
        Ok(mark)
    }
}

fn ambiguity(text: &str) -> String {
    format!(
        "in {} the mark may stand before decimals or between thousands; say which with \
         --decimal comma or --decimal point",
        quoted(text)
    )
}

/// The number as Rust spells it, if its thousands are well formed.
fn normalized(text: &str, mark: DecimalMark) -> Option<String> {
    let (text, (decimal, between)) = (text.replace('−', "-"), mark.characters());
    let (whole, fraction) = text.split_once(decimal).unzip();
    let groups = whole.unwrap_or(&text).split([between, ' ', '\u{a0}', '\u{202f}', '\'']);
    let fraction = fraction.map(|digits| format!(".{digits}")).unwrap_or_default();
    (groups.clone().count() == 1 || are_thousands(groups.clone()))
        .then(|| groups.collect::<String>() + &fraction)
}

fn are_thousands<'a>(mut groups: impl Iterator<Item = &'a str>) -> bool {
    let are_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let first = groups.next().unwrap_or_default().trim_start_matches(['-', '+', '−']);
    (1..=3).contains(&first.len())
        && are_digits(first)
        && !first.starts_with('0')
        && groups.all(|group| group.len() == 3 && are_digits(group))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fresh() -> NumberParser {
        NumberParser::new(None, false)
    }

    #[test]
    fn a_spelling_with_one_meaning_is_read() {
        for (text, number) in [
            (" -1.5e3\u{a0}", -1500.0),
            ("1.234", 1.234),
            ("52,52", 52.52),
            ("0,125", 0.125),
            ("−1,5E-1", -0.15),
            ("1.234,5", 1234.5),
            ("1,234.5", 1234.5),
            ("1.234.567", 1_234_567.0),
            ("5 812 345,25", 5_812_345.25),
        ] {
            assert_eq!(fresh().number(text), Ok(number), "{text}");
        }
        for text in ["", "1,2,3", "1.2.3", "12 34", "1,23.4", "east", "NaN", "1e999", "52°31'"] {
            assert!(fresh().number(text).is_err(), "{text}");
        }
    }

    #[test]
    fn thousands_are_never_guessed() {
        assert!(fresh().number("1,234").unwrap_err().contains("--decimal"));
        assert_eq!(fresh().degrees("13,405"), Ok(13.405));
        assert_eq!(NumberParser::new(None, true).number("1,234"), Ok(1.234));
        assert_eq!(NumberParser::new(Some(DecimalMark::Point), true).number("1,234"), Ok(1234.0));
        assert_eq!(NumberParser::new(Some(DecimalMark::Comma), false).number("1.234"), Ok(1234.0));

        let mut numbers = fresh();
        assert_eq!((numbers.number("1,5"), numbers.number("1,234")), (Ok(1.5), Ok(1.234)));
        assert!(numbers.number("1.234").unwrap_err().contains("--decimal"));
    }

    #[test]
    fn a_later_number_can_put_an_earlier_one_in_doubt() {
        for (first, second, doubted) in [
            ("1.500", "1,5", "1.500"),
            ("1.500", "1.234.567", "1.500"),
            ("1,500", "2.5", "1,500"),
            ("2.5", "1,500", "1,500"),
        ] {
            let mut numbers = NumberParser::new(None, true);
            numbers.number(first).unwrap();
            assert_eq!(numbers.number("7"), Ok(7.0));
            assert!(numbers.number(second).unwrap_err().ends_with(&ambiguity(doubted)), "{second}");
        }
    }
}
