//! Showing progress on standard error: a bar on a terminal, and otherwise a line now and then. Work
//! that ends soon shows none.

use std::io::{self, IsTerminal};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use indicatif::{HumanBytes, ProgressBar, ProgressDrawTarget, ProgressStyle};

use super::message;

const QUIET_START: Duration = Duration::from_millis(500);
const REDRAW_INTERVAL: Duration = Duration::from_millis(100);
/// Away from a terminal each report is a line that stays, so they are few.
const LINE_INTERVAL: Duration = Duration::from_secs(10);

const SPINNER: &str = "{spinner} {msg} {elapsed}";
const BYTES: &str = "{spinner} {msg} {bytes} {elapsed}";
const BAR: &str = "{spinner} {msg} {wide_bar} {bytes}/{total_bytes} {elapsed}";

/// Reports until it is dropped.
pub struct Progress {
    bar: ProgressBar,
    /// Dropping the sender ends the thread.
    reporter: Option<(Sender<()>, JoinHandle<()>)>,
}

impl Progress {
    /// Runs work of unknown length.
    pub fn during<T>(activity: &'static str, work: impl FnOnce() -> T) -> T {
        let _progress = Self::start(activity, SPINNER, None);
        work()
    }

    /// For work that goes through a file, whose size may be known.
    pub fn over_bytes(activity: &'static str, total_bytes: Option<u64>) -> Self {
        Self::start(activity, if total_bytes.is_some() { BAR } else { BYTES }, total_bytes)
    }

    fn start(activity: &'static str, template: &str, total_bytes: Option<u64>) -> Self {
        let bar = ProgressBar::with_draw_target(total_bytes, ProgressDrawTarget::hidden())
            .with_style(ProgressStyle::with_template(template).expect("the template is valid"))
            .with_message(activity);
        let ((stop, stopped), shown) = (mpsc::channel(), bar.clone());
        // The work can do without its reporter.
        let thread = thread::Builder::new().spawn(move || report(&shown, &stopped)).ok();
        Self { bar, reporter: thread.map(|thread| (stop, thread)) }
    }

    pub fn set_activity(&self, activity: &'static str) {
        self.bar.set_message(activity);
    }

    pub fn set_done_bytes(&self, done_bytes: u64) {
        self.bar.set_position(done_bytes);
    }

    /// Takes the bar off the screen while `print` runs.
    pub fn suspend<T>(&self, print: impl FnOnce() -> T) -> T {
        self.bar.suspend(print)
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.reporter.take() {
            drop(stop);
            let _ = thread.join();
        }
        self.bar.finish_and_clear();
    }
}

fn report(bar: &ProgressBar, stopped: &Receiver<()>) {
    let goes_on_after = |wait| stopped.recv_timeout(wait) == Err(RecvTimeoutError::Timeout);
    if !io::stderr().is_terminal() {
        while goes_on_after(LINE_INTERVAL) {
            let done = match (bar.position(), bar.length()) {
                (0, _) => String::new(),
                (done, None) => format!(", {}", HumanBytes(done)),
                (done, Some(total)) => format!(", {} of {}", HumanBytes(done), HumanBytes(total)),
            };
            message(format_args!("{}: {} s{done}", bar.message(), bar.elapsed().as_secs()));
        }
    } else if goes_on_after(QUIET_START) {
        bar.set_draw_target(ProgressDrawTarget::stderr());
        while goes_on_after(REDRAW_INTERVAL) {
            bar.tick();
        }
    }
}
