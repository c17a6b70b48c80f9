//! One tree of either kind, in which a record is named by a number.

use buddydb_access::{
    Axes, Forest, LeafView, PageAccounting, Priority, QueryBox, Record, Slots, Stamp, Tree, TreeId,
    TreeKind, TreeStats, Unjournaled, Window, Write,
};
use buddydb_buffer_pool::{MIN_FRAMES, PageState};
use buddydb_vfs::MemoryVfs;
use buddydb_wal::Urgency;

use crate::files::new_pool;

/// Records are added from here downward.
pub const HIGHEST: u16 = 100;

pub const ORDERED: TreeKind = TreeKind::Ordered;

pub fn buddy() -> TreeKind {
    TreeKind::Buddy(Axes::new(2).unwrap())
}

pub struct Fixture {
    forest: Forest,
    tree: Tree,
}

impl Fixture {
    pub fn new(kind: TreeKind) -> Self {
        let forest = Forest::new(new_pool(MemoryVfs::new(), 48 << 10));
        assert!(forest.pool().stats().frames >= 2 * MIN_FRAMES, "two actions must run at once");
        let tree = forest.create_tree(TreeId(1), kind, PageState::Used).unwrap();
        Self { forest, tree }
    }

    /// A root over two leaves with nothing left to post, and the lowest record.
    pub fn with_two_leaves(kind: TreeKind) -> (Self, u16) {
        let fixture = Self::new(kind);
        let lowest = fixture.split_below(HIGHEST + 1);
        fixture.run_maintenance();
        (fixture, lowest)
    }

    /// The same, with only the lowest record in one leaf and the highest in the other.
    pub fn with_two_sparse_leaves(kind: TreeKind) -> (Self, u16) {
        let (fixture, lowest) = Self::with_two_leaves(kind);
        (lowest + 1..HIGHEST).for_each(|number| fixture.remove(number));
        (fixture, lowest)
    }

    /// Keys are long, so that a leaf holds only a few.
    fn key(&self, number: u16) -> Vec<u8> {
        let mut key = Vec::new();
        if self.tree.kind != ORDERED {
            key.extend([f64::from(number).to_le_bytes(); 2].as_flattened());
        }
        key.extend(number.to_be_bytes());
        key.resize(112, 0);
        key
    }

    fn write(&self, tree: Tree, number: u16, record: Option<Record<'_>>) {
        let write = Write { key: &self.key(number), record, only_over: None };
        self.forest
            .write(tree, &[write], &mut Unjournaled { horizon: Stamp(0), urgency: Urgency::Normal })
            .unwrap();
    }

    /// A record's stamp is its tree's id.
    fn put_in(&self, tree: Tree, number: u16) {
        self.write(tree, number, Some(Record::bare(Stamp(tree.id.0), false)));
    }

    pub fn put(&self, number: u16) {
        self.put_in(self.tree, number);
    }

    pub fn remove(&self, number: u16) {
        self.write(self.tree, number, None);
    }

    /// Adds records below `lowest` until a leaf splits, and returns the last.
    pub fn split_below(&self, lowest: u16) -> u16 {
        self.split_with((0..lowest).rev())
    }

    /// Adds `records` until a leaf splits, and returns the last.
    pub fn split_with(&self, records: impl Iterator<Item = u16>) -> u16 {
        let before = self.pages();
        let mut added = records.inspect(|number| self.put(*number));
        added.find(|_| self.pages() != before).expect("a leaf holds only a few")
    }

    /// Gives the lowest free page to a new tree that also has a record `number`.
    pub fn plant_lookalike(&self, id: TreeId, number: u16) {
        self.put_in(self.forest.create_tree(id, self.tree.kind, PageState::Used).unwrap(), number);
    }

    pub fn run_maintenance(&self) {
        let do_one = |priority| self.forest.run_maintenance(priority, &Stamp::MAX).unwrap();
        while do_one(Priority::High) || do_one(Priority::Idle) {}
    }

    pub fn pages(&self) -> usize {
        let mut pages = 0;
        self.forest.pool().for_each_allocated(|_, _| pages += 1).unwrap();
        pages
    }

    pub fn has(&self, number: u16) -> bool {
        let stamp = self.forest.find(self.tree, &self.key(number), |found| Some(found?.stamp));
        stamp.unwrap().inspect(|stamp| self.assert_own(*stamp)).is_some()
    }

    /// What a window query over `low..=high` reports, sorted.
    pub fn window(&self, low: u16, high: u16) -> Vec<u16> {
        let corner = |at| [f64::from(at); 2].into_iter().collect();
        let area = QueryBox { min: corner(low), max: corner(high) };
        let (mut window, mut hits) = (Window::new(self.tree), Vec::new());
        let mut report = |leaf: LeafView<'_>, slots: &mut Slots| {
            slots.for_each(|slot| {
                let hit = leaf.entry(slot);
                self.assert_own(hit.record.stamp);
                hits.push(u16::from_be_bytes([hit.row_key[0], hit.row_key[1]]));
            });
        };
        while window.next_leaf(&self.forest, &area, &mut report).unwrap() {}
        hits.sort_unstable();
        hits
    }

    fn assert_own(&self, stamp: Stamp) {
        assert_eq!(stamp.0, self.tree.id.0, "the record is another tree's");
    }

    /// The shape of the tree, which must be well formed.
    pub fn check(&self) -> TreeStats {
        let mut accounting = PageAccounting::begin(&self.forest).unwrap();
        let stats = self.forest.check(self.tree, &mut accounting, &mut |_, _| Ok(Ok(()))).unwrap();
        let findings = accounting.take_findings();
        assert!(findings.is_empty(), "{findings:?}");
        stats
    }
}
