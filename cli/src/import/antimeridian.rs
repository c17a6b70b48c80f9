//! Cutting lines and polygons in two where they pass longitude 180 on a 0–360 scale, as RFC 7946
//! asks.
//!
//! The boolean operations of `geo` would move every position to a grid, and drop the altitudes.

use std::cmp::Ordering;
use std::mem;

use geo::{Contains, Coord, Polygon};
use geojson::{GeometryValue, Position};

use crate::shape::MAX_LONGITUDE;

type Path = Vec<Position>;

const WEST: Ordering = Ordering::Less;
const EAST: Ordering = Ordering::Greater;
const STRAY_HOLE: &str = "a polygon's hole lies outside it";

fn side_of(at: &Position) -> Ordering {
    at[0].total_cmp(&MAX_LONGITUDE)
}

/// Whether there are positions on both sides of 180.
pub fn straddles<'a>(positions: impl Iterator<Item = &'a Position> + Clone) -> bool {
    [WEST, EAST].iter().all(|side| positions.clone().any(|at| side_of(at) == *side))
}

/// Leaves no piece that straddles 180. Rings must be closed, and positions have two axes.
pub fn cut(geometry: &mut GeometryValue) -> Result<(), &'static str> {
    use GeometryValue::{GeometryCollection, LineString, MultiLineString, MultiPolygon, Polygon};
    match geometry {
        LineString { coordinates } if straddles(coordinates.iter()) => {
            *geometry = MultiLineString { coordinates: cut_line(mem::take(coordinates)) };
        }
        Polygon { coordinates } if straddles(coordinates.iter().flatten()) => {
            *geometry = MultiPolygon { coordinates: cut_polygon(mem::take(coordinates))? };
        }
        MultiLineString { coordinates } => {
            *coordinates = coordinates.drain(..).flat_map(cut_line).collect();
        }
        MultiPolygon { coordinates } => {
            for rings in mem::take(coordinates) {
                coordinates.extend(cut_polygon(rings)?);
            }
        }
        GeometryCollection { geometries } => {
            geometries.iter_mut().try_for_each(|member| cut(&mut member.value))?;
        }
        _ => {}
    }
    Ok(())
}

fn cut_line(line: Path) -> Vec<Path> {
    let (mut lines, mut run, mut side) = (Vec::new(), Path::new(), None);
    for at in line {
        if side_of(&at).is_ne() && side.replace(side_of(&at)) == Some(side_of(&at).reverse()) {
            let last = run.last().expect("a position was on the other side");
            let crossing = crossing(last, &at);
            run.extend(side_of(last).is_ne().then(|| crossing.clone()));
            lines.push(mem::replace(&mut run, vec![crossing]));
        }
        run.push(at);
    }
    lines.push(run);
    lines
}

fn cut_polygon(rings: Vec<Path>) -> Result<Vec<Vec<Path>>, &'static str> {
    if !straddles(rings.iter().flatten()) {
        return Ok(vec![rings]);
    } else if !straddles(rings[0].iter()) {
        return Err(STRAY_HOLE);
    }
    let mut polygons = polygons_on(WEST, &rings)?;
    polygons.extend(polygons_on(EAST, &rings)?);
    Ok(polygons)
}

/// A hole that reaches the meridian becomes part of an outer ring, and the others stay holes.
fn polygons_on(side: Ordering, rings: &[Path]) -> Result<Vec<Vec<Path>>, &'static str> {
    let arcs: Vec<_> = rings.iter().flat_map(|ring| arcs_on(side, ring)).collect();
    let mut polygons: Vec<_> = close(&arcs).into_iter().map(|outer| vec![outer]).collect();
    let coord = |at: &Position| Coord { x: at[0], y: at[1] };
    let area = |rings: &Vec<Path>| Polygon::new(rings[0].iter().map(coord).collect(), Vec::new());
    let areas: Vec<_> = polygons.iter().map(area).collect();
    for hole in rings.iter().filter(|ring| ring.iter().all(|at| side_of(at) == side)) {
        let owner = |at| areas.iter().position(|area| area.contains(&coord(at)));
        polygons[hole.iter().find_map(owner).ok_or(STRAY_HOLE)?].push(hole.clone());
    }
    Ok(polygons)
}

/// The stretches of `ring` that leave the meridian for `side`, and come back to it.
fn arcs_on(side: Ordering, ring: &[Position]) -> Vec<Path> {
    let Some(start) = ring.iter().position(|at| side_of(at) != side) else { return Vec::new() };
    let (mut arcs, mut arc) = (Vec::new(), Path::new());
    for edge in ring[start..].windows(2).chain(ring[..=start].windows(2)) {
        let (from, to) = (&edge[0], &edge[1]);
        match (side_of(from) == side, side_of(to) == side) {
            (false, false) => {}
            (false, true) => arc.extend([crossing(from, to), to.clone()]),
            (true, true) => arc.push(to.clone()),
            (true, false) => {
                arc.push(crossing(from, to));
                arcs.push(mem::take(&mut arc));
            }
        }
    }
    arcs
}

