//! What the checker counts in a tree: levels, pages and records.

/// The shape of one tree.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TreeStats {
    /// Levels, the leaves included.
    pub height: u32,
    /// Leaves.
    pub leaves: u64,
    /// Index nodes.
    pub index_nodes: u64,
    /// Pages of overflow chains.
    pub overflow_pages: u64,
    /// Records that are not ghosts.
    pub records: u64,
    /// Ghosts.
    pub ghosts: u64,
    /// Side links whose index term is not posted yet.
    pub unposted_links: u64,
    /// The bytes in use in all leaves.
    pub leaf_bytes: u64,
}

impl TreeStats {
    /// Counts another tree in. The height is the greater of the two.
    pub fn add(&mut self, other: &Self) {
        self.height = self.height.max(other.height);
        self.records += other.records;
        self.ghosts += other.ghosts;
        self.leaves += other.leaves;
        self.leaf_bytes += other.leaf_bytes;
        self.index_nodes += other.index_nodes;
        self.overflow_pages += other.overflow_pages;
        self.unposted_links += other.unposted_links;
    }
}
