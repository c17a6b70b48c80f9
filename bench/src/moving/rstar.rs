//! rstar behind a lock, in memory, with no durability at all.

use std::convert::Infallible;
use std::ops::ControlFlow::{self, Continue};
use std::path::Path;

use anyhow::{Context, Result};
use parking_lot::RwLock;
use rstar::primitives::GeomWithData;
use rstar::{RTree, RTreeParams};

use super::{Options, Report, Sighting, Store, Window, strips};

/// With the report beside the point, a candidate is tested without a look-up.
type Entry = GeomWithData<[f64; 2], Report>;

pub fn open<P: RTreeParams + 'static>(_: &Path, _: &Options) -> Result<Box<dyn Store>> {
    let objects = Objects::<P> { tree: RTree::default(), by_key: Vec::new(), newest_time: 0.0 };
    Ok(Box::new(RwLock::new(objects)))
}

struct Objects<P: RTreeParams> {
    tree: RTree<Entry, P>,
    by_key: Vec<Report>,
    newest_time: f64,
}

fn entry(report: &Report) -> Entry {
    Entry::new(strips::place(report), *report)
}

impl<P: RTreeParams> Store for RwLock<Objects<P>> {
    fn load(&mut self, reports: &[Report]) -> Result<()> {
        let Objects { tree, by_key, newest_time } = self.get_mut();
        *tree = RTree::bulk_load_with_params(reports.iter().map(entry).collect());
        *by_key = reports.to_vec();
        by_key.sort_unstable_by_key(|report| report.key);
        *newest_time = reports.last().map_or(0.0, |report| report.time);
        Ok(())
    }

    fn report(&self, reports: &[Report]) -> Result<()> {
        let Objects { tree, by_key, newest_time } = &mut *self.write();
        for report in reports {
            let last = &mut by_key[report.key as usize];
            if last.time <= report.time {
                tree.remove(&entry(last)).context("an object is missing")?;
                tree.insert(entry(report));
                (*last, *newest_time) = (*report, newest_time.max(report.time));
            }
        }
        Ok(())
    }

    fn predict(&self, window: &Window, found: &mut Vec<Sighting>) -> Result<()> {
        let objects = self.read();
        for search in strips::searches(window, objects.newest_time) {
            let Continue(()) = objects.tree.locate_in_envelope_int(search.envelope(), |entry| {
                found.extend(entry.data.sighting(window));
                ControlFlow::<Infallible>::Continue(())
            });
        }
        Ok(())
    }

    fn close(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}
