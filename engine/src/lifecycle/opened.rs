//! What a handle to a database holds: a writer's engine, or a reader that has one for each moment.

use std::borrow::Cow;
use std::path::Path;
use std::sync::Arc;

use super::reader::Reader;
use super::{Engine, Mode};
use crate::config::Config;
use crate::error::{Error, Result};
use crate::store::Store;

#[derive(Clone)]
pub(crate) enum Opened {
    Engine(Arc<Engine>),
    Reader(Arc<Reader>),
}

impl Opened {
    pub fn open(config: &Config, path: &Path, mode: Mode) -> Result<Self> {
        match config.read_only {
            true => Reader::open(config, path).map(Self::Reader),
            false => Engine::open(config, path, mode).map(Self::Engine),
        }
    }

    /// That which `engine` belongs to. A snapshot that has outlived its reader stays where it is.
    pub fn of(engine: &Arc<Engine>) -> Self {
        engine.reader.upgrade().map_or_else(|| Self::Engine(Arc::clone(engine)), Self::Reader)
    }

    /// The engine that shows the present.
    #[inline]
    pub fn engine(&self) -> Cow<'_, Arc<Engine>> {
        match self {
            Self::Engine(engine) => Cow::Borrowed(engine),
            Self::Reader(reader) => Cow::Owned(reader.with_latest(Arc::clone)),
        }
    }

    /// Lends its store for one short read.
    #[inline]
    pub fn with_store<R>(&self, read: impl FnOnce(&Store) -> R) -> R {
        match self {
            Self::Engine(engine) => read(engine.store()),
            Self::Reader(reader) => reader.with_latest(|engine| read(engine.store())),
        }
    }

    pub fn refresh(&self) -> Result<()> {
        match self {
            Self::Engine(engine) => engine.store().ensure_open(),
            Self::Reader(reader) => reader.refresh(),
        }
    }

    pub fn close(&self) -> Result<()> {
        match self {
            Self::Engine(engine) => engine.close(),
            Self::Reader(reader) => reader.close(),
        }
        .map_err(Error::storage)
    }
}
