//! Whether a shape has every point of a rectangle.
//!
//! `geo` answers this only for valid polygons, and real files are full of others.

use geo::kernels::{Kernel, Orientation, RobustKernel};
use geo::line_intersection::{LineIntersection, line_intersection};
use geo::{Coord, Line, Rect};

use super::part::{Figure, Part, is_inside};

pub fn covers(parts: &[Part], rect: Rect) -> bool {
    let (min, max) = (rect.min(), rect.max());
    if ![min.x, min.y, max.x, max.y].iter().all(|side| side.is_finite()) {
        return false;
    }
    if min.x == max.x || min.y == max.y {
        return covers_segment(parts, Line::new(min, max));
    }
    // With no edge running through it, the rectangle is all inside or all outside.
    parts.iter().any(|part| {
        matches!(part.figure, Figure::Polygon(_))
            && is_inside(rect, part.bounds)
            && part.meets(&Part::point(midpoint(min, max)))
            && !part.edges().any(|edge| runs_through(edge, rect))
    })
}

/// `segment` is along an axis, and may have no length. Between two edges that meet it, it is all
/// inside or all outside.
fn covers_segment(parts: &[Part], segment: Line) -> bool {
    let has = |at: Coord| parts.iter().any(|part| part.meets(&Part::point(at)));
    let Line { start, end } = segment;
    if start == end || !has(start) || !has(end) {
        return start == end && has(start);
    }
    let mut stops = vec![start, end];
    for edge in parts.iter().flat_map(Part::edges) {
        match line_intersection(edge, segment) {
            Some(LineIntersection::SinglePoint { intersection, .. }) => stops.push(intersection),
            Some(LineIntersection::Collinear { intersection: run }) => {
                stops.extend([run.start, run.end])
            }
            None => {}
        }
    }
    // Rounding may have put a crossing beside the segment.
    for stop in &mut stops {
        *stop = Coord { x: stop.x.clamp(start.x, end.x), y: stop.y.clamp(start.y, end.y) };
    }
    stops.sort_by(|one, other| one.x.total_cmp(&other.x).then(one.y.total_cmp(&other.y)));
    stops.dedup();
    stops.windows(2).all(|pair| has(midpoint(pair[0], pair[1])))
}

/// Whether `edge` has a point strictly inside `rect`.
fn runs_through(edge: Line, rect: Rect) -> bool {
    let (span, min, max) = (Rect::new(edge.start, edge.end), rect.min(), rect.max());
    let corners = [min, max, Coord { x: min.x, y: max.y }, Coord { x: max.x, y: min.y }];
    let has_corner_on = |side| {
        corners.iter().any(|corner| RobustKernel::orient2d(edge.start, edge.end, *corner) == side)
    };
    (span.min().x < max.x && min.x < span.max().x && span.min().y < max.y && min.y < span.max().y)
        && has_corner_on(Orientation::Clockwise)
        && has_corner_on(Orientation::CounterClockwise)
}

fn midpoint(one: Coord, other: Coord) -> Coord {
    Coord { x: one.x.midpoint(other.x), y: one.y.midpoint(other.y) }
}
