//! Choosing where an ordered node is split.

use super::node::{HEADER_BYTES, NEXT_IN_RUN, Node, RUN, common_prefix_bytes, entry_bytes};
use crate::node::is_leaf;

/// A node's entries, and among them the one that did not fit.
struct Entries<'a> {
    node: Node<'a>,
    /// The size of each.
    bytes: Vec<usize>,
    /// The position and key of the incoming entry, if it is a new record.
    new: Option<(usize, &'a [u8])>,
}

impl Entries<'_> {
    fn key(&self, position: usize) -> Vec<u8> {
        match self.new {
            Some((at, key)) if position == at => key.to_vec(),
            Some((at, _)) if position > at => self.node.key(position - 1),
            _ => self.node.key(position),
        }
    }

    /// The shortest key that parts the entries before `position` from the rest, if both halves
    /// fit a page with it as a fence.
    fn separator(&self, position: usize) -> Option<Vec<u8>> {
        let mut separator = self.key(position);
        if is_leaf(self.node.0) {
            separator.truncate(common_prefix_bytes(&self.key(position - 1), &separator) + 1);
        }
        let fits = |entries: std::ops::Range<usize>, other_fence: &[u8]| {
            let present = entries.filter(|entry| self.new.is_none_or(|(at, _)| at != *entry));
            let entry_bytes: usize = present.map(|entry| self.bytes[entry]).sum();
            HEADER_BYTES + other_fence.len() + separator.len() + entry_bytes <= self.node.0.len()
        };
        let (high, _) = self.node.high().unwrap_or_default();
        (fits(0..position, self.node.low()) && fits(position..self.bytes.len(), high))
            .then_some(separator)
    }

    fn middle(&self) -> usize {
        let (total, mut before) = (self.bytes.iter().sum::<usize>(), 0);
        let imbalance = self.bytes.iter().enumerate().map(|(position, bytes)| {
            before += bytes;
            (total.abs_diff(2 * before), position + 1)
        });
        imbalance.min().map_or(0, |(_, position)| position)
    }
}

/// The lowest key of the extracted half of `node`, which lacks `bytes` for `key`.
pub(super) fn separator(node: Node<'_>, key: &[u8], bytes: usize) -> Option<Vec<u8>> {
    let sizes = node.entries().map(|(suffix, payload)| entry_bytes(suffix.len(), payload.len()));
    let mut entries = Entries { node, bytes: sizes.collect(), new: None };
    let found = node.search(key);
    if let (Err(slot), true) = (found, is_leaf(node.0)) {
        entries.bytes.insert(slot, bytes);
        entries.new = Some((slot, key));
    }
    let last = entries.bytes.len().checked_sub(1).filter(|last| *last > 0)?;
    let middle = entries.middle().clamp(1, last);
    let wanted = found
        .err()
        .and_then(|slot| ascending_cut(node, slot))
        .map_or(middle, |cut| cut.clamp(1, last));

    // With the incoming entry left out, the middle always fits, given the limits on keys and cells.
    let toward_middle = (0..wanted.abs_diff(middle))
        .map(|step| if wanted < middle { wanted + step } else { wanted - step });
    let round_middle = (0..=last).flat_map(|step| [middle.saturating_sub(step), middle + step]);
    let positions = toward_middle.chain(round_middle);
    positions.filter(|at| (1..=last).contains(at)).find_map(|at| entries.separator(at))
}

/// If keys arrive in ascending order, a cut at `slot` leaves full nodes behind them.
fn ascending_cut(node: Node<'_>, slot: usize) -> Option<usize> {
    let run_is_long = usize::from(RUN.get(node.0)) >= (node.count() / 2).clamp(2, 8);
    let continues_run = run_is_long && slot == NEXT_IN_RUN.get(node.0);
    if slot * 10 >= node.count() * 9 {
        (continues_run || node.high().is_none()).then_some(slot)
    } else {
        // The run would drag a long tail of greater keys from node to node: leave that behind.
        continues_run.then_some(slot + 1)
    }
}
