//! The experiments, each with a table of its files and query types.

use anyhow::Result;
use buddydb::Space;
use fastrand::Rng;

use super::buddydb::Layout;
use super::rstar::Baseline;
use super::sheet::Sheet;
use super::{File, boxes, points, skew};
use crate::args::Args;
use crate::results::{Results, SUBJECT, Sample};

const SEED: u64 = 0x7061_7065_7273;
const BASELINE: &str = "rstar";

const POINTS: &str = "points";
/// The one workload of this suite in which more is better.
pub const FILL: &str = "points-fill";
const PACKED: &str = "points-packed";
const BOXES: &str = "boxes";
const WITHIN: &str = "boxes-within";
const SKEW: &str = "skew";

/// The engine's default.
const PAGE_BYTES: usize = 8 << 10;
/// The size for which the hB-Π-tree paper gives its smallest index.
const SKEW_PAGE_BYTES: usize = 4 << 10;

// rstar takes its capacity at compile time. Each is checked against a real leaf before it is used.
const POINTS_A_LEAF: usize = 224;
const BOXES_A_LEAF: usize = 153;

pub fn run(args: &Args) -> Result<Results> {
    let workloads = vec![POINTS, FILL, PACKED, BOXES, WITHIN, SKEW];
    let mut suite = Suite { args, results: args.begin(workloads, vec![SUBJECT, BASELINE])? };
    if args.wants_any(&[POINTS, FILL, PACKED]) {
        suite.points()?;
    }
    if args.wants_any(&[BOXES, WITHIN]) {
        suite.boxes()?;
    }
    if args.wants_workload(SKEW) {
        suite.skew()?;
    }
    Ok(suite.results)
}

struct Suite<'a> {
    args: &'a Args,
    results: Results,
}

impl Suite<'_> {
    fn points(&mut self) -> Result<()> {
        let mut rng = Rng::with_seed(SEED);
        let queries = points::queries(&mut rng);
        let layout = Layout { space: Space::planar(2), page_bytes: PAGE_BYTES };
        let (mut inserted, mut packed) = (Sheet::default(), Sheet::default());
        for file in points::files(self.args.records as usize, &mut rng) {
            let baseline = baseline::<2, POINTS_A_LEAF>(layout, &file)?;
            inserted.add(&file, &layout.insert(&file)?, &baseline, &queries)?;
            packed.add(&file, &layout.bulk_load(&file)?, &baseline, &queries)?;
        }
        self.report(POINTS, &inserted);
        self.record(FILL, inserted.fill_percent());
        self.report(PACKED, &packed);
        Ok(())
    }

    fn boxes(&mut self) -> Result<()> {
        let mut rng = Rng::with_seed(SEED);
        let queries = boxes::queries(&mut rng);
        let containment = &queries[queries.len() - 1..];
        let by_centre = Layout { space: Space::planar(2).boxes(), page_bytes: PAGE_BYTES };
        let by_corners = Layout { space: Space::planar(2).boxes_by_transformation(), ..by_centre };
        let (mut overlapping, mut transformed) = (Sheet::default(), Sheet::default());
        for file in boxes::files(self.args.records as usize, &mut rng) {
            let baseline = baseline::<2, BOXES_A_LEAF>(by_centre, &file)?;
            overlapping.add(&file, &by_centre.insert(&file)?, &baseline, &queries)?;
            transformed.add(&file, &by_corners.insert(&file)?, &baseline, containment)?;
        }
        self.report(BOXES, &overlapping);
        self.report(WITHIN, &transformed);
        Ok(())
    }

    fn skew(&mut self) -> Result<()> {
        let (count, mut sheet) = (self.args.records as usize, Sheet::default());
        add_skewed::<2, 108>(&mut sheet, "2 axes", count)?;
        add_skewed::<4, 74>(&mut sheet, "4 axes", count)?;
        add_skewed::<8, 44>(&mut sheet, "8 axes", count)?;
        add_skewed::<12, 32>(&mut sheet, "12 axes", count)?;
        self.report(SKEW, &sheet);
        Ok(())
    }

    fn report(&mut self, workload: &'static str, sheet: &Sheet) {
        if self.args.wants_workload(workload) {
            let title = format!("{workload}: pages read a query, {SUBJECT} / {BASELINE}");
            self.results.details += &format!("{title}\n\n{}\n\n", sheet.table());
        }
        self.record(workload, sheet.pages_percent());
    }

    fn record(&mut self, workload: &'static str, percent: f64) {
        for (engine, value) in [(SUBJECT, percent), (BASELINE, 100.0)] {
            if self.args.wants_workload(workload) && self.args.wants_engine(engine) {
                self.results.record(workload, engine, Sample::plain(value));
            }
        }
    }
}

fn add_skewed<const AXES: usize, const CAPACITY: usize>(
    sheet: &mut Sheet,
    name: &'static str,
    count: usize,
) -> Result<()> {
    let mut rng = Rng::with_seed(SEED);
    let file = skew::file::<AXES>(name, count, &mut rng);
    let layout = Layout { space: Space::planar(AXES), page_bytes: SKEW_PAGE_BYTES };
    let baseline = baseline::<AXES, CAPACITY>(layout, &file)?;
    sheet.add(&file, &layout.insert(&file)?, &baseline, &[skew::queries(&file, &mut rng)])
}

fn baseline<const AXES: usize, const CAPACITY: usize>(
    layout: Layout,
    file: &File<AXES>,
) -> Result<Baseline<AXES>> {
    eprintln!("{}: {}", layout.space, file.name);
    layout.check_capacity::<AXES>(CAPACITY)?;
    Ok(Baseline::new::<CAPACITY>(file))
}
