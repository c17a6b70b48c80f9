//! Damage behind a valid checksum, as faulty memory leaves it.

use buddydb::vfs::{Damage, SimDisk};
use buddydb::{Geometry, Result, Space};

use crate::support::*;

// Offsets in a buddy leaf of points on two axes, from the start of its page.
const BODY: usize = 32;
const HOLE_BYTES: usize = BODY + 28;
const BOUND: usize = BODY + 80;
const HOLES: usize = BODY + 96;

const POINTS: u32 = 400;

fn disk_with_a_grid() -> SimDisk {
    let disk = new_disk(0);
    let db = options(&disk).create(DB).unwrap();
    let grid = db.create_spatial_table("grid", Space::planar(2)).unwrap();
    let place = |number: u32| [f64::from(number % 20), f64::from(number / 20)];
    db.transact(|tx| (0..POINTS).try_for_each(|n| tx.put_at(&grid, n.to_be_bytes(), place(n), "")))
        .unwrap();
    db.close().unwrap();
    disk
}

/// For each buddy leaf, a copy of `disk` in which `forge` has changed that one.
fn with_a_leaf_forged(disk: &SimDisk, forge: impl Fn(&mut [u8])) -> Vec<SimDisk> {
    let data = disk.contents(DATA).unwrap();
    let is_buddy_leaf = |page: &[u8]| page[4] == 2 && page[BODY..][..2] == [2, 0];
    let leaves = data.chunks(PAGE_BYTES).enumerate().filter(|(_, page)| is_buddy_leaf(page));
    leaves.map(|(number, _)| with_page_forged(disk, number, &forge)).collect()
}

fn with_page_forged(disk: &SimDisk, number: usize, forge: impl Fn(&mut [u8])) -> SimDisk {
    let (copy, mut data) = (disk.fork(), disk.contents(DATA).unwrap());
    let id = data[12..20].to_vec();
    let page = &mut data[number * PAGE_BYTES..][..PAGE_BYTES];
    forge(page);
    let covered = [&id[..], &(number as u32).to_le_bytes(), &page[4..]].concat();
    page[..4].copy_from_slice(&crc32fast::hash(&covered).to_le_bytes());
    copy.damage(DATA, Damage::Replace(data)).unwrap();
    copy
}

fn set_bound(page: &mut [u8], sides: [f32; 4]) {
    page[BOUND..HOLES].copy_from_slice(sides.map(f32::to_le_bytes).as_flattened());
}

/// How many of the copies a window refuses to answer from. The rest must give only what is in it.
fn refusals(copies: &[SimDisk]) -> usize {
    let hits_in_window = |disk: &SimDisk| -> Result<Vec<Geometry>> {
        let db = options(disk).open(DB)?;
        let (grid, now) = (db.open_spatial_table("grid")?, db.snapshot());
        let hits = now.intersecting(&grid, Geometry::rect([-5.0, -5.0], [12.5, 12.5]));
        hits.map(|hit| Ok(hit?.geometry().clone())).collect()
    };
    let is_refused = |disk: &&SimDisk| match hits_in_window(disk) {
        Ok(hits) => {
            for hit in hits {
                assert!(hit.min().iter().all(|at| *at <= 12.5), "{hit:?} is outside the window");
            }
            false
        }
        Err(error) => blamed(&error).1.is_some(),
    };
    assert!(copies.len() > 10);
    copies.iter().filter(is_refused).count()
}

#[test]
fn a_record_outside_its_leafs_bound_is_damage_and_never_a_hit() {
    let disk = disk_with_a_grid();
    let strayed = with_a_leaf_forged(&disk, |page| {
        let first = HOLES + usize::from(page[HOLE_BYTES]);
        page[first..][..8].copy_from_slice(&1e9_f64.to_le_bytes());
    });
    assert!(refusals(&strayed) > 0);
    assert!(refusals(&with_a_leaf_forged(&disk, |page| set_bound(page, [1.0; 4]))) > 0);
}

#[test]
fn a_leaf_whose_bound_is_empty_is_not_taken_to_lie_in_every_window() {
    let empty = [f32::INFINITY, f32::NEG_INFINITY, f32::INFINITY, f32::NEG_INFINITY];
    refusals(&with_a_leaf_forged(&disk_with_a_grid(), |page| set_bound(page, empty)));
}

#[test]
fn a_name_that_is_not_text_is_damage_and_never_listed_as_another() {
    let disk = with_page_forged(&disk_with_a_grid(), 2, |catalog| {
        let key = catalog.windows(5).position(|bytes| bytes == b"ngrid").unwrap();
        catalog[key + 4] = 0xff;
    });
    let error = options(&disk).open(DB).and_then(|db| db.snapshot().tables()).unwrap_err();
    assert!(error.to_string().contains("name is not UTF-8"), "{error}");
}
