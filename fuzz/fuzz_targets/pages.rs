//! Pages that have been changed behind a valid checksum cause no panic and no hang.

#![no_main]

use arbitrary::Arbitrary;
use buddydb::vfs::Damage;
use buddydb_fuzz::edit::Edit;
use buddydb_fuzz::exercise::exercise;
use buddydb_fuzz::fixture::{DATA, FIXTURE, ID, PAGE_BYTES};

const CHECKSUM_BYTES: usize = 4;

#[derive(Arbitrary, Debug)]
enum Forgery {
    Edit(Edit),
    /// The whole of another page, which makes cycles and shared children.
    CopyOf(u16),
}

fn seal(page: &mut [u8], number: u32) {
    let (checksum, rest) = page.split_at_mut(CHECKSUM_BYTES);
    let covered = [&ID.0.to_le_bytes()[..], &number.to_le_bytes(), rest].concat();
    checksum.copy_from_slice(&crc32fast::hash(&covered).to_le_bytes());
}

libfuzzer_sys::fuzz_target!(|forgeries: Vec<(u16, Forgery)>| {
    let disk = FIXTURE.closed.fork();
    let mut data = disk.contents(DATA).unwrap();
    let pages = data.as_chunks_mut::<PAGE_BYTES>().0;
    let mut resealed = pages[1];
    seal(&mut resealed, 1);
    assert_eq!(resealed, pages[1], "this target no longer seals pages as the engine does");

    // Page 0 is the file's header, which the `open` target changes.
    let count = pages.len();
    let pick = |number: u16| 1 + usize::from(number) % (count - 1);
    for (number, forgery) in forgeries {
        let number = pick(number);
        match forgery {
            Forgery::Edit(edit) => edit.apply(&mut pages[number][CHECKSUM_BYTES..]),
            Forgery::CopyOf(other) => pages[number] = pages[pick(other)],
        }
        seal(&mut pages[number], number as u32);
    }
    disk.damage(DATA, Damage::Replace(data)).unwrap();
    exercise(&disk);
});
