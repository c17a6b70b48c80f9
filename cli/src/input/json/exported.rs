//! Recognising and reading back the rows that `export` writes.

use buddydb::{Geometry, TableKind};
use serde::Deserialize;

use super::feature;
use crate::input::{BadRow, Content, Place, Row};
use crate::json::{self, Members};
use crate::table_kind::{self, Description};

pub fn is_exported(members: &Members<'_>) -> bool {
    let is_bytes = |name| members.get(name).and_then(json::to_bytes).is_some();
    let has_properties = members.get("properties").is_some_and(|json| json.starts_with('{'));
    let is_known = |(name, json): (&str, &str)| match name {
        "key" | "value" | "properties" => true,
        "coords" | "bbox" | "velocity" => json.starts_with('['),
        "geometry" | "table" => json.starts_with('{'),
        "time" => members.has("velocity"),
        "distance" => members.has("coords") || members.has("bbox"),
        _ => false,
    };
    let has_one_content = if has_properties { !members.has("value") } else { is_bytes("value") };
    is_bytes("key") && has_one_content && members.iter().all(is_known)
}

/// The table that the first row came from.
pub fn table(first: &Members<'_>) -> Result<TableKind, BadRow> {
    if let Some(description) = member::<Description>(first, "table")? {
        return description.kind().ok_or(BadRow::in_member("table", "no table is of this kind"));
    }
    let axes = corners(first)?.map(|place| place.min().len());
    let is_shape = first.has("bbox") || first.has("geometry");
    Ok(table_kind::implied(axes, is_shape, first.has("velocity")))
}

/// A member that a table of this `kind` would lose is refused.
pub fn row(members: &Members<'_>, kind: TableKind) -> Result<Row, BadRow> {
    let has_room_for = |name: &str| match name {
        "key" | "value" | "table" | "distance" => true,
        "properties" | "geometry" => !members.has("value"),
        "coords" | "bbox" => kind != TableKind::Ordered,
        "time" | "velocity" => matches!(kind, TableKind::Moving(_)),
        _ => false,
    };
    if let Some((name, _)) = members.iter().find(|(name, _)| !has_room_for(name)) {
        let cause =
            format_args!("it would be lost: by its first row, the file is an export of {kind}");
        return Err(BadRow::in_member(name, cause));
    }
    let bytes = |name| {
        let cause = r#"it must be a string or {"base64":"…"}, as in the first row"#;
        members.get(name).and_then(json::to_bytes).ok_or_else(|| BadRow::in_member(name, cause))
    };
    let content = match feature::properties(members)? {
        _ if members.has("value") => Content::Plain(bytes("value")?),
        json if json.bytes().any(|byte| byte < b' ') => Content::Properties(json::minified(json)),
        json => Content::Properties(json.to_owned()),
    };
    let place = match members.get("geometry") {
        Some(json) => feature::shape(json).map_err(|cause| BadRow::in_member("geometry", cause))?,
        None => corners(members)?.map(Place::Exact),
    };
    let motion = member(members, "time")?.zip(member(members, "velocity")?);
    Ok(Row { key: Some(bytes("key")?), place, motion, ..Row::new(content) })
}

fn corners(members: &Members<'_>) -> Result<Option<Geometry>, BadRow> {
    let Some(corners) = member::<Vec<f64>>(members, "bbox")? else {
        return Ok(member::<Vec<f64>>(members, "coords")?.map(Geometry::from));
    };
    let (min, max) = corners.split_at(corners.len() / 2);
    Ok(Some(Geometry::rect(min, max)))
}

fn member<'a, T: Deserialize<'a>>(members: &Members<'a>, name: &str) -> Result<Option<T>, BadRow> {
    let parsed = members.get(name).map(serde_json::from_str).transpose();
    parsed.map_err(|error| BadRow::in_member(name, json::cause_of(error)))
}
