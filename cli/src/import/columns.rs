//! Which columns hold the key and the coordinates.

use buddydb::Space;

use super::place::Place;
use crate::args::Import;
use crate::input::quoted;
use crate::output;

// Without regard to case, spaces or punctuation.
const LONGITUDE_NAMES: &[&str] =
    &["lon", "lng", "long", "longitude", "longitudedeg", "decimallongitude", "stoplon"];
const LATITUDE_NAMES: &[&str] = &["lat", "latitude", "latitudedeg", "decimallatitude", "stoplat"];

pub struct Roles {
    pub key: Option<usize>,
    pub place: Option<Place>,
}

impl Roles {
    /// Fails with the reason why the options do not fit the columns.
    pub fn assign(columns: &[String], args: &Import) -> Result<Self, String> {
        let key = args.key.as_ref().map(|name| find(columns, name)).transpose()?;
        let axes = match &args.coords[..] {
            _ if args.no_coords => Vec::new(),
            [] => find_lon_lat(columns)?,
            names => names.iter().map(|name| find(columns, name)).collect::<Result<_, _>>()?,
        };
        let space = match axes[..] {
            [] if args.planar => return Err("--planar needs --coords to name the axes".into()),
            [] => return Ok(Self { key, place: None }),
            [lon, lat] if !args.planar => {
                if is_among(LATITUDE_NAMES, &columns[lon]) {
                    output::note(format_args!(
                        "--coords takes the longitude first, so {} is read as the longitude and \
                         {} as the latitude",
                        quoted(&columns[lon]),
                        quoted(&columns[lat]),
                    ));
                }
                Space::lon_lat()
            }
            _ => Space::planar(axes.len()),
        };
        Ok(Self { key, place: Some(Place::new(space, axes)) })
    }

    pub fn space(&self) -> Option<Space> {
        self.place.as_ref().map(|place| place.space)
    }

    /// Where the coordinates came from, so that the user can see a wrong guess.
    pub fn describe(&self, columns: &[String]) -> String {
        match &self.place {
            None => "no coordinates".into(),
            Some(place) => format!("{} from {}", place.space, list(columns, &place.columns)),
        }
    }
}

/// The column with just this name or, failing that, the only one that has it in another case.
fn find(columns: &[String], name: &str) -> Result<usize, String> {
    let name = name.trim();
    let exact = matching(columns, |column| column == name);
    let loose = matching(columns, |column| column.to_lowercase() == name.to_lowercase());
    match (&exact[..], &loose[..]) {
        ([index], _) | (_, [index]) => Ok(*index),
        _ => {
            let all = list(columns, &matching(columns, |_| true));
            Err(format!("there is no column {}; the columns are {all}", quoted(name)))
        }
    }
}

fn find_lon_lat(columns: &[String]) -> Result<Vec<usize>, String> {
    let named = |names| matching(columns, |column| is_among(names, column));
    let (longitudes, latitudes) = (named(LONGITUDE_NAMES), named(LATITUDE_NAMES));
    let found = [&longitudes[..], &latitudes[..]].concat();
    match (longitudes.len(), latitudes.len()) {
        (0, 0) | (1, 1) => Ok(found),
        (0, _) | (_, 0) => {
            output::note(format_args!(
                "{} has no partner, so no coordinates are read; --coords LON,LAT names both",
                list(columns, &found)
            ));
            Ok(Vec::new())
        }
        _ => Err(format!(
            "the coordinates may be any of {}; choose with --coords LON,LAT or --no-coords",
            list(columns, &found)
        )),
    }
}

fn is_among(names: &[&str], column: &str) -> bool {
    names
        .contains(&column.replace(|mark: char| !mark.is_alphanumeric(), "").to_lowercase().as_str())
}

fn matching(columns: &[String], is_wanted: impl Fn(&str) -> bool) -> Vec<usize> {
    (0..columns.len()).filter(|index| is_wanted(&columns[*index])).collect()
}

fn list(columns: &[String], indices: &[usize]) -> String {
    const MAX_NAMES: usize = 30;
    let names = indices.iter().take(MAX_NAMES).map(|index| quoted(&columns[*index]));
    let more = (indices.len() > MAX_NAMES).then(|| "…".to_owned());
    names.chain(more).collect::<Vec<_>>().join(", ")
}
