//! Writing the SVG document: a title, the frame with its rulers, and a legend. All text is escaped
//! here.

use super::frame::{Frame, PixelRect, Ruler, WIDTH_PX};
use crate::escape;

const LEFT_PX: f64 = 40.0;
const RIGHT_PX: f64 = 20.0;
const TOP_PX: f64 = 62.0;
const RULER_PX: f64 = 46.0;
const LEGEND_LINE_PX: f64 = 20.0;
/// About what a character of the legend takes.
const CHARACTER_PX: f64 = 6.3;

pub enum Swatch {
    Filled(&'static str),
    Outlined(&'static str),
}

/// Its origin is the frame's top left corner.
pub struct Svg {
    title: String,
    width_px: f64,
    body: String,
    /// Where the legend goes on.
    pen_px: [f64; 2],
}

impl Svg {
    pub fn new(frame: &Frame, title: &str, subtitle: &str) -> Self {
        let [width, height] = frame.size_px;
        let (title, pen_px) = (escape::short_line(title), [0.0, height + RULER_PX]);
        let width_px = width.max(WIDTH_PX * 0.7);
        let mut svg = Self { title: escape::xml(&title), width_px, body: String::new(), pen_px };
        svg.text([0.0, -34.0], r#"font-size="17" font-weight="bold""#, &title);
        svg.text([0.0, -14.0], "", subtitle);
        svg.path(
            "frame",
            r##"stroke="#adb5bd""##,
            &outline(PixelRect { x: [0.0, width], y: [0.0, height] }),
        );
        let [across, up] = frame.rulers();
        if let Some(ruler) = across {
            svg.ruler(&ruler, "", |px| [px, height + 17.0], width / 2.0);
        }
        if let Some(ruler) = up {
            svg.ruler(&ruler, r#"transform="rotate(-90)""#, |px| [-px, -9.0], height / 2.0);
        }
        svg
    }

    fn ruler(
        &mut self,
        ruler: &Ruler,
        style: &str,
        place: impl Fn(f64) -> [f64; 2],
        middle_px: f64,
    ) {
        let mut write = |px, anchor, text: &str| {
            self.text(place(px), &format!(r#"{style} text-anchor="{anchor}""#), text);
        };
        match &ruler.marks[..] {
            [(low_px, low), (high_px, high)] => {
                write(*low_px, "start", low);
                write(middle_px, "middle", &ruler.title);
                write(*high_px, "end", high);
            }
            marks => marks
                .iter()
                .for_each(|(px, only)| write(*px, "middle", &format!("{} = {only}", ruler.title))),
        }
    }

    fn text(&mut self, [x, y]: [f64; 2], style: &str, text: &str) {
        let (style, text) = (format!(r##"fill="#212529" {style}"##), escape::xml(text));
        self.body +=
            &format!("<text x=\"{x:.1}\" y=\"{y:.1}\" {}>{text}</text>\n", style.trim_end());
    }

    pub fn path(&mut self, class: &str, style: &str, path: &str) {
        if !path.is_empty() {
            self.body += &format!("<path class=\"{class}\" {style} d=\"{path}\"/>\n");
        }
    }

    /// Adds to the legend.
    pub fn add_to_legend(&mut self, swatch: Option<Swatch>, text: &str) {
        let swatch_px = if swatch.is_some() { 16.0 } else { 0.0 };
        let width_px = swatch_px + text.len() as f64 * CHARACTER_PX;
        if self.pen_px[0] + width_px > self.width_px {
            self.pen_px = [0.0, self.pen_px[1] + LEGEND_LINE_PX];
        }
        let [x, y] = self.pen_px;
        if let Some(swatch) = swatch {
            let style = match swatch {
                Swatch::Filled(colour) => format!(r#"fill="{colour}""#),
                Swatch::Outlined(colour) => format!(r#"stroke="{colour}""#),
            };
            self.path(
                "swatch",
                &style,
                &outline(PixelRect { x: [x, x + 11.0], y: [y - 10.0, y + 1.0] }),
            );
        }
        self.text([x + swatch_px, y], "", text);
        self.pen_px[0] += width_px + 14.0;
    }

    pub fn finish(self) -> String {
        let Self { title, width_px, body, pen_px } = self;
        let (width, height) = (LEFT_PX + width_px + RIGHT_PX, TOP_PX + pen_px[1] + LEGEND_LINE_PX);
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}">
<title>{title}</title>
<rect width="{width}" height="{height}" fill="white"/>
<g transform="translate({LEFT_PX} {TOP_PX})" fill="none" font-family="sans-serif" font-size="12">
{body}</g>
</svg>
"#
        )
    }
}

/// The path round a patch.
pub fn outline(PixelRect { x: [left, right], y: [top, bottom] }: PixelRect) -> String {
    format!("M{left:.1} {top:.1}H{right:.1}V{bottom:.1}H{left:.1}z")
}
