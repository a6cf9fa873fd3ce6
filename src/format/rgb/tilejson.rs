//! TileJSON, the document that describes a set of image tiles.

use serde_json::Value;

use super::Encoding;
use crate::format::{Error, Limits, text};

#[derive(Debug, Clone)]
pub struct TileJson(Value);

impl TileJson {
    pub fn parse(bytes: &[u8], limits: &Limits) -> Result<Self, Error> {
        let document = text::json(bytes, limits)?;
        match document["tiles"].as_array() {
            Some(tiles) if !tiles.is_empty() && tiles.iter().all(Value::is_string) => {
                Ok(Self(document))
            }
            _ => Err(Error::malformed(
                "not TileJSON: `tiles` does not list URL templates",
            )),
        }
    }

    /// Whether the document names a formula for heights that is neither of ours.
    pub fn has_custom_encoding(&self) -> bool {
        self.0["encoding"]
            .as_str()
            .is_some_and(|name| name.parse::<Encoding>().is_err())
    }

    /// The document with each template replaced by `relink`, ending at `max_level`, and naming
    /// `encoding`. Every other field stays.
    pub fn rewrite(
        mut self,
        max_level: Option<u8>,
        encoding: Option<Encoding>,
        relink: impl Fn(&str) -> String,
    ) -> String {
        let templates = self.0["tiles"]
            .as_array()
            .into_iter()
            .flatten()
            .filter_map(Value::as_str);
        self.0["tiles"] = templates.map(relink).collect();
        // Tilers that copy MBTiles metadata write the levels as strings.
        let deepest = &self.0["maxzoom"];
        let deepest = deepest.as_f64().or_else(|| deepest.as_str()?.parse().ok());
        if let Some(max_level) = max_level
            && deepest.is_none_or(|deepest| deepest > f64::from(max_level))
        {
            self.0["maxzoom"] = max_level.into();
        }
        if let Some(encoding) = encoding {
            self.0["encoding"] = encoding.name().into();
        }
        self.0.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(json: &str) -> Result<TileJson, Error> {
        TileJson::parse(json.as_bytes(), &Limits::default())
    }

    #[test]
    fn only_templates_levels_and_encoding_change() {
        let document = parse(r#"{"x":1.50,"tiles":["{z}.png"],"maxzoom":"14"}"#).unwrap();
        let rewrite = |max_level, encoding| {
            document
                .clone()
                .rewrite(max_level, encoding, |link| format!("/{link}"))
        };
        assert_eq!(
            rewrite(Some(15), None),
            r#"{"x":1.50,"tiles":["/{z}.png"],"maxzoom":"14"}"#
        );
        assert_eq!(
            rewrite(Some(9), Some(Encoding::Terrarium)),
            r#"{"x":1.50,"tiles":["/{z}.png"],"maxzoom":9,"encoding":"terrarium"}"#
        );
    }

    #[test]
    fn a_document_without_a_deepest_level_gets_the_cap() {
        let capped = parse(r#"{"tiles":["a"]}"#)
            .unwrap()
            .rewrite(Some(9), None, str::to_owned);
        assert_eq!(capped, r#"{"tiles":["a"],"maxzoom":9}"#);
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
