//! Recognising a longitude or latitude column by its heading.

#[derive(Clone, Copy)]
pub enum Axis {
    Longitude,
    Latitude,
}

impl Axis {
    pub fn is_in(self, heading: &str) -> bool {
        self.other_words(heading).is_some()
    }

    /// The heading's words but for this axis's name, if it has that.
    pub fn other_words(self, heading: &str) -> Option<Vec<String>> {
        let names: &[&str] = match self {
            Self::Longitude => &["lon", "lng", "long", "longitude", "longitud", "longitudine"],
            Self::Latitude => &["lat", "latitude", "latitud", "latitudine"],
        };
        let mut words = words(heading);
        // `LoNgItUdE` is one word, whatever its capitals say.
        if names.contains(&&*words.concat()) {
            return Some(Vec::new());
        }
        words.remove(words.iter().position(|word| names.contains(&&**word))?);
        // `Lon (°E)` is the partner of `Lat (°N)`.
        words.retain(|word| !matches!(&**word, "x" | "y" | "e" | "n" | "east" | "north"));
        Some(words)
    }
}

/// In lower case. A word ends at punctuation, and where a capital follows a small letter.
fn words(heading: &str) -> Vec<String> {
    let (mut spaced, mut is_after_small) = (String::new(), false);
    for character in heading.chars() {
        spaced.extend((is_after_small && character.is_uppercase()).then_some(' '));
        spaced.push(if character.is_alphanumeric() { character } else { ' ' });
        is_after_small = character.is_lowercase();
    }
    spaced.to_lowercase().split_whitespace().map(str::to_owned).collect()
}
