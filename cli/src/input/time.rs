//! Parsing dates and times as people write them into seconds since 1970, by way of ISO 8601.

use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;

use super::{NumberParser, quoted};

const MONTHS: &str =
    "january february march april may june july august september october november december";
const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday";

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum DateOrder {
    /// 31/12/2024
    Dmy,
    /// 12/31/2024
    Mdy,
}

/// Reads the times of one file.
pub struct TimeParser {
    /// As it was named, or as an earlier date has proved it.
    order: Option<DateOrder>,
    first_number: Option<f64>,
}

enum Fault {
    Unknown,
    DayOrMonth,
    ShortYear,
}

impl TimeParser {
    pub fn new(order: Option<DateOrder>) -> Self {
        Self { order, first_number: None }
    }

    /// Reads one time from the command line.
    pub fn parse_argument(text: &str) -> Result<f64, String> {
        let seconds = Self::new(None).seconds(text, &mut NumberParser::new(None, false));
        seconds.map_err(|_| "expected ISO 8601, such as 2024-03-31T08:30:00Z, or seconds".into())
    }

    pub fn seconds(&mut self, text: &str, numbers: &mut NumberParser) -> Result<f64, String> {
        let text = text.trim();
        let not_a_number = match numbers.number(text) {
            Ok(seconds) => {
                self.first_number.get_or_insert(seconds);
                return Ok(seconds);
            }
            Err(cause) => cause,
        };
        let seconds = from_iso(text).or_else(|_| from_iso(&self.normalized(text)?));
        seconds.map_err(|fault| {
            let cause = match fault {
                // It is a number, but for the doubt about its mark.
                _ if NumberParser::new(None, true).number(text).is_ok() => return not_a_number,
                Fault::Unknown => {
                    "is not a time; write it like 2024-03-31T08:30:00Z, or in seconds"
                }
                Fault::ShortYear => "does not say its century; write the year in four digits",
                Fault::DayOrMonth => {
                    "may have the day or the month first; say which with --date-order dmy or mdy"
                }
            };
            format!("{} {cause}", quoted(text))
        })
    }

    /// A warning, if the numbers that were taken for seconds look like something else.
    pub fn note(&self) -> Option<String> {
        let first = self.first_number?;
        let likeness = match first {
            32_000.0..55_000.0 => "a spreadsheet's count of days",
            19_000_101.0..21_000_101.0 => "a date without its hyphens",
            1e11.. => "milliseconds or less",
            _ => return None,
        };
        Some(format!("times are taken as seconds, though {first} may be {likeness}"))
    }

    fn normalized(&mut self, text: &str) -> Result<String, Fault> {
        let text = text.to_lowercase();
        let hour = |colon| text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len();
        let (date, clock) = text.split_at(text.find(':').map_or(text.len(), hour));
        let (year, month, day) = self.date(date)?;
        Ok(format!("{year:04}-{month:02}-{day:02}{}", iso_clock(clock).ok_or(Fault::Unknown)?))
    }

    fn date(&mut self, text: &str) -> Result<(u32, u32, u32), Fault> {
        let is_filler = |word: &&str| matches!(*word, "" | "at") || named(WEEKDAYS, word).is_some();
        let words = text.split([' ', '\u{a0}', '-', '/', '.', ',']).filter(|word| !is_filler(word));
        let [first, second, third] = words.collect::<Vec<_>>()[..] else {
            return Err(Fault::Unknown);
        };
        let number = |word: &str| {
            let digits =
                ["st", "nd", "rd", "th", "t"].iter().find_map(|end| word.strip_suffix(end));
            digits.unwrap_or(word).parse::<u32>().map_err(|_| Fault::Unknown)
        };
        let month = |word| named(MONTHS, word).map_or_else(|| number(word), Ok);
        if let Ok(year @ 1000..) = number(first) {
            return Ok((year, month(second)?, number(third)?));
        }
        let year @ 1000.. = number(third)? else { return Err(Fault::ShortYear) };
        let order = match (named(MONTHS, first), named(MONTHS, second)) {
            (Some(_), _) => DateOrder::Mdy,
            (_, Some(_)) => DateOrder::Dmy,
            _ => self.order_of(number(first)?, number(second)?)?,
        };
        Ok(match order {
            DateOrder::Dmy => (year, month(second)?, number(first)?),
            DateOrder::Mdy => (year, month(first)?, number(second)?),
        })
    }

    fn order_of(&mut self, first: u32, second: u32) -> Result<DateOrder, Fault> {
        match (self.order, first, second) {
            (Some(order), ..) => Ok(order),
            (None, 13..=31, 1..=12) => Ok(*self.order.insert(DateOrder::Dmy)),
            (None, 1..=12, 13..=31) => Ok(*self.order.insert(DateOrder::Mdy)),
            (None, 1..=12, 1..=12) if first != second => Err(Fault::DayOrMonth),
            // The same day either way, or no day at all.
            _ => Ok(DateOrder::Dmy),
        }
    }
}

