//! The part of space that one visit of a traversal must search: a box with holes in it. It keeps a
//! query from meeting a record twice, or never, when nodes split or merge under it.

use super::Axes;
use super::index::Index;
use super::region::Region;

#[derive(Clone, Debug)]
pub(super) struct SearchSpace {
    pub region: Region,
    holes: Vec<Region>,
}

impl SearchSpace {
    pub fn everything(axes: Axes) -> Self {
        Self { region: Region::everything(axes), holes: Vec::new() }
    }

    pub fn holds(&self, place: &[f64]) -> bool {
        self.region.holds(place) && !self.holes.iter().any(|hole| hole.holds(place))
    }

    /// The part inside `region`. `None` if that is plainly nothing.
    pub fn within(&self, region: &Region) -> Option<Self> {
        let mut part = Self { region: self.region.intersection(region)?, holes: Vec::new() };
        self.holes.iter().all(|hole| part.remove(hole.clone())).then_some(part)
    }

    /// The part that `index` gives to the child of `term`. `None` if that is plainly nothing.
    pub fn for_term(&self, index: &Index, term: usize) -> Option<Self> {
        let mut part = self.within(&index.region(term))?;
        index.nested_in(term).all(|inner| part.remove(inner)).then_some(part)
    }

    /// Takes `hole` out, and says whether anything may be left.
    fn remove(&mut self, hole: Region) -> bool {
        let takes_all = hole.contains(&self.region);
        if hole.meets(&self.region) && !self.holes.iter().any(|known| known.contains(&hole)) {
            self.holes.push(hole);
        }
        !takes_all
    }
}
