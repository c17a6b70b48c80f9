//! Spans of keys that do not overlap, each with a value. Scans use it to jump over deleted rows.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};

use super::{Direction, Key, Span};

#[derive(Clone, Debug)]
pub(crate) struct SpanMap<T>(BTreeMap<Key, (Span, T)>);

impl<T> Default for SpanMap<T> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<T: Copy + Ord> SpanMap<T> {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// The span that holds the first key of `rest` in `direction`.
    pub fn at_start_of(&self, rest: &Span, direction: Direction) -> Option<&(Span, T)> {
        let end = match direction {
            Direction::Up => Included(&rest.from[..]),
            Direction::Down => rest.to.as_deref().map_or(Unbounded, Excluded),
        };
        let (_, entry) = self.0.range::<[u8], _>((Unbounded, end)).next_back()?;
        let holds = match direction {
            Direction::Up => entry.0.is_above(&rest.from),
            Direction::Down => {
                entry.0.to.as_ref().is_none_or(|to| rest.to.as_ref().is_some_and(|end| end <= to))
            }
        };
        holds.then_some(entry)
    }

    pub fn spans(&self) -> impl Iterator<Item = &Span> {
        self.0.values().map(|(span, _)| span)
    }

    pub fn contains(&self, key: &[u8]) -> bool {
        let last = self.0.range::<[u8], _>((Unbounded, Included(key))).next_back();
        last.is_some_and(|(_, (span, _))| span.is_above(key))
    }

    /// Cuts off `rest` its first stretch in `direction` that no span holds, and returns that.
    pub fn take_gap(&self, rest: &mut Span, direction: Direction) -> Option<Span> {
        while let Some((held, _)) = self.at_start_of(rest, direction).filter(|_| !rest.is_empty()) {
            rest.skip(held, direction);
        }
        let mut gap = Some(rest.clone()).filter(|gap| !gap.is_empty())?;
        let end = gap.to.as_deref().map_or(Unbounded, Excluded);
        let next = match direction {
            Direction::Up => self.0.range::<[u8], _>((Included(&gap.from[..]), end)).next(),
            Direction::Down => self.0.range::<[u8], _>((Unbounded, end)).next_back(),
        };
        match (next.map(|(_, (held, _))| held).filter(|held| held.overlaps(&gap)), direction) {
            (Some(held), Direction::Up) => gap.skip(held, Direction::Down),
            (Some(held), Direction::Down) => gap.skip(held, Direction::Up),
            (None, _) => {}
        }
        rest.skip(&gap, direction);
        Some(gap)
    }

    /// Takes the keys of `span` out of whatever spans hold them.
    pub fn remove(&mut self, span: &Span) {
        let end = span.to.as_deref().map_or(Unbounded, Excluded);
        while let Some((from, (last, _))) = self.0.range::<[u8], _>((Unbounded, end)).next_back()
            && last.is_above(&span.from)
            && !span.is_empty()
            && let Some((old, value)) = self.0.remove(&from.clone())
        {
            let below = Span { from: old.from, to: Some(span.from.clone()) };
            let above = span.to.clone().map(|from| Span { from, to: old.to });
            above.into_iter().chain([below]).for_each(|rest| self.put(rest, value));
        }
    }

    fn put(&mut self, span: Span, value: T) {
        if !span.is_empty() {
            self.0.insert(span.from.clone(), (span, value));
        }
    }

    /// Adds `span`, joined with those that it adjoins. The result has the greatest of their values.
    pub fn join(&mut self, mut span: Span, mut value: T) {
        loop {
            let end = span.to.as_deref().map_or(Unbounded, Included);
            let last = self.0.range_mut::<[u8], _>((Unbounded, end)).next_back();
            let Some((from, (other, its))) = last.filter(|(_, (other, _))| other.adjoins(&span))
            else {
                return self.put(span, value);
            };
            if *from <= span.from {
                other.include(&span);
                *its = value.max(*its);
                return;
            }
            span.include(other);
            value = value.max(*its);
            let from = from.clone();
            self.0.remove(&from);
        }
    }

    /// Adds `span` with a value of its own, and joins the two spans on either side of it with each
    /// other. So a run of spans stays a few, and only the newest has the newest value.
    pub fn insert(&mut self, span: Span, value: T) {
        self.remove(&span);
        let below = Span { from: Key::new(), to: Some(span.from.clone()) };
        let above = span.to.clone().map(|from| Span { from, to: None });
        let sides = [Some((below, Direction::Down)), above.map(|above| (above, Direction::Up))];
        for (side, direction) in sides.into_iter().flatten() {
            if let Some((neighbour, its)) = self.at_start_of(&side, direction).cloned() {
                self.0.remove(&neighbour.from);
                self.join(neighbour, its);
            }
        }
        self.put(span, value);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_is_held_exactly_if_it_was_added_and_with_no_less_than_its_value() {
        const KEYS: u8 = 24;
        let span = |from: u8, to: u8| Span::of_leaf(&[from], (to < KEYS).then_some(&[to]));
        for seed in 0..300 {
            let (mut rng, mut map) = (fastrand::Rng::with_seed(seed), SpanMap::default());
            let mut model = [None; KEYS as usize];
            for value in 0..40 {
                let from = rng.u8(..KEYS);
                let (to, change) = (KEYS.min(from + rng.u8(..5)), rng.u8(..3));
                match change {
                    0 => map.remove(&span(from, to)),
                    1 => map.join(span(from, to), value),
                    _ => map.insert(span(from, to), value),
                }
                model[from.into()..to.into()].fill((change > 0).then_some(value));
                for (key, expected) in (0..KEYS).zip(model) {
                    for direction in [Direction::Up, Direction::Down] {
                        let found = map.at_start_of(&span(key, key + 1), direction).map(|at| at.1);
                        assert!(found.is_some() == expected.is_some() && found >= expected);
                    }
                }
            }
        }
    }
}
