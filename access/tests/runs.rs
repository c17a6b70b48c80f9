//! A run of writes looks ahead to its next leaf, and the tree may change before it gets there.

use std::collections::BTreeSet;
use std::sync::Arc;

use buddydb_access::{
    Axes, Forest, Journal, PageAccounting, Pool, Priority, Record, Stamp, Tree, TreeId, TreeKind,
    Unjournaled, Write,
};
use buddydb_buffer_pool::{DataFile, PageSize, PageState};
use buddydb_vfs::{MemoryVfs, OpenMode, Vfs};
use buddydb_wal::{Config, DatabaseId, Directory, Log, Lsn, Result, Urgency};
use fastrand::Rng;

const NUMBERS: u32 = 1200;
/// The run writes the multiples of this, and the meddler the rest.
const STRIDE: u32 = 60;

fn new_forest() -> Forest {
    let (vfs, id) = (MemoryVfs::new(), DatabaseId(1));
    let file = vfs.open("data".as_ref(), OpenMode::Create).unwrap();
    let file = DataFile::create(file, "data".into(), id, PageSize::new(512).unwrap()).unwrap();
    let directory = Directory { vfs: Arc::new(vfs), path: ".".into(), id };
    let log = Log::create(directory, Config::fixed(1 << 16, 1 << 20));
    let pool = Pool::new(file, log.unwrap(), 1 << 20, Lsn(0)).unwrap();
    pool.format_new_file().unwrap();
    Forest::new(pool)
}

/// A point on one axis, and in the same order as bytes.
fn key(tree: Tree, number: u32) -> [u8; 8] {
    match tree.kind {
        TreeKind::Ordered => f64::from(number).to_be_bytes(),
        TreeKind::Buddy(_) => f64::from(number).to_le_bytes(),
    }
}

fn write(forest: &Forest, tree: Tree, numbers: &[u32], put: bool, journal: &mut impl Journal) {
    let keys: Vec<_> = numbers.iter().map(|number| key(tree, *number)).collect();
    let record = put.then(|| Record::bare(Stamp(1), false));
    let writes: Vec<_> = keys.iter().map(|key| Write { key, record, only_over: None }).collect();
    forest.write(tree, &writes, journal).unwrap();
}

/// Between any two leaves of the run, fills or empties a stretch of one of the trees. So pages are
/// split, freed, and used again in either tree.
struct Meddler<'f> {
    forest: &'f Forest,
    trees: [(Tree, BTreeSet<u32>); 2],
    rng: Rng,
}

impl Journal for Meddler<'_> {
    fn prepare(&mut self) -> Result<Urgency> {
        let mut journal = Unjournaled { horizon: Stamp(1), urgency: Urgency::Normal };
        for (tree, model) in &mut self.trees {
            let (first, put) = (self.rng.u32(..NUMBERS / 2), self.rng.bool());
            let numbers: Vec<_> = (first..first + NUMBERS / 2).filter(|n| n % STRIDE > 0).collect();
            write(self.forest, *tree, &numbers, put, &mut journal);
            for number in numbers {
                _ = if put { model.insert(number) } else { model.remove(&number) };
            }
            while self.rng.u8(..) > 0 && self.forest.run_maintenance(Priority::High, &Stamp(1))? {}
        }
        Ok(Urgency::Normal)
    }

    fn horizon(&mut self) -> Stamp {
        Stamp(1)
    }

    fn replacing(&mut self, _index: usize, _write: &Write<'_>, _old: Option<Record<'_>>) {}

    fn note(&mut self, _is_last: bool, _out: &mut Vec<u8>) {}

    fn logged(&mut self, _lsn: Lsn) {}
}

#[test]
fn a_run_reaches_its_leaves_though_they_were_split_freed_or_reused_since_it_looked() {
    for seed in 0..16 {
        let kind = [TreeKind::Ordered, TreeKind::Buddy(Axes::new(1).unwrap())][seed % 2];
        let forest = &new_forest();
        let create_tree =
            |id| (forest.create_tree(TreeId(id), kind, PageState::Used).unwrap(), [].into());
        let rng = Rng::with_seed(seed as u64);
        let mut meddler = Meddler { forest, trees: [1, 2].map(create_tree), rng };
        let run: Vec<_> = (0..NUMBERS).step_by(STRIDE as usize).collect();
        write(forest, meddler.trees[0].0, &run, true, &mut meddler);
        meddler.trees[0].1.extend(run);

        let mut accounting = PageAccounting::begin(forest).unwrap();
        for (tree, model) in meddler.trees {
            let stats = forest.check(tree, &mut accounting, &mut |_, _| Ok(Ok(()))).unwrap();
            assert_eq!(stats.records, model.len() as u64, "seed {seed}");
            for number in model {
                assert!(forest.find(tree, &key(tree, number), |found| found.is_some()).unwrap());
            }
        }
        accounting.finish(forest).unwrap();
        let findings = accounting.take_findings();
        assert!(findings.is_empty(), "seed {seed}: {findings:?}");
    }
}
