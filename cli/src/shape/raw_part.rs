//! The connected parts of a GeoJSON geometry, borrowed so that an import can check and correct
//! their positions in place.

use geo::{Coord, LineString, Polygon};
use geojson::{GeometryValue, Position};

use super::part::Part;

pub enum RawPart<'a> {
    Point(&'a mut Position),
    Line(&'a mut [Position]),
    Polygon(&'a mut [Vec<Position>]),
}

impl<'a> RawPart<'a> {
    pub fn all_of(geometry: &'a mut GeometryValue) -> Vec<Self> {
        match geometry {
            GeometryValue::Point { coordinates } => vec![Self::Point(coordinates)],
            GeometryValue::LineString { coordinates } => vec![Self::Line(coordinates)],
            GeometryValue::Polygon { coordinates } => vec![Self::Polygon(coordinates)],
            GeometryValue::MultiPoint { coordinates } => {
                coordinates.iter_mut().map(Self::Point).collect()
            }
            GeometryValue::MultiLineString { coordinates } => {
                coordinates.iter_mut().map(|line| Self::Line(line)).collect()
            }
            GeometryValue::MultiPolygon { coordinates } => {
                coordinates.iter_mut().map(|rings| Self::Polygon(rings)).collect()
            }
            GeometryValue::GeometryCollection { geometries } => {
                geometries.iter_mut().flat_map(|member| Self::all_of(&mut member.value)).collect()
            }
        }
    }

    /// Its one run of positions, or each of its rings.
    pub fn paths(&mut self) -> Vec<&mut [Position]> {
        match self {
            Self::Point(position) => vec![std::slice::from_mut(position)],
            Self::Line(positions) => vec![positions],
            Self::Polygon(rings) => rings.iter_mut().map(Vec::as_mut_slice).collect(),
        }
    }

    /// There is none if this is empty, or has a position that is too short.
    pub(super) fn part(&self) -> Option<Part> {
        let coord = |at: &Position| at.as_slice().first_chunk::<2>().copied().map(Coord::from);
        let path =
            |positions: &[Position]| positions.iter().map(coord).collect::<Option<LineString>>();
        match self {
            Self::Point(position) => coord(position).map(Part::point),
            Self::Line(positions) => Part::line(path(positions)?),
            Self::Polygon(rings) => {
                let (outer, holes) = rings.split_first()?;
                let holes = holes.iter().map(|hole| path(hole)).collect::<Option<_>>()?;
                Part::polygon(Polygon::new(path(outer)?, holes))
            }
        }
    }
}
