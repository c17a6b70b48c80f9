//! Converting a row of the file into the key, place and value that are written to the table.

use buddydb::{Geometry, Space, TableKind};

use super::degrees::DegreeNormalizer;
use super::motion::RowMotion;
use super::occurrences::Occurrences;
use super::plan::Plan;
use super::shapes;
use crate::input::{
    Axis, BadRow, Content, Fields, NumberParser, Place, Position, Row, TimeParser, read_angle,
};
use crate::table_kind::space_of;
use crate::value::Value;

pub struct Entry {
    /// With none, the row takes a number.
    pub key: Option<Vec<u8>>,
    pub place: Option<Geometry>,
    /// There is one, and the place is a point, if the table is one of moving objects.
    pub motion: Option<RowMotion>,
    pub value: Vec<u8>,
}

/// Converts rows, and remembers what the user should be told about them.
pub struct Converter<'a> {
    plan: &'a Plan,
    space: Option<Space>,
    numbers: NumberParser,
    times: TimeParser,
    keeps_unplaced: bool,
    degrees: DegreeNormalizer,
    empty_keys: Occurrences,
    unplaced: Occurrences,
}

impl<'a> Converter<'a> {
    pub fn new(
        plan: &'a Plan,
        numbers: NumberParser,
        times: TimeParser,
        keeps_unplaced: bool,
    ) -> Self {
        let (space, none) = (space_of(plan.kind), Occurrences::default());
        let degrees = DegreeNormalizer::default();
        Self {
            plan,
            space,
            numbers,
            times,
            keeps_unplaced,
            degrees,
            empty_keys: none,
            unplaced: none,
        }
    }

    pub fn entry(&mut self, mut row: Row, at: Position) -> Result<Entry, BadRow> {
        self.degrees.position = at;
        let (own_key, own_place, own_motion) =
            (row.key.take(), row.place.take(), row.motion.take());
        let fields = row.fields()?;
        let key = match &self.plan.key {
            Some(column) => Some(fields.text(column)?.into_owned().into_bytes()),
            None if self.plan.needs_own_key && own_key.is_none() => {
                return Err(BadRow::new("--key names no property, and the feature has no id"));
            }
            None => own_key,
        };
        let (place, shape) = match own_place {
            _ if !self.plan.axes.is_empty() => (self.point(&fields)?, None),
            Some(Place::Shape(shape)) => shapes::convert(shape, self.space, &mut self.degrees)?,
            Some(Place::Exact(place)) => (Some(place), None),
            None => (None, None),
        };
        let motion = match &self.plan.motion {
            Some(columns) => {
                Some(columns.read(&fields, place.as_ref(), &mut self.numbers, &mut self.times)?)
            }
            None => own_motion.map(|(time, velocity)| RowMotion { time, velocity: Some(velocity) }),
        };
        let value = match &row.content {
            Content::Plain(bytes) => Value::Plain(bytes),
            Content::Properties(json) => Value::Row { properties: json, shape: shape.as_deref() },
        };
        let entry = Entry { key, place, motion, value: value.encode() };
        self.check(&entry, at).map(|()| entry)
    }

    /// What the user should know of the rows converted.
    pub fn notes(&self) -> impl Iterator<Item = String> {
        let unplaced = self.unplaced.note("row", "with no geometry, which no spatial query finds");
        let own = [self.empty_keys.note("row", "with an empty key"), unplaced, self.times.note()];
        self.degrees.notes().chain(own.into_iter().flatten())
    }

    fn point(&mut self, fields: &Fields<'_>) -> Result<Option<Geometry>, BadRow> {
        let (axes, is_lon_lat) = (&self.plan.axes, self.space.is_some_and(Space::is_lon_lat));
        if axes.iter().all(|axis| fields.is_blank(axis)) {
            return match self.plan.kind {
                TableKind::Moving(_) => Err(axes[0].bad_row("the coordinates are missing")),
                _ if self.keeps_unplaced => Ok(None),
                _ => {
                    Err(axes[0]
                        .bad_row("the coordinates are missing; --keep-unplaced keeps such rows"))
                }
            };
        }
        let mut point = Vec::with_capacity(axes.len());
        for (index, column) in axes.iter().enumerate() {
            let text = fields.text(column)?;
            let number = match is_lon_lat {
                true => {
                    read_angle(&mut self.numbers, &text, [Axis::Longitude, Axis::Latitude][index])
                }
                false => self.numbers.number(&text),
            };
            point.push(number.map_err(|cause| column.bad_row(cause))?);
        }
        if is_lon_lat {
            let if_swapped = "if the two are swapped, use --coords LON,LAT";
            let admitted = self.degrees.validate(&mut point, if_swapped);
            admitted.map_err(|(axis, cause)| axes[axis].bad_row(cause))?;
            self.degrees.bring_into_range(&mut [&mut point]);
        }
        Ok(Some(point.into()))
    }

    fn check(&mut self, entry: &Entry, at: Position) -> Result<(), BadRow> {
        let is_at_a_point = entry.place.as_ref().and_then(Geometry::as_point).is_some();
        if matches!(self.plan.kind, TableKind::Moving(_))
            && !(entry.key.is_some() && entry.motion.is_some() && is_at_a_point)
        {
            return Err(BadRow::new("a report needs a key, a time and a point"));
        }
        if entry.key.as_ref().is_some_and(Vec::is_empty) {
            self.empty_keys.add(at);
        }
        if self.space.is_some() && entry.place.is_none() {
            self.unplaced.add(at);
        }
        Ok(())
    }
}
