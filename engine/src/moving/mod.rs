//! Tables of moving objects.
//!
//! An object's row holds its last report, and the reference time at which it is indexed. That time
//! picks one of the table's buddy trees, so the trees take turns as the reports' times advance.

mod queries;
mod reports;
mod rotation;
mod table;

pub use reports::Reported;
pub(crate) use rotation::{Rotation, carry_over, help_rotate};
pub use table::MovingTable;
