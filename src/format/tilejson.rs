//! TileJSON, the document that describes a set of image tiles.

use serde_json::Value;

use super::rgb::Encoding;
use super::{Error, Limits, text};
use crate::format::coord::{MAX_LEVEL, TileCoord};

/// Fields in which MapLibre and rio-rgbify state a formula of their own.
const FACTORS: [&str; 6] = [
    "redFactor",
    "greenFactor",
    "blueFactor",
    "baseShift",
    "interval",
    "base_val",
];

/// What requests need of the document.
#[derive(Debug)]
pub struct TileJson {
    pub templates: Vec<String>,
    /// The formula for heights that it names, if that is one of ours.
    pub encoding: Option<Encoding>,
    /// Whether it names a formula for heights that is neither of ours.
    pub has_custom_encoding: bool,
}

/// The templates that a client is given, the last level that it may have, and the route's encoding.
#[derive(Debug)]
pub struct TileJsonChanges {
    pub templates: Vec<String>,
    pub max_level: Option<u8>,
    pub encoding: Option<Encoding>,
}

impl TileJson {
    pub fn parse(bytes: &[u8], limits: &Limits) -> Result<Self, Error> {
        let document = tree(bytes, limits)?;
        Ok(Self {
            templates: text::listed(&document, "tiles")?,
            encoding: encoding(&document),
            has_custom_encoding: has_custom_encoding(&document),
        })
    }
}

impl TileJsonChanges {
    /// The TileJSON in `bytes` with these changes. Every other field stays.
    pub fn apply(self, bytes: &[u8], limits: &Limits) -> Result<Vec<u8>, Error> {
        let mut document = tree(bytes, limits)?;
        document["tiles"] = self.templates.into();
        let deepest = number(&document["maxzoom"]);
        if let Some(max_level) = self.max_level
            && deepest.is_none_or(|deepest| deepest > f64::from(max_level))
        {
            document["maxzoom"] = max_level.into();
        }
        if let Some(encoding) = self.encoding {
            document["encoding"] = encoding.name().into();
        }
        Ok(document.to_string().into())
    }
}

/// Tilers that copy MBTiles metadata write numbers as strings.
fn number(value: &Value) -> Option<f64> {
    value
        .as_f64()
        .or_else(|| value.as_str()?.trim().parse().ok())
}

/// The formula for heights that a document names, if that is one of ours.
pub fn encoding(document: &Value) -> Option<Encoding> {
    document["encoding"].as_str()?.parse().ok()
}

/// Whether a document names a formula for heights that is neither of ours.
pub fn has_custom_encoding(document: &Value) -> bool {
    encoding(document).is_none()
        && (document["encoding"].is_string()
            || FACTORS.iter().any(|name| !document[name].is_null()))
}

/// The levels from `minzoom` to `maxzoom`, in TileJSON or a `layer.json`.
pub fn zooms(document: &Value) -> std::ops::RangeInclusive<f64> {
    number(&document["minzoom"]).unwrap_or(0.0)..=number(&document["maxzoom"]).unwrap_or(f64::MAX)
}

/// West, south, east and north, in degrees.
pub fn bounds(document: &Value) -> Option<[f64; 4]> {
    let numbers: Option<Vec<f64>> = document["bounds"].as_array()?.iter().map(number).collect();
    numbers?.try_into().ok()
}

/// The tile at the centre of the document's bounds, on its first level.
pub fn central_tile(document: &Value) -> TileCoord {
    let [west, south, east, north] = bounds(document).unwrap_or_default();
    let level = (*zooms(document).start() as u8).min(MAX_LEVEL);
    let down = 0.5 - south.midpoint(north).to_radians().tan().asinh() / std::f64::consts::TAU;
    let shares = [
        0.5 + west.midpoint(east) / 360.0,
        if document["scheme"] == "tms" {
            1.0 - down
        } else {
            down
        },
    ];
    let [x, y] = shares.map(|share| (share * f64::from(level).exp2()) as u32);
    TileCoord { level, x, y }
}

fn tree(bytes: &[u8], limits: &Limits) -> Result<Value, Error> {
    let document = text::json(bytes, limits)?;
    match document["tiles"].as_array() {
        Some(tiles) if !tiles.is_empty() && tiles.iter().all(Value::is_string) => Ok(document),
        _ => Err(Error::malformed(
            "not TileJSON: `tiles` does not list URL templates",
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(json: &str) -> Result<TileJson, Error> {
        TileJson::parse(json.as_bytes(), &Limits::default())
    }

    fn rewrite(json: &str, max_level: u8, encoding: Option<Encoding>) -> String {
        let changes = TileJsonChanges {
            templates: vec!["/{z}.png".into()],
            max_level: Some(max_level),
            encoding,
        };
        String::from_utf8(changes.apply(json.as_bytes(), &Limits::default()).unwrap()).unwrap()
    }

    #[test]
    fn only_templates_levels_and_encoding_change() {
        let document = r#"{"x":1.50,"tiles":["{z}.png"],"maxzoom":"14"}"#;
        assert_eq!(
            rewrite(document, 15, None),
            r#"{"x":1.50,"tiles":["/{z}.png"],"maxzoom":"14"}"#
        );
        assert_eq!(
            rewrite(document, 9, Some(Encoding::Terrarium)),
            r#"{"x":1.50,"tiles":["/{z}.png"],"maxzoom":9,"encoding":"terrarium"}"#
        );
    }

    #[test]
    fn a_document_without_a_deepest_level_gets_the_cap() {
        let capped = rewrite(r#"{"tiles":["a"]}"#, 9, None);
        assert_eq!(capped, r#"{"tiles":["/{z}.png"],"maxzoom":9}"#);
    }

    #[test]
    fn other_json_is_refused() {
        for json in [
            r#"{"message":"Not Authorized"}"#,
            r#"{"tiles":[]}"#,
            r#"{"tiles":[7]}"#,
            "[]",
        ] {
            assert!(parse(json).is_err(), "{json}");
        }
    }
}
