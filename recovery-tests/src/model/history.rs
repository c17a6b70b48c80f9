//! The commits since the last writable open, and the states that a crash may leave of them.
//!
//! A state is allowed if it comes of applying, in stamp order, a set of whole commits that
//!
//! - has every commit that was promised to survive,
//! - has none that failed, unless its outcome was unknown, and
//! - has, with each commit, all those that it could have read.
//!
//! That need not be a prefix: of two commits in flight together, either may survive alone.

use std::collections::{BTreeMap, BTreeSet};

use buddydb::Durability;

use super::{Content, Effect};

/// A place in the order of commits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stamp(pub u64);

/// What a commit may have to survive, the mildest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Threat {
    Kill,
    /// Or a failed sync, which drops unsynced writes just as well.
    PowerLoss,
}

#[derive(Clone, Debug)]
pub struct Commit {
    /// The last commit that it could read.
    pub snapshot: Stamp,
    pub durability: Durability,
    pub effects: Vec<Effect>,
}

#[derive(Clone, Debug, Default)]
pub struct History {
    base: Content,
    /// The commits that have a stamp and have not failed.
    commits: BTreeMap<Stamp, Commit>,
    /// Those that have returned, with the worst that each is promised to survive.
    acknowledged: BTreeMap<Stamp, Option<Threat>>,
    /// The last state asked for, which the next is built on.
    visible: (Stamp, Content),
}

impl History {
    /// Starts from a state that nothing may take away.
    pub fn starting_at(base: Content) -> Self {
        Self { visible: (Stamp(0), base.clone()), base, ..Self::default() }
    }

    /// Until it is acknowledged or fails, the commit may or may not survive.
    pub fn enter(&mut self, stamp: Stamp, commit: Commit) {
        assert!(self.commits.insert(stamp, commit).is_none(), "{stamp:?} is used again");
    }

    pub fn acknowledge(&mut self, stamp: Stamp) {
        self.promise(stamp, self.commits[&stamp].durability);
    }

    /// A commit that wrote nothing has read those up to `snapshot`.
    pub fn confirm(&mut self, snapshot: Stamp, durability: Durability) {
        let read: Vec<_> = self.commits.range(..=snapshot).map(|(stamp, _)| *stamp).collect();
        read.into_iter().for_each(|stamp| self.promise(stamp, durability));
    }

    fn promise(&mut self, stamp: Stamp, durability: Durability) {
        let promise = match durability {
            Durability::Synced => Some(Threat::PowerLoss),
            Durability::Written => Some(Threat::Kill),
            _ => None,
        };
        let strongest = self.acknowledged.entry(stamp).or_default();
        *strongest = promise.max(*strongest);
    }

    pub fn fail(&mut self, stamp: Stamp) {
        self.commits.remove(&stamp);
    }

    /// Every commit that has returned now survives anything.
    pub fn sync(&mut self) {
        self.acknowledged.values_mut().for_each(|promise| *promise = Some(Threat::PowerLoss));
    }

    /// Every new snapshot has to see this much.
    pub fn last_acknowledged(&self) -> Stamp {
        self.acknowledged.keys().next_back().copied().unwrap_or_default()
    }

    /// What a snapshot at `stamp` holds. No earlier call may have asked for a later one.
    pub fn visible_at(&mut self, stamp: Stamp) -> Content {
        let (reached, content) = &mut self.visible;
        assert!(stamp >= *reached, "a new snapshot is older than the one before it");
        let newly_visible = self.commits.range(*reached..=stamp).filter(|(own, _)| *own > reached);
        newly_visible.for_each(|(_, commit)| commit.apply_to(content));
        *reached = stamp;
        content.clone()
    }

    /// The commits that have to survive `threat`.
    pub fn promised(&self, threat: Threat) -> BTreeSet<Stamp> {
        let promised = self.acknowledged.iter().filter(|(_, promise)| **promise >= Some(threat));
        promised.map(|(stamp, _)| *stamp).collect()
    }

