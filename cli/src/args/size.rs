//! Parsing a size in bytes, such as `64MiB`.

pub fn parse_bytes(text: &str) -> Result<usize, &'static str> {
    const EXPECTED: &str = "expected a size, such as 512KiB, 64MiB or 2GiB";
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit_bytes: u64 = match unit.to_ascii_lowercase().as_str() {
        "" | "b" => 1,
        "k" | "kib" => 1 << 10,
        "m" | "mib" => 1 << 20,
        "g" | "gib" => 1 << 30,
        "kb" => 1_000,
        "mb" => 1_000_000,
        "gb" => 1_000_000_000,
        _ => return Err(EXPECTED),
    };
    let bytes = number.trim().parse::<f64>().map_err(|_| EXPECTED)? * unit_bytes as f64;
    (1.0..usize::MAX as f64).contains(&bytes).then_some(bytes as usize).ok_or(EXPECTED)
}

#[cfg(test)]
mod tests {
    use super::parse_bytes;

    #[test]
    fn sizes_take_binary_and_decimal_units() {
        assert_eq!(parse_bytes("64MiB"), Ok(64 << 20));
        assert_eq!(parse_bytes("1.5 g"), Ok(3 << 29));
        assert_eq!(parse_bytes("2MB"), Ok(2_000_000));
        assert_eq!(parse_bytes("4096"), Ok(4096));
        for text in ["", "0", "-1MiB", "MiB", "1 mile", "99999999999999GiB"] {
            assert!(parse_bytes(text).is_err(), "{text:?}");
        }
    }
}
