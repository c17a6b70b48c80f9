//! Validating a GeoJSON geometry, and working out its bounding box and the text to store.

use buddydb::{Geometry, Space};
use geojson::{GeometryValue, Position};

use super::antimeridian::{cut, straddles};
use super::degrees::{DegreeNormalizer, goes_the_long_way};
use crate::input::BadRow;
use crate::shape::{RawPart, Shape};

/// There is no box if the geometry is empty or there is no space, and no text if it is just a point.
pub fn convert(
    mut geometry: GeometryValue,
    space: Option<Space>,
    degrees: &mut DegreeNormalizer,
) -> Result<(Option<Geometry>, Option<String>), BadRow> {
    let is_bare_point =
        matches!(&geometry, GeometryValue::Point { coordinates } if coordinates.len() == 2);
    strip(&mut geometry);
    RawPart::all_of(&mut geometry).iter_mut().try_for_each(check).map_err(invalid)?;
    if space.is_some_and(Space::is_lon_lat) {
        bring_into_range(&mut geometry, degrees)?;
    }
    let pieces = RawPart::all_of(&mut geometry);
    let place = space.and_then(|space| Shape::of_raw_parts(&pieces, space).bounds());
    let is_all_in_place = is_bare_point && place.is_some();
    Ok((place, (!is_all_in_place).then(|| geometry.to_string())))
}

/// A box that the file gives may be wrong, and what is foreign to GeoJSON is not kept.
fn strip(geometry: &mut GeometryValue) {
    if let GeometryValue::GeometryCollection { geometries } = geometry {
        for member in geometries {
            (member.bbox, member.foreign_members) = (None, None);
            strip(&mut member.value);
        }
    }
}

fn check(piece: &mut RawPart<'_>) -> Result<(), &'static str> {
    if piece.paths().iter().any(|path| path.iter().any(|position| position.len() < 2)) {
        return Err("a position needs at least two numbers");
    }
    let is_open = |ring: &Vec<Position>| ring[0][..2] != ring[ring.len() - 1][..2];
    match piece {
        RawPart::Line([_]) => Err("a line needs at least two positions"),
        RawPart::Polygon(rings) if rings.iter().any(|ring| ring.len() < 4) => {
            Err("a polygon's ring needs at least four positions")
        }
        RawPart::Polygon(rings) if rings.iter().any(is_open) => {
            Err("a polygon's ring must end where it starts")
        }
        _ => Ok(()),
    }
}

fn bring_into_range(
    geometry: &mut GeometryValue,
    degrees: &mut DegreeNormalizer,
) -> Result<(), BadRow> {
    let mut needs_cut = false;
    for piece in &mut RawPart::all_of(geometry) {
        needs_cut |= validate(&mut piece.paths(), degrees)?;
    }
    if needs_cut {
        cut(geometry).map_err(invalid)?;
        degrees.count_cut();
    }
    for piece in &mut RawPart::all_of(geometry) {
        let mut points: Vec<_> =
            piece.paths().into_iter().flatten().map(Position::as_slice_mut).collect();
        degrees.bring_into_range(&mut points);
    }
    Ok(())
}

/// Checks the degrees of one piece, and says whether it straddles 180.
fn validate(paths: &mut [&mut [Position]], degrees: &mut DegreeNormalizer) -> Result<bool, BadRow> {
    let if_swapped = "the two may be swapped, for GeoJSON has the longitude first";
    for at in paths.iter_mut().flat_map(|path| path.iter_mut()) {
        degrees.validate(at.as_slice_mut(), if_swapped).map_err(|(_, cause)| BadRow::new(cause))?;
    }
    let straddles = straddles(paths.iter().flat_map(|path| path.iter()));
    for edge in paths.iter().flat_map(|path| path.windows(2)) {
        let (from, to) = (edge[0][0], edge[1][0]);
        if straddles && goes_the_long_way(from, to) {
            return Err(BadRow::new(format_args!(
                "the edge from longitude {from:?} to {to:?} may go either way round the globe; \
                 write the shape within ±180"
            )));
        }
        degrees.watch_edge(from, to);
    }
    Ok(straddles)
}

fn invalid(cause: &str) -> BadRow {
    BadRow::new(format_args!("invalid geometry: {cause}"))
}
