//! Drawing the regions and bounds of one level of the index, and the regions of the level above.

use buddydb::{Geometry, NodeOutline};

use super::frame::Frame;
use super::svg::{Svg, Swatch, outline};
use crate::failure::{Failure, Result};

/// More than this many hide the rows.
const MAX_LEGIBLE_NODES: usize = 5000;
const MAX_BOLD_NODES: usize = 500;
const BOUND: &str = "#e8590c";
const REGION: &str = "#868e96";
const PARENT_REGION: &str = "#212529";

pub struct Index {
    nodes: Vec<NodeOutline>,
    level: u32,
}

impl Index {
    pub fn new(nodes: Vec<NodeOutline>, level: Option<u32>) -> Result<Self> {
        let top = nodes.iter().map(|node| node.level).max().unwrap_or(0);
        let is_legible = |level: &u32| {
            nodes.iter().filter(|node| node.level == *level).count() <= MAX_LEGIBLE_NODES
        };
        match level.or_else(|| (0..top).find(is_legible)).unwrap_or(top) {
            level if level <= top => Ok(Self { nodes, level }),
            level => Err(Failure::Unsuitable(format!(
                "there is no level {level} to draw; the highest is {top}"
            ))),
        }
    }

    pub fn draw(&self, frame: &Frame, svg: &mut Svg) {
        let at = |level| self.nodes.iter().filter(move |node| node.level == level);
        let regions = |level| at(level).map(|node| &node.region).collect::<Vec<&Geometry>>();
        let bounds = at(self.level).filter_map(|node| node.bound.as_ref()).collect();
        let width_px = if at(self.level).count() > MAX_BOLD_NODES { 0.4 } else { 0.9 };
        for (class, level, boxes, colour, width_px) in [
            ("regions", self.level, regions(self.level), REGION, width_px),
            ("regions", self.level + 1, regions(self.level + 1), PARENT_REGION, 1.2),
            ("bounds", self.level, bounds, BOUND, width_px),
        ] {
            if boxes.is_empty() {
                continue;
            }
            let path: String =
                boxes.iter().flat_map(|place| frame.pixel_rects(place)).map(outline).collect();
            svg.path(class, &format!(r#"stroke="{colour}" stroke-width="{width_px}""#), &path);
            let of = if level == 0 { "leaves".into() } else { format!("level {level}") };
            svg.add_to_legend(
                Some(Swatch::Outlined(colour)),
                &format!("{class} of {of} ({})", boxes.len()),
            );
        }
    }
}
