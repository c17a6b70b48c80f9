//! What is done to the database between crashes.
//!
//! | To add | Write | And list it in |
//! |---|---|---|
//! | something done to the database | an [`Operation`] | [`OPERATIONS`] |
//! | something done in a transaction | an [`edits::Edit`] | [`EDITS`] |
//! | a way to read | a [`reads::Read`] | [`reads::READS`] |

mod bulk;
mod edits;
mod expiry;
mod operations;
mod queries;
mod reads;
mod shape;

use fastrand::Rng;

pub use bulk::{bulk_load, repack};
pub use edits::EDITS;
pub use expiry::expire;
pub use operations::{OPERATIONS, Operation, backup, checkpoint, sync, transact};
pub use shape::{Shape, UPDATE_INTERVAL};

use crate::profile::pick;

const TABLE_NAMES: [&str; 4] = ["a", "b", "c", "d"];

/// One entry in a list of things to do.
pub struct Choice<F> {
    pub name: &'static str,
    /// How often it is done, compared with the others.
    pub weight: u32,
    pub run: F,
}

/// One seed's weights for a list of choices. Each seed favours some and neglects others, since an
/// even mix would never let the log, or a backlog of tidying, grow long.
#[derive(Clone, Debug)]
pub struct Mix(Vec<u32>);

impl Mix {
    pub fn draw<F>(rng: &mut Rng, choices: &[Choice<F>]) -> Self {
        Self(choices.iter().map(|choice| choice.weight * pick(rng, &[1, 6, 6, 18])).collect())
    }

    pub fn leave_out<F>(&mut self, choices: &[Choice<F>], name: &str) {
        let index = choices.iter().position(|choice| choice.name == name);
        self.0[index.expect("the choice is listed")] = 0;
    }

    pub fn choose<'c, F>(&self, rng: &mut Rng, choices: &'c [Choice<F>]) -> &'c Choice<F> {
        let (drawn, mut passed) = (rng.u32(..self.0.iter().sum::<u32>()), 0);
        let index = self.0.iter().position(|weight| {
            passed += weight;
            drawn < passed
        });
        &choices[index.expect("the number is below the sum")]
    }
}