    /// The allowed state that equals `found`, or else how the nearest one differs.
    pub fn explain(&self, found: &Content, promised: &BTreeSet<Stamp>) -> Result<Content, String> {
        if let Some((_, state)) = self.states(promised).find(|(_, state)| state == found) {
            return Ok(state);
        }
        let anything = BTreeSet::new();
        if let Some((kept, _)) = self.states(&anything).filter(|(_, state)| state == found).last() {
            return Err(format!("acknowledged commits are lost: {:?}", promised - &kept));
        }
        let (kept, differences) = self
            .states(promised)
            .map(|(kept, state)| (kept, state.differences(found)))
            .min_by_key(|(_, differences)| differences.len())
            .expect("keeping every commit is allowed");
        Err(format!(
            "the content is no allowed state; the nearest, which ends with {:?}, differs in {} \
             ways: {}",
            kept.last(),
            differences.len(),
            differences[..differences.len().min(4)].join("; "),
        ))
    }

    /// Each allowed set of commits, with the state that it gives.
    ///
    /// A set is taken by the first commit that it lacks. It has all before that one, and any of
    /// the few after it that began too early to read it.
    fn states<'h>(
        &'h self,
        promised: &'h BTreeSet<Stamp>,
    ) -> impl Iterator<Item = (BTreeSet<Stamp>, Content)> + 'h {
        let (mut before, mut state) = (BTreeSet::new(), self.base.clone());
        self.commits.iter().map(Some).chain([None]).flat_map(move |first_lost| {
            let mut sets = vec![(before.clone(), state.clone())];
            let Some((lost, commit)) = first_lost else { return sets };
            if promised.range(lost..).any(|own| own == lost || self.commits[own].snapshot >= *lost)
            {
                sets.clear();
            }
            let later = self.commits.range(lost..).skip(1);
            for (stamp, unaware) in later.filter(|(_, later)| later.snapshot < *lost) {
                let without = if promised.contains(stamp) { Vec::new() } else { sets.clone() };
                for (kept, state) in &mut sets {
                    kept.insert(*stamp);
                    unaware.apply_to(state);
                }
                sets.extend(without);
            }
            before.insert(*lost);
            commit.apply_to(&mut state);
            sets
        })
    }
}

impl Commit {
    fn apply_to(&self, content: &mut Content) {
        self.effects.iter().for_each(|effect| content.apply(effect));
    }
}

#[cfg(test)]
mod tests {
    use buddydb::TableKind;

    use super::*;
    use crate::model::TableId;

    /// Commit `n` creates the table `n`, from the snapshot `snapshots[n - 1]`.
    fn history(durability: Durability, snapshots: &[u64]) -> History {
        let mut history = History::default();
        for (stamp, &snapshot) in (1..).zip(snapshots) {
            let create = Effect::Create {
                table: TableId(stamp),
                name: stamp.to_string(),
                kind: TableKind::Ordered,
            };
            let commit = Commit { snapshot: Stamp(snapshot), durability, effects: vec![create] };
            history.enter(Stamp(stamp), commit);
        }
        history
    }

    fn allowed(history: &History, threat: Threat) -> Vec<String> {
        let promised = history.promised(threat);
        let states = history.states(&promised).map(|(_, state)| state.0.into_keys().collect());
        states.collect::<BTreeSet<String>>().into_iter().collect()
    }

    #[test]
    fn a_survivor_keeps_what_it_could_have_read_and_no_more() {
        let history = history(Durability::Synced, &[0, 0, 1, 3]);
        assert_eq!(allowed(&history, Threat::Kill), ["", "1", "12", "123", "1234", "13", "2"]);
    }

    #[test]
    fn an_acknowledged_commit_survives_what_its_durability_says() {
        for (durability, after_kill, after_power_loss) in [
            (Durability::Synced, &["1"][..], &["1"][..]),
            (Durability::Written, &["1"], &["", "1"]),
            (Durability::Deferred, &["", "1"], &["", "1"]),
        ] {
            let mut history = history(durability, &[0]);
            history.acknowledge(Stamp(1));
            assert_eq!(allowed(&history, Threat::Kill), after_kill);
            assert_eq!(allowed(&history, Threat::PowerLoss), after_power_loss);
        }
    }

    #[test]
    fn a_sync_covers_only_the_commits_that_have_returned() {
        let mut history = history(Durability::Deferred, &[0, 1, 1, 3]);
        history.acknowledge(Stamp(3));
        history.sync();
        assert_eq!(allowed(&history, Threat::PowerLoss), ["123", "1234", "13"]);
    }

    #[test]
    fn a_failed_commit_is_in_no_state() {
        let mut history = history(Durability::Synced, &[0, 1]);
        history.fail(Stamp(1));
        assert_eq!(allowed(&history, Threat::Kill), ["", "2"]);
    }
}
