//! Growing a node's bound to cover a new record (widen), and shrinking it after records have gone
//! (tighten). The copy in the parent's term changes in the same action.
//!
//! Content, ghosts and unposted siblings ⊆ the node's bound = its term's bound ⊆ the parent's
//! bound, after every action. So widening works from the top down, and tightening from the bottom
//! up.

use buddydb_buffer_pool::{LatchedPage, PageId};
use buddydb_wal::Result;

use super::bound::Bound;
use super::node::Node;
use super::{Buddy, Edit};
use crate::node::is_unposted;
use crate::page_format::Action;
use crate::pi::{ObservedNode, PiTree, body};

/// Gives `child`, whose term `parent` holds, a new bound.
pub(super) fn set_child_bound(
    action: &mut Action<'_>,
    parent: LatchedPage,
    child: LatchedPage,
    bound: &Bound,
) {
    let mut bytes = Vec::new();
    bound.encode(&mut bytes);
    let term = Node(body(action, parent)).term(&Node(body(action, child)).region());
    let term = Some(term.expect("the term was verified under this latch").place.start);
    action.apply(parent, &Edit::SetBound { term, bound: &bytes });
    action.apply(child, &Edit::SetBound { term: None, bound: &bytes });
}

impl PiTree<'_, Buddy> {
    /// Takes one step toward a bound of `page` that covers `wanted`. The caller searches again.
    pub(super) fn widen(&self, page: PageId, wanted: &Bound) -> Result<()> {
        let Some((node, bound)) = self.observe(page, |node| Node(node).bound())? else {
            return Ok(());
        };
        if page == self.tree.root || bound.contains(wanted) {
            return Ok(());
        }
        let Some(parent) = self.find_parent(&node)? else { return Ok(()) };
        let mut parent_is_narrow = false;
        self.try_set_bound("widen", parent, &node, |parent, child| {
            let limit = parent.bound();
            parent_is_narrow = !limit.contains(wanted);
            let wide = child.bound().widened(wanted, &child.own_box()).within(&limit);
            (!parent_is_narrow && !child.bound().contains(wanted)).then_some(wide)
        })?;
        if parent_is_narrow { self.widen(parent, wanted) } else { Ok(()) }
    }

    pub(super) fn tighten(&self, mut page: PageId) -> Result<()> {
        let tighter = |node: Node<'_>| {
            let tight = node.tight_bound();
            (!is_unposted(node.0) && node.bound().is_loose_around(&tight)).then_some(tight)
        };
        while page != self.tree.root
            && let Some((node, Some(_))) = self.observe(page, |node| tighter(Node(node)))?
            && let Some(parent) = self.find_parent(&node)?
            && self.try_set_bound("tighten", parent, &node, |_, child| tighter(child))?
        {
            page = parent;
        }
        Ok(())
    }

    /// Gives `node` the bound that `choose` picks, seeing the parent and the node under their latches.
    fn try_set_bound(
        &self,
        name: &str,
        parent: PageId,
        node: &ObservedNode<Buddy>,
        choose: impl FnOnce(Node<'_>, Node<'_>) -> Option<Bound>,
    ) -> Result<bool> {
        let permit = self.pool.permit();
        let pins = (permit.pin(parent)?, permit.pin(node.page)?);
        let mut action = self.pool.begin();
        let Some((parent, child)) =
            self.latch_parent_and_child(&mut action, (&pins.0, &pins.1), node)
        else {
            return Ok(false);
        };
        let Some(bound) = choose(Node(body(&action, parent)), Node(body(&action, child))) else {
            return Ok(false);
        };
        set_child_bound(&mut action, parent, child, &bound);
        action.commit_as(name);
        Ok(true)
    }
}
