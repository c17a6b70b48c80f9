use std::collections::BTreeMap;

use buddydb::{Database, Error, Options, Space, testing};

use crate::world::{
    SCATTERS, World, assert_sound, bulk_load, churn, insert, small_options, spaces,
};

fn pages_in_use(db: &Database) -> u64 {
    testing::tidy(db).unwrap();
    assert_sound(db);
    db.check().unwrap().allocated_pages
}

#[test]
fn a_packed_table_answers_as_a_scan_does_and_takes_ordinary_writes() {
    let cases = spaces().into_iter().flat_map(|space| SCATTERS.map(|scatter| (space, scatter)));
    for ((space, scatter), seed) in cases.zip(0..) {
        let mut world = World::new(seed, space, scatter);
        let options =
            testing::spill_bytes(small_options(space), [4 << 10, 1 << 20][seed as usize % 2]);
        let db = testing::deterministic(options, seed).create("db").unwrap();
        let mut rows = world.rows([0, 3, 700, 700, 700][seed as usize % 5]);
        let table = bulk_load(&db, "t", space, &rows);
        assert_sound(&db);
        world.compare(&db.snapshot(), &table, &rows);

        let mut tx = db.begin();
        churn(&mut world, &mut tx, &table, &mut rows, 300);
        tx.commit().unwrap();
        world.compare(&db.snapshot(), &table, &rows);
        db.repack("t").unwrap();
        world.compare(&db.snapshot(), &table, &rows);

        db.transact(|tx| tx.delete_range(&table, ..)).unwrap();
        assert_eq!(
            pages_in_use(&db) - db.check().unwrap().pages_to_free,
            3,
            "the catalog and two roots"
        );
    }
}

#[test]
fn threads_pack_full_leaves_in_memory_and_out_of_core() {
    for spill_bytes in [64 << 10, 64 << 20] {
        let db =
            testing::spill_bytes(Options::new().page_bytes(2048), spill_bytes).in_memory().unwrap();
        let mut world = World::new(1, Space::planar(2), SCATTERS[0]);
        let rows = world.rows(40_000);
        let table = bulk_load(&db, "t", world.space, &rows);
        let stats = db.table_stats(&table).unwrap();
        assert!(
            stats.rows.leaf_fill > 0.9 && stats.spatial_index.unwrap().leaf_fill > 0.85,
            "{stats:#?}"
        );
        world.compare(&db.snapshot(), &table, &rows);
        assert_sound(&db);
    }
}

#[test]
fn an_ordered_load_takes_any_order_and_keeps_the_last_of_a_key() {
    let options = testing::spill_bytes(small_options(Space::planar(2)), 8 << 10);
    let (db, mut rng, mut model) =
        (options.create("db").unwrap(), fastrand::Rng::with_seed(1), BTreeMap::new());
    let mut load = db.bulk_load("t").unwrap();
    for number in 0..3000_u32 {
        let (key, value) = (
            rng.u16(..2000).to_be_bytes().to_vec(),
            number.to_le_bytes().repeat([1, 1, 300][rng.usize(..3)]),
        );
        load.put(&key, &value).unwrap();
        model.insert(key, value);
    }
    assert!(matches!(load.put([0; 65], ""), Err(Error::KeyTooLong { .. })));
    load.finish().unwrap();
    db.close().unwrap();

    let db = options.open("db").unwrap();
    let (table, now) = (db.open_table("t").unwrap(), db.snapshot());
    assert!(now.range(&table, ..).map(Result::unwrap).map(|row| (row.key, row.value)).eq(model));
    assert_sound(&db);
}

#[test]
fn a_load_appears_at_once_or_not_at_all() {
    let db = testing::deterministic(small_options(Space::planar(2)), 1).create("db").unwrap();
    let begin = |name| {
        let mut load = db.bulk_load(name).unwrap();
        (0..500_u32).for_each(|number| load.put(number.to_be_bytes(), [1; 700]).unwrap());
        load
    };
    let (loser, winner, before, mut early) = (begin("t"), begin("t"), db.snapshot(), db.begin());
    assert!(db.tables().unwrap().is_empty());
    let table = winner.finish().unwrap();
    assert_eq!(
        (before.count(&table, ..).unwrap(), db.snapshot().count(&table, ..).unwrap()),
        (0, 500)
    );

    assert_eq!(early.get(&table, [0; 4]).unwrap(), None);
    early.put(&table, "found nothing", "").unwrap();
    assert!(matches!(early.commit(), Err(Error::Conflict)));

    let pages = pages_in_use(&db);
    assert!(matches!(loser.finish(), Err(Error::TableExists { .. })));
    assert!(matches!(db.bulk_load("t"), Err(Error::TableExists { .. })));
    drop(begin("abandoned"));
    assert_eq!((pages_in_use(&db), db.tables().unwrap().len()), (pages, 1));
}

