//! Keys and values of every size, on pages of every size, and compare-and-swap.

use std::collections::BTreeMap;

use buddydb::{Geometry, Options, Space};
use fastrand::Rng;

use crate::support::{ISOLATIONS, assert_sound, key, number, on_threads, tiny, with_table};

#[test]
fn the_default_page_takes_keys_from_none_to_a_thousand_bytes_in_any_table() {
    let db = Options::new().in_memory().unwrap();
    let ordered = db.create_table("ordered").unwrap();
    let spatial = db.create_spatial_table("spatial", Space::planar(16)).unwrap();
    let keys: Vec<_> = (0..=1000).step_by(8).map(|bytes| vec![0; bytes]).collect();
    for key in &keys {
        ordered.put(key, key).and(spatial.put_at(key, [1.0; 16], key)).unwrap();
    }
    let now = db.snapshot();
    for rows in [now.range(&ordered, ..), now.range(&spatial, ..)] {
        let rows = rows.map(Result::unwrap).map(|row| (row.key, row.value));
        assert!(rows.eq(keys.iter().map(|key| (key.clone(), key.clone()))));
    }
    assert_eq!(now.at(&spatial, [1.0; 16]).map(Result::unwrap).count(), keys.len());
    assert_sound(&db);
}

#[test]
fn every_page_size_holds_its_longest_keys_and_keeps_its_size_when_reopened() {
    for page_bytes in (9..=15).map(|power| 1 << power) {
        let (options, mut rng) = (tiny(page_bytes), Rng::with_seed(page_bytes as u64));
        let (db, table) = with_table(options.clone());
        let mut model = BTreeMap::new();
        for _ in 0..400 {
            // Keys that differ only at the end make the longest separators.
            let mut key = vec![rng.u8(..3); table.max_key_bytes() - 8 * rng.usize(..2)];
            rng.fill(key.last_chunk_mut::<2>().unwrap());
            let mut value = vec![0; rng.usize(..page_bytes / 2)];
            rng.fill(&mut value);
            table.put(&key, &value).unwrap();
            model.insert(key, value);
        }
        assert!(db.table_stats(&table).unwrap().rows.height >= 3);
        db.close().unwrap();

        let db = options.page_bytes(2048).open("db").unwrap();
        let (table, now) = (db.open_table("table").unwrap(), db.snapshot());
        assert_eq!(db.stats().page_bytes, page_bytes);
        assert!(
            now.range(&table, ..).map(Result::unwrap).map(|row| (row.key, row.value)).eq(model)
        );
        assert_sound(&db);
    }
}

#[test]
fn a_value_of_every_length_up_to_three_pages_comes_back() {
    let (db, ordered) = with_table(tiny(512));
    let spatial = db.create_spatial_table("spatial", Space::planar(2)).unwrap();
    let bytes: Vec<u8> = (0..3 * 512).map(|index| (index % 251) as u8).collect();
    for value in (0..=bytes.len()).map(|length| &bytes[..length]) {
        ordered.put("key", value).and(spatial.put_at("key", [1.0, 2.0], value)).unwrap();
        assert_eq!(ordered.get("key").unwrap().unwrap(), value);
        assert_eq!(spatial.get("key").unwrap().unwrap(), value);
    }
    assert_sound(&db);
}

#[test]
fn a_key_too_long_to_store_is_simply_absent() {
    let (db, table) = with_table(tiny(512));
    db.transact(|tx| (0..=255).try_for_each(|byte| tx.put(&table, [byte; 20], ""))).unwrap();
    let (long, now) = (vec![100; 70_000], db.snapshot());
    assert_eq!(table.get(&long).unwrap(), None);
    assert_eq!(now.prefix(&table, &long).count(), 0);
    assert_eq!(now.count(&table, &long..).unwrap(), 155);
    assert_eq!(now.range(&table, ..=&long).next_back().unwrap().unwrap().key, [100; 20]);
    table.delete(&long).unwrap();
    assert_eq!(db.snapshot().count(&table, ..).unwrap(), 256);
}

#[test]
fn compare_and_swap_tells_an_absent_key_from_an_empty_value() {
    let (_db, table) = with_table(tiny(512));
    let states: [Option<&[u8]>; 3] = [None, Some(b""), Some(b"value")];
    for (old, expected, new) in
        (0..27).map(|case| (states[case / 9], states[case / 3 % 3], states[case % 3]))
    {
        old.map_or_else(|| table.delete("key"), |old| table.put("key", old)).unwrap();
        assert_eq!(table.compare_and_swap("key", expected, new).unwrap(), old == expected);
        assert_eq!(table.get("key").unwrap().as_deref(), if old == expected { new } else { old });
    }
}

#[test]
fn of_the_threads_that_claim_a_key_exactly_one_gets_it() {
    for isolation in ISOLATIONS {
        let (db, table) = with_table(tiny(512).isolation(isolation));
        let claims = on_threads(8, |thread| {
            let claim =
                |row: &u64| table.compare_and_swap(key(*row), None, Some(&key(thread))).unwrap();
            (0..500).filter(claim).map(|row| (row, thread)).collect::<Vec<_>>()
        });
        let (mut claims, now) = (claims.concat(), db.snapshot());
        claims.sort_unstable();
        let owners = now
            .range(&table, ..)
            .map(Result::unwrap)
            .map(|row| (number(&row.key), number(&row.value)));
        assert_eq!((claims.len(), claims), (500, owners.collect()));
    }
}

#[test]
fn a_large_value_is_read_only_by_those_who_ask_for_it() {
    let db = tiny(2048).create("db").unwrap();
    let table = db.create_spatial_table("zones", Space::lon_lat().boxes()).unwrap();
    let (dateline, large) = (Geometry::rect([175.0, 0.0], [-175.0, 1.0]), vec![7; 500 * 2048]);
    table.put_at("zone", &dateline, &large).unwrap();

    let (now, before) = (db.snapshot(), db.stats().pages_read);
    assert!(now.contains_key(&table, "zone").unwrap());
    assert_eq!(now.at(&table, [180.0, 0.0]).next().unwrap().unwrap().geometry(), &dateline);
    assert_eq!(now.nearest(&table, [0.0, 0.0]).total().unwrap(), 1);
    assert_eq!(now.join(&table, &table).total().unwrap(), 1);
    assert!(db.stats().pages_read - before < 10);

    let mut value = Vec::new();
    assert!(table.get_into("zone", &mut value).unwrap() && value == large);
    table.put_unplaced("zone", "small").unwrap();
    assert!(table.get_into("zone", &mut value).unwrap() && value == b"small");
    assert_eq!(db.snapshot().join(&table, &table).total().unwrap(), 0);
}
