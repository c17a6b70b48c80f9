//! What the tables of the `operations` target should hold, as plain maps.

use std::collections::BTreeMap;

use buddydb::{Database, Geometry, MovingTable, Report, Result, SpatialTable, Table, View};

use crate::operation::{Kind, Layout};

pub struct Tables {
    pub rows: Table,
    pub places: SpatialTable,
    pub fleet: Option<MovingTable>,
    pub layout: Layout,
}

impl Tables {
    pub fn create(db: &Database, layout: Layout) -> Result<Self> {
        let places = db.create_spatial_table("places", layout.space())?;
        let fleet = matches!(layout.kind, Kind::Moving)
            .then(|| db.create_moving_table("fleet", layout.space()))
            .transpose()?;
        Ok(Self { rows: db.create_table("rows")?, places, fleet, layout })
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Model {
    pub rows: BTreeMap<Vec<u8>, Vec<u8>>,
    pub places: BTreeMap<Vec<u8>, (Geometry, Vec<u8>)>,
    pub fleet: BTreeMap<Vec<u8>, Report>,
}

impl Model {
    /// What `view` really shows.
    pub fn read(view: &View, tables: &Tables) -> Result<Self> {
        let mut model = Self::default();
        for row in view.range(&tables.rows, ..) {
            let row = row?;
            model.rows.insert(row.key, row.value);
        }
        for row in view.range(&tables.places, ..) {
            let row = row?;
            let place = row.geometry.expect("a spatial row has a place");
            model.places.insert(row.key, (place, row.value));
        }
        for row in tables.fleet.iter().flat_map(|fleet| view.range(fleet, ..)) {
            let row = row?;
            model.fleet.insert(row.key, row.report.expect("an object has a report"));
        }
        Ok(model)
    }

    pub fn report(&mut self, key: Vec<u8>, report: Report) {
        if self.fleet.get(&key).is_none_or(|last| last.time() <= report.time()) {
            self.fleet.insert(key, report);
        }
    }

    /// The objects that last reported before `time`, in the order of their keys.
    pub fn silent_since(&self, time: f64) -> Vec<Vec<u8>> {
        let silent = self.fleet.iter().filter(|(_, last)| last.time() < time);
        silent.map(|(key, _)| key.clone()).collect()
    }

    /// Compares a get, and a scan in each direction, from `key` on.
    pub fn compare_from(&self, view: &View, tables: &Tables, key: &[u8]) -> Result<()> {
        assert_eq!(view.get(&tables.rows, key)?.as_ref(), self.rows.get(key));
        let found = || view.range(&tables.rows, key..).map(|row| row.unwrap().key);
        let expected = || self.rows.range(key.to_vec()..).map(|(key, _)| key.clone());
        assert!(found().eq(expected()) && found().rev().eq(expected().rev()));
        Ok(())
    }
}
