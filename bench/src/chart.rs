//! A bar for each workload: how many times better or worse buddydb is than the best of its peers.

use anyhow::{Result, ensure};
use svg::node::element::{Line, Rectangle, Text};
use svg::{Document, Node};

use crate::ratio::{Ratio, by_suite, by_workload};
use crate::results::{Row, SUBJECT};

const WIDTH: f64 = 820.0;
const MARGIN: f64 = 16.0;
const HEADER_HEIGHT: f64 = 84.0;
const ROW_HEIGHT: f64 = 21.0;
const BAR_HEIGHT: f64 = 14.0;
const BARS_LEFT: f64 = 170.0;
const BARS_RIGHT: f64 = 540.0;
const RATIOS_LEFT: f64 = 566.0;

const INK: &str = "#1f2328";
const FAINT_INK: &str = "#59636e";
const GRID: &str = "#d1d9e0";
/// Blue and orange, which colour-blind readers can tell apart.
const AHEAD: &str = "#0072b2";
const BEHIND: &str = "#d55e00";

/// A logarithmic axis, between two powers of two.
struct Axis {
    least: i32,
    most: i32,
}

impl Axis {
    fn x(&self, log2: f64) -> f64 {
        let share = (log2 - f64::from(self.least)) / f64::from(self.most - self.least);
        (BARS_LEFT + share * (BARS_RIGHT - BARS_LEFT)).round()
    }
}

pub fn draw(rows: &[Row]) -> Result<String> {
    let leads: Vec<_> = by_workload(rows).filter_map(Ratio::of).map(|ratio| lead(&ratio)).collect();
    ensure!(!leads.is_empty(), "no workload has results for both {SUBJECT} and a peer");
    let axis = Axis {
        least: leads.iter().copied().fold(-1.0, f64::min).floor() as i32,
        most: leads.iter().copied().fold(1.0, f64::max).ceil() as i32,
    };
    let bottom = HEADER_HEIGHT + ROW_HEIGHT * (leads.len() + by_suite(rows).count()) as f64;
    let mut chart = frame(&axis, bottom);

    let mut y = HEADER_HEIGHT + ROW_HEIGHT / 2.0;
    for rows in by_suite(rows) {
        chart.append(text(rows[0].suite, MARGIN, y).set("font-weight", "bold"));
        y += ROW_HEIGHT;
        for rows in by_workload(rows) {
            let Some(ratio) = Ratio::of(rows) else { continue };
            chart.append(text(rows[0].workload, 2.0 * MARGIN, y));
            chart.append(bar(&axis, lead(&ratio), y));
            chart.append(text(ratio, RATIOS_LEFT, y));
            y += ROW_HEIGHT;
        }
    }
    Ok(chart.to_string())
}

/// How many doublings buddydb is ahead.
fn lead(ratio: &Ratio) -> f64 {
    if ratio.less_is_better { -ratio.value.log2() } else { ratio.value.log2() }
}

/// The background, the title and the grid.
fn frame(axis: &Axis, bottom: f64) -> Document {
    let height = bottom + MARGIN;
    let title = format!("{SUBJECT} beside the best peer in each workload");
    let key =
        "A bar to the right of 1 × is a win, and one to the left a loss. The scale is logarithmic.";
    let mut chart = Document::new()
        .set("viewBox", (0, 0, WIDTH, height))
        .set("width", WIDTH)
        .set("font-family", "Helvetica, Arial, sans-serif")
        .set("font-size", 13)
        .add(Rectangle::new().set("width", WIDTH).set("height", height).set("fill", "white"))
        .add(text(title, MARGIN, 22.0).set("font-size", 16).set("font-weight", "bold"))
        .add(text(key, MARGIN, 44.0).set("fill", FAINT_INK));
    for power in axis.least..=axis.most {
        let (x, times) = (axis.x(power.into()), 2_f64.powi(power.abs()));
        let line = Line::new().set("x1", x).set("x2", x).set("y1", HEADER_HEIGHT).set("y2", bottom);
        chart.append(line.set("stroke", if power == 0 { INK } else { GRID }));
        let label = if power < 0 { format!("1/{times}") } else { format!("{times} ×") };
        let label = text(label, x, HEADER_HEIGHT - ROW_HEIGHT / 2.0).set("text-anchor", "middle");
        chart.append(label.set("fill", FAINT_INK));
    }
    chart
}

fn bar(axis: &Axis, lead: f64, y: f64) -> Rectangle {
    let (start, end) = (axis.x(0.0), axis.x(lead));
    Rectangle::new()
        .set("x", start.min(end))
        .set("y", y - BAR_HEIGHT / 2.0)
        .set("width", (end - start).abs())
        .set("height", BAR_HEIGHT)
        .set("fill", if lead >= 0.0 { AHEAD } else { BEHIND })
}

/// Centred on `y`.
fn text(content: impl ToString, x: f64, y: f64) -> Text {
    const BASELINE: f64 = 4.5;
    Text::new(content.to_string()).set("x", x).set("y", y + BASELINE).set("fill", INK)
}
