//! `index.json`: the list of a tileset's tiles. The format itself has none.

use serde_json::json;

use super::Name;

/// Raised when a reader of the old layout would misread the new one. New keys do not raise it.
const VERSION: u32 = 1;

/// A tileset: tiles of one zone, order and resolution.
#[derive(Debug, Clone, PartialEq)]
pub struct Index {
    pub title: String,
    /// Metres between points.
    pub resolution: u32,
    /// Millimetres in one unit of height.
    pub granularity: u32,
    /// West, south, east and north, in degrees.
    pub bounds: Option<[f64; 4]>,
    pub tiles: Vec<Name>,
}

impl Index {
    pub const FILE: &str = "index.json";

    /// The document, with its tiles from south to north and from west to east.
    pub fn to_json(&self) -> Vec<u8> {
        let mut tiles = self.tiles.clone();
        tiles.sort_unstable();
        let document = json!({
            "format": "tv4f",
            "version": VERSION,
            "title": self.title,
            "zone": tiles.first().map(|name| name.zone.signed()),
            "order": tiles.first().map(|name| name.order),
            "resolution": self.resolution,
            "granularity": self.granularity,
            "bounds": self.bounds,
            "tiles": tiles.iter().map(Name::to_string).collect::<Vec<_>>(),
        });
        format!("{document}\n").into_bytes()
    }
}
