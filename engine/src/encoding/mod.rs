//! How the keys and the values of typed tables become bytes. `docs/file-format.md` has the encodings.

mod bounds;
mod key;
mod scratch;
#[cfg(feature = "serde")]
mod serde;
#[cfg(feature = "serde")]
mod serde_name;
mod value;

pub use bounds::{KeyBound, Prefix, TypedRange};
pub use key::{AsKey, CodecError, Key};
pub(crate) use scratch::with_buffers;
pub use value::{AsValue, Value};

#[cfg(feature = "serde")]
pub use self::serde::{Json, Postcard};
