//! The engine's promises, tested through its public interface. One binary, so that it links once.

mod model;
mod support;
