//! A table as CSV. The header needs every property's name, so the table is read twice.

use std::borrow::Cow;
use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, HashMap};
use std::io::{self, Write};

use buddydb::Space;

use crate::column_names::UniqueNames;
use crate::escape;
use crate::failure::{Failure, Result};
use crate::input::MAX_COLUMNS;
use crate::json::{self, Members};
use crate::output::{self, OutputRow};
use crate::plural::counted;
use crate::table_kind::space_of;
use crate::table_scan::TableScan;
use crate::value::Value;

/// Each is looked up in every row.
const MAX_STAND_INS: usize = 16;

/// What a row has beside its properties, in the order of the columns. The numbers are axes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Field {
    Key,
    Coordinate(usize),
    Min(usize),
    Max(usize),
    Time,
    Velocity(usize),
    Value,
    Geometry,
}

#[derive(Default)]
struct Header {
    /// With each, the properties that have said the same in every row, and so stand in for it.
    fields: BTreeMap<Field, Vec<String>>,
    /// With each, its place among them.
    properties: HashMap<String, usize>,
}

pub fn write(source: &TableScan<'_>, is_raw: bool, out: &mut impl Write) -> Result<()> {
    let mut header = Header::default();
    source.for_each(|row| header.include(row))?;
    header.fields.entry(Field::Key).or_default();
    header.fields.retain(|_, stand_ins| stand_ins.is_empty());

    let (mut writer, mut guarded) = (csv::Writer::from_writer(out), 0);
    let is_terminal = output::is_terminal();
    let mut write_row = |mut cells: Vec<Cow<'_, str>>| {
        for cell in &mut cells {
            if !is_raw && is_formula(cell) {
                cell.to_mut().insert(0, '\'');
                guarded += 1;
            }
            if is_terminal {
                *cell = escape::lines(cell).into_owned().into();
            }
        }
        writer.write_record(cells.iter().map(|cell| cell.as_bytes())).map_err(output_failure)
    };
    write_row(header.titles(space_of(source.kind)))?;
    source.for_each(|row| write_row(header.cells(row)?))?;
    writer.flush().map_err(Failure::Output)?;
    if guarded > 0 {
        let cells = counted(guarded, "cell");
        output::note(format_args!(
            "{cells} got a leading ' so as not to run as a formula; see --raw"
        ));
    }
    Ok(())
}

impl Header {
    fn include(&mut self, row: &OutputRow<'_>) -> Result<()> {
        let members = members(row)?;
        for (name, _) in members.iter() {
            if !self.properties.contains_key(name) {
                self.properties.insert(name.to_owned(), self.properties.len());
            }
        }
        if self.properties.len() > MAX_COLUMNS {
            return Err(too_many_columns());
        }
        for (field, text) in fields(row) {
            let says_it = |(name, json): &(&str, &str)| field.is_said(&text, name, json);
            let stand_ins = members.iter().filter(says_it).map(|(name, _)| name);
            match self.fields.entry(field) {
                Entry::Vacant(entry) => {
                    _ = entry.insert(stand_ins.take(MAX_STAND_INS).map(str::to_owned).collect())
                }
                Entry::Occupied(mut entry) => entry
                    .get_mut()
                    .retain(|name| members.get(name).is_some_and(|json| says_it(&(name, json)))),
            }
        }
        Ok(())
    }

    fn titles(&self, space: Option<Space>) -> Vec<Cow<'_, str>> {
        let mut names = UniqueNames::reserving(self.properties.keys().map(String::as_str));
        let own = self.fields.keys().map(|field| names.fresh(&field.title(space)).into());
        let mut properties: Vec<_> = self.properties.iter().collect();
        properties.sort_by_key(|(_, place)| **place);
        own.chain(properties.into_iter().map(|(name, _)| name.into())).collect()
    }

    fn cells<'a>(&self, row: &OutputRow<'a>) -> Result<Vec<Cow<'a, str>>> {
        let mut own = fields(row);
        let mut cells: Vec<_> =
            self.fields.keys().map(|field| own.remove(field).unwrap_or_default()).collect();
        cells.resize(self.fields.len() + self.properties.len(), Cow::default());
        for (name, json) in members(row)?.iter().filter(|(_, json)| *json != "null") {
            cells[self.fields.len() + self.properties[name]] = json::cell_text(json);
        }
        Ok(cells)
    }
}

impl Field {
    fn title(self, space: Option<Space>) -> String {
        let axis = |axis: usize| match space.map(|space| (space.is_lon_lat(), space.axes())) {
            Some((true, _)) => ["lon", "lat"][axis].to_owned(),
            Some((false, ..=3)) => ["x", "y", "z"][axis].to_owned(),
            _ => format!("x{}", axis + 1),
        };
        match self {
            Self::Key => "key".into(),
            Self::Coordinate(index) => axis(index),
            Self::Min(index) => format!("min_{}", axis(index)),
            Self::Max(index) => format!("max_{}", axis(index)),
            Self::Time => "time".into(),
            Self::Velocity(index) => format!("velocity_{}", axis(index)),
            Self::Value => "value".into(),
            Self::Geometry => "geometry".into(),
        }
    }

    /// Whether the property `name`, which is `json`, says all that this field's `text` does.
    fn is_said(self, text: &str, name: &str, json: &str) -> bool {
        match self {
            Self::Key => name == "key" && json::cell_text(json) == text,
            Self::Coordinate(_) => json::cell_text(json).trim().parse::<f64>() == text.parse(),
            _ => false,
        }
    }
}

fn fields<'a>(row: &OutputRow<'a>) -> BTreeMap<Field, Cow<'a, str>> {
    let mut fields = BTreeMap::from([(Field::Key, json::text_or_base64(row.key))]);
    let mut add = |field: fn(usize) -> Field, numbers: &[f64]| {
        let numbers = numbers.iter().map(|number| format!("{number:?}").into());
        fields.extend((0..).map(field).zip(numbers));
    };
    if let Some(point) = row.point() {
        add(Field::Coordinate, point);
    } else if let Some(place) = &row.place {
        add(Field::Min, place.min());
        add(Field::Max, place.max());
    }
    if let Some(report) = &row.report {
        add(|_| Field::Time, &[report.time()]);
        add(Field::Velocity, report.velocity());
    }
    match row.value {
        Value::Plain(bytes) => fields.extend([(Field::Value, json::text_or_base64(bytes))]),
        Value::Row { shape, .. } => fields.extend(shape.map(|json| (Field::Geometry, json.into()))),
    }
    fields
}

fn members<'a>(row: &OutputRow<'a>) -> Result<Members<'a>> {
    match row.value {
        Value::Plain(_) => Ok(Members::default()),
        Value::Row { properties, .. } => Members::parse(properties).map_err(|error| {
            let key = json::text_or_base64(row.key);
            Failure::Unsuitable(format!("row {key:?} cannot be CSV: {}", json::cause_of(error)))
        }),
    }
}

/// Whether a spreadsheet might run the cell. A number with a sign is only a number.
fn is_formula(cell: &str) -> bool {
    let is_number = cell.trim().parse::<f64>().is_ok_and(f64::is_finite);
    let has_sign = cell.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    !is_number && (has_sign || cell.starts_with(['\t', '\r']))
}

fn too_many_columns() -> Failure {
    Failure::Unsuitable(format!(
        "the rows have over {MAX_COLUMNS} different properties; use --format jsonl"
    ))
}

fn output_failure(error: csv::Error) -> Failure {
    Failure::Output(match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    })
}
