//! Whether a shape has every point of a rectangle.
//!
//! `geo` answers this only for valid polygons, and real files are full of others.

use geo::kernels::{Kernel, Orientation, RobustKernel};
use geo::line_intersection::{LineIntersection, line_intersection};
use geo::{Coord, Intersects, Line, Rect};

use super::part::{Figure, Part, is_inside};

pub fn covers(parts: &[Part], rect: Rect) -> bool {
    let (min, max) = (rect.min(), rect.max());
    if ![min.x, min.y, max.x, max.y].iter().all(|side| side.is_finite()) {
        return false;
    }
    let mut near: Vec<_> = parts.iter().filter(|part| part.bounds.intersects(&rect)).collect();
    if min.x == max.x || min.y == max.y {
        return covers_segment(&near, Line::new(min, max));
    }
    near.retain(|part| matches!(part.figure, Figure::Polygon(_)));
    // With no edge running through it, the rectangle is all inside or all outside.
    let covers_alone = |part: &&Part| {
        is_inside(rect, part.bounds)
            && part.meets(&Part::point(midpoint(min, max)))
            && !part.edges().any(|edge| runs_through(edge, rect))
    };
    near.iter().any(covers_alone) || (near.len() > 1 && cover_together(&near, rect))
}

/// Cuts `rect` into upright strips in which no edge ends or crosses another. A strip is covered if
/// the line up its middle is.
fn cover_together(polygons: &[&Part], rect: Rect) -> bool {
    let (min, max) = (rect.min(), rect.max());
    let sides = rect.to_lines().map(|side| Rect::new(side.start, side.end));
    let sides = sides.map(|side| Line::new(side.min(), side.max()));
    // This is cheap, and dismisses nearly every shape.
    if !sides.iter().all(|side| covers_segment(polygons, *side)) {
        return false;
    }
    let edges = polygons.iter().flat_map(|part| part.edges());
    let edges: Vec<_> = edges.filter(|edge| runs_through(*edge, rect)).chain(sides).collect();
    let mut cuts: Vec<_> = edges.iter().flat_map(|edge| [edge.start.x, edge.end.x]).collect();
    for (index, one) in edges.iter().enumerate() {
        for other in &edges[..index] {
            if let Some(LineIntersection::SinglePoint { intersection, .. }) =
                line_intersection(*one, *other)
            {
                cuts.push(intersection.x);
            }
        }
    }
    cuts.retain(|x| (min.x..=max.x).contains(x));
    cuts.sort_by(f64::total_cmp);
    cuts.dedup();
    let mut middles = cuts.windows(2).map(|pair| pair[0].midpoint(pair[1]));
    middles.all(|x| covers_segment(polygons, Line::new((x, min.y), (x, max.y))))
}

/// `segment` is along an axis, and may have no length. Between two edges that meet it, it is all
/// inside or all outside.
fn covers_segment(parts: &[&Part], segment: Line) -> bool {
    let has = |at: Coord| parts.iter().any(|part| part.meets(&Part::point(at)));
    let Line { start, end } = segment;
    if start == end || !has(start) || !has(end) {
        return start == end && has(start);
    }
    let mut stops = vec![start, end];
    for edge in parts.iter().flat_map(|part| part.edges()) {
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
