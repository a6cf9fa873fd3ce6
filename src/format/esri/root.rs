//! The root document of an ImageServer or a MapServer.

use serde_json::Value;

use crate::format::raster::EQUATOR;
use crate::format::{Error, Limits, text};

/// What requests need of the document.
#[derive(Debug)]
pub struct Root {
    pub has_tilemap: bool,
    /// Whether LERC tiles hold heights. An imagery cache of one band looks just the same.
    pub may_hold_heights: bool,
    /// Each level, and its units to a cell.
    lods: Vec<(u8, Option<f64>)>,
    metres_per_unit: f64,
    /// How many tiles reach from the origin to the extent's end, across and down, if a cell is a unit.
    reach: [Option<f64>; 2],
}

/// The last level that a client may have, and the most that thinning adds to its error, in metres.
#[derive(Debug)]
pub struct RootChanges {
    pub max_level: Option<u8>,
    pub added_error: f64,
}

impl Root {
    pub fn parse(bytes: &[u8], limits: &Limits) -> Result<Self, Error> {
        let root = tree(bytes, limits)?;
        let (info, extent) = (
            &root["tileInfo"],
            root.get("fullExtent").unwrap_or(&root["extent"]),
        );
        let reach = |from: &Value, to: &Value, cells: &Value| {
            Some((to.as_f64()? - from.as_f64()?) / cells.as_f64()?)
        };
        let lod = |lod: &Value| {
            let resolution = lod["resolution"].as_f64().filter(|&units| units > 0.0);
            Some((level_of(lod)?, resolution))
        };
        let cache = root["cacheType"].as_str();
        Ok(Self {
            has_tilemap: capabilities(&root).any(|name| name.eq_ignore_ascii_case("tilemap")),
            may_hold_heights: cache.is_none_or(|cache| cache.eq_ignore_ascii_case("elevation")),
            lods: lods(&root).iter().filter_map(lod).collect(),
            metres_per_unit: if is_in_degrees(&root) {
                EQUATOR / 360.0
            } else {
                1.0
            },
            reach: [
                reach(&info["origin"]["x"], &extent["xmax"], &info["cols"]),
                reach(&extent["ymin"], &info["origin"]["y"], &info["rows"]),
            ],
        })
    }

    /// The levels that the service lists.
    pub fn levels(&self) -> impl Iterator<Item = u8> {
        self.lods.iter().map(|&(level, _)| level)
    }

    /// The width of a cell of `level` at the equator, in metres.
    pub fn cell_size(&self, level: u8) -> Option<f64> {
        Some(self.resolution(level)? * self.metres_per_unit)
    }

    /// Whether the tile, and so every one to its right and below, is known to be past the extent.
    pub fn is_past_extent(&self, level: u8, row: u64, column: u64) -> bool {
        /// Extents are rounded, and overshoot the last tile by this share of one at most.
        const SLACK: f64 = 0.01;
        let is_past = |index: u64, reach: Option<f64>| {
            (reach.zip(self.resolution(level)))
                .is_some_and(|(reach, resolution)| index as f64 >= reach / resolution - SLACK)
        };
        !self.levels().any(|listed| listed == level)
            || is_past(column, self.reach[0])
            || is_past(row, self.reach[1])
    }

    /// About how many bytes it holds.
    pub fn weight(&self) -> usize {
        size_of::<Self>() + size_of_val(&self.lods[..])
    }

    fn resolution(&self, level: u8) -> Option<f64> {
        self.lods.iter().find(|&&(listed, _)| listed == level)?.1
    }
}

impl RootChanges {
    /// The root in `bytes` with these changes, and without `tileServers`, which would send the
    /// client's tile requests around the proxy.
    pub fn apply(self, bytes: &[u8], limits: &Limits) -> Result<Vec<u8>, Error> {
        let mut root = tree(bytes, limits)?;
        if let Some(max_level) = self.max_level {
            cap(&mut root, max_level);
        }
        add_error(&mut root["tileInfo"], self.added_error);
        if let Some(fields) = root.as_object_mut() {
            fields.shift_remove("tileServers");
        }
        Ok(root.to_string().into())
    }
}

fn tree(bytes: &[u8], limits: &Limits) -> Result<Value, Error> {
    let root = text::json(bytes, limits)?;
    if !(1..=256).contains(&lods(&root).len())
        || lods(&root).iter().any(|lod| level_of(lod).is_none())
    {
        return Err(Error::malformed(
            "not the root of a tiled Esri service: `tileInfo.lods` does not list its levels",
        ));
    }
    Ok(root)
}

/// Ends the service at `max_level`, in each of the ways that some client reads.
fn cap(root: &mut Value, max_level: u8) {
    // CesiumJS keeps to `lods` only if it finds this word, spelt just so.
    if !capabilities(root).any(|name| name == "Tilemap") {
        let others = capabilities(root).filter(|name| !name.eq_ignore_ascii_case("tilemap"));
        let list = others.fold(String::new(), |list, name| list + name + ",");
        root["capabilities"] = (list + "Tilemap").into();
    }
    // A root with no level is no root. The tilemap still shows that this one has no tile.
    let levels = || lods(root).iter().filter_map(level_of);
    let max_level = levels()
        .min()
        .map_or(max_level, |coarsest| coarsest.max(max_level));
    if levels().all(|level| level <= max_level) {
        return;
    }
    if let Some(lods) = root["tileInfo"]["lods"].as_array_mut() {
        lods.retain(|lod| level_of(lod).is_some_and(|level| level <= max_level));
    }
    if root["maxLOD"]
        .as_u64()
        .is_none_or(|deepest| deepest > max_level.into())
    {
        root["maxLOD"] = max_level.into();
    }
    // A scale is a denominator, so the cap raises it; 0 means no limit.
    let finest = lods(root).iter().max_by_key(|lod| level_of(lod));
    if let Some(scale) = finest.map(|lod| lod["scale"].clone())
        && scale.as_f64() > root["maxScale"].as_f64()
    {
        root["maxScale"] = scale;
    }
}

