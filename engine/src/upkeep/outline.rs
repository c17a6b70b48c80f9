//! The shape of a spatial index, for drawing.

use std::sync::Arc;

use buddydb_access::{Interval, Opened, Visit};

use crate::catalog::TableState;
use crate::query::ReadView;
use crate::{Geometry, Result, Space};

/// A node of a spatial index, as its parent has it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct NodeOutline {
    /// How far above the leaves it is.
    pub level: u32,
    /// The box that it answers for, less the regions nested in that. Its sides may be infinite.
    pub region: Geometry,
    /// The box round what is stored below it, if anything is. Round boxes that cross the antimeridian,
    /// its east side goes on past 180.
    pub bound: Option<Geometry>,
}

fn rect(sides: impl Iterator<Item = Interval>) -> Geometry {
    let (min, max): (Vec<_>, Vec<_>) = sides.unzip();
    Geometry::rect(min, max)
}

/// The nodes of the table's spatial index, all but the root.
pub(crate) fn outline(view: ReadView<'_>, table: &Arc<TableState>) -> Result<Vec<NodeOutline>> {
    let (axes, mut nodes) = (table.space.map_or(0, Space::axes), Vec::new());
    let (state, trees) = view.resolve(table)?;
    let Some(index) = trees.and_then(|trees| trees.indexes[0]) else { return Ok(nodes) };
    let mut pending = vec![Visit::root(index)];
    while let Some(visit) = pending.pop() {
        let opened = visit.open(&view.store().forest, index, &mut pending, |_| ());
        let Opened::Branch(branch) = view.store().with_context(state, opened)? else { continue };
        let (bounds, level) = (branch.entry_boxes(axes), u32::from(branch.height()) - 1);
        for term in 0..bounds.count() {
            let is_empty = bounds.intervals(term).any(|(low, high)| low > high);
            let bound = (!is_empty).then(|| rect(bounds.intervals(term)));
            nodes.push(NodeOutline { level, region: rect(branch.region(term).take(axes)), bound });
            pending.extend((level > 0).then(|| branch.child(term)));
        }
    }
    Ok(nodes)
}
