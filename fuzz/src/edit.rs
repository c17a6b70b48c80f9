//! Small changes to a run of bytes. Every position wraps round, so every edit does something.

use arbitrary::Arbitrary;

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
    /// Four bytes that hold a small number, as a page's is.
    Pointer(u8),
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

impl Edit {
    pub fn apply(&self, bytes: &mut [u8]) {
        if bytes.is_empty() {
            return;
        }
        let at = usize::from(if self.near_start { self.at % 96 } else { self.at }) % bytes.len();
        let new: Vec<u8> = match self.change {
            Change::Flip(bit) => vec![bytes[at] ^ 1 << (bit % 8)],
            Change::Add(amount) => vec![bytes[at].wrapping_add_signed(amount)],
            Change::Byte(byte) => vec![byte],
            Change::Half(number) => number.to_le_bytes().into(),
            Change::Pointer(number) => u32::from(number).to_le_bytes().into(),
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
