//! Conversions to and from the `geo-types` crate. A shape goes in as its bounding box.

use geo_types::{
    Coord, Geometry as Shape, GeometryCollection, Line, LineString, MultiLineString, MultiPoint,
    MultiPolygon, Point, Polygon, Rect, Triangle,
};

use crate::{Geometry, GeometryError};

/// Has vertices.
trait Vertices {
    fn visit(&self, each: &mut dyn FnMut(Coord));
}

/// The box round a shape. That of an empty one, or of one with a NaN, is refused wherever it is used.
fn bounding_box(shape: &impl Vertices) -> Geometry {
    let (mut min, mut max, mut is_sound) = ([f64::INFINITY; 2], [f64::NEG_INFINITY; 2], true);
    shape.visit(&mut |Coord { x, y }| {
        (min, max) = ([min[0].min(x), min[1].min(y)], [max[0].max(x), max[1].max(y)]);
        is_sound &= !x.is_nan() && !y.is_nan();
    });
    if is_sound { Geometry::rect(min, max) } else { [f64::NAN; 2].into() }
}

macro_rules! impl_vertices {
    ($($shape:ty: |$own:ident, $each:ident| $body:expr;)*) => {$(
        impl Vertices for $shape {
            fn visit(&self, $each: &mut dyn FnMut(Coord)) {
                let $own = self;
                $body
            }
        }

        impl From<&$shape> for Geometry {
            fn from(shape: &$shape) -> Self {
                bounding_box(shape)
            }
        }

        impl From<$shape> for Geometry {
            fn from(shape: $shape) -> Self {
                bounding_box(&shape)
            }
        }
    )*};
}

impl_vertices! {
    Coord: |coord, each| each(*coord);
    Point: |point, each| each(point.0);
    Line: |line, each| [line.start, line.end].into_iter().for_each(each);
    Rect: |rect, each| [rect.min(), rect.max()].into_iter().for_each(each);
    Triangle: |triangle, each| triangle.to_array().into_iter().for_each(each);
    LineString: |line, each| line.coords().copied().for_each(each);
    Polygon: |polygon, each| polygon.exterior().visit(each);
    MultiPoint: |points, each| points.iter().for_each(|point| point.visit(each));
    MultiLineString: |lines, each| lines.iter().for_each(|line| line.visit(each));
    MultiPolygon: |polygons, each| polygons.iter().for_each(|polygon| polygon.visit(each));
    GeometryCollection: |shapes, each| shapes.iter().for_each(|shape| shape.visit(each));
    Shape: |shape, each| match shape {
        Shape::Point(shape) => shape.visit(each),
        Shape::Line(shape) => shape.visit(each),
        Shape::LineString(shape) => shape.visit(each),
        Shape::Polygon(shape) => shape.visit(each),
        Shape::MultiPoint(shape) => shape.visit(each),
        Shape::MultiLineString(shape) => shape.visit(each),
        Shape::MultiPolygon(shape) => shape.visit(each),
        Shape::GeometryCollection(shape) => shape.visit(each),
        Shape::Rect(shape) => shape.visit(each),
        Shape::Triangle(shape) => shape.visit(each),
    };
}

fn coord(coordinates: &[f64]) -> Result<Coord, GeometryError> {
    match *coordinates {
        [x, y] => Ok(Coord { x, y }),
        _ => Err(GeometryError::WrongAxes { expected: 2, given: coordinates.len() }),
    }
}

impl TryFrom<&Geometry> for Point {
    type Error = GeometryError;

    fn try_from(geometry: &Geometry) -> Result<Self, GeometryError> {
        coord(geometry.as_point().ok_or(GeometryError::NotAPoint)?).map(Point)
    }
}

/// A `Rect` cannot cross the antimeridian, so a box that does is refused as inverted.
impl TryFrom<&Geometry> for Rect {
    type Error = GeometryError;

    fn try_from(geometry: &Geometry) -> Result<Self, GeometryError> {
        let corners = (coord(geometry.min())?, coord(geometry.max())?);
        match geometry.intervals().enumerate().find(|(_, (min, max))| min > max) {
            Some((axis, (min, max))) => Err(GeometryError::Inverted { axis, min, max }),
            None => Ok(Rect::new(corners.0, corners.1)),
        }
    }
}
