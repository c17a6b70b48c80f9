//! What a database holds at one moment.

use std::collections::BTreeMap;
use std::rc::Rc;

use buddydb::{Geometry, Report, TableKind};

pub type Key = Rc<[u8]>;
pub type Rows = BTreeMap<Key, Rc<Row>>;

#[derive(Debug, PartialEq)]
pub struct Row {
    /// That of a moving object is where it last reported.
    pub place: Option<Geometry>,
    pub report: Option<Report>,
    pub value: Vec<u8>,
}

/// Follows a table through renames, as a handle does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TableId(pub u64);

#[derive(Clone, Debug)]
pub struct Table {
    pub id: TableId,
    pub kind: TableKind,
    pub rows: Rc<Rows>,
}

/// Ids are the model's own, and cannot be read from a database.
impl PartialEq for Table {
    fn eq(&self, other: &Self) -> bool {
        self.kind == other.kind && self.rows == other.rows
    }
}

/// One change that a commit makes.
#[derive(Clone, Debug)]
pub enum Effect {
    Create { table: TableId, name: String, kind: TableKind },
    Rename { table: TableId, name: String },
    Drop { table: TableId },
    Put { table: TableId, key: Key, row: Rc<Row> },
    Delete { table: TableId, key: Key },
}

/// The tables, by name. Clones share each table until one of them changes it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Content(pub BTreeMap<String, Table>);

impl Content {
    pub fn apply(&mut self, effect: &Effect) {
        match effect {
            Effect::Create { table, name, kind } => {
                let table = Table { id: *table, kind: *kind, rows: Rc::default() };
                self.0.insert(name.clone(), table);
            }
            Effect::Rename { table, name } => {
                let renamed = self.take(*table).map(|table| (name.clone(), table));
                self.0.extend(renamed);
            }
            Effect::Drop { table } => drop(self.take(*table)),
            Effect::Put { table, key, row } => {
                self.rows(*table).and_then(|rows| rows.insert(Rc::clone(key), Rc::clone(row)));
            }
            Effect::Delete { table, key } => {
                self.rows(*table).and_then(|rows| rows.remove(key));
            }
        }
    }

    fn take(&mut self, id: TableId) -> Option<Table> {
        self.0.extract_if(.., |_, table| table.id == id).next().map(|(_, table)| table)
    }

    fn rows(&mut self, id: TableId) -> Option<&mut Rows> {
        self.0.values_mut().find(|table| table.id == id).map(|table| Rc::make_mut(&mut table.rows))
    }

    /// Each way in which `found` is not this.
    pub fn differences(&self, found: &Self) -> Vec<String> {
        let extra = found.0.keys().filter(|name| !self.0.contains_key(*name));
        let mut all: Vec<_> = extra.map(|name| format!("table {name} should not exist")).collect();
        for (name, table) in &self.0 {
            match found.0.get(name) {
                None => all.push(format!("table {name} is missing")),
                Some(other) if other.kind != table.kind => {
                    all.push(format!("table {name} is of another kind"))
                }
                Some(other) => {
                    let extra = other.rows.keys().filter(|key| !table.rows.contains_key(*key));
                    let keys = table.rows.keys().chain(extra);
                    all.extend(keys.filter_map(|key| {
                        let problem = match (table.rows.get(key), other.rows.get(key)) {
                            (own, other) if own == other => return None,
                            (_, None) => "is missing",
                            (None, _) => "should not exist",
                            _ => "differs",
                        };
                        Some(format!("row {:02x?} of {name} {problem}", &key[..key.len().min(8)]))
                    }));
                }
            }
        }
        all
    }
}
