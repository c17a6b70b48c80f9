//! What the `operations` target makes of its input.

use arbitrary::{Arbitrary, Unstructured};
use buddydb::{Geometry, Space};

/// The longitude of the antimeridian, and the latitude of a pole.
const EDGES: [f64; 2] = [180.0, 90.0];

/// The greatest time that a table takes.
pub const MAX_TIME: f64 = 1e30;

const MAX_OPERATIONS: usize = 48;

#[derive(Debug)]
pub struct Script {
    pub layout: Layout,
    pub operations: Vec<Operation>,
}

/// Every byte goes into an operation: a derived `Vec` would end at each with even odds. The last
/// transaction is queried before and after its commit, so that no input only writes.
impl<'a> Arbitrary<'a> for Script {
    fn arbitrary(input: &mut Unstructured<'a>) -> arbitrary::Result<Self> {
        let (layout, query) = input.arbitrary()?;
        let mut operations = Vec::new();
        while !input.is_empty() && operations.len() < MAX_OPERATIONS {
            operations.push(input.arbitrary()?);
        }
        operations.extend([Operation::Query(query), Operation::Commit, Operation::Query(query)]);
        Ok(Self { layout, operations })
    }
}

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
    /// Asked of the transaction, and of the snapshot that is held.
    Query(Query),
    /// Objects along a line, each a little faster than the last.
    Report {
        keys: Keys,
        time: Time,
        first: Point,
        step: Point,
        velocity: Point,
    },
    /// Commits, and expires at the time of an object's last report, or at the very next.
    Expire {
        object: u8,
        is_after: bool,
    },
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

/// The arguments for one spatial query of each kind.
#[derive(Arbitrary, Clone, Copy, Debug)]
pub struct Query {
    /// Those of a window. Distances are from the first.
    pub corners: [Point; 2],
    /// How many of the nearest rows are taken, or 0 for all.
    pub limit: u8,
    pub time: Time,
}

#[derive(Arbitrary, Clone, Copy, Debug)]
pub struct Layout {
    pub kind: Kind,
    is_lon_lat: bool,
}

#[derive(Arbitrary, Clone, Copy, Debug)]
pub enum Kind {
    Points,
    Boxes,
    TransformedBoxes,
    /// Points, and a table of moving objects too.
    Moving,
}

impl Layout {
    /// The smallest that will do.
    pub fn page_bytes(self) -> usize {
        match self.kind {
            Kind::Points => 512,
            Kind::Boxes | Kind::TransformedBoxes => 1024,
            Kind::Moving => 2048,
        }
    }

    pub fn space(self) -> Space {
        let points = if self.is_lon_lat { Space::lon_lat() } else { Space::planar(2) };
        match self.kind {
            Kind::Points | Kind::Moving => points,
            Kind::Boxes => points.boxes(),
            Kind::TransformedBoxes => points.boxes_by_transformation(),
        }
    }

    /// On the globe, a coordinate that is past one edge of the map comes in at the other.
    pub fn point(self, point: [f64; 2]) -> [f64; 2] {
        let wrap = |at: f64, edge: f64| match at % (2.0 * edge) {
            within if within.abs() <= edge => within,
            past => past - 2.0 * edge.copysign(past),
        };
        if self.is_lon_lat { [0, 1].map(|axis| wrap(point[axis], EDGES[axis])) } else { point }
    }

    /// The box between two corners. On the globe it runs eastward from the first.
    pub fn rect(self, a: [f64; 2], b: [f64; 2]) -> Geometry {
        let (a, b) = (self.point(a), self.point(b));
        let (mut min, mut max) = ([0, 1].map(|i| a[i].min(b[i])), [0, 1].map(|i| a[i].max(b[i])));
        if self.is_lon_lat {
            (min[0], max[0]) = (a[0], b[0]);
        }
        Geometry::rect(min, max)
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
    /// In steps of 15 degrees, which often land on the antimeridian or a pole.
    Graticule([i8; 2]),
    /// On a corner of the map, or a few roundings inside it.
    Corner([i8; 2]),
}

impl Point {
    pub fn coordinates(self) -> [f64; 2] {
        match self {
            Self::Grid(point) => point.map(f64::from),
            Self::Any(point) => point.map(finite),
            Self::Graticule(point) => point.map(|steps| f64::from(steps % 13) * 15.0),
            Self::Corner(point) => [0, 1].map(|axis| {
                let inset = f64::from(point[axis].rem_euclid(4)) * f64::EPSILON;
                EDGES[axis].copysign(point[axis].into()) * (1.0 - inset)
            }),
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
            Self::Any(time) => finite(time).clamp(-MAX_TIME, MAX_TIME),
        }
    }
}

fn finite(number: f64) -> f64 {
    if number.is_nan() { 0.0 } else { number.clamp(f64::MIN, f64::MAX) }
}

pub fn shifted(point: [f64; 2], by: [f64; 2]) -> [f64; 2] {
    [0, 1].map(|axis| finite(point[axis] + by[axis]))
}