/// Adds the error of thinning to `lercError`, which is measured against the service's source.
fn add_error(info: &mut Value, metres: f64) {
    let is_lerc = info["format"]
        .as_str()
        .is_some_and(|format| format.to_ascii_uppercase().starts_with("LERC"));
    if is_lerc && metres > 0.0 {
        let total = info["lercError"].as_f64().unwrap_or(0.0) + metres;
        info["lercError"] = ((total * 1000.0 - 1e-6).ceil() / 1000.0).into();
    }
}

fn lods(root: &Value) -> &[Value] {
    root["tileInfo"]["lods"]
        .as_array()
        .map_or(&[], Vec::as_slice)
}

fn level_of(lod: &Value) -> Option<u8> {
    let level = lod["level"].as_f64()?;
    (f64::from(level as u8) == level).then_some(level as u8)
}

fn capabilities(root: &Value) -> impl Iterator<Item = &str> {
    let list = root["capabilities"].as_str().unwrap_or_default();
    list.split(',')
        .map(str::trim)
        .filter(|name| !name.is_empty())
}

/// EPSG keeps its classic geographic systems at 4000 to 4999, and Esri its own at 104000 up.
fn is_in_degrees(root: &Value) -> bool {
    let system = root["tileInfo"]
        .get("spatialReference")
        .unwrap_or(&root["spatialReference"]);
    match system["latestWkid"].as_f64().or(system["wkid"].as_f64()) {
        Some(code) => matches!(code as u32, 4000..5000 | 104_000..105_000),
        None => system["wkt"]
            .as_str()
            .is_some_and(|text| text.starts_with("GEOG")),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    const ROOT: &str = r#"{
        "extent": {"xmin": -1.8E2, "ymin": -90.0001, "xmax": 180, "ymax": 90},
        "capabilities": "Image, Metadata", "maxScale": 0, "maxLOD": 2, "novel": [1.50],
        "tileServers": ["https://elsewhere.example/ImageServer"],
        "tileInfo": {"rows": 256, "cols": 256, "format": "LERC", "lercError": 0.1,
            "origin": {"x": -180, "y": 90}, "spatialReference": {"wkid": 4326.0},
            "lods": [{"level": 0, "resolution": 0.703125, "scale": 4000},
                     {"level": 1.0, "resolution": 0.3515625, "scale": 2000},
                     {"level": 2, "resolution": 0.17578125, "scale": 1000}]}}"#;

    fn root() -> Root {
        Root::parse(ROOT.as_bytes(), &Limits::default()).unwrap()
    }

    fn document() -> Value {
        serde_json::from_str(ROOT).unwrap()
    }

    fn capped(document: &Value, max_level: u8, added_error: f64) -> Value {
        let changes = RootChanges {
            max_level: Some(max_level),
            added_error,
        };
        let bytes = changes.apply(document.to_string().as_bytes(), &Limits::default());
        serde_json::from_slice(&bytes.unwrap()).unwrap()
    }

    #[test]
    fn a_cap_changes_levels_scale_and_capabilities_and_nothing_else() {
        let mut expected = document();
        expected["tileInfo"]["lods"].as_array_mut().unwrap().pop();
        expected["tileInfo"]["lercError"] = json!(32.1);
        expected["capabilities"] = json!("Image,Metadata,Tilemap");
        (expected["maxLOD"], expected["maxScale"]) = (json!(1), json!(2000));
        expected
            .as_object_mut()
            .unwrap()
            .shift_remove("tileServers");
        assert_eq!(
            capped(&document(), 1, 32.0).to_string(),
            expected.to_string()
        );
    }

    #[test]
    fn a_cap_at_the_deepest_level_only_adds_the_tilemap() {
        let capped = capped(&document(), 2, 0.0);
        assert!(!root().has_tilemap);
        assert_eq!(capped["capabilities"], "Image,Metadata,Tilemap");
        assert_eq!((lods(&capped).len(), &capped["maxScale"]), (3, &json!(0)));
    }

    #[test]
    fn a_cap_above_the_first_level_leaves_that_one() {
        let mut document = document();
        document["tileInfo"]["lods"]
            .as_array_mut()
            .unwrap()
            .remove(0);
        assert_eq!(lods(&capped(&document, 0, 0.0)), &lods(&document)[..1]);
    }

    #[test]
    fn geometry_comes_from_the_tiling_scheme() {
        assert_eq!(root().cell_size(1).map(f64::round), Some(39_136.0));
        assert_eq!(root().cell_size(3), None);
        let past = [(1, 1, 3), (1, 2, 3), (1, 1, 4), (3, 0, 0)]
            .map(|(level, row, column)| root().is_past_extent(level, row, column));
        assert_eq!(past, [false, true, true, true]);
    }

    #[test]
    fn a_service_without_tiles_is_refused() {
        for json in [
            r#"{"name": "dynamic"}"#,
            r#"{"tileInfo": {"lods": [7]}}"#,
            "[]",
        ] {
            assert!(Root::parse(json.as_bytes(), &Limits::default()).is_err());
        }
    }
}
