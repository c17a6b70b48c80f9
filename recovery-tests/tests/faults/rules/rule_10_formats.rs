//! Files are little-endian, and start with a magic number and a format version.

use std::path::PathBuf;

use buddydb::Error;
use buddydb::vfs::{Damage, SimDisk};

use crate::support::*;

const VERSION_AT: usize = 8;
const ID_AT: usize = 12;
const LENGTH_AT: usize = 20;
const CONTENT_AT: usize = 24;

fn files(disk: &SimDisk) -> [(PathBuf, &'static [u8; 8]); 3] {
    [
        (CONTROL.into(), b"buddyctl"),
        (DATA.into(), b"buddydat"),
        (segments(disk).remove(0), b"buddylog"),
    ]
}

#[test]
fn every_file_starts_with_its_magic_number_and_little_endian_fields() {
    let disk = closed_disk_with_id(1, 0x0807_0605_0403_0201);
    for (file, magic) in files(&disk) {
        let bytes = disk.contents(file).unwrap();
        assert_eq!(&bytes[..VERSION_AT], magic);
        assert_eq!(bytes[VERSION_AT..ID_AT], [2, 0, 0, 0]);
        assert_eq!(bytes[ID_AT..LENGTH_AT], [1, 2, 3, 4, 5, 6, 7, 8]);
    }
    assert_eq!(disk.contents(DATA).unwrap()[CONTENT_AT..][..4], [0, 2, 0, 0], "the page size");
}

#[test]
fn a_newer_version_is_refused_by_name_and_left_alone() {
    let intact = closed_disk(1);
    for (newer, _) in files(&intact) {
        let (disk, mut bytes) = (intact.fork(), intact.contents(&newer).unwrap());
        bytes[VERSION_AT] = 7;
        let end = CONTENT_AT + usize::from(bytes[LENGTH_AT]);
        let checksum = crc32fast::hash(&bytes[..end]);
        bytes[end..end + 4].copy_from_slice(&checksum.to_le_bytes());
        disk.damage(&newer, Damage::Replace(bytes.clone())).unwrap();

        let error = options(&disk).create(DB).unwrap_err();
        assert!(matches!(&error, Error::NewerFormat { file, version: 7, .. } if *file == newer));
        assert!(error.to_string().contains("format version 7"), "{error}");
        assert!(disk.files() == intact.files() && disk.contents(&newer).unwrap() == bytes);
    }
}

#[test]
fn a_damaged_magic_number_or_version_is_damage_and_not_a_newer_format() {
    let intact = closed_disk(1);
    for (file, _) in files(&intact) {
        for offset in 0..ID_AT as u64 {
            let disk = intact.fork();
            disk.damage(&file, Damage::FlipBit { offset, bit: 2 }).unwrap();
            assert_eq!(blamed(&options(&disk).create(DB).unwrap_err()).0, file);
        }
    }
}
