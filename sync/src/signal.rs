//! Asking for a background job.

use std::fmt;
use std::sync::OnceLock;

use super::{AtomicBool, Ordering};

/// A flag that many threads raise, and that one job lowers when it starts.
#[derive(Default)]
pub struct Signal {
    raised: AtomicBool,
    listener: OnceLock<Box<dyn Fn() + Send + Sync>>,
}

impl Signal {
    /// Asks for the job. Whatever the caller did before is seen by the job's next run.
    #[inline]
    pub fn raise(&self) {
        if !self.raised.swap(true, Ordering::AcqRel) {
            self.listener.get().inspect(|listener| listener());
        }
    }

    /// Whether the job has been asked for since it last started.
    pub fn is_raised(&self) -> bool {
        self.raised.load(Ordering::Acquire)
    }

    /// The job is starting.
    pub fn lower(&self) {
        self.raised.swap(false, Ordering::AcqRel);
    }

    /// Has `listener` called whenever the flag goes up. Call it once, before other threads can
    /// raise the flag.
    pub fn listen(&self, listener: impl Fn() + Send + Sync + 'static) {
        self.listener.get_or_init(|| Box::new(listener));
    }
}

impl fmt::Debug for Signal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Signal").field("raised", &self.raised).finish_non_exhaustive()
    }
}
