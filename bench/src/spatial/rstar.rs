//! rstar, an R*-tree in memory, with no durability at all.

use std::convert::Infallible;
use std::ops::ControlFlow::{self, Continue};

use anyhow::{Context, Result};
use parking_lot::RwLock;
use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{DefaultParams, RTree, RTreeParams};

use super::data::{Record, show_pair};
use super::{Digest, Engine, Neighbours, Packer, Parcel, Point, Rect, Store, Tables};

const GO_ON: ControlFlow<Infallible> = Continue(());

type PointEntry = GeomWithData<[f64; 2], u64>;
type ParcelEntry = GeomWithData<Rectangle<[f64; 2]>, u64>;

pub const fn engine<P: RTreeParams + 'static>(name: &'static str) -> Engine {
    Engine {
        name,
        open: |_, _| Ok(Box::new(Rstar::<P>::new())),
        pack: Some(|_, _| Ok(Box::new(Rstar::<P>::new()))),
        in_memory: true,
    }
}

struct Rstar<P: RTreeParams> {
    points: RwLock<Points<P>>,
    parcels: RTree<ParcelEntry, P>,
    /// rstar joins only with a tree of its default parameters.
    joined: RTree<ParcelEntry>,
}

struct Points<P: RTreeParams> {
    tree: RTree<PointEntry, P>,
    /// Each key's point, without which it could not be removed. Only moves pay for it.
    places: Vec<[f64; 2]>,
}

impl<P: RTreeParams> Rstar<P> {
    fn new() -> Self {
        let points = RwLock::new(Points { tree: RTree::default(), places: Vec::new() });
        Self { points, parcels: RTree::default(), joined: RTree::default() }
    }
}

fn point_entry(point: &Point) -> PointEntry {
    PointEntry::new(point.at, point.key)
}

fn parcel_entry(parcel: &Parcel) -> ParcelEntry {
    ParcelEntry::new(parcel.area.envelope().into(), parcel.key)
}

#[inline]
fn point(entry: &PointEntry) -> Point {
    Point { key: entry.data, at: *entry.geom() }
}

#[inline]
fn parcel(entry: &ParcelEntry) -> Parcel {
    Parcel { key: entry.data, area: Rect { min: entry.geom().lower(), max: entry.geom().upper() } }
}

impl<P: RTreeParams> Points<P> {
    /// Internal iteration keeps no stack of its own, and is the faster form.
    #[inline]
    fn for_each_in(&self, window: &Rect, mut each: impl FnMut(Point)) {
        let Continue(()) = self.tree.locate_in_envelope_int(window.envelope(), |entry| {
            each(point(entry));
            GO_ON
        });
    }
}

impl<P: RTreeParams> Tables for Rstar<P> {
    fn windows(&self, windows: &[Rect], digest: &mut Digest) -> Result<()> {
        let points = self.points.read();
        windows.iter().for_each(|window| points.for_each_in(window, |point| point.show(digest)));
        Ok(())
    }

    fn close(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}

impl<P: RTreeParams> Store for Rstar<P> {
    fn insert(&mut self, points: &[Point]) -> Result<()> {
        let tree = &mut self.points.get_mut().tree;
        points.iter().for_each(|point| tree.insert(point_entry(point)));
        Ok(())
    }

    fn insert_parcels(&mut self, parcels: &[Parcel]) -> Result<()> {
        parcels.iter().for_each(|parcel| self.parcels.insert(parcel_entry(parcel)));
        Ok(())
    }

    fn parcel_windows(&self, windows: &[Rect], digest: &mut Digest) -> Result<()> {
        for window in windows.iter().map(Rect::envelope) {
            let Continue(()) = self.parcels.locate_in_envelope_intersecting_int(window, |entry| {
                parcel(entry).show(digest);
                GO_ON
            });
        }
        Ok(())
    }

    fn neighbours(&self) -> Option<&dyn Neighbours> {
        Some(self)
    }

    fn prepare_moves(&mut self) -> Result<()> {
        let Points { tree, places } = self.points.get_mut();
        places.resize(tree.size() + 1, [0.0; 2]);
        tree.iter().for_each(|entry| places[entry.data as usize] = *entry.geom());
        Ok(())
    }

    fn relocate(&self, point: Point) -> Result<()> {
        let Points { tree, places } = &mut *self.points.write();
        let old = std::mem::replace(&mut places[point.key as usize], point.at);
        tree.remove(&PointEntry::new(old, point.key)).context("a point is missing")?;
        tree.insert(point_entry(&point));
        Ok(())
    }
}

impl<P: RTreeParams> Neighbours for Rstar<P> {
    fn nearest(&self, centres: &[[f64; 2]], count: usize, digest: &mut Digest) -> Result<()> {
        let tree = &self.points.read().tree;
        for centre in centres {
            tree.nearest_neighbor_iter(*centre)
                .take(count)
                .for_each(|entry| point(entry).show(digest));
        }
        Ok(())
    }
}

impl<P: RTreeParams> Packer for Rstar<P> {
    fn load(&mut self, points: &[Point]) -> Result<()> {
        self.points.get_mut().tree =
            RTree::bulk_load_with_params(points.iter().map(point_entry).collect());
        Ok(())
    }

    fn load_parcels(&mut self, parcels: &[Parcel]) -> Result<()> {
        self.joined = RTree::bulk_load(parcels.iter().map(parcel_entry).collect());
        Ok(())
    }

    /// rstar's own join tries every pair of entries, which suits narrow nodes. Wide ones get a
    /// window for each box, in the order of the boxes' tree.
    fn join(&self, digest: &mut Digest) -> Result<()> {
        let points = self.points.read();
        if P::MAX_SIZE == DefaultParams::MAX_SIZE {
            for (left, right) in points.tree.intersection_candidates_with_other_tree(&self.joined) {
                show_pair(point(left), parcel(right), digest);
            }
        } else {
            for parcel in self.joined.iter().map(parcel) {
                points.for_each_in(&parcel.area, |point| show_pair(point, parcel, digest));
            }
        }
        Ok(())
    }
}
