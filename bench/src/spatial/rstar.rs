//! rstar, an R*-tree in memory, with no durability at all.

use std::convert::Infallible;
use std::ops::ControlFlow;
use std::path::Path;

use anyhow::Result;
use rstar::primitives::GeomWithData;
use rstar::{AABB, RStarInsertionStrategy, RTree, RTreeParams};

use super::{Digest, Options, Point, Store, Window};

pub fn open(_: &Path, _: &Options) -> Result<Box<dyn Store>> {
    Ok(Box::new(Rstar(RTree::new_with_params())))
}

/// The default of 6 entries a node inserts faster, but answers windows far more slowly. The other
/// two numbers are the R*-tree's usual 40 % and 30 %.
struct WideNodes;

impl RTreeParams for WideNodes {
    const MAX_SIZE: usize = 32;
    const MIN_SIZE: usize = 12;
    const REINSERTION_COUNT: usize = 9;
    type DefaultInsertionStrategy = RStarInsertionStrategy;
}

struct Rstar(RTree<GeomWithData<[f64; 2], u64>, WideNodes>);

impl Store for Rstar {
    fn insert(&mut self, points: &[Point]) -> Result<()> {
        for point in points {
            self.0.insert(GeomWithData::new(point.at, point.key));
        }
        Ok(())
    }

    fn windows(&self, windows: &[Window], digest: &mut Digest) -> Result<()> {
        for window in windows {
            let envelope = AABB::from_corners(window.min, window.max);
            // Internal iteration keeps no stack of its own, and is the faster form.
            let ControlFlow::Continue(()) = self.0.locate_in_envelope_int(envelope, |hit| {
                digest.hit(hit.data, *hit.geom());
                ControlFlow::<Infallible>::Continue(())
            });
        }
        Ok(())
    }

    fn close(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}
