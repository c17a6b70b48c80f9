//! Recognising GeoJSON features and bare geometries, and reading each as a row.

use crate::input::{BadRow, Content, Place, Row, quoted};
use crate::json::{self, Members};

const GEOMETRY_TYPES: [&str; 7] = [
    "Point",
    "MultiPoint",
    "LineString",
    "MultiLineString",
    "Polygon",
    "MultiPolygon",
    "GeometryCollection",
];

fn type_of(members: &Members<'_>) -> String {
    members.get("type").map(json::cell_text).unwrap_or_default().into_owned()
}

/// Broken GeoJSON counts too, so that it is refused rather than taken for a row of properties.
pub fn is_geojson(members: &Members<'_>) -> bool {
    let has_any = |names: &[&str]| names.iter().any(|name| members.has(name));
    let has_nothing_else = members.iter().all(|(name, _)| {
        matches!(name, "type" | "bbox" | "crs" | "coordinates" | "geometries" | "features")
    });
    match &*type_of(members) {
        "FeatureCollection" => true,
        "Topology" => members.has("arcs"),
        kind if kind.eq_ignore_ascii_case("Feature") => has_any(&["geometry", "properties"]),
        kind if GEOMETRY_TYPES.contains(&kind) => {
            has_nothing_else || has_any(&["coordinates", "geometries"])
        }
        _ => has_nothing_else && has_any(&["coordinates", "geometries", "features"]),
    }
}

pub fn row(text: &str, members: &Members<'_>) -> Result<Row, BadRow> {
    let cause = match &*type_of(members) {
        "Feature" => return feature(members),
        kind if GEOMETRY_TYPES.contains(&kind) => {
            let place = shape(text).map_err(BadRow::new)?;
            return Ok(Row { place, ..Row::new(Content::Properties("{}".into())) });
        }
        "FeatureCollection" => {
            "a FeatureCollection needs an array of features, and cannot be inside anything".into()
        }
        "Topology" => "this is TopoJSON; convert it to GeoJSON".into(),
        "" => "it is missing, but all GeoJSON has a type".into(),
        kind => format!("{} is not a type of GeoJSON", quoted(kind)),
    };
    Err(BadRow::in_member("type", cause))
}

fn feature(members: &Members<'_>) -> Result<Row, BadRow> {
    let key = match members.get("id") {
        None | Some("null") => None,
        Some(id) => Some(json::scalar_text(id).map_err(|cause| BadRow::in_member("id", cause))?),
    };
    let place = members
        .get("geometry")
        .map_or(Err("it is missing; a feature with no geometry has null there".into()), shape)
        .map_err(|cause| BadRow::in_member("geometry", cause))?;
    let properties = json::minified(properties(members)?);
    let key = key.map(|id| id.into_owned().into_bytes());
    Ok(Row { key, place, ..Row::new(Content::Properties(properties)) })
}

pub fn properties<'a>(members: &Members<'a>) -> Result<&'a str, BadRow> {
    match members.get("properties") {
        None | Some("null") => Ok("{}"),
        Some(object) if object.starts_with('{') => Ok(object),
        Some(other) => Err(BadRow::in_member("properties", must_be_object(other))),
    }
}

pub fn shape(json: &str) -> Result<Option<Place>, String> {
    match json {
        "null" => Ok(None),
        _ if !json.starts_with('{') => Err(must_be_object(json)),
        _ => match serde_json::from_str::<geojson::Geometry>(json) {
            Ok(geometry) => Ok(Some(Place::Shape(geometry.value))),
            Err(error) => Err(format!("invalid geometry: {}", json::cause_of(error))),
        },
    }
}

fn must_be_object(json: &str) -> String {
    format!("it is {}, but must be an object or null", json::kind_of(json))
}
