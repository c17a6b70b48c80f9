//! Running a model under loom.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use buddydb_sync::{self as sync, JoinHandle};

/// Runs `model` in every schedule with at most `preemptions`, or `LOOM_MAX_PREEMPTIONS` if set.
pub fn explore(preemptions: usize, model: impl Fn() + Copy + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(preemptions);
    builder.max_branches = 50_000;
    let executions = Arc::new(AtomicU64::new(0));
    let counter = Arc::clone(&executions);
    builder.check(move || {
        counter.fetch_add(1, Ordering::Relaxed);
        sync::begin_execution(0);
        // The stack of loom's first thread is tiny, and cannot be set.
        sync::spawn("model", model).unwrap().join().unwrap();
    });
    let executions = executions.load(Ordering::Relaxed);
    assert!(executions > 1, "the model has no race to explore");
    eprint!("{executions} executions: ");
}

/// Runs `body` on another thread.
pub fn spawn<S: Send + Sync + 'static>(
    shared: &Arc<S>,
    body: impl FnOnce(&S) + Send + 'static,
) -> JoinHandle<()> {
    let shared = Arc::clone(shared);
    sync::spawn("rival", move || body(&shared)).unwrap()
}

/// Runs `rival` on another thread and `own` on this one, and waits for both.
pub fn race<S: Send + Sync + 'static, R>(
    shared: &Arc<S>,
    rival: impl FnOnce(&S) + Send + 'static,
    own: impl FnOnce(&S) -> R,
) -> R {
    let rival = spawn(shared, rival);
    let result = own(shared);
    rival.join().unwrap();
    result
}
