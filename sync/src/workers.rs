//! The threads that run the background jobs of every database in the process.
//!
//! One thread stays for as long as any database is open. Others start when all are busy, so that a
//! job that is stuck on one disk holds up no other, and end when they have had nothing to do.

use std::collections::BTreeMap;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use super::{Broadcast, JoinHandle, Mutex, MutexGuard, Process, cores, now, spawn};

/// How long a thread that is not the last waits for work before it ends.
const LINGER: Duration = Duration::from_millis(500);

/// With many tasks running, another starts only if none has started for this long.
const STALL: Duration = Duration::from_millis(10);

type Task = Box<dyn FnOnce() + Send>;

/// Names a task: by when it is due, and then by the order of their coming.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TaskId(Duration, u64);

/// A pool of threads. Dropping it waits for them, and forgets the tasks that have not started.
pub struct Workers {
    scheduler: Scheduler,
    process: Process,
}

/// Hands tasks to a pool, without keeping its threads alive.
#[derive(Clone)]
pub struct Scheduler(Arc<Shared>);

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    /// Its sleepers are known to the kernel alone, so a fork leaves no trace of them in the child.
    changed: Broadcast,
}

#[derive(Default)]
struct State {
    tasks: BTreeMap<TaskId, Task>,
    tasks_added: u64,
    threads: Vec<JoinHandle<()>>,
    idle: usize,
    busy: usize,
    /// When a task last started.
    started_at: Duration,
    is_stopped: bool,
}

impl Workers {
    /// A pool of its own. Fails if not even one thread can be started.
    pub fn new() -> io::Result<Self> {
        let scheduler = Scheduler(Arc::default());
        scheduler.add_thread(&mut scheduler.0.state.lock())?;
        Ok(Self { scheduler, process: Process::current() })
    }

    /// The pool of this process. A forked child has none of its parent's threads, and gets another.
    #[cfg(not(any(buddydb_loom, buddydb_shuttle)))]
    pub fn shared() -> io::Result<Arc<Self>> {
        use std::sync::{Mutex, PoisonError, Weak};

        static SHARED: Mutex<Weak<Workers>> = Mutex::new(Weak::new());
        let mut shared = SHARED.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(workers) = shared.upgrade().filter(|workers| workers.process.is_current()) {
            return Ok(workers);
        }
        let workers = Arc::new(Self::new()?);
        *shared = Arc::downgrade(&workers);
        Ok(workers)
    }

    /// Nothing may outlive an execution of a model, so nothing is shared.
    #[cfg(any(buddydb_loom, buddydb_shuttle))]
    pub fn shared() -> io::Result<Arc<Self>> {
        Self::new().map(Arc::new)
    }

    /// The way to give it work.
    pub fn scheduler(&self) -> Scheduler {
        self.scheduler.clone()
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        if !self.process.is_current() {
            return;
        }
        let shared = &self.scheduler.0;
        let mut state = shared.state.lock();
        state.is_stopped = true;
        let (threads, _tasks) =
            (std::mem::take(&mut state.threads), std::mem::take(&mut state.tasks));
        drop(state);
        shared.changed.notify_all();
        threads.into_iter().for_each(|thread| drop(thread.join()));
    }
}

impl Scheduler {
    /// Has `task` run once `delay` has passed.
    pub fn run_after(&self, delay: Duration, task: impl FnOnce() + Send + 'static) -> TaskId {
        let mut state = self.0.state.lock();
        state.tasks_added += 1;
        let id = TaskId(now().saturating_add(delay), state.tasks_added);
        if !state.is_stopped {
            let is_first = state.tasks.first_key_value().is_none_or(|(first, _)| id < *first);
            state.tasks.insert(id, Box::new(task));
            self.keep_one_idle(&mut state);
            drop(state);
            if is_first {
                self.0.changed.notify_all();
            }
        }
        id
    }

