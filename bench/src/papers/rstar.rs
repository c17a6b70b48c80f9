//! The baseline: an R*-tree built by inserts, in which a node stands for a page.

use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, Envelope, ParentNode, RTree, RTreeNode, RTreeObject};

use super::{File, Relation, Shape};
use crate::geometry::{Digest, Rect};
use crate::rstar::Nodes;

type Record<const AXES: usize> = GeomWithData<Rectangle<[f64; AXES]>, u64>;

pub struct Baseline<const AXES: usize> {
    root: ParentNode<Record<AXES>>,
    /// The most entries in a node.
    pub capacity: usize,
}

impl<const AXES: usize> Baseline<AXES> {
    pub fn new<const CAPACITY: usize>(file: &File<AXES>) -> Self {
        let mut tree = RTree::<_, Nodes<CAPACITY>>::new_with_params();
        for (record, key) in file.records.iter().zip(0..) {
            tree.insert(Record::new(Rectangle::from_aabb(record.envelope()), key));
        }
        Self { root: tree.root().clone(), capacity: CAPACITY }
    }

    /// Answers a query, and counts the nodes that that visits, the root included.
    pub fn search(&self, relation: Relation, area: &Rect<AXES>, digest: &mut Digest) -> u64 {
        let area = area.envelope();
        let may_hold_hits = |bound: &AABB<_>| match relation {
            Relation::Intersects | Relation::Within => bound.intersects(&area),
            Relation::Contains => bound.contains_envelope(&area),
        };
        let (mut pending, mut visits) = (vec![&self.root], 0);
        while let Some(node) = pending.pop() {
            visits += 1;
            for child in node.children().iter().filter(|child| may_hold_hits(&child.envelope())) {
                match child {
                    RTreeNode::Parent(child) => pending.push(child),
                    RTreeNode::Leaf(record) => {
                        if relation != Relation::Within
                            || area.contains_envelope(&record.envelope())
                        {
                            digest.hit(record.data, record.geom().lower());
                        }
                    }
                }
            }
        }
        visits
    }

    pub fn shape(&self) -> Shape {
        let (mut pending, mut shape) = (vec![&self.root], Shape::default());
        while let Some(node) = pending.pop() {
            let before = pending.len();
            pending.extend(node.children().iter().filter_map(|child| match child {
                RTreeNode::Parent(child) => Some(child),
                RTreeNode::Leaf(_) => None,
            }));
            *(if pending.len() > before { &mut shape.index_nodes } else { &mut shape.leaves }) += 1;
        }
        shape
    }
}
