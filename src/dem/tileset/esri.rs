//! An Esri elevation service: its root, `tile/{z}/{row}/{col}` and `tilemap/...`, in Web Mercator.

use std::collections::BTreeSet;
use std::iter::once;
use std::sync::Arc;

use serde_json::{Value, json};

use super::scheme::{Scheme, Shape, Tile};
use super::{Answer, Dem, Error, Layout, Paths, Settings, numbers};
use crate::dem::view::View;
use crate::format::esri::{Tilemap, Window};
use crate::format::lerc::encode_lerc1;
use crate::format::raster::{EQUATOR, mercator_cell_size};

const DOCUMENT: &str = "root.json";

/// CesiumJS hangs on a tilemap whose last two rows or columns differ. Where tiles come in fours,
/// they never do.
const SHAPE: Shape = Shape {
    roots: 1,
    cells: 256,
    centred: false,
    in_fours: true,
};

/// In metres, as in Esri's own world service.
const LERC_ERROR: f64 = 0.1;

/// The side of the tilemaps that CesiumJS asks for, and that a static copy holds.
const BUNDLE: i64 = 128;

/// Esri's scales are for 96 pixels an inch, and 39.37 inches a metre.
const DPI: u32 = 96;
const INCHES: f64 = 39.37;

pub struct Esri(Scheme);

impl Esri {
    pub fn new(dem: Arc<Dem>, settings: Settings) -> Self {
        Self(Scheme::new(
            View::mercator(dem, settings.height_offset),
            SHAPE,
        ))
    }

    fn root(&self) -> Value {
        let reference = json!({"wkid": 102100, "latestWkid": 3857});
        let extent = |degrees: [f64; 4]| {
            let [xmin, ymin, xmax, ymax] = degrees.map(|degrees| degrees / 360.0 * EQUATOR);
            json!({"xmin": xmin, "ymin": ymin, "xmax": xmax, "ymax": ymax, "spatialReference": reference})
        };
        let resolution = |level| mercator_cell_size(level, SHAPE.cells as usize);
        let scale = |level| resolution(level) * f64::from(DPI) * INCHES;
        let lods = (0..=self.0.deepest).map(
            |level| json!({"level": level, "resolution": resolution(level), "scale": scale(level)}),
        );
        json!({
            "currentVersion": 10.6,
            "name": self.0.view.dem.title,
            "serviceDataType": "esriImageServiceDataTypeElevation",
            "capabilities": "Image,Tilemap",
            "cacheType": "Elevation",
            "singleFusedMapCache": true,
            "bandCount": 1,
            "pixelType": "F32",
            "pixelSizeX": resolution(self.0.deepest),
            "pixelSizeY": resolution(self.0.deepest),
            "spatialReference": reference,
            // CesiumJS lays its tiles out over this extent, so it must be the whole world.
            "extent": extent([-180.0, -180.0, 180.0, 180.0]),
            "initialExtent": extent(self.0.view.extent),
            // The ArcGIS SDK asks for no height outside this one.
            "fullExtent": extent(self.full_extent()),
            "minScale": scale(0),
            "maxScale": scale(self.0.deepest),
            "tileInfo": {
                "rows": SHAPE.cells,
                "cols": SHAPE.cells,
                "dpi": DPI,
                "format": "LERC",
                "lercError": LERC_ERROR,
                "origin": {"x": -EQUATOR / 2.0, "y": EQUATOR / 2.0},
                "spatialReference": reference,
                "lods": lods.collect::<Vec<_>>(),
            },
        })
    }

    /// The file's bounds. An extent cannot wrap, so one across the antimeridian spans the world.
    fn full_extent(&self) -> [f64; 4] {
        let [west, south, east, north] = self.0.view.extent;
        if west < -180.0 || east > 180.0 {
            return [-180.0, south, 180.0, north];
        }
        [west, south, east, north]
    }

    fn find(&self, path: &str) -> Option<Tile> {
        let [level, row, column] = numbers(path.strip_prefix("tile/")?)?;
        self.0
            .tile([level, column, row])
            .filter(|&tile| self.0.has(tile))
    }

    /// The route cuts any window into pieces no larger than a bundle.
    fn tilemap(&self, path: &str) -> Option<Answer> {
        let [level, window @ ..] = numbers::<5>(path.strip_prefix("tilemap/")?)?;
        let [top, left, width, height] = window.map(|number| number as u64);
        let ranges = self
            .0
            .tile([level, 0, 0])
            .map(|tile| self.0.ranges(tile.level))
            .unwrap_or_default();
        let exists = |row, column| {
            ranges
                .iter()
                .any(|range| range.contains([column as i64, row as i64]))
        };
        let fits = [width, height]
            .iter()
            .all(|side| (1..=BUNDLE as u64).contains(side));
        fits.then(|| {
            Answer::document(
                "application/json",
                Tilemap::from_fn(
                    Window {
                        top,
                        left,
                        width,
                        height,
                    },
                    exists,
                )
                .to_json(),
            )
        })
    }

    fn tilemap_paths(&self, level: u8) -> impl Iterator<Item = String> + use<> {
        let side = BUNDLE.min(1 << level);
        let bundles: BTreeSet<_> = self
            .0
            .ranges(level)
            .iter()
            .flat_map(|range| range.in_blocks([side; 2]).cells())
            .collect();
        bundles.into_iter().map(move |[column, row]| {
            format!(
                "tilemap/{level}/{}/{}/{side}/{side}",
                row * side,
                column * side
            )
        })
    }
}

impl Layout for Esri {
    fn answer(&self, path: &str) -> Result<Option<Answer>, Error> {
        if matches!(path, "" | DOCUMENT) {
            return Ok(Some(Answer::json(&self.root())));
        }
        let Some(tile) = self.find(path) else {
            return Ok(self.tilemap(path));
        };
        let sampled = self.0.sample(tile, 0)?;
        Ok(Some(Answer::tile(
            "application/octet-stream",
            encode_lerc1(&sampled.grid, LERC_ERROR),
            &sampled,
        )))
    }

    fn files(&self) -> Paths<'_> {
        let tilemaps = (0..=self.0.deepest).flat_map(|level| self.tilemap_paths(level));
        let tiles = self
            .0
            .tiles()
            .map(|Tile { level, column, row }| format!("tile/{level}/{row}/{column}"));
        Box::new(once(DOCUMENT.into()).chain(tilemaps).chain(tiles))
    }
}
