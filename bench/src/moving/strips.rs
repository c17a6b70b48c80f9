//! How the peers keep moving objects in an index of points.
//!
//! An object is indexed by where it is at a reference time, and a window is widened by how far the
//! fastest could go between that time and its own. With one reference time for ever, windows would
//! soon cover the whole space. So, as in the Bˣ-tree, the reports of each interval have their own,
//! and their own strip of the index.

use super::fleet::{INTERVAL, ROUNDING, SPACE_SIDE, TOP_SPEED};
use super::{Report, Window};
use crate::geometry::Rect;

/// In intervals after the start of its own: the mean time of the windows that meet a report.
const REFERENCE: f64 = 1.5;
/// How far outside the space an object can be at its reference time.
const OVERHANG: f64 = REFERENCE * INTERVAL * TOP_SPEED + ROUNDING;
/// Leaves a gap, so that the strips stay apart even when they are rounded to `f32`.
const STRIP_WIDTH: f64 = 2.0 * SPACE_SIDE + 2.0 * OVERHANG;

fn strip_of(time: f64) -> u32 {
    (time / INTERVAL) as u32
}

fn reference_time(strip: u32) -> f64 {
    (f64::from(strip) + REFERENCE) * INTERVAL
}

fn in_strip(strip: u32, [x, y]: [f64; 2]) -> [f64; 2] {
    [x + f64::from(strip) * STRIP_WIDTH, y]
}

/// Where a report is indexed.
pub fn place(report: &Report) -> [f64; 2] {
    let strip = strip_of(report.time);
    in_strip(strip, report.position_at(reference_time(strip)))
}

/// Disjoint parts of the index that hold every object in the window, and others too.
pub fn searches(window: &Window, newest_report_time: f64) -> impl Iterator<Item = Rect> {
    (strip_of(window.oldest_report_time)..=strip_of(newest_report_time)).map(|strip| {
        let reach = TOP_SPEED * (window.time - reference_time(strip)).abs() + ROUNDING;
        let Rect { min, max } = window.area.widened([reach; 2]);
        let corner =
            |at: [f64; 2]| in_strip(strip, at.map(|at| at.clamp(-OVERHANG, SPACE_SIDE + OVERHANG)));
        Rect { min: corner(min), max: corner(max) }
    })
}
