//! `join`: the pairs of rows that intersect.

use std::collections::HashMap;

use buddydb::{Hit, Space};

use super::results::Results;
use crate::args::Join;
use crate::database::Opener;
use crate::failure::Result;
use crate::shape::{Shape, holds_shapes};
use crate::typed::Layout;

/// For each side. Pairs come region by region, so a shape is wanted many times and then no more.
const KEPT_BYTES: usize = 32 << 20;
const BYTES_FOR_ENTRY: usize = 256;

pub fn join(opener: &Opener, join: &Join) -> Result<()> {
    let now = opener.read(&join.db)?.snapshot();
    let (left, right) = (now.open_spatial_table(&join.left)?, now.open_spatial_table(&join.right)?);
    let is_refined = !join.bbox_only && (holds_shapes(left.space()) || holds_shapes(right.space()));
    let (mut lefts, mut rights) = (Shapes::new(left.space()), Shapes::new(right.space()));
    let layouts = [&left, &right].map(|table| Layout::of(table.types()));
    Results::gather(join.count, |mut results| {
        for pair in now.join(&left, &right) {
            let (left, right) = pair?;
            if !is_refined || lefts.of(&left)?.meets(rights.of(&right)?) {
                results.add(|printer| {
                    printer.pair([(left.key(), &layouts[0]), (right.key(), &layouts[1])])
                })?;
            }
        }
        Ok(())
    })
}

/// The shapes of one table's rows, of which the latest are kept.
struct Shapes {
    space: Space,
    kept: HashMap<Vec<u8>, Shape>,
    kept_bytes: usize,
    point: Option<Shape>,
}

impl Shapes {
    fn new(space: Space) -> Self {
        Self { space, kept: HashMap::new(), kept_bytes: 0, point: None }
    }

    fn of(&mut self, hit: &Hit<'_>) -> Result<&Shape> {
        if hit.geometry().as_point().is_some() {
            return Ok(self.point.insert(Shape::of_box(hit.geometry(), self.space)));
        }
        if !self.kept.contains_key(hit.key()) {
            if self.kept_bytes > KEPT_BYTES {
                self.kept.clear();
                self.kept_bytes = 0;
            }
            let stored = hit.value()?;
            self.kept_bytes += BYTES_FOR_ENTRY + hit.key().len() + stored.len();
            self.kept
                .insert(hit.key().to_vec(), Shape::of_row(hit.geometry(), &stored, self.space));
        }
        Ok(&self.kept[hit.key()])
    }
}
