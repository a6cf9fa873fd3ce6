//! The root document of an ImageServer or a MapServer.

use serde_json::Value;

use crate::format::raster::EQUATOR;
use crate::format::{Error, Limits, text};

#[derive(Debug, Clone)]
pub struct Root(Value);

impl Root {
    pub fn parse(bytes: &[u8], limits: &Limits) -> Result<Self, Error> {
        let root = Self(text::json(bytes, limits)?);
        if !(1..=256).contains(&root.lods().len())
            || root.lods().iter().any(|lod| level_of(lod).is_none())
        {
            return Err(Error::malformed(
                "not the root of a tiled Esri service: `tileInfo.lods` does not list its levels",
            ));
        }
        Ok(root)
    }

    pub fn has_tilemap(&self) -> bool {
        self.capabilities()
            .any(|name| name.eq_ignore_ascii_case("tilemap"))
    }

    /// Whether LERC tiles hold heights. An imagery cache of one band looks just the same.
    pub fn may_hold_heights(&self) -> bool {
        let cache = self.0["cacheType"].as_str();
        cache.is_none_or(|cache| cache.eq_ignore_ascii_case("elevation"))
    }

    /// The levels that the service lists.
    pub fn levels(&self) -> impl Iterator<Item = u8> {
        self.lods().iter().filter_map(level_of)
    }

    /// The width of a cell of `level` at the equator, in metres.
    pub fn cell_size(&self, level: u8) -> Option<f64> {
        let metres_per_unit = if self.is_in_degrees() {
            EQUATOR / 360.0
        } else {
            1.0
        };
        Some(self.resolution(level)? * metres_per_unit)
    }

    /// Whether the tile, and so every one to its right and below, is known to be past the extent.
    pub fn is_past_extent(&self, level: u8, row: u64, column: u64) -> bool {
        /// Extents are rounded, and overshoot the last tile by this share of one at most.
        const SLACK: f64 = 0.01;
        let (info, extent) = (
            &self.0["tileInfo"],
            self.0.get("fullExtent").unwrap_or(&self.0["extent"]),
        );
        let past = |index: u64, from: &Value, to: &Value, cells: &Value| {
            let tiles =
                (to.as_f64()? - from.as_f64()?) / (cells.as_f64()? * self.resolution(level)?);
            Some(index as f64 >= tiles - SLACK)
        };
        !self.levels().any(|listed| listed == level)
            || past(column, &info["origin"]["x"], &extent["xmax"], &info["cols"]) == Some(true)
            || past(row, &extent["ymin"], &info["origin"]["y"], &info["rows"]) == Some(true)
    }

    /// Ends the service at `max_level`, in each of the ways that some client reads.
    pub fn cap(&mut self, max_level: u8) {
        // CesiumJS keeps to `lods` only if it finds this word, spelt just so.
        if !self.capabilities().any(|name| name == "Tilemap") {
            let others = self
                .capabilities()
                .filter(|name| !name.eq_ignore_ascii_case("tilemap"));
            self.0["capabilities"] = others
                .chain(["Tilemap"])
                .collect::<Vec<_>>()
                .join(",")
                .into();
        }
        // A root with no level is no root. The tilemap still shows that this one has no tile.
        let max_level = self
            .levels()
            .min()
            .map_or(max_level, |coarsest| coarsest.max(max_level));
        if self.levels().all(|level| level <= max_level) {
            return;
        }
        if let Some(lods) = self.0["tileInfo"]["lods"].as_array_mut() {
            lods.retain(|lod| level_of(lod).is_some_and(|level| level <= max_level));
        }
        if self.0["maxLOD"]
            .as_u64()
            .is_none_or(|deepest| deepest > max_level.into())
        {
            self.0["maxLOD"] = max_level.into();
        }
        // A scale is a denominator, so the cap raises it; 0 means no limit.
        let finest = self.lods().iter().max_by_key(|lod| level_of(lod));
        if let Some(scale) = finest.map(|lod| lod["scale"].clone())
            && scale.as_f64() > self.0["maxScale"].as_f64()
        {
            self.0["maxScale"] = scale;
        }
    }

