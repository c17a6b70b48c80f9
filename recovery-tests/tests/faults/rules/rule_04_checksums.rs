//! A page's checksum covers its content, its number and the database's id.

use std::collections::BTreeSet;
use std::path::Path;

use buddydb::Error;
use buddydb::vfs::{Damage, SimDisk};

use crate::ledger::{PLACES, ROWS, read_commits};
use crate::support::*;

const COMMITS: u64 = 20;

fn offset(page: u32) -> u64 {
    u64::from(page) * PAGE_BYTES as u64
}

/// Harms each page in turn. Every page in use must be reported, by the check and by a reader.
fn assert_each_page_is_verified(harm: impl Fn(&SimDisk, u32) -> Damage) {
    let intact = closed_disk(COMMITS);
    let pages_in_use = sound_report(&open(&intact.fork())).allocated_pages;
    let (mut reported, mut tables) = (0, Vec::new());

    // Page 0 is the file's header, and page 1 the allocation map.
    for page in 2..(file_bytes(&intact, DATA) / PAGE_BYTES as u64) as u32 {
        let disk = intact.fork();
        disk.damage(DATA, harm(&intact, page)).unwrap();
        let names_page = |error: &Error| {
            let (file, blamed_page, _) = blamed(error);
            (file, blamed_page) == (Path::new(DATA), Some(page))
        };
        let read = options(&disk).open(DB).and_then(|db| {
            let problems = db.check()?.problems;
            let read = read_commits(&db);
            assert_eq!(problems.iter().any(names_page), read.is_err(), "page {page}: {problems:?}");
            read
        });
        match read {
            Ok(commits) => assert_eq!(commits, COMMITS),
            Err(error) => {
                assert!(names_page(&error), "page {page}: {error}");
                tables.extend(blamed(&error).2.map(str::to_owned));
                reported += 1;
            }
        }
    }
    assert_eq!(reported, pages_in_use);
    assert_eq!(tables.len() as u64, pages_in_use - 1, "all but the catalog name their table");
    assert!(BTreeSet::from_iter(tables).iter().eq([PLACES, ROWS]));
}

#[test]
fn a_flipped_bit_is_an_error_that_names_file_page_and_table() {
    assert_each_page_is_verified(|_, page| {
        let within = u64::from(page) * 37 % PAGE_BYTES as u64;
        Damage::FlipBit { offset: offset(page) + within, bit: (page % 8) as u8 }
    });
}

#[test]
fn a_good_page_at_another_number_is_refused() {
    assert_each_page_is_verified(|_, page| Damage::Misplace {
        from: offset(page - 1),
        to: offset(page),
        length: PAGE_BYTES,
    });
}

#[test]
fn the_same_page_of_another_database_is_refused() {
    let twin = closed_disk_with_id(COMMITS, 2).contents(DATA).unwrap();
    assert_each_page_is_verified(|disk, page| {
        let (mut bytes, start) = (disk.contents(DATA).unwrap(), offset(page) as usize);
        if let Some(other) = twin.get(start..start + PAGE_BYTES) {
            bytes[start..start + PAGE_BYTES].copy_from_slice(other);
        } else {
            bytes[start] ^= 1;
        }
        Damage::Replace(bytes)
    });
}

#[test]
fn a_page_is_verified_again_each_time_it_is_read() {
    let disk = closed_disk(60);
    let db = open(&disk);
    assert_eq!(read_commits(&db).unwrap(), 60);
    for page in 1..(file_bytes(&disk, DATA) / PAGE_BYTES as u64) as u32 {
        disk.damage(DATA, Damage::FlipBit { offset: offset(page + 1) - 1, bit: 0 }).unwrap();
    }
    let error = read_commits(&db).unwrap_err();
    assert!(error.to_string().contains("checksum"), "{error}");
}
