//! The `papers` suite: the pages that a query reads, beside the nodes that an R*-tree visits.
//! Nothing is timed, and one run says all.

mod boxes;
mod buddydb;
mod points;
mod rstar;
mod run;
mod sheet;
mod skew;

use crate::geometry::Rect;
pub use run::{FILL, run};

/// Queries of each type. The papers ask 20 or 100, which leaves several per cent of noise.
const QUERIES: usize = 400;

/// Records in the order of their insertion. A record's key is its place in that order.
struct File<const AXES: usize = 2> {
    name: &'static str,
    records: Vec<Rect<AXES>>,
}

/// Queries of one type.
struct Queries<const AXES: usize = 2> {
    name: &'static str,
    relation: Relation,
    areas: Vec<Rect<AXES>>,
}

/// How a record has to lie to a query's area.
#[derive(Clone, Copy, PartialEq)]
enum Relation {
    Intersects,
    Within,
    Contains,
}

/// How many pages a tree has.
#[derive(Clone, Copy, Default)]
struct Shape {
    leaves: u64,
    index_nodes: u64,
}

impl<const AXES: usize> Queries<AXES> {
    fn new(name: &'static str, relation: Relation, area: impl FnMut() -> Rect<AXES>) -> Self {
        Self { name, relation, areas: std::iter::repeat_with(area).take(QUERIES).collect() }
    }
}

impl Shape {
    fn fill_percent(self, records: usize, capacity: usize) -> f64 {
        100.0 * records as f64 / (self.leaves as f64 * capacity as f64)
    }

    fn index_percent(self) -> f64 {
        100.0 * self.index_nodes as f64 / (self.leaves + self.index_nodes) as f64
    }
}
