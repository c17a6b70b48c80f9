//! Published suites of awkward CSV and GeoJSON.

use serde_json::Value as Json;

use super::{data, files_in, import, read_json};
use crate::support::Sandbox;

#[test]
#[ignore = "needs BUDDYDB_DATA"]
fn csv_spectrum_gives_its_expected_rows() {
    for file in files_in("formats/csv-spectrum/csvs") {
        let sandbox = Sandbox::new();
        import(&sandbox, "t", &file, "").ok();
        let rows = sandbox.run("scan db t").rows();
        let found: Json = rows.iter().map(|row| row["properties"].clone()).collect();
        let answer = data("formats/csv-spectrum/json").join(file.file_name().unwrap());
        assert_eq!(found, read_json(&answer.with_extension("json")), "{file:?}");
    }
}

/// The same geometry, with every number a float and nothing but what makes the shape.
fn essence(json: &Json) -> Json {
    match json {
        Json::Number(number) => number.as_f64().into(),
        Json::Array(items) => items.iter().map(essence).collect(),
        Json::Object(members) => {
            let kept = ["type", "coordinates", "geometries"].into_iter();
            kept.filter_map(|name| Some((name, essence(members.get(name)?)))).collect()
        }
        other => other.clone(),
    }
}

fn geometries(json: &Json) -> Vec<Json> {
    match json["type"].as_str() {
        Some("FeatureCollection") => {
            json["features"].as_array().unwrap().iter().flat_map(geometries).collect()
        }
        Some("Feature") => vec![essence(&json["geometry"])],
        _ => vec![essence(json)],
    }
}

/// What the refusal of a file has to say, if it is to be refused.
fn cause_of_refusal(name: &str) -> Option<&'static str> {
    let causes = [
        ("no_properties", None),
        ("outside_lat_lon", Some("beyond ±180")),
        ("feature_geometry_is_string", Some("it is a string, but must be an object")),
        ("feature_id_type", Some("must be a string or a number")),
        ("feature_properties_is", Some(r#"member "properties""#)),
        ("wrong_geometry_key", Some(r#"member "geometry": it is missing"#)),
        ("nullfeature", Some("is not a JSON object")),
        ("features_is_object", Some("needs an array of features")),
        ("no_features_member", Some("needs an array of features")),
        ("invalid_featurecollection", Some("is not a type of GeoJSON")),
        ("missing_type", Some("all GeoJSON has a type")),
        ("wrong_geometry_type", Some("is not a type of GeoJSON")),
        ("bbox_not4or6", None),
        ("invalid_geometry", Some("invalid geometry: ")),
    ];
    causes.into_iter().find(|(part, _)| name.contains(part))?.1
}

#[test]
#[ignore = "needs BUDDYDB_DATA"]
fn geojson_comes_back_as_it_went_in_or_is_refused_with_its_cause() {
    let folders = ["valid", "problematic_geometries", "invalid_structure"];
    for file in folders.iter().flat_map(|folder| files_in(&format!("formats/geojson/{folder}"))) {
        println!("{file:?}");
        let sandbox = Sandbox::new();
        let ran = import(&sandbox, "t", &file, "");
        if let Some(cause) = cause_of_refusal(file.file_name().unwrap().to_str().unwrap()) {
            ran.fails(3, cause);
            continue;
        }
        ran.ok();
        let exported = sandbox.run("export db t --format geojson");
        let exported = geometries(&serde_json::from_str(exported.text()).unwrap());
        assert_eq!(exported, geometries(&read_json(&file)));
        let has_place = |geometry: &&Json| geometry.to_string().contains("coordinates");
        let count = format!("{}\n", exported.iter().filter(has_place).count());
        assert_eq!(sandbox.run("query db t --intersects *,* --count").text(), count);
    }
}

#[test]
#[ignore = "needs BUDDYDB_DATA"]
fn real_shapes_survive_an_export_and_an_import() {
    for file in files_in("shapes") {
        let sandbox = Sandbox::new();
        import(&sandbox, "t", &file, "").ok();
        let exported = sandbox.run("export db t");
        assert_eq!(exported.text().lines().count(), geometries(&read_json(&file)).len());
        sandbox.write("t.jsonl", exported.text());
        sandbox.run("import db copy t.jsonl").ok();
        assert!(sandbox.run("export db copy").text() == exported.text(), "{file:?}");
    }
}
