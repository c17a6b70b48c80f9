//! Telling a forked child from the process that made a value.

use std::sync::atomic::{AtomicU32, Ordering};

/// How many forks lie between the first process to ask and this one.
static FORKS: AtomicU32 = AtomicU32::new(0);

/// The process in which something was made. Asking is as cheap as reading a variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Process {
    forks: u32,
}

impl Process {
    /// This process.
    pub fn current() -> Self {
        #[cfg(unix)]
        count_forks();
        Self { forks: FORKS.load(Ordering::Relaxed) }
    }

    /// Whether this is still that process, and not a child that has a copy of its memory.
    #[inline]
    pub fn is_current(self) -> bool {
        self.forks == FORKS.load(Ordering::Relaxed)
    }
}

#[cfg(unix)]
#[allow(unsafe_code)]
fn count_forks() {
    extern "C" fn in_child() {
        FORKS.fetch_add(1, Ordering::Relaxed);
    }
    static REGISTERED: std::sync::Once = std::sync::Once::new();
    // SAFETY: the handler only changes an atomic, which is allowed in the child of a fork.
    REGISTERED.call_once(|| _ = unsafe { libc::pthread_atfork(None, None, Some(in_child)) });
}
