//! One connected part of a shape, which is a point, a line or a polygon, and whether two intersect.

use geo::{BoundingRect, Coord, Intersects, Line, LineString, LinesIter, Polygon, Rect, Translate};

use super::{FULL_CIRCLE, MAX_LONGITUDE};

pub struct Part {
    pub bounds: Rect,
    pub figure: Figure,
}

pub enum Figure {
    Point(Coord),
    Line(LineString),
    Polygon(Polygon),
}

impl Part {
    pub fn point(at: Coord) -> Self {
        Self { bounds: Rect::new(at, at), figure: Figure::Point(at) }
    }

    pub fn line(line: LineString) -> Option<Self> {
        Some(Self { bounds: line.bounding_rect()?, figure: Figure::Line(line) })
    }

    pub fn polygon(polygon: Polygon) -> Option<Self> {
        Some(Self { bounds: polygon.bounding_rect()?, figure: Figure::Polygon(polygon) })
    }

    pub fn of_rect(rect: Rect) -> Self {
        let figure = match (rect.min().x == rect.max().x, rect.min().y == rect.max().y) {
            (true, true) => Figure::Point(rect.min()),
            (false, false) => Figure::Polygon(rect.to_polygon()),
            _ => Figure::Line(vec![rect.min(), rect.max()].into()),
        };
        Self { bounds: rect, figure }
    }

    pub fn edges(&self) -> Box<dyn Iterator<Item = Line> + '_> {
        match &self.figure {
            Figure::Point(_) => Box::new(std::iter::empty()),
            Figure::Line(line) => Box::new(line.lines()),
            Figure::Polygon(polygon) => Box::new(polygon.lines_iter()),
        }
    }

    pub fn meets(&self, other: &Self) -> bool {
        use Figure::{Line, Point, Polygon};
        self.bounds.intersects(&other.bounds)
            && match (&self.figure, &other.figure) {
                (Point(_), Point(_)) => true,
                (Line(line), Point(at)) | (Point(at), Line(line)) => line.intersects(at),
                (Polygon(area), Point(at)) | (Point(at), Polygon(area)) => area.intersects(at),
                (Polygon(area), Line(line)) | (Line(line), Polygon(area)) => line.intersects(area),
                (Line(one), Line(other)) => one.intersects(other),
                (Polygon(one), Polygon(other)) => one.intersects(other),
            }
    }

    /// Whether this, at longitude 180, touches `other` at −180.
    pub fn meets_across_antimeridian(&self, other: &Self) -> bool {
        if self.bounds.max().x < MAX_LONGITUDE || other.bounds.min().x > -MAX_LONGITUDE {
            return false;
        }
        let figure = match &other.figure {
            Figure::Point(at) => Figure::Point(Coord { x: at.x + FULL_CIRCLE, y: at.y }),
            Figure::Line(line) => Figure::Line(line.translate(FULL_CIRCLE, 0.0)),
            Figure::Polygon(polygon) => Figure::Polygon(polygon.translate(FULL_CIRCLE, 0.0)),
        };
        self.meets(&Self { bounds: other.bounds.translate(FULL_CIRCLE, 0.0), figure })
    }

    /// `rect` may be open.
    pub fn meets_rect(&self, rect: Rect) -> bool {
        let (own, clip) = (self.bounds, |at: Coord| Coord {
            x: at.x.max(self.bounds.min().x).min(self.bounds.max().x),
            y: at.y.max(self.bounds.min().y).min(self.bounds.max().y),
        });
        let common = Rect::new(clip(rect.min()), clip(rect.max()));
        own.intersects(&rect) && (common == own || self.meets(&Self::of_rect(common)))
    }
}

pub fn is_inside(inner: Rect, outer: Rect) -> bool {
    outer.intersects(&inner.min()) && outer.intersects(&inner.max())
}
