//! One experiment's figures, with a line for each file.

use anyhow::{Context, Result};

use super::buddydb::{PagesRead, Tree};
use super::rstar::Baseline;
use super::{File, Queries, Shape};
use crate::print::render;

#[derive(Default)]
pub struct Sheet {
    query_names: Vec<&'static str>,
    lines: Vec<Line>,
}

struct Line {
    file: &'static str,
    pages_read: Vec<PagesRead>,
    /// Ours, then the baseline's.
    fill_percent: [f64; 2],
    index_percent: [f64; 2],
}

impl Sheet {
    /// Measures two trees of `file`. Every file of a sheet gets the same types of query.
    pub fn add<const AXES: usize>(
        &mut self,
        file: &File<AXES>,
        tree: &Tree,
        baseline: &Baseline<AXES>,
        queries: &[Queries<AXES>],
    ) -> Result<()> {
        let pages_read = queries.iter().map(|queries| tree.compare(baseline, queries));
        let shapes = [tree.shape()?, baseline.shape()];
        self.query_names = queries.iter().map(|queries| queries.name).collect();
        self.lines.push(Line {
            file: file.name,
            pages_read: pages_read.collect::<Result<_>>().context(file.name)?,
            fill_percent: shapes
                .map(|shape| shape.fill_percent(file.records.len(), baseline.capacity)),
            index_percent: shapes.map(Shape::index_percent),
        });
        Ok(())
    }

    /// The mean over files and query types, the baseline being 100 in each.
    pub fn pages_percent(&self) -> f64 {
        mean(self.lines.iter().map(Line::pages_percent))
    }

    /// The mean over files, likewise.
    pub fn fill_percent(&self) -> f64 {
        mean(self.lines.iter().map(|line| 100.0 * line.fill_percent[0] / line.fill_percent[1]))
    }

    pub fn table(&self) -> String {
        let header = [&["file"], &self.query_names[..], &["mean", "fill %", "index %"]].concat();
        let header = header.into_iter().map(String::from).collect();
        render([header].into_iter().chain(self.lines.iter().map(Line::cells)).collect()).to_string()
    }
}

impl Line {
    fn pages_percent(&self) -> f64 {
        mean(self.pages_read.iter().map(|pages| 100.0 * pages.buddydb / pages.rstar))
    }

    fn cells(&self) -> Vec<String> {
        let Self { fill_percent: fill, index_percent: index, .. } = self;
        let pages = |pages: &PagesRead| format!("{:.1} / {:.1}", pages.buddydb, pages.rstar);
        let summary = [
            format!("{:.0}", self.pages_percent()),
            format!("{:.0} / {:.0}", fill[0], fill[1]),
            format!("{:.2} / {:.2}", index[0], index[1]),
        ];
        [self.file.into()]
            .into_iter()
            .chain(self.pages_read.iter().map(pages))
            .chain(summary)
            .collect()
    }
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len();
    values.sum::<f64>() / count as f64
}
