//! When the crashes come.

mod every_call;
mod every_prefix;
mod racing;
mod random;

pub use every_call::every_call;
pub use every_prefix::every_prefix;
pub use racing::racing;
pub use random::at_random;
