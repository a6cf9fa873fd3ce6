//! The attributes that place a TileMap's tiles.

use std::collections::HashMap;

use anyhow::Context;
use quick_xml::events::Event;
use quick_xml::{Reader, XmlVersion};

/// A document's attributes, each under its element's name, a space and its own.
pub struct Attributes(HashMap<String, String>);

impl Attributes {
    pub fn read(document: &[u8]) -> anyhow::Result<Self> {
        let mut reader = Reader::from_str(str::from_utf8(document)?);
        let mut all = HashMap::new();
        loop {
            match reader.read_event()? {
                Event::Start(element) | Event::Empty(element) => {
                    for attribute in element.attributes().flatten() {
                        let name = format!(
                            "{} {}",
                            element.local_name().as_ref(),
                            attribute.key.as_ref()
                        );
                        let value = attribute
                            .normalized_value(XmlVersion::Implicit1_0)
                            .unwrap_or_default();
                        all.entry(name).or_insert_with(|| value.trim().to_owned());
                    }
                }
                Event::Eof => return Ok(Self(all)),
                _ => {}
            }
        }
    }

    pub fn text(&self, name: &str) -> &str {
        self.0.get(name).map_or("", String::as_str)
    }

    pub fn number(&self, name: &str) -> anyhow::Result<f64> {
        self.text(name)
            .parse()
            .ok()
            .with_context(|| format!("it has no number for {name}"))
    }
}
