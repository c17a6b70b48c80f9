//! What the `operations` target makes of its input.

use arbitrary::Arbitrary;
use buddydb::Space;

#[derive(Arbitrary, Debug)]
pub enum Operation {
    Put(Keys, Value),
    Delete(Keys),
    /// Places along a line, which may have no length. Boxes are `size` across.
    Place {
        keys: Keys,
        value: Value,
        first: Point,
        step: Point,
        size: Point,
    },
    Unplace(Keys),
    Scan(Keys),
    Window(Point, Point),
    Nearest(Point),
    Join,
    /// Objects along a line, each a little faster than the last.
    Report {
        keys: Keys,
        time: Time,
        first: Point,
        step: Point,
        velocity: Point,
    },
    /// Where the objects are at a time: in a window, and by distance from its first corner.
    Sight(Point, Point, Time),
    /// Rolls back too, as `Repack` does.
    CarryOver,
    Commit,
    RollBack,
    /// Compares the snapshot that is held, and takes another.
    Snapshot,
    Step(u8),
    Tidy,
    /// Rebuilds the tables, and rolls back the transaction, which would meet a conflict.
    Repack,
    Sync,
    Checkpoint,
    Restart(Restart),
}

#[derive(Arbitrary, Clone, Copy, Debug)]
pub enum Layout {
    Points,
    Boxes,
    TransformedBoxes,
    /// Points, and a table of moving objects too.
    Moving,
}

impl Layout {
    /// The smallest that will do.
    pub fn page_bytes(self) -> usize {
        match self {
            Self::Points => 512,
            Self::Boxes | Self::TransformedBoxes => 1024,
            Self::Moving => 2048,
        }
    }

    pub fn space(self) -> Space {
        match self {
            Self::Points | Self::Moving => Space::planar(2),
            Self::Boxes => Space::planar(2).boxes(),
            Self::TransformedBoxes => Space::planar(2).boxes_by_transformation(),
        }
    }
}

#[derive(Arbitrary, Clone, Copy, Debug)]
pub enum Restart {
    Close,
    Kill,
    PowerLoss,
}

/// A run of keys, so that a short input builds a tall tree.
#[derive(Arbitrary, Clone, Copy, Debug)]
pub struct Keys {
    prefix_bytes: u8,
    first: u8,
    stride: u8,
    count: u8,
}

impl Keys {
    pub fn iter(self) -> impl Iterator<Item = Vec<u8>> {
        (0..=u16::from(self.count % 64)).map(move |index| {
            let number = u16::from(self.first) + index * u16::from(self.stride % 8 + 1);
            let mut key = vec![0; usize::from(self.prefix_bytes % 4) * 10];
            key.extend(number.to_be_bytes().into_iter().skip_while(|byte| *byte == 0));
            key
        })
    }
}

#[derive(Arbitrary, Clone, Copy, Debug)]
pub enum Value {
    Small(u8),
    Any(u16),
}

impl Value {
    pub fn bytes(self) -> Vec<u8> {
        let length = match self {
            Self::Small(length) => usize::from(length % 32),
            Self::Any(length) => usize::from(length) % (5000),
        };
        (length..2 * length).map(|byte| byte as u8).collect()
    }
}

#[derive(Arbitrary, Clone, Copy, Debug)]
pub enum Point {
    Grid([i8; 2]),
    Any([f64; 2]),
}

impl Point {
    pub fn coordinates(self) -> [f64; 2] {
        match self {
            Self::Grid(point) => point.map(f64::from),
            Self::Any(point) => point.map(finite),
        }
    }
}

#[derive(Arbitrary, Clone, Copy, Debug)]
pub enum Time {
    Near(i16),
    Any(f64),
}

impl Time {
    pub fn value(self) -> f64 {
        match self {
            Self::Near(time) => time.into(),
            Self::Any(time) => finite(time).clamp(-1e30, 1e30),
        }
    }
}

fn finite(number: f64) -> f64 {
    if number.is_nan() { 0.0 } else { number.clamp(f64::MIN, f64::MAX) }
}

pub fn shifted(point: [f64; 2], by: [f64; 2]) -> [f64; 2] {
    [0, 1].map(|axis| finite(point[axis] + by[axis]))
}
