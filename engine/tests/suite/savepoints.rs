//! Savepoints, and the calls that change rows while reading them, compared with a model.

use std::collections::BTreeMap;

use buddydb::{Error, Row, Space, SpatialTable, Transaction, View, testing};
use fastrand::Rng;

use crate::support::{assert_fails, assert_sound, key, number, seeds, tiny, with_table};

const KEYS: u64 = 300;

/// By table and key, a number. In the table `places` that is the row's place too.
type Model = BTreeMap<String, BTreeMap<u64, u64>>;

fn plain(row: &Row) -> (u64, u64) {
    (number(&row.key), number(&row.value))
}

fn compare(view: &View, places: &SpatialTable, model: &Model, rng: &mut Rng) {
    assert!(view.tables().unwrap().iter().map(|table| &table.name).eq(model.keys()));
    for (name, rows) in model.iter().filter(|(name, _)| *name != "places") {
        let table = view.open_table(name).unwrap();
        assert!(view.range(&table, ..).map(|row| plain(&row.unwrap())).eq(rows.clone()), "{name}");
        assert_eq!(view.count(&table, ..).unwrap(), rows.len() as u64);
    }
    let from = rng.u64(..1000);
    let hits = view.window(places, [from as f64], [from as f64 + 400.0]).map(Result::unwrap);
    let mut found: Vec<_> =
        hits.map(|hit| (number(hit.key()), hit.geometry().min()[0] as u64)).collect();
    found.sort_unstable();
    let expected =
        model["places"].clone().into_iter().filter(|(_, at)| (from..=from + 400).contains(at));
    assert_eq!(found, Vec::from_iter(expected));
}

fn change_rows(tx: &mut Transaction, name: &str, rows: &mut BTreeMap<u64, u64>, rng: &mut Rng) {
    let (table, from, many) = (tx.open_table(name).unwrap(), rng.u64(..KEYS), rng.usize(..60));
    let (range, keys, divisor) = (from..from + 80, key(from)..key(from + 80), rng.u64(1..4));
    let is_doomed = |(row, value): (u64, u64)| range.contains(&row) && value % divisor == 0;
    let doomed: Vec<_> = rows.clone().into_iter().filter(|row| is_doomed(*row)).collect();
    match rng.u8(..9) {
        0 => (0..many).for_each(|_| {
            assert_eq!(tx.pop_first(&table).unwrap().as_ref().map(plain), rows.pop_first())
        }),
        1 => (0..many).for_each(|_| {
            assert_eq!(tx.pop_last(&table).unwrap().as_ref().map(plain), rows.pop_last())
        }),
        2 => {
            assert_eq!(
                tx.delete_range(&table, keys).unwrap(),
                rows.range(range.clone()).count() as u64
            );
            rows.retain(|row, _| !range.contains(row));
        }
        3 => {
            let removed = tx.retain(&table, keys, |row| !is_doomed(plain(&row.to_row())));
            assert_eq!(removed.unwrap(), doomed.len() as u64);
            rows.retain(|row, value| !is_doomed((*row, *value)));
        }
        4 => {
            let taken = tx.extract_if(&table, keys, |row| is_doomed(plain(row))).take(many);
            assert!(taken.map(|row| plain(&row.unwrap())).eq(doomed.iter().copied().take(many)));
            doomed.iter().take(many).for_each(|(row, _)| _ = rows.remove(row));
        }
        5 => {
            let (old, new) = (rows.remove(&from), rng.bool().then_some(divisor));
            let change = |value: Option<Vec<u8>>| {
                assert_eq!(value.as_deref().map(number), old);
                new.map(|new| key(new).to_vec())
            };
            assert_eq!(tx.update(&table, key(from), change).unwrap().as_deref().map(number), new);
            rows.extend(new.map(|new| (from, new)));
        }
        _ => (0..many).map(|_| (rng.u64(..KEYS), rng.u64(..1000))).for_each(|(row, value)| {
            tx.put(&table, key(row), key(value)).unwrap();
            rows.insert(row, value);
        }),
    }
}

fn work(tx: &mut Transaction, places: &SpatialTable, model: &mut Model, depth: u8, rng: &mut Rng) {
    for _ in 0..rng.u8(1..10) {
        let [name, other] = [(); 2].map(|()| ["a", "a", "a", "b", "c"][rng.usize(..5)]);
        match (rng.u8(..20), model.get_mut(name)) {
            (0..5, _) if depth < 4 => {
                let (mut savepoint, mut inner) = (tx.savepoint(), model.clone());
                work(&mut savepoint, places, &mut inner, depth + 1, rng);
                match rng.u8(..9) {
                    0..4 => savepoint.release(),
                    // It then belongs to the one around it.
                    4 => std::mem::forget(savepoint),
                    _ => continue,
                }
                *model = inner;
            }
            (5..9, _) => compare(tx, places, model, rng),
            (9..12, _) => (0..rng.u8(..50)).for_each(|_| {
                let (row, at, rows) =
                    (rng.u64(..KEYS), rng.u64(..1200), model.get_mut("places").unwrap());
                match at {
                    ..1000 => {
                        tx.put_at(places, key(row), [at as f64], "").map(|()| rows.insert(row, at))
                    }
                    _ => tx.delete(places, key(row)).map(|()| rows.remove(&row)),
                }
                .unwrap();
            }),
            (_, None) => {
                _ = tx
                    .create_table(name)
                    .map(|_| model.insert(name.into(), BTreeMap::new()))
                    .unwrap()
            }
            (12, _) if rng.bool() => _ = tx.drop_table(name).map(|()| model.remove(name)).unwrap(),
            (12, _) => match tx.rename_table(name, other) {
                Ok(()) => _ = model.remove(name).map(|rows| model.insert(other.into(), rows)),
                refused => {
                    assert_fails!(refused, Error::TableExists { .. } if model.contains_key(other))
                }
            },
            (_, Some(rows)) => change_rows(tx, name, rows, rng),
        }
    }
}

#[test]
fn nested_savepoints_agree_with_a_model() {
    for seed in seeds(24) {
        println!("seed {seed}");
        let rng = &mut Rng::with_seed(seed);
        let options = testing::large_commit(
            testing::deterministic(tiny(512), seed),
            [16, 4096][rng.usize(..2)],
        );
        let db = testing::spill_bytes(options, [1 << 10, 8 << 10, 1 << 20][rng.usize(..3)])
            .create("db")
            .unwrap();
        let places = db.create_spatial_table("places", Space::planar(1)).unwrap();
        let mut model = Model::from([("places".into(), BTreeMap::new())]);
        for _ in 0..12 {
            let mut tx = db.begin();
            (0..3).for_each(|_| work(&mut tx, &places, &mut model, 0, rng));
            tx.commit().unwrap();
            compare(&db.snapshot(), &places, &model, rng);
        }
        assert_sound(&db);
    }
}

#[test]
fn what_was_read_in_a_savepoint_still_conflicts_and_its_new_table_is_gone() {
    let (db, table) = with_table(tiny(512));
    let mut tx = db.begin();
    let mut savepoint = tx.savepoint();
    let new = savepoint.create_table("new").unwrap();
    savepoint.put(&new, "a", "").and(savepoint.get(&table, "read")).unwrap();
    savepoint.roll_back();
    assert_fails!(tx.get(&new, "a"), Error::NoSuchTable { .. });

    tx.put(&table, "written", "").and(table.put("read", "")).unwrap();
    assert_fails!(tx.commit(), Error::Conflict);
}
