//! The root document of an ImageServer or a MapServer.

use serde_json::Value;

use super::system::{self, System};
use crate::format::{Error, Limits, text};

const SIDES: [&str; 4] = ["xmin", "ymin", "xmax", "ymax"];

/// What `serve` and `seed` need of the document.
#[derive(Debug)]
pub struct Root {
    pub has_tilemap: bool,
    /// Whether LERC tiles hold heights. An imagery cache of one band looks just the same.
    pub may_hold_heights: bool,
    /// The coordinate system of the tiles.
    pub system: System,
    /// The top left corner of the tile at row 0 and column 0, as x and y.
    pub origin: Option<[f64; 2]>,
    /// The cells across and down a tile.
    pub tile_size: Option<[f64; 2]>,
    /// `extent` and `fullExtent`, each as west, south, east and north.
    extents: [Option<[f64; 4]>; 2],
    /// Each level, and its units to a cell.
    lods: Vec<(u8, Option<f64>)>,
    /// The length of a unit of the coordinate system at the equator, in metres.
    unit: f64,
}

/// The last level that a client may have, and the most that thinning adds to its error, in metres.
#[derive(Debug)]
pub struct RootChanges {
    pub max_level: Option<u8>,
    pub added_error: f64,
}

impl Root {
    /// Reads a root with no table of EPSG codes, which is enough for all but [`Self::cell_size`].
    pub fn parse(bytes: &[u8], limits: &Limits) -> Result<Self, Error> {
        Self::parse_with_units(bytes, limits, |_| None)
    }

    /// `unit_of_code` gives the metres in a unit of an EPSG code, at the equator. A root whose
    /// codes, definition and scales all leave the unit open is taken to be in metres.
    pub fn parse_with_units(
        bytes: &[u8],
        limits: &Limits,
        unit_of_code: impl Fn(u32) -> Option<f64>,
    ) -> Result<Self, Error> {
        let root = tree(bytes, limits)?;
        let info = &root["tileInfo"];
        let reference = match &info["spatialReference"] {
            Value::Null => &root["spatialReference"],
            own => own,
        };
        let dpi = info["dpi"].as_f64().unwrap_or(96.0);
        let system = System::from_json(reference);
        let unit = (system.unit(unit_of_code)).or(system::unit_of_scale(&info["lods"][0], dpi));
        let lod = |lod: &Value| {
            let resolution = lod["resolution"].as_f64().filter(|&units| units > 0.0);
            Some((level_of(lod)?, resolution))
        };
        let cache = root["cacheType"].as_str();
        Ok(Self {
            has_tilemap: capabilities(&root).any(|name| name.eq_ignore_ascii_case("tilemap")),
            may_hold_heights: cache.is_none_or(|cache| cache.eq_ignore_ascii_case("elevation")),
            lods: lods(&root).iter().filter_map(lod).collect(),
            system,
            origin: numbers(&info["origin"], ["x", "y"]),
            tile_size: numbers(info, ["cols", "rows"]),
            extents: ["extent", "fullExtent"].map(|name| numbers(&root[name], SIDES)),
            unit: unit.unwrap_or(1.0),
        })
    }

    /// The levels that the service lists.
    pub fn levels(&self) -> impl Iterator<Item = u8> {
        self.lods.iter().map(|&(level, _)| level)
    }

    /// The width of a cell of `level`, in the units of the coordinate system.
    pub fn resolution(&self, level: u8) -> Option<f64> {
        self.lods.iter().find(|&&(listed, _)| listed == level)?.1
    }

    /// West, south, east and north of all that a client may ask for. CesiumJS goes by `extent`
    /// and the ArcGIS SDK by `fullExtent`, so this covers both.
    pub fn extent(&self) -> Option<[f64; 4]> {
        self.extents.into_iter().flatten().reduce(|a, b| {
            [
                a[0].min(b[0]),
                a[1].min(b[1]),
                a[2].max(b[2]),
                a[3].max(b[3]),
            ]
        })
    }

    /// The width of a cell of `level` at the equator, in metres.
    pub fn cell_size(&self, level: u8) -> Option<f64> {
        Some(self.resolution(level)? * self.unit)
    }

    /// Whether the tile, and so every one to its right and below, is known to be past the data.
    pub fn is_past_extent(&self, level: u8, row: u64, column: u64) -> bool {
        /// Extents are rounded, and overshoot the last tile by this share of one at most.
        const SLACK: f64 = 0.01;
        if !self.levels().any(|listed| listed == level) {
            return true;
        }
        self.reach(level).is_some_and(|[columns, rows]| {
            column as f64 >= columns - SLACK || row as f64 >= rows - SLACK
        })
    }

