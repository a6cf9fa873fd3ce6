//! `layer.json`: what it says of a tileset, and the same document with other links and fewer levels.

use serde::Serializer;
use serde_json::{Map, Value};

use super::{Address, Projection};
use crate::format::Error;

#[derive(Debug)]
pub struct Layer {
    /// Whether the tiles are `heightmap-1.0`, which shares this document with meshes.
    pub is_heightmap: bool,
    pub numbering: Numbering,
    fields: Map<String, Value>,
}

/// How the numbers in a tile's URL name its place.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Numbering {
    pub projection: Projection,
    pub rows_from_north: bool,
}

impl Numbering {
    /// The tile at level, column and row, if the pyramid has it.
    pub fn address(self, [level, x, y]: [u32; 3]) -> Option<Address> {
        let rows = 1u32.checked_shl(level)?;
        let y = if self.rows_from_north {
            (rows - 1).checked_sub(y)?
        } else {
            y
        };
        Address::new(self.projection, level as u8, x, y)
    }
}

impl Layer {
    /// Whether a document says that it is a `layer.json`, usable or not.
    pub fn is_meant(document: &Value) -> bool {
        let format = document["format"].as_str().unwrap_or_default();
        format.starts_with("quantized-mesh") || format.starts_with("heightmap")
    }

    pub fn from_json(document: Value) -> Result<Self, Error> {
        let Value::Object(fields) = document else {
            return Err(Error::malformed("layer.json is not a JSON object"));
        };
        let text = |name: &str| {
            fields
                .get(name)
                .and_then(Value::as_str)
                .filter(|text| !text.is_empty())
        };
        let wrong = |name: &str, allowed: &str| {
            let found = fields.get(name).map_or("missing".into(), Value::to_string);
            Error::malformed(format!(
                "`{name}` in layer.json is {found:.60}; it must be {allowed}"
            ))
        };
        let is_heightmap = match text("format") {
            Some("heightmap-1.0") => true,
            Some(format) if format.starts_with("quantized-mesh-1.") => false,
            _ => return Err(wrong("format", "quantized-mesh-1.0 or heightmap-1.0")),
        };
        let projection = match text("projection") {
            None | Some("EPSG:4326") => Projection::Geographic,
            Some("EPSG:3857") => Projection::Mercator,
            _ => return Err(wrong("projection", "EPSG:4326 or EPSG:3857")),
        };
        let rows_from_north = match text("scheme") {
            None | Some("tms") => false,
            Some("slippyMap" | "xyz") => true,
            _ => return Err(wrong("scheme", "tms or slippyMap")),
        };
        let templates = fields.get("tiles").and_then(Value::as_array);
        if !templates.is_some_and(|all| !all.is_empty() && all.iter().all(Value::is_string)) {
            return Err(wrong("tiles", "a list of URL templates"));
        }
        let numbering = Numbering {
            projection,
            rows_from_north,
        };
        Ok(Self {
            is_heightmap,
            numbering,
            fields,
        })
    }

    pub fn templates(&self) -> impl Iterator<Item = &str> {
        self.strings("tiles")
    }

    /// The names of the extensions that it advertises.
    pub fn extensions(&self) -> impl Iterator<Item = &str> {
        self.strings("extensions")
    }

    /// The folder of the tileset that has the tiles which this one lacks.
    pub fn parent(&self) -> Option<&str> {
        self.fields.get("parentUrl")?.as_str()
    }

    /// The document with these links, and no level beyond `max_level`. All else stays.
    pub fn rewrite(
        &self,
        templates: Vec<String>,
        parent: Option<String>,
        max_level: Option<u8>,
    ) -> Vec<u8> {
        let mut changes = Map::new();
        changes.insert("tiles".into(), templates.into());
        changes.extend(parent.map(|parent| ("parentUrl".into(), parent.into())));
        if let Some(max_level) = max_level {
            self.trim(max_level.into(), &mut changes);
        }
        let kept = self
            .fields
            .iter()
            .map(|(name, value)| (name, changes.get(name).unwrap_or(value)));
        let added = changes
            .iter()
            .filter(|(name, _)| !self.fields.contains_key(*name));
        let mut out = Vec::new();
        (serde_json::Serializer::new(&mut out).collect_map(kept.chain(added)))
            .expect("JSON values can be written to memory");
        out
    }

    /// Each client heeds a different one of these fields, so they must agree.
    fn trim(&self, max_level: usize, changes: &mut Map<String, Value>) {
        let available = self.fields.get("available").and_then(Value::as_array);
        if let Some(levels) = available.and_then(|levels| levels.get(..=max_level)) {
            changes.insert("available".into(), levels.into());
        }
        let level = |name: &str| self.fields.get(name).and_then(Value::as_f64);
        if level("maxzoom").is_none_or(|level| level > max_level as f64) {
            changes.insert("maxzoom".into(), max_level.into());
        }
        if level("minzoom").is_some_and(|level| level > max_level as f64) {
            changes.insert("minzoom".into(), max_level.into());
        }
    }

    fn strings(&self, name: &str) -> impl Iterator<Item = &str> {
        let list = self.fields.get(name).and_then(Value::as_array);
        list.into_iter().flatten().filter_map(Value::as_str)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn layer(changes: Value) -> Result<Layer, Error> {
        let mut document = json!({"format": "quantized-mesh-1.0", "tiles": ["a"]});
        document
            .as_object_mut()
            .unwrap()
            .extend(changes.as_object().unwrap().clone());
        Layer::from_json(document)
    }

    #[test]
    fn rewriting_trims_levels_together_and_keeps_the_rest_in_order() {
        let layer = layer(
            json!({"own": {"x": 1.5}, "maxzoom": 3, "available": [[0], [1], [2], [3]], "parentUrl": "p"}),
        );
        let rewritten = layer
            .unwrap()
            .rewrite(vec!["b".into()], Some("q/".into()), Some(1));
        assert_eq!(
            String::from_utf8(rewritten).unwrap(),
            r#"{"format":"quantized-mesh-1.0","tiles":["b"],"own":{"x":1.5},"maxzoom":1,"available":[[0],[1]],"parentUrl":"q/"}"#
        );
    }

    #[test]
    fn what_no_client_could_use_is_refused_by_name() {
        for (field, value) in [
            ("format", json!("quantized-mesh-2.0")),
            ("projection", json!("EPSG:2056")),
            ("scheme", json!("wmts")),
            ("tiles", json!([])),
            ("tiles", json!([7])),
        ] {
            let error = layer(json!({ field: value })).unwrap_err().to_string();
            assert!(
                error.starts_with(&format!("`{field}` in layer.json is {value}")),
                "{error}"
            );
        }
    }

    #[test]
    fn slippy_rows_count_from_the_north() {
        let numbering = layer(json!({"scheme": "slippyMap", "projection": "EPSG:3857"}))
            .unwrap()
            .numbering;
        assert_eq!(
            numbering.address([3, 1, 0]),
            Address::new(Projection::Mercator, 3, 1, 7)
        );
        for outside in [[3, 1, 8], [3, 8, 0], [31, 0, 0], [259, 0, 0]] {
            assert_eq!(numbering.address(outside), None);
        }
    }
}
