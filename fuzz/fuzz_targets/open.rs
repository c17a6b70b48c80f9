//! Damaged files open as a state that was once committed, or not at all. Forged headers and names
//! cause no panic and no hang.

#![no_main]

use std::path::Path;

use arbitrary::Arbitrary;
use buddydb::Error;
use buddydb::vfs::{Damage, SimDisk, Vfs};
use buddydb_fuzz::edit::Edit;
use buddydb_fuzz::exercise::{dump, exercise};
use buddydb_fuzz::fixture::{DB, Sample, options};

const SECTOR_BYTES: usize = 512;

#[derive(Arbitrary, Debug)]
struct Input {
    sample: Sample,
    crashed: bool,
    read_only: bool,
    harms: Vec<(u8, Harm)>,
}

#[derive(Arbitrary, Debug)]
enum Harm {
    Edit {
        sector: u16,
        edit: Edit,
    },
    Zero {
        sector: u16,
        count: u8,
    },
    Misplace {
        from: u16,
        to: u16,
    },
    Truncate(u32),
    Remove,
    /// Changes the fields of the file's header, and makes its checksum match.
    ForgeHeader(Edit),
    /// Gives the file the name of a segment of the log.
    ForgeName {
        incarnation: u64,
        start: u64,
    },
}

fn forge_header(bytes: &mut [u8], edit: &Edit) {
    const LENGTH_AT: usize = 20;
    const FIELDS_AT: usize = 24;
    let Some(end) = bytes.get(LENGTH_AT).map(|length| FIELDS_AT + usize::from(*length)) else {
        return;
    };
    if let Some((header, [a, b, c, d, ..])) = bytes.split_at_mut_checked(end) {
        edit.apply(&mut header[FIELDS_AT..]);
        [*a, *b, *c, *d] = crc32fast::hash(header).to_le_bytes();
    }
}

fn inflict(disk: &SimDisk, file: &Path, harm: &Harm) {
    let mut bytes = disk.contents(file).unwrap();
    let size = bytes.len();
    let sectors = |first: u16, count: usize| {
        let start = usize::from(first) % size.div_ceil(SECTOR_BYTES).max(1) * SECTOR_BYTES;
        start..size.min(start + count * SECTOR_BYTES)
    };
    match *harm {
        Harm::Edit { sector, ref edit } => edit.apply(&mut bytes[sectors(sector, 1)]),
        Harm::Zero { sector, count } => bytes[sectors(sector, usize::from(count % 16))].fill(0),
        Harm::Misplace { from, to } => {
            let (from, to) = (sectors(from, 1), sectors(to, 1));
            bytes.copy_within(from.start..from.start + from.len().min(to.len()), to.start);
        }
        Harm::Truncate(length) => bytes.truncate(length as usize % (size + 1)),
        Harm::ForgeHeader(ref edit) => forge_header(&mut bytes, edit),
        Harm::Remove => return disk.remove(file).unwrap(),
        Harm::ForgeName { incarnation, start } => {
            let name = format!("log-{incarnation:08x}-{start:016x}");
            return disk.rename(file, &file.with_file_name(name)).unwrap();
        }
    }
    disk.damage(file, Damage::Replace(bytes)).unwrap();
}

libfuzzer_sys::fuzz_target!(|input: Input| {
    let fixture = input.sample.fixture();
    let disk = if input.crashed { &fixture.crashed } else { &fixture.closed }.fork();
    for (file, harm) in &input.harms {
        let files = disk.files();
        if let Some(file) = files.get(usize::from(*file) % files.len().max(1)) {
            inflict(&disk, file, harm);
        }
    }

    let is_forgery = |harm: &Harm| matches!(harm, Harm::ForgeHeader(_) | Harm::ForgeName { .. });
    if input.harms.iter().any(|(_, harm)| is_forgery(harm)) {
        exercise(&disk);
        return;
    }
    let allowed = if input.crashed { &fixture.history[..] } else { &fixture.history[..1] };
    match options(&disk).read_only(input.read_only).open(DB).and_then(|db| dump(&db)) {
        Ok(content) => assert!(allowed.contains(&content), "rows that were never committed"),
        Err(Error::Damaged { .. } | Error::NotADatabase { .. } | Error::NotFound { .. }) => {}
        Err(error) => panic!("not a report of damage: {error}"),
    }
});
