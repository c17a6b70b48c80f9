//! No index and no durability: an array of every object, behind a lock.

use std::path::Path;

use anyhow::Result;
use parking_lot::RwLock;

use super::{Options, Report, Sighting, Store, Window};

pub const SCAN: &str = "scan";

/// Objects that are tested together, with vector instructions.
const LANES: usize = 8;

pub fn open(_: &Path, _: &Options) -> Result<Box<dyn Store>> {
    Ok(Box::new(RwLock::new(Objects::default())))
}

/// By key.
#[derive(Default)]
struct Objects {
    blocks: Vec<Block>,
    report_times: Vec<f64>,
}

/// Positions are those at time 0, so that a window need not read the reports' times.
#[derive(Clone)]
struct Block {
    origins: [[f64; LANES]; 2],
    velocities: [[f64; LANES]; 2],
}

impl Block {
    const NOWHERE: Self = Self { origins: [[f64::NAN; LANES]; 2], velocities: [[0.0; LANES]; 2] };

    #[inline]
    fn position(&self, lane: usize, time: f64) -> [f64; 2] {
        [0, 1].map(|axis| self.origins[axis][lane] + self.velocities[axis][lane] * time)
    }
}

impl Store for RwLock<Objects> {
    fn load(&mut self, reports: &[Report]) -> Result<()> {
        let blocks = vec![Block::NOWHERE; reports.len().div_ceil(LANES)];
        *self.get_mut() = Objects { blocks, report_times: vec![0.0; reports.len()] };
        self.report(reports)
    }

    fn report(&self, reports: &[Report]) -> Result<()> {
        let Objects { blocks, report_times } = &mut *self.write();
        for report in reports {
            let key = report.key as usize;
            if report_times[key] <= report.time {
                report_times[key] = report.time;
                let (block, origin) = (&mut blocks[key / LANES], report.position_at(0.0));
                for axis in [0, 1] {
                    block.origins[axis][key % LANES] = origin[axis];
                    block.velocities[axis][key % LANES] = report.velocity[axis];
                }
            }
        }
        Ok(())
    }

    fn predict(
        &self,
        &Window { area, time, .. }: &Window,
        found: &mut Vec<Sighting>,
    ) -> Result<()> {
        for (block, first_key) in self.read().blocks.iter().zip((0..).step_by(LANES)) {
            if (0..LANES).fold(false, |any, lane| any | area.holds(block.position(lane, time))) {
                let sighting = |lane| Sighting {
                    key: first_key + lane as u64,
                    at: block.position(lane, time),
                };
                found.extend((0..LANES).map(sighting).filter(|sighting| area.holds(sighting.at)));
            }
        }
        Ok(())
    }

    fn close(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}
