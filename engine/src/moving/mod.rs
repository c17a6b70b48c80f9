//! Tables of moving objects.
//!
//! An object's row holds its last report and a *reference time*: the index files the object under
//! where it will be at that time. The reference time also picks one of the table's three buddy
//! trees, so the trees take turns as the reports' times advance.

mod queries;
mod reports;
mod rotation;
mod table;

pub use reports::Reported;
pub(crate) use rotation::{Rotation, carry_over, help_rotate};
pub use table::MovingTable;