#[test]
fn a_repack_fills_the_pages_and_disturbs_no_handle_or_snapshot() {
    let db = testing::deterministic(Options::new().page_bytes(2048), 1).in_memory().unwrap();
    let mut world = World::new(1, Space::planar(2), SCATTERS[0]);
    let old_rows = world.rows(5000);
    let (table, mut rows) = (insert(&db, "t", world.space, &old_rows), old_rows.clone());
    let (old, mut tx) = (db.snapshot(), db.begin());
    churn(&mut world, &mut tx, &table, &mut rows, 3000);
    tx.commit().unwrap();
    let mut straggler = db.begin();
    straggler.put_at(&table, "late", [0.0, 0.0], "").unwrap();

    let leaves = || db.table_stats(&table).unwrap().spatial_index.unwrap().leaf_pages;
    let (leaves_before, count_before) = (leaves(), db.snapshot().count(&table, ..).unwrap());
    db.repack("t").unwrap();
    assert!(leaves() < leaves_before * 2 / 3);
    assert!(matches!(straggler.commit(), Err(Error::Conflict)));
    assert_eq!(
        db.snapshot().count(&table, ..).unwrap(),
        count_before,
        "rows with no place are kept too"
    );

    db.rename_table("t", "renamed").unwrap();
    assert_eq!(table.name(), "renamed");
    world.compare(&old, &table, &old_rows);
    world.compare(&db.snapshot(), &table, &rows);
    drop(old);
    db.drop_table("renamed").unwrap();
    assert!(matches!(table.get("k"), Err(Error::NoSuchTable { .. })));
    assert_eq!(pages_in_use(&db), 1);
}

#[test]
fn a_handle_opened_after_repacks_serves_the_snapshots_from_before() {
    let db = testing::deterministic(Options::new(), 1).in_memory().unwrap();
    let mut snapshots = Vec::new();
    for version in 0..3 {
        db.create_table("t").unwrap().put("k", [version]).unwrap();
        snapshots.push(db.snapshot());
        db.repack("t").unwrap();
        testing::tidy(&db).unwrap();
    }
    let table = db.open_table("t").unwrap();
    for (snapshot, version) in snapshots.iter().zip(0..) {
        assert_eq!(snapshot.get(&table, "k").unwrap(), Some(vec![version]));
    }
}

#[test]
fn no_write_is_lost_to_a_repack() {
    let db = small_options(Space::planar(2)).create("db").unwrap();
    let table = db.create_spatial_table("t", Space::planar(2)).unwrap();
    std::thread::scope(|scope| {
        let write = |thread: u8| {
            (0..200_u8).for_each(|number| {
                table.put_at([thread, number], [thread.into(), number.into()], "").unwrap()
            })
        };
        let writers = [0, 1, 2].map(|thread| scope.spawn(move || write(thread)));
        for _ in 0..20 {
            db.repack("t").unwrap();
            std::thread::yield_now();
        }
        writers.into_iter().for_each(|writer| writer.join().unwrap());
    });
    assert_eq!(db.snapshot().window(&table, [0.0, 0.0], [2.0, 199.0]).total().unwrap(), 600);
    assert_sound(&db);
}

#[test]
fn a_window_reads_only_the_pages_whose_bounds_it_meets() {
    let db = Options::new().page_bytes(512).in_memory().unwrap();
    let mut load = db.bulk_load_spatial("grid", Space::planar(2)).unwrap();
    for number in 0..2500_u16 {
        load.put_at(number.to_be_bytes(), [number % 50, number / 50].map(f64::from), "").unwrap();
    }
    let grid = load.finish().unwrap();
    let index = db.table_stats(&grid).unwrap().spatial_index.unwrap();
    let pages = |min, max| testing::pages_read(db.snapshot().window(&grid, [min; 2], [max; 2]));
    assert_eq!(pages(0.0, 49.0).unwrap(), index.leaf_pages + index.index_pages);
    assert_eq!(pages(7.0, 7.0).unwrap(), u64::from(index.height));
    assert_eq!(pages(100.0, 200.0).unwrap(), 1);
}

#[test]
fn the_outline_has_every_node_and_each_point_lies_in_a_leaf() {
    let db = Options::new().page_bytes(512).in_memory().unwrap();
    let table = db.create_spatial_table("spiral", Space::planar(2)).unwrap();
    let points = (0..1000).map(f64::from).map(|turn| [turn * turn.cos(), turn * turn.sin()]);
    let mut tx = db.begin();
    points.clone().for_each(|point| tx.put_at(&table, format!("{point:.2?}"), point, "").unwrap());
    tx.commit().and_then(|()| testing::tidy(&db)).unwrap();

    let (nodes, index) =
        (db.outline(&table).unwrap(), db.table_stats(&table).unwrap().spatial_index.unwrap());
    assert_eq!(nodes.len() as u64, index.leaf_pages + index.index_pages - 1);
    let holds = |area: &buddydb::Geometry, point: [f64; 2]| {
        (0..2).all(|axis| (area.min()[axis]..=area.max()[axis]).contains(&point[axis]))
    };
    for point in points {
        let mut leaves = nodes.iter().filter(|node| node.level == 0 && holds(&node.region, point));
        assert!(leaves.any(|leaf| leaf.bound.as_ref().is_some_and(|bound| holds(bound, point))));
    }
}

#[test]
fn slack_in_a_bound_stays_out_of_the_next_leaf() {
    let db = testing::deterministic(Options::new(), 1).in_memory().unwrap();
    let table = db.create_spatial_table("t", Space::planar(2)).unwrap();
    let mut rng = fastrand::Rng::with_seed(1);
    let points: Vec<_> = (0..3000).map(|_| [rng.f64(), rng.f64()]).collect();
    for (key, point) in points.iter().enumerate() {
        table.put_at(key.to_be_bytes(), point, "").unwrap();
    }
    testing::tidy(&db).unwrap();
    for point in points {
        let pages = testing::pages_read(db.snapshot().at(&table, point)).unwrap();
        assert_eq!(pages, 2, "only the root and one leaf are read for {point:?}");
    }
}
