//! Checking a buddy node: what every read verifies, and what only the checker does.

use buddydb_wal::codec::{Decoded, Malformed, ensure};

use super::bound::Bound;
use super::node::{AXES, Node, TERM_BYTES};
use super::region::Region;
use super::simd::BoxTest;
use super::{Axes, Buddy, Coordinates};
use crate::node::{self, HeapCheck};
use crate::record::WORD_BYTES;

pub(crate) fn validate(body: &[u8]) -> Decoded<()> {
    let axes = Axes::decode(AXES.get(body)).ok_or(Malformed("the number of axes is absurd"))?;
    let max_row_key_bytes =
        Buddy::max_key_bytes(body.len(), axes).ok_or(Malformed("the axes do not fit the page"))?;
    let node = Node(body);
    let mut heap = HeapCheck::new(body, node.front_bytes())?;
    let own = node.region();
    let is_box = |region: &Region| region.intervals().all(|(low, high)| low < high);
    let is_bound =
        |bytes| Bound::intervals(bytes).all(|(low, high)| !low.is_nan() && !high.is_nan());
    ensure(is_box(&own) && is_bound(node.bound_bytes()), "the region or the bound is no box")?;

    for hole in node.try_holes() {
        let hole = hole?.sides.validate(axes)?.region(&own);
        ensure(
            is_box(&hole) && own.contains(&hole) && hole != own,
            "a hole lies outside its node",
        )?;
    }
    ensure(
        !node::is_unposted(body) || node.holes().next().is_some(),
        "the unposted link is missing",
    )?;

    if node::is_leaf(body) {
        ensure(TERM_BYTES.get(body) == 0, "a leaf has terms")?;
        let records = node.records();
        for slot in 0..node.count() {
            let cell = records.cell(slot);
            ensure(
                (WORD_BYTES..=WORD_BYTES + max_row_key_bytes).contains(&cell.len()),
                "a cell's size is wrong",
            )?;
            heap.cell(cell.clone())?;
            heap.record(&body[cell][..WORD_BYTES])?;
        }
        validate_columns(node)?;
    } else {
        let (mut previous, mut count) = (None::<Region>, 0);
        for term in node.try_terms() {
            let term = term?;
            let region = term.sides.validate(axes)?.region(&own);
            ensure(
                is_box(&region) && own.contains(&region) && is_bound(term.bound),
                "a term lies outside its node",
            )?;
            let follows =
                previous.map_or(region == own, |previous| previous.outer_first(&region).is_lt());
            ensure(follows, "terms are out of order")?;
            (previous, count) = (Some(region), count + 1);
        }
        ensure(count > 0 && count == node.count(), "the count of terms is wrong")?;
    }
    heap.finish()
}

/// Columns are finite, and lie within the bound: a window that holds that does not test them.
fn validate_columns(leaf: Node<'_>) -> Decoded<()> {
    let (axes, mut bound) = (leaf.axes(), leaf.bound());
    // A moving point's bound is not on its columns. A packed leaf is logged before it gets its own.
    if axes.has_tracks() || bound.is_empty() {
        bound = Bound::everything(axes);
    }
    let sides = bound.0.iter().cycle().take(axes.columns());
    let low: Coordinates = sides.clone().map(|side| f64::from(side.0).max(f64::MIN)).collect();
    let high: Coordinates = sides.map(|side| f64::from(side.1).min(f64::MAX)).collect();
    let inside =
        leaf.records().blocks().passing(BoxTest { low_at_most: &high, high_at_least: &low });
    ensure(inside.count() == leaf.count(), "a record lies outside the bound")
}

pub(super) fn check_node(format: &Buddy, node: Node<'_>) -> Decoded<()> {
    let holes: Vec<Region> = node.links().into_iter().map(|link| link.region).collect();
    for (number, hole) in holes.iter().enumerate() {
        ensure(!holes[..number].iter().any(|other| other.meets(hole)), "two holes overlap")?;
    }
    ensure(node.bound().contains(&node.tight_bound()), "the content exceeds the bound")?;

    let terms = node.decoded_terms();
    for (number, term) in terms.iter().enumerate() {
        let mut later = terms[number + 1..].iter().map(|inner| &inner.region).chain(&holes);
        let is_nested_or_apart = |other: &Region| {
            !term.region.meets(other) || term.region.contains(other) && term.region != *other
        };
        ensure(later.all(is_nested_or_apart), "two regions are neither nested nor disjoint")?;
    }

    let (own, mut keys) = (node.region(), Vec::new());
    for slot in (0..node.count()).filter(|_| node::is_leaf(node.0)) {
        let mut key = Vec::new();
        node.records().key(slot, &mut key);
        let place = format.place(&key);
        ensure(
            own.holds(&place) && !holes.iter().any(|hole| hole.holds(&place)),
            "a record is in the wrong leaf",
        )?;
        keys.push(key);
    }
    keys.sort_unstable();
    ensure(keys.windows(2).all(|pair| pair[0] != pair[1]), "a key is there twice")
}
