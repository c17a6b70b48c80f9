//! The answers, worked out row by row, with none of the engine's geometry.

use std::collections::BTreeMap;

use buddydb::{Geometry, Space};

pub type Rows = BTreeMap<Vec<u8>, Geometry>;

type Side = (f64, f64);

fn sides(place: &Geometry) -> Vec<Side> {
    place.min().iter().copied().zip(place.max().iter().copied()).collect()
}

fn arc_has((west, east): Side, longitude: f64) -> bool {
    let has =
        |at: f64| if west <= east { west <= at && at <= east } else { west <= at || at <= east };
    has(longitude) || longitude.abs() == 180.0 && has(-longitude)
}

/// The ends of both arcs, and a longitude just to either side of each: where any two arcs differ.
fn witnesses(a: Side, b: Side) -> impl Iterator<Item = f64> {
    let ends = [a.0, a.1, b.0, b.1, -180.0, 180.0].into_iter();
    ends.flat_map(|end| [end.next_down(), end, end.next_up()]).filter(|at| at.abs() <= 180.0)
}

fn on_every_axis(
    space: Space,
    a: &Geometry,
    b: &Geometry,
    line: fn(Side, Side) -> bool,
    circle: fn(Side, Side) -> bool,
) -> bool {
    let mut axes = sides(a).into_iter().zip(sides(b)).enumerate();
    axes.all(
        |(axis, (a, b))| if space.is_lon_lat() && axis == 0 { circle(a, b) } else { line(a, b) },
    )
}

pub fn intersects(space: Space, a: &Geometry, b: &Geometry) -> bool {
    let circle = |a, b| witnesses(a, b).any(|at| arc_has(a, at) && arc_has(b, at));
    on_every_axis(space, a, b, |a, b| a.0 <= b.1 && b.0 <= a.1, circle)
}

pub fn is_within(space: Space, inner: &Geometry, outer: &Geometry) -> bool {
    let circle = |inner: Side, outer: Side| {
        // The gap of an arc that wraps may be too narrow to hold a witness.
        let (from_west, to_east) = (inner.0 <= outer.1, outer.0 <= inner.1);
        let spans_gap = outer.0 > outer.1
            && if inner.0 <= inner.1 { from_west && to_east } else { from_west || to_east };
        !spans_gap && witnesses(inner, outer).all(|at| !arc_has(inner, at) || arc_has(outer, at))
    };
    on_every_axis(
        space,
        inner,
        outer,
        |inner, outer| outer.0 <= inner.0 && inner.1 <= outer.1,
        circle,
    )
}

fn metres(a: [f64; 2], b: [f64; 2]) -> f64 {
    let unit = |[lon, lat]: [f64; 2]| {
        let (lon, lat) = (lon.to_radians(), lat.to_radians());
        [lat.cos() * lon.cos(), lat.cos() * lon.sin(), lat.sin()]
    };
    let length = |sign: f64| {
        unit(a).iter().zip(unit(b)).map(|(a, b)| (a + sign * b).powi(2)).sum::<f64>().sqrt()
    };
    6_371_008.8 * 2.0 * length(-1.0).atan2(length(1.0))
}

/// The least distance along a stretch of one meridian, by narrowing in on it.
fn metres_to_meridian(from: [f64; 2], longitude: f64, (south, north): Side) -> f64 {
    let to = |latitude| metres(from, [longitude, latitude]);
    let (mut low, mut high) = (south, north);
    while high - low > 1e-9 {
        let (a, b) = (low + (high - low) / 3.0, high - (high - low) / 3.0);
        if to(a) < to(b) { high = b } else { low = a }
    }
    to(low).min(to(south)).min(to(north))
}

pub fn distance(space: Space, from: &[f64], to: &Geometry) -> f64 {
    let sides = sides(to);
    if !space.is_lon_lat() {
        return sides
            .iter()
            .zip(from)
            .map(|((low, high), at)| at - at.clamp(*low, *high))
            .fold(0.0, f64::hypot);
    }
    let own = arc_has(sides[0], from[0]).then_some(from[0]);
    let meridians = own.into_iter().chain([sides[0].0, sides[0].1]);
    meridians
        .map(|at| metres_to_meridian([from[0], from[1]], at, sides[1]))
        .fold(f64::INFINITY, f64::min)
}

pub fn is_close(space: Space, a: f64, b: f64) -> bool {
    a == b || (a - b).abs() <= if space.is_lon_lat() { 1e-3 } else { a.min(b) * 1e-13 + 1e-322 }
}
