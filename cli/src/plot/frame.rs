//! Fitting the rows' coordinates into the picture's frame, and converting them to pixels.

use buddydb::{Geometry, Space};

use crate::failure::{Failure, Result};
use crate::shape::{FULL_CIRCLE, MAX_LONGITUDE};

pub const WIDTH_PX: f64 = 900.0;
const MAX_HEIGHT_PX: f64 = 720.0;
const STRIP_HEIGHT_PX: f64 = 120.0;
/// Between the outermost rows and the frame.
const INSET_PX: f64 = 10.0;
/// Axes whose spans differ by more are unlikely to have one unit, so each fills the frame.
const MAX_TRUE_ASPECT: f64 = 5.0;

/// A closed range of one axis.
type Span = [f64; 2];

/// A box in pixels, from the frame's top left corner.
#[derive(Clone, Copy)]
pub struct PixelRect {
    pub x: Span,
    pub y: Span,
}

/// What the rows take up of the axes that are drawn.
pub struct Extent {
    space: Space,
    across: usize,
    up: Option<usize>,
    spans: Option<[Span; 2]>,
}

impl Extent {
    pub fn new(space: Space, axes: Option<[usize; 2]>) -> Result<Self> {
        let (across, up) = match axes {
            None => (0, (space.axes() > 1).then_some(1)),
            Some([across, up]) if across.max(up) < space.axes() => (across, Some(up)),
            Some([across, up]) => {
                let (axis, last) = (across.max(up), space.axes() - 1);
                let axes =
                    if last == 0 { "only axis 0".into() } else { format!("axes 0 to {last}") };
                return Err(Failure::Unsuitable(format!(
                    "there is no axis {axis}; the table has {axes}"
                )));
            }
        };
        Ok(Self { space, across, up, spans: None })
    }

    pub fn include(&mut self, place: &Geometry) {
        for piece in self.pieces(place) {
            let spans = self.spans.get_or_insert(piece);
            for (span, [low, high]) in spans.iter_mut().zip(piece) {
                *span = [span[0].min(low), span[1].max(high)];
            }
        }
    }

    /// One box, or two for one that crosses the antimeridian.
    fn pieces(&self, place: &Geometry) -> impl Iterator<Item = [Span; 2]> + use<> {
        let span = |axis: usize| [place.min()[axis], place.max()[axis]];
        let whole = [span(self.across), self.up.map_or([0.0; 2], span)];
        let (mut pieces, longitude) = ([Some(whole), None], usize::from(self.across != 0));
        let [west, east] = whole[longitude];
        // In a node's bound, such a box goes on past 180.
        let goes_past = self.space.holds_boxes() && east.is_finite() && east > MAX_LONGITUDE;
        if self.space.is_lon_lat() && (west > east || goes_past) {
            let east = if goes_past { east - FULL_CIRCLE } else { east };
            pieces = [[west, MAX_LONGITUDE], [-MAX_LONGITUDE, east]].map(|half| {
                let mut piece = whole;
                piece[longitude] = half;
                Some(piece)
            });
        }
        pieces.into_iter().flatten()
    }

    pub fn frame(self) -> Frame {
        let [x, y] = self.spans.unwrap_or_default();
        let mut aspect = half_length(x) / half_length(y);
        if self.space.is_lon_lat() && self.across == 0 {
            aspect *= y[0].midpoint(y[1]).to_radians().cos();
        }
        let room = [WIDTH_PX, MAX_HEIGHT_PX].map(|px| px - 2.0 * INSET_PX);
        let inner = if self.up.is_none() || self.spans.is_none() {
            [room[0], STRIP_HEIGHT_PX]
        } else if (1.0 / MAX_TRUE_ASPECT..=MAX_TRUE_ASPECT).contains(&aspect) {
            [room[0].min(room[1] * aspect), room[1].min(room[0] / aspect)]
        } else {
            room
        };
        Frame { extent: self, size_px: inner.map(|px| (px + 2.0 * INSET_PX).round()) }
    }
}

pub struct Frame {
    extent: Extent,
    pub size_px: [f64; 2],
}

/// What is written along one side of the frame.
pub struct Ruler {
    pub title: String,
    /// Each mark's pixel, and its coordinate.
    pub marks: Vec<(f64, String)>,
}

impl Frame {
    /// Where a place is drawn. What lies beyond the frame is pressed against it.
    pub fn pixel_rects(&self, place: &Geometry) -> impl Iterator<Item = PixelRect> {
        self.extent.pieces(place).map(|[x, [bottom, top]]| PixelRect {
            x: x.map(|at| self.pixel(0, at)),
            y: match self.extent.up {
                Some(_) => [top, bottom].map(|at| self.pixel(1, at)),
                None => [INSET_PX, self.size_px[1] - INSET_PX],
            },
        })
    }

    /// `side` is 0 for across and 1 for up.
    fn pixel(&self, side: usize, at: f64) -> f64 {
        let (span @ [low, high], size) = (self.span(side), self.size_px[side]);
        let share = match high - low {
            0.0 if at == low => 0.5,
            f64::INFINITY => half_length([low, at]) / half_length(span),
            length => (at - low) / length,
        };
        let from_low = (INSET_PX + share * (size - 2.0 * INSET_PX)).clamp(0.0, size);
        if side == 0 { from_low } else { size - from_low }
    }

    fn span(&self, side: usize) -> Span {
        self.extent.spans.unwrap_or_default()[side]
    }

    /// The one across, and the one up.
    pub fn rulers(&self) -> [Option<Ruler>; 2] {
        let ruler = |side: usize, axis: Option<usize>| {
            let (axis, span) = (axis?, self.extent.spans?[side]);
            let title = match self.extent.space.is_lon_lat() {
                true => ["longitude", "latitude"][axis].into(),
                false => format!("axis {axis}"),
            };
            let mut marks = span.map(|end| (self.pixel(side, end), label(end, span))).to_vec();
            marks.dedup();
            Some(Ruler { title, marks })
        };
        [ruler(0, Some(self.extent.across)), ruler(1, self.extent.up)]
    }
}

/// The whole length may be too great for a float.
fn half_length([low, high]: Span) -> f64 {
    high / 2.0 - low / 2.0
}

/// The shortest spelling that is right to within a pixel.
fn label(at: f64, span: Span) -> String {
    let mut rounded = (0..17).filter_map(|digits| format!("{at:.digits$e}").parse::<f64>().ok());
    let near = rounded.find(|near| (near - at).abs() <= half_length(span) / WIDTH_PX);
    format!("{:?}", near.unwrap_or(at)).trim_end_matches(".0").to_owned()
}
