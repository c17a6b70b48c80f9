//! The file system as buddydb sees it.
//!
//! Every byte that the engine reads or writes passes through a [`Vfs`] and its [`File`]s.

mod interface;
#[doc(hidden)]
pub mod seam;

pub use interface::{File, Lock, OpenMode, Vfs};