/// Joins arcs into rings. Going north along the meridian, each end of an arc enters the polygon or
/// leaves it, by turns, so the ends are joined in pairs. Arc `n` has the ends `2n` and `2n + 1`.
fn close(arcs: &[Path]) -> Vec<Path> {
    // Ends that meet on the meridian are taken in the order that they have just beside it.
    let height = |end: usize| {
        let arc = &arcs[end / 2];
        let [on, off] = [[0, 1], [arc.len() - 1, arc.len() - 2]][end % 2].map(|at| &arc[at]);
        (on[1], (off[1] - on[1]) / (off[0] - on[0]).abs())
    };
    let mut ends: Vec<_> = (0..2 * arcs.len()).collect();
    ends.sort_by(|one, other| height(*one).partial_cmp(&height(*other)).expect("none is NaN"));
    let mut partners = vec![0; ends.len()];
    for &[south, north] in ends.as_chunks().0 {
        (partners[south], partners[north]) = (north, south);
    }

    let (mut rings, mut is_used) = (Vec::new(), vec![false; arcs.len()]);
    for first in 0..arcs.len() {
        let (mut ring, mut end) = (Path::new(), 2 * first);
        while !mem::replace(&mut is_used[end / 2], true) {
            match end % 2 {
                0 => ring.extend(arcs[end / 2].iter().cloned()),
                _ => ring.extend(arcs[end / 2].iter().rev().cloned()),
            }
            end = partners[end ^ 1];
        }
        if let Some(start) = ring.first().cloned() {
            ring.push(start);
            rings.push(ring);
        }
    }
    rings
}

/// Where an edge meets the meridian, which is the same whichever way it runs.
fn crossing(from: &Position, to: &Position) -> Position {
    if let Some(end) = [from, to].into_iter().find(|end| side_of(end).is_eq()) {
        return end.clone();
    }
    let (west, east) = if from[0] < to[0] { (from, to) } else { (to, from) };
    let share = (MAX_LONGITUDE - west[0]) / (east[0] - west[0]);
    let between = |(&west, &east): (&f64, &f64)| {
        // In this form it cannot overflow, and the clamp keeps a level edge level.
        (west * (1.0 - share) + east * share).clamp(west.min(east), west.max(east))
    };
    let others = west.as_slice().iter().zip(east.as_slice()).skip(1).map(between);
    [MAX_LONGITUDE].into_iter().chain(others).collect::<Vec<_>>().into()
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;
    use geo::Intersects;

    use super::*;

    /// A star on a grid, so that corners and edges often lie on the meridian.
    fn star(rng: &mut Rng, [x, y]: [f64; 2], reaches: std::ops::Range<u8>) -> Path {
        let rays = [(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1)];
        let mut ring = Path::from(rays.map(|(across, up)| {
            let reach = f64::from(rng.u8(reaches.clone()));
            vec![x + reach * f64::from(across), y + reach * f64::from(up)].into()
        }));
        ring.push(ring[0].clone());
        if rng.bool() {
            ring.reverse();
        }
        ring
    }

    fn polygon(rings: &[Path]) -> Polygon {
        let mut paths = rings.iter().map(|ring| ring.iter().map(|at| (at[0], at[1])).collect());
        Polygon::new(paths.next().unwrap(), paths.collect())
    }

    #[test]
    fn the_pieces_have_just_the_points_that_the_polygon_had() {
        for seed in 0..300 {
            let mut rng = Rng::with_seed(seed);
            let centre = [f64::from(rng.u8(170..191)), 0.0];
            let rings = vec![star(&mut rng, centre, 5..14), star(&mut rng, centre, 1..5)];
            let (whole, pieces) = (polygon(&rings), cut_polygon(rings).unwrap());
            assert!(!pieces.iter().any(|rings| straddles(rings.iter().flatten())), "seed {seed}");
            let pieces: Vec<_> = pieces.iter().map(|rings| polygon(rings)).collect();
            for _ in 0..300 {
                let x = if rng.u8(..4) == 0 { 180.0 } else { 165.0 + 30.0 * rng.f64() };
                let at = Coord { x, y: 30.0 * rng.f64() - 15.0 };
                let is_in_piece = pieces.iter().any(|piece| piece.intersects(&at));
                assert_eq!(is_in_piece, whole.intersects(&at), "seed {seed}, {at:?}");
            }
        }
    }
}
