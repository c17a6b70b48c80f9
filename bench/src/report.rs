//! Tables and a chart, from results that were saved with `--json`.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use crate::ratio::by_suite;
use crate::results::Row;
use crate::{chart, print};

/// Prints saved results as Markdown tables, and draws them.
#[derive(clap::Args)]
pub struct Report {
    /// The output of --json, for one suite or several
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,

    /// Draw each workload's ratio to its best peer in this file
    #[arg(long, value_name = "FILE.svg")]
    chart: Option<PathBuf>,
}

impl Report {
    /// Draws the chart, if one was asked for, and returns the tables.
    pub fn make(&self) -> Result<String> {
        let read = |path: &PathBuf| {
            fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))
        };
        let texts = self.files.iter().map(read).collect::<Result<Vec<_>>>()?;
        let mut rows: Vec<Row> = Vec::new();
        for (path, text) in self.files.iter().zip(&texts) {
            for row in serde_json::Deserializer::from_str(text).into_iter::<Row>() {
                let row =
                    row.with_context(|| format!("{} is not the output of --json", path.display()))?;
                let name = |row: &Row| format!("{} {} of {}", row.suite, row.workload, row.engine);
                ensure!(
                    rows.iter().all(|other| name(other) != name(&row)),
                    "{} is given twice",
                    name(&row)
                );
                ensure!(row.sample.value > 0.0, "{} is not above zero", name(&row));
                rows.push(row);
            }
        }
        ensure!(!rows.is_empty(), "the files hold no results");
        // Files may each hold some of a workload's engines.
        let order: Vec<_> = rows.iter().map(|row| (row.suite, row.workload)).collect();
        rows.sort_by_cached_key(|row| {
            (row.suite, order.iter().position(|at| *at == (row.suite, row.workload)))
        });

        if let Some(path) = &self.chart {
            fs::write(path, chart::draw(&rows)? + "\n")
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        let section = |rows: &[Row]| {
            format!("### {}\n\n{}", rows[0].suite, print::tables(rows[0].suite, rows))
        };
        Ok(by_suite(&rows).map(section).collect::<Vec<_>>().join("\n"))
    }
}
