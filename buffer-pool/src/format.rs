//! The traits through which the layer above tells the pool what a page holds, and how it changes.

use std::ops::Range;

use buddydb_wal::codec::Decoded;

use crate::Extent;

/// The layout of page bodies.
pub trait Format: 'static {
    /// An immutable form of a page, which readers use with no latch.
    type Parsed: Send + Sync;

    /// Checks a body that came from disk so thoroughly that no later use of it can panic.
    fn validate(body: &[u8]) -> Decoded<()>;

    /// Decodes what [`Change::encode`] wrote, and applies it to a valid body.
    fn redo(body: &mut [u8], change: &[u8]) -> Decoded<()>;

    /// A stretch of a valid body whose content does not matter, which the log leaves out.
    fn gap(body: &[u8]) -> Range<usize>;

    /// The parsed form of a valid body and the memory that it takes, if this kind of page has one.
    fn parse(body: &[u8]) -> Option<(Self::Parsed, usize)>;

    /// What is freed with this page. Each is the dependent of one page at most.
    fn dependents(body: &[u8]) -> Vec<Extent>;
}

/// A change to one page's body.
pub trait Change {
    /// Appends the form that [`Format::redo`] takes.
    fn encode(&self, out: &mut Vec<u8>);

    /// Makes the change, or says why it does not suit this body.
    fn apply(&self, body: &mut [u8]) -> Decoded<()>;

    /// Whether the change moves [`Page::shaped`](crate::Page::shaped) forward.
    fn reshapes(&self) -> bool;
}
