//! Drawing many rows as a heat map: how many touch each cell of a grid. Its memory does not grow
//! with the rows.

use super::frame::{Frame, PixelRect};
use super::svg::{Svg, Swatch};

const CELL_PX: f64 = 2.0;
const SHADES: [&str; 5] = ["#a9c9e6", "#6fa6d4", "#3d7fbb", "#1b5796", "#0a2f5e"];

pub struct Density {
    columns: usize,
    /// Each cell's count is the sum of these above it and to its left, so that a large box costs
    /// no more than a point.
    steps: Vec<i64>,
}

impl Density {
    pub fn new(frame: &Frame) -> Self {
        let [columns, lines] = frame.size_px.map(|px| cell(px) + 2);
        Self { columns, steps: vec![0; columns * lines] }
    }

    pub fn add(&mut self, PixelRect { x, y }: PixelRect) {
        for (line, down) in [(cell(y[0]), 1), (cell(y[1]) + 1, -1)] {
            for (column, across) in [(cell(x[0]), 1), (cell(x[1]) + 1, -1)] {
                self.steps[line * self.columns + column] += down * across;
            }
        }
    }

    fn counts(mut self) -> Vec<i64> {
        for start in (0..self.steps.len()).step_by(self.columns) {
            let mut in_line = 0;
            for at in start..start + self.columns {
                in_line += self.steps[at];
                self.steps[at] =
                    in_line + at.checked_sub(self.columns).map_or(0, |above| self.steps[above]);
            }
        }
        self.steps
    }

    /// One path for each shade, with a stroke for each run of cells.
    pub fn draw(self, svg: &mut Svg) {
        let (columns, counts) = (self.columns, self.counts());
        let thresholds = thresholds(counts.iter().copied().max().unwrap_or(1));
        let shade = |count: &i64| thresholds.iter().rposition(|floor| floor <= count);
        let mut paths = vec![String::new(); thresholds.len()];
        for (line, cells) in counts.chunks(columns).enumerate() {
            let (mut column, mut pens) = (0, [None; SHADES.len()]);
            for run in cells.chunk_by(|one, other| shade(one) == shade(other)) {
                if let Some(shade) = shade(&run[0]) {
                    paths[shade] += &match pens[shade].replace(column + run.len()) {
                        None => format!("M{column} {line}.5h{}", run.len()),
                        Some(pen) => format!("m{} 0h{}", column - pen, run.len()),
                    };
                }
                column += run.len();
            }
        }
        svg.add_to_legend(None, "rows in a cell:");
        for ((path, floor), colour) in paths.iter().zip(&thresholds).zip(SHADES) {
            let style = format!(
                r#"transform="scale({CELL_PX})" shape-rendering="crispEdges" stroke="{colour}""#
            );
            svg.path("density", &style, path);
            svg.add_to_legend(Some(Swatch::Filled(colour)), &format!("{floor}+"));
        }
    }
}

fn cell(px: f64) -> usize {
    (px / CELL_PX) as usize
}

/// The least count of each shade. They grow by a whole factor, so that sparse parts still show.
fn thresholds(most: i64) -> Vec<i64> {
    let factor = ((most as f64).powf(1.0 / SHADES.len() as f64).round() as i64).max(2);
    (0..SHADES.len() as u32).map(|shade| factor.pow(shade)).filter(|floor| *floor <= most).collect()
}