    /// About how many bytes it holds.
    pub fn weight(&self) -> usize {
        let wkt = self.system.wkt.as_ref().map_or(0, String::len);
        size_of::<Self>() + size_of_val(&self.lods[..]) + wkt
    }

    /// How many tiles of `level` reach from the origin to the end of the data, across and down.
    fn reach(&self, level: u8) -> Option<[f64; 2]> {
        let [extent, full_extent] = self.extents;
        let [_, south, east, _] = full_extent.or(extent)?;
        let [x, y] = self.origin?;
        let resolution = self.resolution(level)?;
        let [width, height] = self.tile_size?.map(|cells| cells * resolution);
        Some([(east - x) / width, (y - south) / height])
    }
}

impl RootChanges {
    /// The root in `bytes` with these changes, with a `fullExtent`, and without `tileServers`,
    /// which would send the client's tile requests around the proxy.
    pub fn apply(self, bytes: &[u8], limits: &Limits) -> Result<Vec<u8>, Error> {
        let mut root = tree(bytes, limits)?;
        if let Some(max_level) = self.max_level {
            cap(&mut root, max_level);
        }
        add_error(&mut root["tileInfo"], self.added_error);
        add_full_extent(&mut root);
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

/// Without a `fullExtent`, the ArcGIS SDK fetches no tile and reports 0 m everywhere.
fn add_full_extent(root: &mut Value) {
    let is_extent = |name: &&str| numbers(&root[name], SIDES).is_some();
    if is_extent(&"fullExtent") {
        return;
    }
    let Some(name) = ["extent", "initialExtent"].into_iter().find(is_extent) else {
        return;
    };
    let mut extent = root[name].clone();
    let references = [&extent, &*root, &root["tileInfo"]].map(|owner| &owner["spatialReference"]);
    let reference = references
        .into_iter()
        .find(|found| found.is_object())
        .cloned();
    if let Some(reference) = reference {
        extent["spatialReference"] = reference;
    }
    root["fullExtent"] = extent;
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

/// The fields of `object` with these names, if all are numbers.
fn numbers<const N: usize>(object: &Value, names: [&str; N]) -> Option<[f64; N]> {
    let mut numbers = [0.0; N];
    for (number, name) in numbers.iter_mut().zip(names) {
        *number = object[name].as_f64()?;
    }
    Some(numbers)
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
    fn a_cap_changes_levels_scale_and_capabilities_and_keeps_the_rest() {
        let mut expected = document();
        expected["tileInfo"]["lods"].as_array_mut().unwrap().pop();
        expected["tileInfo"]["lercError"] = json!(32.1);
        expected["capabilities"] = json!("Image,Metadata,Tilemap");
        (expected["maxLOD"], expected["maxScale"]) = (json!(1), json!(2000));
        expected
            .as_object_mut()
            .unwrap()
            .shift_remove("tileServers");
        expected["fullExtent"] = expected["extent"].clone();
        expected["fullExtent"]["spatialReference"] = json!({"wkid": 4326.0});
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
        assert_eq!(root().system.codes, [4326]);
        assert_eq!(root().origin, Some([-180.0, 90.0]));
        assert_eq!(root().tile_size, Some([256.0; 2]));
        assert_eq!(root().resolution(1), Some(0.351_562_5));
        assert_eq!(root().resolution(3), None);
        let past = [(1, 1, 3), (1, 2, 3), (1, 1, 4), (3, 0, 0)]
            .map(|(level, row, column)| root().is_past_extent(level, row, column));
        assert_eq!(past, [false, true, true, true]);
    }

    #[test]
    fn a_full_extent_stays_and_the_extent_covers_both() {
        let mut document = document();
        document["fullExtent"] = json!({"xmin": 10, "ymin": 20, "xmax": 190, "ymax": 30});
        assert_eq!(
            capped(&document, 2, 0.0)["fullExtent"],
            document["fullExtent"]
        );
        let root = Root::parse(document.to_string().as_bytes(), &Limits::default());
        assert_eq!(
            root.unwrap().extent(),
            Some([-180.0, -90.0001, 190.0, 90.0])
        );
        document["fullExtent"] = Value::Null;
        assert_eq!(capped(&document, 2, 0.0)["fullExtent"]["xmax"], 180);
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
