//! The documents of a Tile Map Service. They are edited in place, so that all but their links and
//! levels stays as it was written, and no entity is ever expanded.

mod attributes;
mod parse;
#[cfg(test)]
mod tests;

use std::ops::{Range, RangeInclusive};

use quick_xml::escape::escape;

pub use self::attributes::Attributes;
use super::mesh::Projection;
use super::raster::EQUATOR;

/// A document, as UTF-8 whatever it came as.
#[derive(Debug, Clone)]
pub struct Document {
    pub kind: Kind,
    pub links: Vec<Link>,
    /// The text of `<SRS>`.
    pub srs: String,
    text: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Services,
    TileMapService,
    TileMap,
}

#[derive(Debug, Clone)]
pub struct Link {
    pub href: String,
    pub target: Target,
    /// The attribute's value, and its whole element with the space before it.
    value: Range<usize>,
    element: Range<usize>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Target {
    /// The document that lists this one.
    Parent,
    /// A document that this one lists.
    Child,
    Tiles(TileSet),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct TileSet {
    /// Its `order`.
    pub level: u8,
    pub units_per_pixel: Option<f64>,
}

impl Document {
    /// The width of a pixel of `set` at the equator, in metres.
    pub fn cell_size(&self, set: TileSet) -> Option<f64> {
        let metres_per_unit = if self.is_in_degrees() {
            EQUATOR / 360.0
        } else {
            1.0
        };
        Some(set.units_per_pixel? * metres_per_unit)
    }

    /// The projection, if `set` is the level `order` of one of the two pyramids that span the globe.
    pub fn global_projection(&self, set: TileSet) -> Option<Projection> {
        /// The pixels around the equator at level 0, for tiles of 32 to 1,024 pixels.
        const AROUND: RangeInclusive<f64> = 31.0..=2049.0;
        let around = |cell_size| EQUATOR / cell_size / f64::from(set.level).exp2();
        match self.srs_code() {
            _ if self
                .cell_size(set)
                .is_some_and(|size| !AROUND.contains(&around(size))) =>
            {
                None
            }
            "3857" | "900913" | "102100" | "41001" => Some(Projection::Mercator),
            _ => self.is_in_degrees().then_some(Projection::Geographic),
        }
    }

    /// The document with each link replaced by `relink`, and no TileSet beyond `max_level`.
    pub fn rewrite(
        &self,
        max_level: Option<u8>,
        mut relink: impl FnMut(&Link) -> String,
    ) -> String {
        let mut out = String::with_capacity(self.text.len());
        let mut copied = 0;
        for link in &self.links {
            let (replaced, with) = match (link.target, max_level) {
                (Target::Tiles(set), Some(max_level)) if set.level > max_level => {
                    (&link.element, String::new())
                }
                _ => (&link.value, relink(link)),
            };
            out += &self.text[copied..replaced.start];
            out += &escape(with);
            copied = replaced.end;
        }
        out + &self.text[copied..]
    }

    pub fn is_in_degrees(&self) -> bool {
        let code = self.srs_code();
        matches!(code, "84" | "CRS84")
            || matches!(code.parse(), Ok(4000..5000))
            || self.srs.starts_with("GEOG")
    }

    fn srs_code(&self) -> &str {
        self.srs.rsplit(':').next().unwrap_or_default()
    }
}

/// The body that the specification gives errors.
pub fn error_document(message: &str) -> String {
    // XML has no way to write most control characters.
    let message = escape(message.replace(char::is_control, " "));
    format!(
        "<?xml version=\"1.0\" ?>\n<TileMapServerError>\n  <Message>{message}</Message>\n</TileMapServerError>\n"
    )
}