/// Which of `names` starts with `word`, from 1.
fn named(names: &str, word: &str) -> Option<u32> {
    let is_meant = |name: &str| word.len() >= 3 && name.starts_with(word);
    names.split(' ').zip(1..).find(|(name, _)| is_meant(name)).map(|(_, number)| number)
}

/// From the likes of `1:05:09 pm utc+02:00`, or from nothing.
fn iso_clock(text: &str) -> Option<String> {
    let Some((hour, rest)) = text.split_once(':') else { return Some(String::new()) };
    let hour: u32 = hour.parse().ok()?;
    let end = rest.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(rest.len());
    let (minutes, rest) = (&rest[..end], rest[end..].replace(|c: char| c.is_whitespace(), ""));
    let rest = rest.replace('.', "");
    let (hour, zone) = match rest.split_at_checked(2) {
        Some(("am" | "pm", _)) if !(1..=12).contains(&hour) => return None,
        Some(("am", zone)) => (hour % 12, zone),
        Some(("pm", zone)) => (hour % 12 + 12, zone),
        _ => (hour, &*rest),
    };
    let offset = zone.strip_prefix("utc").or(zone.strip_prefix("gmt")).unwrap_or(zone);
    Some(format!("T{hour:02}:{minutes}{offset}"))
}

fn from_iso(text: &str) -> Result<f64, Fault> {
    let pieces = Pieces::parse(text).map_err(|_| Fault::Unknown)?;
    let offset = match (pieces.to_numeric_offset(), pieces.time_zone_annotation()) {
        (None, Some(_)) => return Err(Fault::Unknown),
        (offset, _) => offset.unwrap_or(Offset::UTC),
    };
    let civil = pieces.date().to_datetime(pieces.time().unwrap_or_default());
    let instant = offset.to_timestamp(civil).map_err(|_| Fault::Unknown)?;
    Ok(instant.as_second() as f64 + f64::from(instant.subsec_nanosecond()) / 1e9)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(times: &mut TimeParser, text: &str) -> Result<f64, String> {
        times.seconds(text, &mut NumberParser::new(None, false))
    }

    #[test]
    fn every_usual_spelling_gives_the_same_instant() {
        for text in [
            "1593522300",
            "2020-06-30T13:05:00",
            "2020-06-30 13:05",
            "20200630T130500Z",
            "2020-06-30T08:05:00.000-05:00",
            "2020-06-30 15:05:00 +0200",
            "2020-06-30T13:05:00 UTC",
            "2020/6/30 13:05:00",
            "30.06.2020 13:05",
            "6/30/2020 1:05:00 PM",
            "30-Jun-2020 13:05",
            "June 30th, 2020 at 1:05\u{202f}p.m.",
            "Tue, 30 Jun 2020 13:05:00 GMT",
        ] {
            assert_eq!(read(&mut TimeParser::new(None), text), Ok(1_593_522_300.0), "{text}");
        }
        assert_eq!(read(&mut TimeParser::new(None), "1 Jan 1970 12:00:01.5 AM"), Ok(1.5));
        assert_eq!(read(&mut TimeParser::new(None), "1969-12-31"), Ok(-86_400.0));
    }

    #[test]
    fn what_has_no_certain_meaning_is_refused() {
        for (text, cause) in [
            ("01/02/1970", "--date-order"),
            ("01.02.1970", "--date-order"),
            ("30/06/20", "four digits"),
            ("2020-02-30", "not a time"),
            ("2020-06-30 13:05 EST", "not a time"),
            ("2020-06-30T13:05[Europe/Berlin]", "not a time"),
            ("2020-06-30 13:05 pm", "not a time"),
            ("1,234", "--decimal"),
            ("13:05", "not a time"),
            ("", "not a time"),
        ] {
            assert!(read(&mut TimeParser::new(None), text).unwrap_err().contains(cause), "{text}");
        }
    }

    #[test]
    fn the_order_is_named_or_proved_and_then_holds() {
        assert_eq!(read(&mut TimeParser::new(Some(DateOrder::Mdy)), "01/02/1970"), Ok(86_400.0));
        let mut times = TimeParser::new(None);
        assert_eq!(read(&mut times, "13/01/1970"), Ok(12.0 * 86_400.0));
        assert_eq!(read(&mut times, "01/02/1970"), Ok(31.0 * 86_400.0));
        assert!(read(&mut times, "01/13/1970").is_err());
    }
}
