//! A table's kind and axes: how they are written in JSON, and which are assumed if a file does not
//! say.

use buddydb::{Motion, Space, TableKind};
use serde::{Deserialize, Serialize};

/// What `tables` prints of a table, and an export says of it.
#[derive(Deserialize, Serialize)]
pub struct Description {
    kind: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    space: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    axes: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    boxes: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    update_interval: Option<f64>,
}

impl Description {
    pub fn of(kind: TableKind) -> Self {
        let (name, update_interval) = match kind {
            TableKind::Ordered => ("ordered".into(), None),
            TableKind::Spatial(_) => ("spatial".into(), None),
            TableKind::Moving(motion) => ("moving".into(), Some(motion.update_interval())),
            other => (other.to_string(), None),
        };
        let space = space_of(kind);
        let layout =
            |space: Space| if space == space.boxes() { "overlapping" } else { "transformed" };
        Self {
            kind: name,
            space: space.map(|space| if space.is_lon_lat() { "lon-lat" } else { "planar" }.into()),
            axes: space.map(Space::axes),
            boxes: space.filter(|space| space.holds_boxes()).map(|space| layout(space).into()),
            update_interval,
        }
    }

    pub fn kind(&self) -> Option<TableKind> {
        let points = match self.space.as_deref() {
            None => return (self.kind == "ordered").then_some(TableKind::Ordered),
            Some("lon-lat") => Space::lon_lat(),
            Some("planar") => Space::planar(self.axes?),
            Some(_) => return None,
        };
        Some(match (&*self.kind, self.boxes.as_deref()) {
            ("spatial", None) => TableKind::Spatial(points),
            ("spatial", Some("overlapping")) => TableKind::Spatial(points.boxes()),
            ("spatial", Some("transformed")) => {
                TableKind::Spatial(points.boxes_by_transformation())
            }
            ("moving", None) => {
                TableKind::Moving(Motion::new(points).with_update_interval(self.update_interval?))
            }
            _ => return None,
        })
    }
}

pub fn space_of(kind: TableKind) -> Option<Space> {
    match kind {
        TableKind::Spatial(space) => Some(space),
        TableKind::Moving(motion) => Some(motion.space()),
        _ => None,
    }
}

/// Two axes are longitude and latitude, unless something says otherwise.
pub fn usual_space(axes: usize) -> Space {
    if axes == 2 { Space::lon_lat() } else { Space::planar(axes) }
}

/// The table that an exported row is taken to be from, unless it says otherwise.
pub fn implied(axes: Option<usize>, is_shape: bool, moves: bool) -> TableKind {
    let space = usual_space(axes.unwrap_or(2));
    match axes {
        _ if is_shape => TableKind::Spatial(space.boxes()),
        None => TableKind::Ordered,
        Some(_) if moves => TableKind::Moving(space.into()),
        Some(_) => TableKind::Spatial(space),
    }
}
