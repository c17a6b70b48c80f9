//! The buffer pool: eviction and write-back against those who change pages.

use std::ops::Range;
use std::sync::Arc;

use buddydb_buffer_pool::{Change, Extent, Format, MIN_FRAMES, PageId, PageState, Permit};
use buddydb_vfs::{MemoryVfs, SimDisk};
use buddydb_wal::codec::Decoded;

use crate::explore::{explore, race};
use crate::files::{after_power_loss, new_pool, recover_pool};

const PENDING_BYTES: usize = 1 << 20;

/// Pages that hold their own number, and then a count.
struct Counters;

type Pool = buddydb_buffer_pool::Pool<Counters>;

impl Format for Counters {
    type Parsed = ();

    fn validate(_: &[u8]) -> Decoded<()> {
        Ok(())
    }

    fn redo(body: &mut [u8], _: &[u8]) -> Decoded<()> {
        Increment.apply(body)
    }

    fn gap(body: &[u8]) -> Range<usize> {
        2..body.len()
    }

    fn parse(_: &[u8]) -> Option<((), usize)> {
        None
    }

    fn dependents(_: &[u8]) -> Vec<Extent> {
        Vec::new()
    }
}

struct Increment;

impl Change for Increment {
    fn encode(&self, out: &mut Vec<u8>) {
        out.push(1);
    }

    fn apply(&self, body: &mut [u8]) -> Decoded<()> {
        body[1] += 1;
        Ok(())
    }

    fn reshapes(&self) -> bool {
        false
    }
}

fn create(pool: &Pool) -> PageId {
    let permit = pool.permit();
    let fresh = permit.reserve().unwrap();
    let mut body = vec![0; pool.page_size().body_bytes()];
    body[0] = fresh.page().0 as u8;
    let mut action = pool.begin();
    action.create(&fresh, &body, PageState::Used);
    action.commit();
    fresh.page()
}

fn count_in(body: Option<&[u8]>, page: PageId) -> u8 {
    let body = body.expect("the page is alive");
    assert_eq!(u32::from(body[0]), page.0, "the frame holds another page");
    body[1]
}

fn count(pool: &Pool, page: PageId) -> u8 {
    count_in(pool.read(page).unwrap().page().content(), page)
}

fn increment(pool: &Pool, page: PageId) {
    increment_with(pool, &pool.permit(), page);
}

fn increment_with(pool: &Pool, permit: &Permit<'_, Counters>, page: PageId) {
    let pin = permit.pin(page).unwrap();
    let mut action = pool.begin();
    let held = action.latch(&pin);
    count_in(action.page(held).content(), page);
    action.apply(held, &Increment);
    action.commit();
}

fn flush(pool: &Pool) {
    pool.flush(pool.log().end()).unwrap();
}

/// Runs `rival` against an increment of the first of four pages, which share two frames. The first
/// starts in memory if `is_cached`, and the rest do not.
fn against_increment(is_cached: bool, pending_bytes: usize, rival: fn(&Pool, &[PageId])) {
    let pool = Arc::new(new_pool(MemoryVfs::new(), 0).holding_changes(pending_bytes));
    let mut pages = Vec::new();
    for _ in 0..4 {
        pages.extend((0..(MIN_FRAMES + 4) / 4).map(|_| create(&pool)));
        flush(&pool);
    }
    let others = pages.split_off(4);
    let (page, permit) = (pages[0], pool.permit());
    let mut pins: Vec<_> = others.iter().map(|other| permit.pin(*other).unwrap()).collect();
    // Pinning every frame has driven the four out.
    pins.truncate(MIN_FRAMES - 2);
    if is_cached {
        count(&pool, page);
    }
    race(&pool, move |pool| rival(pool, &pages), |pool| increment_with(pool, &permit, page));
    assert_eq!(count(&pool, page), 1);
    for (pin, other) in pins.iter().zip(others) {
        let mut action = pool.begin();
        let held = action.latch(pin);
        assert_eq!(count_in(action.page(held).content(), other), 0);
    }
}

#[test]
fn eviction_loses_no_change() {
    let crowd_out = |pool: &Pool, pages: &[PageId]| {
        pages[1..].iter().for_each(|page| assert_eq!(count(pool, *page), 0));
    };
    explore(2, move || against_increment(true, 0, crowd_out));
    // Then it may be, and has its change again when it comes back.
    explore(2, move || against_increment(true, PENDING_BYTES, crowd_out));
}

#[test]
fn two_threads_that_miss_a_page_share_one_frame() {
    explore(2, || against_increment(false, 0, |pool, pages| assert!(count(pool, pages[0]) <= 1)));
}

#[test]
fn write_back_loses_no_update_and_never_outruns_the_log() {
    checkpoint_against_increment(0);
}

#[test]
fn a_checkpoint_finds_the_changes_that_are_held_back() {
    checkpoint_against_increment(PENDING_BYTES);
}

fn checkpoint_against_increment(pending_bytes: usize) {
    explore(2, move || {
        let disk = SimDisk::new(0);
        let pool = Arc::new(new_pool(disk.clone(), 0).holding_changes(pending_bytes));
        // Only a file of over half the cache's size has changes held back.
        let pages = Vec::from_iter((0..=MIN_FRAMES / 2).map(|_| create(&pool)));
        let page = pages[MIN_FRAMES / 2];
        flush(&pool);
        increment(&pool, page);
        pool.log().sync(pool.log().end()).unwrap();

        let start = pool.log().end();
        race(&pool, move |pool| increment(pool, page), |pool| pool.flush(start).unwrap());
        let recovered = count(&recover_pool(after_power_loss(&disk), start), page);
        assert!(matches!(recovered, 1 | 2), "a checkpoint lost an earlier update");

        // With nothing left to replay, the data file alone must have both updates.
        pool.log().sync(pool.log().end()).unwrap();
        let start = pool.log().end();
        pool.flush(start).unwrap();
        assert_eq!(count(&recover_pool(after_power_loss(&disk), start), page), 2);
    });
}
