//! Deciding, from the options and the file's columns, which kind of table to import into and which
//! columns hold the key, the coordinates and the motion.

use buddydb::{Motion, Space, TableKind};

use super::columns::{self, find, find_all, find_lon_lat};
use super::motion::MotionColumns;
use crate::args::Import;
use crate::input::{Axis, Column, Input, quoted};
use crate::output;
use crate::table_kind::{space_of, usual_space};

pub struct Plan {
    /// The kind of table that the rows need.
    pub kind: TableKind,
    pub key: Option<Column>,
    /// With none, a row has the place that it brings along, if any.
    pub axes: Vec<Column>,
    pub motion: Option<MotionColumns>,
    /// `--key` has asked for the key that each row brings along.
    pub needs_own_key: bool,
    /// The file has neither rows nor a header, so `kind` is only for a table that does not exist.
    pub fits_any_table: bool,
}

impl Plan {
    /// Fails with the reason why the options do not fit the file.
    pub fn new(input: &Input, args: &Import) -> Result<Self, String> {
        let named: Vec<_> = args.named_columns().map(|name| Column::member(name.trim())).collect();
        // With no row to say otherwise, the file has whatever columns are asked of it.
        let columns = if input.is_blank() { &named } else { input.columns() };
        let own_kind = input.table();
        let key = match args.key.as_deref().map(|name| (name, find(columns, name))) {
            // These name what features and exported rows have beside their properties.
            Some(("id" | "key", Err(_))) if own_kind.is_some() => None,
            named => named.map(|(_, column)| column).transpose()?,
        };
        let axes = match &args.coords[..] {
            [] if args.no_coords || own_kind.is_some() => Vec::new(),
            [] => find_lon_lat(columns)?,
            names => find_all(columns, names)?,
        };
        let mut kind = match axes.len() {
            _ if args.no_coords => TableKind::Ordered,
            0 => own_kind.unwrap_or(TableKind::Ordered),
            count => TableKind::Spatial(usual_space(count)),
        };
        if args.planar {
            kind = flattened(kind).ok_or("--planar needs --coords to name the axes")?;
        }
        if let ([lon, lat], false) = (&axes[..], args.planar)
            && Axis::Latitude.is_in(&lon.heading)
        {
            output::note(format_args!(
                "--coords takes the longitude first, so {} is read as the longitude and {} as the \
                 latitude",
                quoted(&lon.name),
                quoted(&lat.name),
            ));
        }

        let (needs_own_key, fits_any_table) =
            (args.key.is_some() && key.is_none(), input.is_blank());
        let plan = Self { kind, key, axes, motion: None, needs_own_key, fits_any_table };
        let Some(time) = &args.motion_options.time else { return Ok(plan) };
        if plan.key.is_none() && own_kind.is_none() {
            return Err("--time needs --key to name the column that tells the objects apart".into());
        }
        let space = space_of(kind).ok_or("--time needs coordinates; name them with --coords")?;
        let space = if space.is_lon_lat() { Space::lon_lat() } else { Space::planar(space.axes()) };
        let motion = Some(MotionColumns::new(columns, time, &args.motion_options, space)?);
        let intervals = args.motion_options.update_interval.into_iter();
        let kind =
            TableKind::Moving(intervals.fold(Motion::new(space), Motion::with_update_interval));
        Ok(Self { kind, motion, ..plan })
    }

    /// Where the coordinates came from, so that the user can see a wrong guess.
    pub fn describe(&self) -> String {
        let Some(space) = space_of(self.kind) else { return "no coordinates".into() };
        let moving = if matches!(self.kind, TableKind::Moving(_)) { "moving on " } else { "" };
        match &self.axes[..] {
            [] => format!("{moving}{space}"),
            axes => format!("{moving}{space} from {}", columns::list(axes)),
        }
    }
}

/// The same kind of table on planar axes, if it has axes.
fn flattened(kind: TableKind) -> Option<TableKind> {
    let (space, plane) = (space_of(kind)?, Space::planar(2));
    Some(match kind {
        _ if !space.is_lon_lat() => kind,
        TableKind::Moving(motion) => {
            TableKind::Moving(Motion::new(plane).with_update_interval(motion.update_interval()))
        }
        _ => TableKind::Spatial(if space.holds_boxes() { plane.boxes() } else { plane }),
    })
}
