//! Parsing longitudes and latitudes as people write them: `-33.86`, `33.86° S`, `S 33°51'36"`.

use super::{Axis, NumberParser, quoted};

const DEGREE_MARKS: [char; 2] = ['°', 'º'];
const MINUTE_MARKS: [char; 3] = ['\'', '′', '’'];
const SECOND_MARKS: [char; 3] = ['"', '″', '”'];
const SIGNS: [char; 3] = ['-', '−', '+'];

/// The angle in degrees east or north.
pub fn read_angle(numbers: &mut NumberParser, text: &str, axis: Axis) -> Result<f64, String> {
    let text = text.trim();
    let (amount, hemisphere) = split_hemisphere(text);
    let degrees = match amount.split_once(DEGREE_MARKS) {
        Some((whole, rest)) if !rest.is_empty() => sexagesimal(numbers, whole.trim(), rest)
            .ok_or_else(|| format!("{} is not degrees, minutes and seconds", quoted(text)))?,
        Some((degrees, _)) => numbers.degrees(degrees)?,
        None => numbers.degrees(amount)?,
    };
    match (hemisphere, axis) {
        (None, _) => Ok(degrees),
        _ if amount.starts_with(SIGNS) => {
            Err(format!("{} has both a sign and a hemisphere", quoted(text)))
        }
        (Some('E'), Axis::Longitude) | (Some('N'), Axis::Latitude) => Ok(degrees),
        (Some('W'), Axis::Longitude) | (Some('S'), Axis::Latitude) => Ok(0.0 - degrees),
        _ => Err(format!(
            "{} is on the other axis; if the two are swapped, use --coords LON,LAT",
            quoted(text)
        )),
    }
}

fn split_hemisphere(text: &str) -> (&str, Option<char>) {
    let split = |letter| {
        let amount = text.strip_suffix(letter).or_else(|| text.strip_prefix(letter))?.trim();
        amount.contains(|c: char| c.is_ascii_digit()).then_some((amount, Some(letter)))
    };
    ['N', 'S', 'E', 'W'].into_iter().find_map(split).unwrap_or((text, None))
}

/// From whole degrees, and the minutes and perhaps seconds that follow their mark.
fn sexagesimal(numbers: &mut NumberParser, whole: &str, rest: &str) -> Option<f64> {
    let degrees = whole.strip_prefix(SIGNS).unwrap_or(whole).parse::<u16>().ok()?;
    let (minutes, seconds) = rest.split_once(MINUTE_MARKS)?;
    let mut part = |text| numbers.degrees(text).ok().filter(|part| (0.0..60.0).contains(part));
    let minutes = part(minutes)?;
    let seconds = match seconds.strip_suffix(SECOND_MARKS).or(seconds.strip_suffix("''")) {
        Some(seconds) if minutes.fract() == 0.0 => part(seconds)?,
        None if seconds.is_empty() => 0.0,
        _ => return None,
    };
    let size = (f64::from(degrees) * 3600.0 + minutes * 60.0 + seconds) / 3600.0;
    Some(if whole.starts_with(['-', '−']) { 0.0 - size } else { size })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn latitude(text: &str) -> Result<f64, String> {
        read_angle(&mut NumberParser::new(None, false), text, Axis::Latitude)
    }

    #[test]
    fn hemispheres_minutes_and_seconds_are_read() {
        for (text, degrees) in [
            ("13,405°", 13.405),
            ("1E1", 10.0),
            ("33.86N", 33.86),
            ("33,86° S", -33.86),
            ("S 33°51'36\"", -33.86),
            ("33° 51′ 36″ N", 33.86),
            ("33º51'36''S", -33.86),
            ("-0°7.5'", -0.125),
        ] {
            assert_eq!(latitude(text), Ok(degrees), "{text}");
        }
    }

    #[test]
    fn an_angle_that_contradicts_itself_is_refused() {
        for (text, cause) in [
            ("13.4E", "the other axis"),
            ("-33.86 S", "both a sign and a hemisphere"),
            ("33°60'", "minutes and seconds"),
            ("33.5°30'", "minutes and seconds"),
            ("33°30.5'10\"", "minutes and seconds"),
            ("33°30", "minutes and seconds"),
            ("N/A", r#""N/A" is not a number"#),
        ] {
            assert!(latitude(text).unwrap_err().contains(cause), "{text}");
        }
    }
}
