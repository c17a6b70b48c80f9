//! A table as a GeoJSON FeatureCollection, with a feature on each line.

use std::io::Write;

use buddydb::Space;
use geo::CoordsIter;
use geojson::GeometryValue;

use crate::escape;
use crate::failure::{Failure, Result};
use crate::json;
use crate::output::{self, OutputRow};
use crate::shape::Area;
use crate::table_kind::space_of;
use crate::table_scan::TableScan;
use crate::value::Value;

pub fn write(source: &TableScan<'_>, out: &mut impl Write) -> Result<()> {
    let space = space_of(source.kind);
    if let Some(space) = space.filter(|space| !space.is_lon_lat()) {
        if !matches!((space.axes(), space.holds_boxes()), (2, _) | (3, false)) {
            let cause = format!("GeoJSON cannot hold {space}; use --format jsonl or csv");
            return Err(Failure::Unsuitable(cause));
        }
        output::note("the table is planar, but most readers take GeoJSON to be in degrees");
    }
    let mut put = |text: &str| out.write_all(text.as_bytes()).map_err(Failure::Output);
    put(r#"{"type":"FeatureCollection","features":["#)?;
    let mut separator = "\n";
    source.for_each(|row| {
        put(std::mem::replace(&mut separator, ",\n"))?;
        put(&escape::json(&feature(row, space)))
    })?;
    put("\n]}\n")
}

fn feature(row: &OutputRow<'_>, space: Option<Space>) -> String {
    let id = json::from_bytes(json::text_or_base64(row.key).as_bytes());
    let geometry = match (row.value.shape(), row.point(), row.place.as_ref().zip(space)) {
        (Some(shape), ..) => shape.to_owned(),
        (_, Some(point), _) => GeometryValue::new_point(point.to_vec()).to_string(),
        (.., Some((place, space))) => outline(&Area::new(place, space)).to_string(),
        _ => "null".to_owned(),
    };
    let properties = match row.value {
        Value::Row { properties, .. } => properties,
        Value::Plain(bytes) => &format!(r#"{{"value":{}}}"#, json::from_bytes(bytes)),
    };
    format!(r#"{{"type":"Feature","id":{id},"geometry":{geometry},"properties":{properties}}}"#)
}

/// A box that crosses the antimeridian is cut in two there, as RFC 7946 asks.
fn outline(area: &Area) -> GeometryValue {
    let rings = |rect: geo::Rect| [rect.to_polygon().coords_iter().map(|at| at.x_y()).collect()];
    let polygons: Vec<[Vec<(f64, f64)>; 1]> = area.rects().map(rings).collect();
    match &polygons[..] {
        [rings] => GeometryValue::new_polygon(rings.clone()),
        _ => GeometryValue::new_multi_polygon(polygons),
    }
}
