//! quantized-mesh: `layer.json` and `{z}/{x}/{y}.terrain`, in EPSG:4326 with rows from the south.

use std::iter::once;
use std::sync::Arc;

use serde_json::{Value, json};

use super::scheme::{Scheme, Shape, Tile};
use super::{Answer, Dem, Error, Layout, Paths, Settings, numbers};
use crate::dem::view::View;
use crate::format::mesh;
use crate::format::mesh::{Address, Projection};

const DOCUMENT: &str = "layer.json";

/// CesiumJS works out each level's error for a grid of 65 by 65. It stretches a parent over a
/// missing child, and would keep a thinned parent's error beside the file unless tiles came in fours.
const SHAPE: Shape = Shape {
    roots: 2,
    cells: 64,
    centred: false,
    in_fours: true,
};

/// How far a mesh may be from its grid, in units of the level's error.
const TOLERANCE: f64 = 0.25;

pub struct Mesh(Scheme);

impl Mesh {
    pub fn new(dem: Arc<Dem>, settings: Settings) -> Self {
        Self(Scheme::new(
            View::geographic(dem, settings.height_offset),
            SHAPE,
        ))
    }

    fn layer(&self) -> Value {
        let available = (0..=self.0.deepest).map(|level| {
            let rows = 1i64 << level;
            let ranges = self.0.ranges(level).iter();
            ranges.map(|range| json!({"startX": range.left, "startY": rows - range.bottom, "endX": range.right - 1, "endY": rows - 1 - range.top})).collect()
        });
        json!({
            "tilejson": "2.1.0",
            "name": self.0.view.dem.title,
            "format": "quantized-mesh-1.0",
            "version": "1.0.0",
            "scheme": "tms",
            "projection": "EPSG:4326",
            "tiles": ["{z}/{x}/{y}.terrain"],
            "extensions": ["octvertexnormals"],
            "bounds": self.0.view.dem.bounds(),
            "minzoom": 0,
            "maxzoom": self.0.deepest,
            "available": available.collect::<Vec<Value>>(),
        })
    }

    fn find(&self, path: &str) -> Option<(Tile, Address)> {
        let named = self.0.tile(numbers(path.strip_suffix(".terrain")?)?)?;
        let address = Address::new(
            Projection::Geographic,
            named.level,
            named.column as u32,
            named.row as u32,
        )?;
        self.0
            .has(named.flipped())
            .then_some((named.flipped(), address))
    }
}

impl Layout for Mesh {
    fn answer(&self, path: &str) -> Result<Option<Answer>, Error> {
        let Some((tile, address)) = self.find(path) else {
            return Ok((path == DOCUMENT).then(|| Answer::json(&self.layer())));
        };
        let sampled = self.0.sample(tile, 1)?;
        // The route takes the normals out for clients that do not ask for them.
        let bytes = mesh::from_grid(&sampled.grid, address, TOLERANCE * address.unit(), true)?;
        Ok(Some(Answer::tile(
            "application/vnd.quantized-mesh",
            bytes,
            &sampled,
        )))
    }

    fn files(&self) -> Paths<'_> {
        let tiles = self.0.tiles().map(Tile::flipped);
        Box::new(once(DOCUMENT.into()).chain(
            tiles.map(|Tile { level, column, row }| format!("{level}/{column}/{row}.terrain")),
        ))
    }
}
