//! Small changes to a run of bytes. Every position wraps round, so every edit does something.

use arbitrary::Arbitrary;

/// Among more, one is nearly always refused at once, and hides what the others would do.
pub const MOST_FORGERIES: usize = 3;

#[derive(Arbitrary, Debug)]
pub struct Edit {
    at: u16,
    /// Headers, counts and offsets come first, so half of all edits aim there.
    near_start: bool,
    change: Change,
}

#[derive(Arbitrary, Debug)]
enum Change {
    Flip(u8),
    Add(i8),
    Byte(u8),
    Half(u16),
    /// Gives the next four bytes that look like a page's number another.
    Pointer(u8),
    /// Gives the next eight bytes that look like a coordinate an awkward value.
    Coordinate(Awkward),
    Word([u8; 8]),
    Single(f32),
    Double(f64),
    Fill {
        byte: u8,
        length: u8,
    },
    Copy {
        from: u16,
        length: u8,
    },
}

#[derive(Arbitrary, Clone, Copy, Debug)]
struct Awkward(u8);

impl Awkward {
    fn value(self) -> f64 {
        let sizes = [0.0, 5e-324, 0.25, 0.5, 1.0, 180.0, 1e300, f64::MAX, f64::INFINITY, f64::NAN];
        let size = sizes[usize::from(self.0 / 2) % sizes.len()];
        if self.0.is_multiple_of(2) { size } else { -size }
    }
}

impl Change {
    /// Whether `bytes` begin with what this change is meant for. Few pointers or coordinates would
    /// be hit squarely by chance.
    fn suits(&self, bytes: &[u8]) -> bool {
        let is_coordinate = |word: &[u8; 8]| (1e-4..1e4).contains(&f64::from_le_bytes(*word).abs());
        match self {
            Self::Pointer(_) => matches!(bytes, [2..=255, 0, 0, 0, ..]),
            Self::Coordinate(_) => bytes.first_chunk().is_some_and(is_coordinate),
            _ => true,
        }
    }
}

impl Edit {
    pub fn apply(&self, bytes: &mut [u8]) {
        if bytes.is_empty() {
            return;
        }
        let at = usize::from(if self.near_start { self.at % 96 } else { self.at }) % bytes.len();
        let at = (at..bytes.len()).find(|at| self.change.suits(&bytes[*at..])).unwrap_or(at);
        let new: Vec<u8> = match self.change {
            Change::Flip(bit) => vec![bytes[at] ^ 1 << (bit % 8)],
            Change::Add(amount) => vec![bytes[at].wrapping_add_signed(amount)],
            Change::Byte(byte) => vec![byte],
            Change::Half(number) => number.to_le_bytes().into(),
            Change::Pointer(number) => u32::from(number).to_le_bytes().into(),
            Change::Coordinate(number) => number.value().to_le_bytes().into(),
            Change::Word(word) => word.into(),
            Change::Single(number) => number.to_le_bytes().into(),
            Change::Double(number) => number.to_le_bytes().into(),
            Change::Fill { byte, length } => vec![byte; length.into()],
            Change::Copy { from, length } => {
                let source = &bytes[usize::from(from) % bytes.len()..];
                source[..source.len().min(length.into())].into()
            }
        };
        bytes[at..].iter_mut().zip(new).for_each(|(old, new)| *old = new);
    }
}