    /// Adds the error of thinning to `lercError`, which is measured against the service's source.
    pub fn add_error(&mut self, metres: f64) {
        let info = &mut self.0["tileInfo"];
        let is_lerc = info["format"]
            .as_str()
            .is_some_and(|format| format.to_ascii_uppercase().starts_with("LERC"));
        if is_lerc && metres > 0.0 {
            let total = info["lercError"].as_f64().unwrap_or(0.0) + metres;
            info["lercError"] = ((total * 1000.0 - 1e-6).ceil() / 1000.0).into();
        }
    }

    /// The document for a client. `tileServers` would send its tile requests around the proxy.
    pub fn into_json(mut self) -> String {
        if let Some(fields) = self.0.as_object_mut() {
            fields.shift_remove("tileServers");
        }
        self.0.to_string()
    }

    fn lods(&self) -> &[Value] {
        self.0["tileInfo"]["lods"]
            .as_array()
            .map_or(&[], Vec::as_slice)
    }

    fn capabilities(&self) -> impl Iterator<Item = &str> {
        let list = self.0["capabilities"].as_str().unwrap_or_default();
        list.split(',')
            .map(str::trim)
            .filter(|name| !name.is_empty())
    }

    fn resolution(&self, level: u8) -> Option<f64> {
        let lod = self
            .lods()
            .iter()
            .find(|lod| level_of(lod) == Some(level))?;
        lod["resolution"]
            .as_f64()
            .filter(|&resolution| resolution > 0.0)
    }

    /// EPSG keeps its classic geographic systems at 4000 to 4999, and Esri its own at 104000 up.
    fn is_in_degrees(&self) -> bool {
        let system = self.0["tileInfo"]
            .get("spatialReference")
            .unwrap_or(&self.0["spatialReference"]);
        match system["latestWkid"].as_u64().or(system["wkid"].as_u64()) {
            Some(code) => matches!(code, 4000..5000 | 104_000..105_000),
            None => system["wkt"]
                .as_str()
                .is_some_and(|text| text.starts_with("GEOG")),
        }
    }
}

fn level_of(lod: &Value) -> Option<u8> {
    let level = lod["level"].as_f64()?;
    (f64::from(level as u8) == level).then_some(level as u8)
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
            "origin": {"x": -180, "y": 90}, "spatialReference": {"wkid": 4326},
            "lods": [{"level": 0, "resolution": 0.703125, "scale": 4000},
                     {"level": 1.0, "resolution": 0.3515625, "scale": 2000},
                     {"level": 2, "resolution": 0.17578125, "scale": 1000}]}}"#;

    fn root() -> Root {
        Root::parse(ROOT.as_bytes(), &Limits::default()).unwrap()
    }

    #[test]
    fn a_cap_changes_levels_scale_and_capabilities_and_nothing_else() {
        let mut capped = root();
        capped.cap(1);
        capped.add_error(32.0);
        let mut expected = root().0;
        expected["tileInfo"]["lods"].as_array_mut().unwrap().pop();
        expected["tileInfo"]["lercError"] = json!(32.1);
        expected["capabilities"] = json!("Image,Metadata,Tilemap");
        (expected["maxLOD"], expected["maxScale"]) = (json!(1), json!(2000));
        expected
            .as_object_mut()
            .unwrap()
            .shift_remove("tileServers");
        assert_eq!(capped.into_json(), expected.to_string());
    }

    #[test]
    fn a_cap_at_the_deepest_level_only_adds_the_tilemap() {
        let mut capped = root();
        capped.cap(2);
        assert!(capped.has_tilemap() && !root().has_tilemap());
        assert_eq!(
            (capped.levels().count(), &capped.0["maxScale"]),
            (3, &json!(0))
        );
    }

    #[test]
    fn a_cap_above_the_first_level_leaves_that_one() {
        let mut capped = root();
        capped.0["tileInfo"]["lods"]
            .as_array_mut()
            .unwrap()
            .remove(0);
        capped.cap(0);
        let capped = Root::parse(capped.into_json().as_bytes(), &Limits::default()).unwrap();
        assert_eq!(capped.levels().collect::<Vec<_>>(), [1]);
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
