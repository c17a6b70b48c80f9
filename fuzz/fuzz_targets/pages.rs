//! Pages that have been changed behind a valid checksum cause no panic and no hang.

#![no_main]

use arbitrary::Arbitrary;
use buddydb::vfs::Damage;
use buddydb_fuzz::edit::{Edit, MOST_FORGERIES};
use buddydb_fuzz::exercise::exercise;
use buddydb_fuzz::fixture::{DATA, ID, Sample};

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

fn run(sample: Sample, forgeries: Vec<(u16, Forgery)>) {
    let disk = sample.fixture().closed.fork();
    let data = disk.contents(DATA).unwrap();
    let mut pages: Vec<Vec<u8>> = data.chunks(sample.page_bytes()).map(Vec::from).collect();
    let mut resealed = pages[1].clone();
    seal(&mut resealed, 1);
    assert_eq!(resealed, pages[1], "this target no longer seals pages as the engine does");

    // Page 0 is the file's header, which the `open` target changes.
    let count = pages.len();
    let pick = |number: u16| 1 + usize::from(number) % (count - 1);
    for (number, forgery) in forgeries.into_iter().take(MOST_FORGERIES) {
        let number = pick(number);
        match forgery {
            Forgery::Edit(edit) => edit.apply(&mut pages[number][CHECKSUM_BYTES..]),
            Forgery::CopyOf(other) => pages[number] = pages[pick(other)].clone(),
        }
        seal(&mut pages[number], number as u32);
    }
    disk.damage(DATA, Damage::Replace(pages.concat())).unwrap();
    exercise(&disk);
}

libfuzzer_sys::fuzz_target!(|input: (Sample, Vec<(u16, Forgery)>)| run(input.0, input.1));
