//! From a GeoJSON geometry to its box and its stored text.

use buddydb::{Geometry, Space};
use geojson::{GeometryValue, Position};

use super::degrees::Degrees;
use crate::input::BadRow;
use crate::shape::{Piece, Shape};

/// There is no box if the geometry is empty or there is no space, and no text if it is just a point.
pub fn settle(
    mut geometry: GeometryValue,
    space: Option<Space>,
    degrees: &mut Degrees,
) -> Result<(Option<Geometry>, Option<String>), BadRow> {
    let is_bare_point =
        matches!(&geometry, GeometryValue::Point { coordinates } if coordinates.len() == 2);
    strip(&mut geometry);
    let mut pieces = Piece::all_of(&mut geometry);
    for piece in &mut pieces {
        check(piece).map_err(|cause| BadRow::new(format_args!("invalid geometry: {cause}")))?;
        if space.is_some_and(Space::is_lon_lat) {
            bring_into_range(piece, degrees)?;
        }
    }
    let place = space.and_then(|space| Shape::of_pieces(&pieces, space).bounds());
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

fn check(piece: &mut Piece<'_>) -> Result<(), &'static str> {
    if piece.paths().iter().any(|path| path.iter().any(|position| position.len() < 2)) {
        return Err("a position needs at least two numbers");
    }
    let is_open = |ring: &Vec<Position>| ring[0][..2] != ring[ring.len() - 1][..2];
    match piece {
        Piece::Line([_]) => Err("a line needs at least two positions"),
        Piece::Polygon(rings) if rings.iter().any(|ring| ring.len() < 4) => {
            Err("a polygon's ring needs at least four positions")
        }
        Piece::Polygon(rings) if rings.iter().any(is_open) => {
            Err("a polygon's ring must end where it starts")
        }
        _ => Ok(()),
    }
}

fn bring_into_range(piece: &mut Piece<'_>, degrees: &mut Degrees) -> Result<(), BadRow> {
    let mut points: Vec<_> =
        piece.paths().into_iter().flatten().map(Position::as_slice_mut).collect();
    let if_swapped = "the two may be swapped, for GeoJSON has the longitude first";
    degrees.bring_into_range(&mut points, if_swapped).map_err(|(_, cause)| BadRow::new(cause))?;
    for edge in piece.paths().iter().flat_map(|path| path.windows(2)) {
        degrees.watch_edge(edge[0][0], edge[1][0]);
    }
    Ok(())
}
