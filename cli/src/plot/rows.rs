//! Drawing the rows: each by itself while they are few, and otherwise as a heat map.

use super::density::Density;
use super::frame::{Frame, PixelRect};
use super::svg::{Svg, Swatch, outline};

const MAX_DRAWN_SINGLY: u64 = 5000;
const COLOUR: &str = "#1b5796";

pub enum Rows {
    Few { dots: String, boxes: String },
    Many(Density),
}

impl Rows {
    pub fn new(frame: &Frame, count: u64) -> Self {
        match count {
            ..=MAX_DRAWN_SINGLY => Self::Few { dots: String::new(), boxes: String::new() },
            _ => Self::Many(Density::new(frame)),
        }
    }

    pub fn add(&mut self, rect: PixelRect) {
        let PixelRect { x: [left, right], y: [top, bottom] } = rect;
        match self {
            Self::Many(density) => density.add(rect),
            Self::Few { dots, .. } if right - left < 1.0 && bottom - top < 1.0 => {
                *dots += &format!("M{left:.1} {top:.1}h.1");
            }
            Self::Few { boxes, .. } => *boxes += &outline(rect),
        }
    }

    pub fn draw(self, svg: &mut Svg) {
        match self {
            Self::Many(density) => density.draw(svg),
            Self::Few { dots, boxes } => {
                let thin = format!(
                    r#"stroke="{COLOUR}" stroke-width=".6" fill="{COLOUR}" fill-opacity=".1""#
                );
                svg.path("boxes", &thin, &boxes);
                let round =
                    format!(r#"stroke="{COLOUR}" stroke-width="2.4" stroke-linecap="round""#);
                svg.path("points", &round, &dots);
                svg.add_to_legend(Some(Swatch::Filled(COLOUR)), "rows");
            }
        }
    }
}
