//! One level of small leaves, with no index, through many more splits than a database would see.

use buddydb_buffer_pool::{Change, PageId};
use fastrand::Rng;

use crate::buddy::build::Builder;
use crate::buddy::cut::Cut;
use crate::buddy::node::Node;
use crate::buddy::region::Region;
use crate::buddy::{Axes, Buddy, Edit};
use crate::pi::{Fit, Link, NodeFormat, Route};
use crate::{Record, Stamp, TreeId};

const BODY_BYTES: usize = 480;

/// Whether straight cuts that slice none can part them all. The next split depends on it.
fn can_be_parted(holes: &[&Region]) -> bool {
    let faces = |hole: &Region| hole.low.clone().into_iter().enumerate();
    let mut cuts = holes.iter().flat_map(|hole| faces(hole)).map(|(axis, at)| Cut { axis, at });
    let sides = cuts.find_map(|cut| {
        let (high, low): (Vec<_>, Vec<_>) = holes.iter().partition(|hole| cut.is_below(&hole.low));
        (!low.is_empty() && !low.iter().any(|hole: &&Region| cut.slices(hole)))
            .then_some([low, high])
    });
    sides.map_or(holes.len() < 2, |sides| sides.iter().all(|side| can_be_parted(side)))
}

struct Leaves {
    format: Buddy,
    bodies: Vec<Vec<u8>>,
    free: Vec<usize>,
}

impl Leaves {
    /// The leaf of `key`, and the one that links to it.
    fn find(&self, key: &[u8]) -> (usize, Option<usize>) {
        let (target, mut found) = (self.format.key_target(key), (0, None));
        while let Route::Side { to, .. } = Buddy::route_leaf(&self.bodies[found.0], &target) {
            found = (to.0 as usize, Some(found.0));
        }
        found
    }

    fn insert(&mut self, key: &[u8]) {
        for _ in 0..100 {
            let (page, _) = self.find(key);
            let (leaf, record) = (&self.bodies[page], Record::bare(Stamp(0), false));
            let Fit::Needs(bytes) = Buddy::fit(leaf, None, key, &record) else {
                let insert = Edit::Insert { key, stamp: Stamp(0), ghost: false };
                return insert.apply(&mut self.bodies[page]).unwrap();
            };
            let (target, to) = (self.format.key_target(key), self.free.pop().unwrap());
            let split = self.format.split(leaf, &target, bytes, PageId(to as u32)).unwrap();
            let links = Node(&split.container).links();
            let holes: Vec<_> = links.iter().map(|link| &link.region).collect();
            assert!(can_be_parted(&holes), "seed {}: {holes:?}", self.format.seed);
            (self.bodies[page], self.bodies[to]) = (split.container, split.extracted);
        }
        panic!("splitting makes no room");
    }

    fn remove(&mut self, key: &[u8]) {
        let (page, container) = self.find(key);
        let slot = Buddy::search(&self.bodies[page], key).unwrap();
        Edit::Remove { slot }.apply(&mut self.bodies[page]).unwrap();
        if let Some(container) = container.filter(|_| Node(&self.bodies[page]).count() < 3)
            && let Some(merged) = Buddy::merged(&self.bodies[container], &self.bodies[page])
        {
            self.bodies[container] = merged;
            self.free.push(page);
        }
    }
}

/// Fills and empties the leaves again and again, with many of the records on a few points.
fn churn(seed: u64) {
    let (mut rng, format) = (Rng::with_seed(seed), Buddy { axes: Axes::new(2).unwrap(), seed });
    let bodies = vec![format.empty_root(TreeId(1), BODY_BYTES); 4096];
    let (mut leaves, mut keys) = (Leaves { format, bodies, free: (1..4096).collect() }, Vec::new());
    let shared_tenths = rng.u8(1..6);
    for _ in 0..20 {
        for _ in 0..rng.usize(20..600) {
            let is_shared = rng.u8(..10) < shared_tenths;
            let mut at =
                || if is_shared { f64::from(rng.u8(..3)) * 100.0 } else { rng.f64() * 1e3 };
            let key = [at().to_le_bytes(), at().to_le_bytes(), rng.u64(..).to_le_bytes()].concat();
            leaves.insert(&key);
            keys.push(key);
        }
        rng.shuffle(&mut keys);
        keys.drain(rng.usize(..=keys.len() / 3)..).for_each(|key| leaves.remove(&key));
    }
}

#[test]
fn a_full_leaf_can_always_be_split() {
    let seeds = std::env::var("BUDDYDB_SEEDS").map_or(60, |seeds| seeds.parse().unwrap());
    (0..seeds).for_each(churn);
}

#[test]
fn records_on_one_point_are_parted_between_holes_that_were_cut_by_hash() {
    let format = Buddy { axes: Axes::new(2).unwrap(), seed: 0 };
    let (whole, band) = (Region::everything(format.axes), 2e15..6e15);
    let [below, _] = Cut { axis: 2, at: band.start }.halves(&whole);
    let [_, above] = Cut { axis: 2, at: band.end }.halves(&whole);
    let holes = [below, above].map(|region| Link { region, page: PageId(1) });
    let root = format.empty_root(TreeId(1), BODY_BYTES);
    let leaf = Builder::beside(Node(&root), whole).holes(&holes).unwrap();

    let bodies = vec![leaf.with_bound(&Node(&root).bound()); 100];
    let key =
        |name: u64| [100_f64.to_le_bytes(), 100_f64.to_le_bytes(), name.to_le_bytes()].concat();
    let keys: Vec<_> =
        (0..).map(key).filter(|key| band.contains(&format.hash(key))).take(100).collect();
    let mut leaves = Leaves { format, bodies, free: (2..100).collect() };
    keys.iter().for_each(|key| leaves.insert(key));
    keys.iter().for_each(|key| leaves.remove(key));
}
