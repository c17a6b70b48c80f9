//! The rstar settings that the suites share.

use rstar::{RStarInsertionStrategy, RTreeParams};

/// Nodes of up to `CAPACITY` entries. The other two numbers are the R*-tree's usual 40 % and 30 %.
pub struct Nodes<const CAPACITY: usize>;

impl<const CAPACITY: usize> RTreeParams for Nodes<CAPACITY> {
    const MAX_SIZE: usize = CAPACITY;
    const MIN_SIZE: usize = CAPACITY * 4 / 10;
    const REINSERTION_COUNT: usize = CAPACITY * 3 / 10;
    type DefaultInsertionStrategy = RStarInsertionStrategy;
}
