//! Making loom try a preemption before every lock.
//!
//! Loom preempts only where it sees two steps conflict, and it remembers just the last step on each
//! object, so a thread's own load hides another's from the store that follows it. A step on one
//! object that all threads share conflicts everywhere. Notifying nobody orders no memory.

use std::cell::RefCell;
use std::rc::Rc;

use super::checker::sync::Condvar;

thread_local!(static SHARED: RefCell<Option<Rc<Condvar>>> = const { RefCell::new(None) });

pub(super) fn begin_execution() {
    SHARED.set(cfg!(buddydb_loom).then(Rc::default));
}

pub(super) fn invite() {
    if let Some(shared) = SHARED.with_borrow(Clone::clone) {
        shared.notify_one();
    }
}