    /// Forgets a task, unless it has started.
    pub fn cancel(&self, task: TaskId) {
        let _dropped_after_the_lock = self.0.state.lock().tasks.remove(&task);
    }

    /// While tasks wait, one thread watches the clock. If none can be started, they wait for a busy one.
    fn keep_one_idle(&self, state: &mut State) {
        if state.idle == 0 && !state.tasks.is_empty() {
            let _ = self.add_thread(state);
        }
    }

    fn add_thread(&self, state: &mut State) -> io::Result<()> {
        #[cfg(not(any(buddydb_loom, buddydb_shuttle)))]
        state.threads.retain(|thread| !thread.is_finished());
        let scheduler = self.clone();
        state.threads.push(spawn("buddydb", move || scheduler.work())?);
        state.idle += 1;
        Ok(())
    }

    fn work(&self) {
        let mut state = self.0.state.lock();
        while let Some(task) = self.next_task(&mut state) {
            (state.idle, state.busy, state.started_at) = (state.idle - 1, state.busy + 1, now());
            self.keep_one_idle(&mut state);
            drop(state);
            // A task that panics has said so, and other databases still need the thread.
            let _ = catch_unwind(AssertUnwindSafe(task));
            state = self.0.state.lock();
            (state.idle, state.busy) = (state.idle + 1, state.busy - 1);
        }
        state.idle -= 1;
    }

    /// Waits for a task to come due. `None` if this thread is to end.
    fn next_task(&self, state: &mut MutexGuard<'_, State>) -> Option<Task> {
        let mut linger = LINGER;
        while !state.is_stopped {
            let is_crowded = state.busy >= 2 * cores() + 4;
            let not_before = if is_crowded { state.started_at + STALL } else { Duration::ZERO };
            let first =
                state.tasks.first_key_value().map(|(TaskId(due, _), _)| not_before.max(*due));
            let (start, is_spare) = (now(), state.idle > 1);
            match first.map(|due| due.saturating_sub(start)) {
                Some(Duration::ZERO) => return state.tasks.pop_first().map(|(_, task)| task),
                _ if is_spare && linger.is_zero() => break,
                wait if is_spare => {
                    self.0.changed.wait_for(state, wait.map_or(linger, |wait| wait.min(linger)));
                    linger = linger.saturating_sub(now().saturating_sub(start));
                }
                Some(wait) => {
                    self.0.changed.wait_for(state, wait);
                }
                None => self.0.changed.wait(state),
            }
        }
        None
    }
}

#[cfg(all(test, not(any(buddydb_loom, buddydb_shuttle))))]
mod tests {
    use std::sync::{Barrier, mpsc};

    use super::*;

    #[test]
    fn tasks_that_are_stuck_hold_up_no_other_and_their_threads_end_afterwards() {
        let (workers, stuck) = (Workers::new().unwrap(), 2 * cores() + 10);
        let all_running = Arc::new(Barrier::new(stuck + 1));
        for all_running in std::iter::repeat_n(Arc::clone(&all_running), stuck) {
            workers.scheduler().run_after(Duration::ZERO, move || _ = all_running.wait());
        }
        all_running.wait();
        let threads =
            || Some(workers.scheduler.0.state.lock()).map(|state| state.idle + state.busy);
        while threads() != Some(1) {
            std::thread::sleep(STALL);
        }
    }

    #[test]
    fn a_task_waits_for_its_time_and_for_no_later_or_panicking_one() {
        let (workers, (done, ended)) = (Workers::new().unwrap(), mpsc::channel());
        let (scheduler, start, never) = (workers.scheduler(), now(), done.clone());
        scheduler.run_after(Duration::MAX, move || never.send(Duration::ZERO).unwrap());
        scheduler.run_after(Duration::ZERO, || panic!("on purpose"));
        scheduler.run_after(STALL, move || done.send(now() - start).unwrap());
        assert!(ended.recv().unwrap() >= STALL);
        drop(workers);
        assert!(ended.recv().is_err());
    }
}
