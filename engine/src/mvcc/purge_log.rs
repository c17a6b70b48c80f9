//! What is left of the ghosts that were purged ahead of the horizon. A transaction that began before
//! such a row came and went learns here that something has changed in what it read.
//!
//! The latest keys are kept one by one. Of the rest, each tree has only a span or a box round them.

use std::collections::BTreeMap;

use buddydb_access::{QueryBox, Stamp, Tree, TreeKind};
use buddydb_sync::{AtomicU64, Mutex, Ordering};

use crate::key_range::Span;

const MOST_KEYS: usize = 8 << 10;

/// Where some purged ghosts were.
#[derive(Clone, Debug)]
pub(crate) enum Place {
    Keys(Span),
    Columns(QueryBox),
}

#[derive(Debug, Default)]
pub(crate) struct PurgeLog {
    places: Mutex<Places>,
    /// No deletion that it knows of is later.
    newest: AtomicU64,
}

#[derive(Debug, Default)]
struct Places {
    /// By the stamp of the deletion, and a serial number.
    exact: BTreeMap<(Stamp, u64), (Tree, Place)>,
    serial: u64,
    merged: BTreeMap<Tree, (Stamp, Place)>,
}

impl PurgeLog {
    pub fn add(&self, tree: Tree, key: &[u8], deleted: Stamp) {
        let place = match tree.kind {
            TreeKind::Ordered => Place::Keys(Span::only(key)),
            TreeKind::Buddy(axes) => {
                let columns = || axes.coordinates(key).collect();
                Place::Columns(QueryBox { min: columns(), max: columns() })
            }
        };
        let places = &mut *self.places.lock();
        places.serial += 1;
        places.exact.insert((deleted, places.serial), (tree, place));
        self.newest.fetch_max(deleted.0, Ordering::Release);
        if places.exact.len() > MOST_KEYS
            && let Some(((mut stamp, _), (tree, mut place))) = places.exact.pop_first()
        {
            if let Some((earlier, others)) = places.merged.get(&tree) {
                stamp = stamp.max(*earlier);
                match (&mut place, others) {
                    (Place::Keys(span), Place::Keys(others)) => span.include(others),
                    (Place::Columns(hull), Place::Columns(others)) => hull.include(others),
                    _ => unreachable!("a tree has one kind"),
                }
            }
            places.merged.insert(tree, (stamp, place));
        }
    }

    /// The deletions after `snapshot`. Ask the trees first: a ghost is entered here before it leaves
    /// its leaf.
    #[inline]
    pub fn since(&self, snapshot: Stamp) -> Vec<(Stamp, Tree, Place)> {
        if self.newest.load(Ordering::Acquire) <= snapshot.0 {
            return Vec::new();
        }
        let places = self.places.lock();
        let exact = places
            .exact
            .range((snapshot.next(), 0)..)
            .map(|((stamp, _), (tree, place))| (stamp, tree, place));
        let merged = places.merged.iter().map(|(tree, (stamp, place))| (stamp, tree, place));
        let later = exact.chain(merged).filter(|(stamp, ..)| **stamp > snapshot);
        later.map(|(stamp, tree, place)| (*stamp, *tree, place.clone())).collect()
    }

    /// Forgets what no transaction is old enough to ask about.
    pub fn trim(&self, horizon: Stamp) {
        let places = &mut *self.places.lock();
        while places
            .exact
            .first_entry()
            .filter(|first| first.key().0 <= horizon)
            .map(|first| first.remove())
            .is_some()
        {}
        places.merged.retain(|_, (stamp, _)| *stamp > horizon);
    }
}
