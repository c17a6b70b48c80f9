//! Spatial queries: windows, nearest neighbours and joins.

mod batch;
mod distance;
mod distance_queue;
mod hit;
mod index_reader;
mod join;
mod moving_window;
mod nearest;
mod reading;
mod window;

pub use hit::{Hit, HitRef};
pub use join::Pairs;
pub use moving_window::{Sighting, Sightings};
pub use nearest::{Neighbour, Neighbours};
pub use window::Hits;

/// A query's state, or else the error that it has still to report. With neither, it is over.
type QueryState<T> = Result<T, Option<crate::Error>>;

/// Takes one step of a query, which ends it unless the step yields something.
#[inline]
fn advance<S, T>(
    query: &mut QueryState<S>,
    step: impl FnOnce(&mut S) -> crate::Result<Option<T>>,
) -> Option<crate::Result<T>> {
    let outcome = match query {
        Ok(state) => step(state).transpose(),
        Err(error) => error.take().map(Err),
    };
    if !matches!(outcome, Some(Ok(_))) {
        *query = Err(None);
    }
    outcome
}

/// Counts what `step` yields. [`Iterator::count`] would count an error too.
#[inline]
fn total(mut step: impl FnMut() -> Option<crate::Result<()>>) -> crate::Result<u64> {
    let mut total = 0;
    while step().transpose()?.is_some() {
        total += 1;
    }
    Ok(total)
}
