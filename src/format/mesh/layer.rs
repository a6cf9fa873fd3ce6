//! `layer.json`: what it says of a tileset, and the same document with other links and fewer levels.

use serde_json::Value;

use super::{Address, Projection};
use crate::format::{Error, Limits, text};

/// What requests need of the document. Its `available` can take megabytes, so that is not kept.
#[derive(Debug)]
pub struct Layer {
    /// Whether the tiles are `heightmap-1.0`, which shares this document with meshes.
    pub is_heightmap: bool,
    pub numbering: Numbering,
    pub templates: Vec<String>,
    /// The names of the extensions that it advertises.
    pub extensions: Vec<String>,
    /// `metadataAvailability`: only tiles on levels that are multiples of this have metadata.
    pub metadata_interval: Option<u64>,
    /// The folder of the tileset that has the tiles which this one lacks.
    pub parent: Option<String>,
}

/// The links that a client is given, and the last level that it may have.
#[derive(Debug)]
pub struct LayerChanges {
    pub templates: Vec<String>,
    pub parent: Option<String>,
    pub max_level: Option<u8>,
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

    pub fn from_json(document: &Value) -> Result<Self, Error> {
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
        let parent = document["parentUrl"].as_str();
        Ok(Self {
            is_heightmap,
            numbering,
            templates: text::listed(document, "tiles")?,
            extensions: text::listed(document, "extensions")?,
            metadata_interval: document["metadataAvailability"].as_u64(),
            parent: parent
                .map(|link| text::link(link, "parentUrl"))
                .transpose()?,
        })
    }

    /// About how many bytes it holds.
    pub fn weight(&self) -> usize {
        let strings = self
            .templates
            .iter()
            .chain(&self.extensions)
            .chain(&self.parent);
        strings.map(|text| size_of::<String>() + text.len()).sum()
    }
}

impl LayerChanges {
    /// The `layer.json` in `bytes` with these changes. All else stays.
    pub fn apply(self, bytes: &[u8], limits: &Limits) -> Result<Vec<u8>, Error> {
        let mut document = text::json(bytes, limits)?;
        Layer::from_json(&document)?;
        document["tiles"] = self.templates.into();
        if let Some(parent) = self.parent {
            document["parentUrl"] = parent.into();
        }
        if let Some(max_level) = self.max_level {
            trim(&mut document, max_level);
        }
        Ok(document.to_string().into())
    }
}

/// Each client heeds a different one of these fields, so they must agree.
fn trim(document: &mut Value, max_level: u8) {
    if let Some(Value::Array(levels)) = document.get_mut("available") {
        levels.truncate(usize::from(max_level) + 1);
    }
    let is_deeper = |level: f64| level > max_level.into();
    if document["maxzoom"].as_f64().is_none_or(is_deeper) {
        document["maxzoom"] = max_level.into();
    }
    if document["minzoom"].as_f64().is_some_and(is_deeper) {
        document["minzoom"] = max_level.into();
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
        Layer::from_json(&document)
    }

    #[test]
    fn rewriting_trims_levels_together_and_keeps_the_rest_in_order() {
        let document = br#"{"format":"quantized-mesh-1.0","tiles":["a"],"own":{"x":1.5},"maxzoom":3,"available":[[0],[1],[2],[3]],"parentUrl":"p"}"#;
        let changes = LayerChanges {
            templates: vec!["b".into()],
            parent: Some("q/".into()),
            max_level: Some(1),
        };
        let rewritten = changes.apply(document, &Limits::default()).unwrap();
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
    fn lists_that_requests_work_on_are_short() {
        let many = layer(json!({"tiles": vec!["a"; 1000], "extensions": vec!["b"; 1000]})).unwrap();
        assert_eq!((many.templates.len(), many.extensions.len()), (32, 32));
        let long = "a".repeat(20_000);
        for (field, value) in [("tiles", json!([long])), ("parentUrl", json!(long))] {
            let error = layer(json!({ field: value })).unwrap_err().to_string();
            assert!(error.starts_with(&format!("`{field}` has a value of 20000 bytes")));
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
