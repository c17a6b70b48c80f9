//! Merging several sorted runs into one stream in key order, in which the newest entry of a key
//! wins.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::sync::Arc;

use super::run::{Block, Run};
use crate::error::StorageResult;

/// A position in one run.
struct RunCursor {
    run: Arc<Run>,
    /// Greater for a newer run.
    recency: usize,
    block: Block,
    number: usize,
    index: usize,
}

impl RunCursor {
    fn key(&self) -> &[u8] {
        self.block.key(self.index).expect("a cursor at its end leaves the heap")
    }

    fn advance(&mut self) -> StorageResult<bool> {
        self.index += 1;
        if self.block.key(self.index).is_some() {
            return Ok(true);
        }
        (self.number, self.index) = (self.number + 1, 0);
        self.run.load(self.number, &mut self.block)
    }
}

/// The heap's top is the least key and, among equals, the newest.
impl Ord for RunCursor {
    fn cmp(&self, other: &Self) -> Ordering {
        other.key().cmp(self.key()).then(self.recency.cmp(&other.recency))
    }
}

impl PartialOrd for RunCursor {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for RunCursor {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for RunCursor {}

pub(crate) struct Merge {
    heap: BinaryHeap<Box<RunCursor>>,
    /// The cursor whose entry was last lent.
    current: Option<Box<RunCursor>>,
    /// Its value, if that is a large one.
    value: Vec<u8>,
}

impl Merge {
    /// `runs` come oldest first.
    pub fn new(runs: &[Arc<Run>]) -> StorageResult<Self> {
        let mut heap = BinaryHeap::new();
        for (recency, run) in runs.iter().enumerate() {
            let mut block = Block::default();
            if run.load(0, &mut block)? {
                heap.push(Box::new(RunCursor {
                    run: Arc::clone(run),
                    recency,
                    block,
                    number: 0,
                    index: 0,
                }));
            }
        }
        Ok(Self { heap, current: None, value: Vec::new() })
    }

    /// The next key, with its newest value.
    pub fn next(&mut self) -> StorageResult<Option<(&[u8], &[u8])>> {
        if let Some(current) = self.current.take() {
            while self.heap.peek().is_some_and(|top| top.key() == current.key())
                && let Some(superseded) = self.heap.pop()
            {
                Self::put_back(&mut self.heap, superseded)?;
            }
            Self::put_back(&mut self.heap, current)?;
        }
        self.current = self.heap.pop();
        let Some(current) = &self.current else { return Ok(None) };
        let value = current.block.value(&current.run, current.index).read(&mut self.value)?;
        Ok(Some((current.key(), value)))
    }

    fn put_back(
        heap: &mut BinaryHeap<Box<RunCursor>>,
        mut cursor: Box<RunCursor>,
    ) -> StorageResult<()> {
        if cursor.advance()? {
            heap.push(cursor);
        }
        Ok(())
    }
}
