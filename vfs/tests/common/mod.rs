//! What the test programs share.

#![allow(dead_code, reason = "each program uses a part")]

use std::path::Path;

use buddydb_vfs::{Crash, File, OpenMode, SimDisk, Vfs};
use fastrand::Rng;

pub fn create(vfs: &dyn Vfs, path: impl AsRef<Path>, content: &[u8]) -> Box<dyn File> {
    let file = vfs.open(path.as_ref(), OpenMode::Create).unwrap();
    file.write_all_at(content, 0).unwrap();
    file
}

pub fn open(vfs: &dyn Vfs, path: impl AsRef<Path>) -> Box<dyn File> {
    vfs.open(path.as_ref(), OpenMode::Write).unwrap()
}

pub fn read(file: &dyn File) -> Vec<u8> {
    let size = file.size().unwrap() as usize;
    let mut content = vec![0xEE; size + 1];
    assert_eq!(file.read_up_to(&mut content, 0).unwrap(), size);
    content.truncate(size);
    content
}

/// A disk with one durable file, named `f`.
pub fn disk_with(seed: u64, content: &[u8]) -> (SimDisk, Box<dyn File>) {
    let disk = SimDisk::new(seed);
    let file = create(&disk, "f", content);
    file.sync().unwrap();
    disk.sync_dir(".".as_ref()).unwrap();
    (disk, file)
}

/// Cuts the power, restarts, and returns what is left of `f`.
pub fn after_power_loss(disk: &SimDisk) -> Vec<u8> {
    disk.crash(Crash::PowerLoss);
    disk.restart();
    disk.contents("f").unwrap()
}

/// Makes one random change to both `file` and `model`, and compares one random read.
pub fn random_step(rng: &mut Rng, file: &dyn File, model: &mut Vec<u8>) {
    let number = |rng: &mut Rng, blocks: usize| match rng.bool() {
        true => rng.usize(..=blocks) * 4096,
        false => rng.usize(..=blocks * 4096),
    };
    let (offset, length) = (number(rng, 10), number(rng, 3));
    match rng.u8(..8) {
        0 => {
            file.set_size(offset as u64).unwrap();
            model.resize(offset, 0);
        }
        1 => {
            file.allocate(offset as u64).unwrap();
            model.resize(offset.max(model.len()), 0);
        }
        kind => {
            let mut bytes = vec![0; length];
            if kind > 3 {
                rng.fill(&mut bytes);
            }
            file.write_all_at(&bytes, offset as u64).unwrap();
            if length > 0 {
                model.resize(model.len().max(offset + length), 0);
                model[offset..][..length].copy_from_slice(&bytes);
            }
        }
    }
    let (offset, mut buffer) = (number(rng, 14), vec![0xEE; number(rng, 3)]);
    let expected = &model[offset.min(model.len())..(offset + buffer.len()).min(model.len())];
    let read = file.read_up_to(&mut buffer, offset as u64).unwrap();
    assert!(&buffer[..read] == expected, "a read at {offset} differs from the model");
    assert_eq!(file.size().unwrap(), model.len() as u64);
}
