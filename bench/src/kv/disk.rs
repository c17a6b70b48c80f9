//! The bare disk: what one synced write costs with no engine in the way.

use std::fs::File;
use std::io::{Seek, Write};
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use fastrand::Rng;

use crate::results::Sample;
use crate::timed::{self, Step, Worker};

pub const DISK: &str = "disk";

const BLOCK_BYTES: usize = 4096;

pub fn measure(dir: &Path, duration: Duration) -> Result<Sample> {
    let file = File::create(dir.join("block"))?;
    let mut rewriter = Rewriter { file, block: [0; BLOCK_BYTES], rng: Rng::with_seed(1) };
    rewriter.rng.fill(&mut rewriter.block);
    // The first write allocates the block; no later one changes the file's size.
    rewriter.step()?;
    Ok(timed::repeat(vec![rewriter], duration)?.0)
}

struct Rewriter {
    file: File,
    block: [u8; BLOCK_BYTES],
    rng: Rng,
}

impl Worker for Rewriter {
    fn step(&mut self) -> Result<Option<Step>> {
        self.rng.fill(&mut self.block[..8]);
        self.file.rewind()?;
        self.file.write_all(&self.block)?;
        self.file.sync_data()?;
        Ok(Some(Step { operations: 1, commit: true }))
    }
}
