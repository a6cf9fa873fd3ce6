//! A file's heights as the tiles and documents of one format, each under a relative path.

mod esri;
mod mesh;
mod rgb;
mod scheme;
#[cfg(test)]
mod tests;
mod tms;
mod tv4f;

use std::sync::Arc;

use super::options::check_offset;
use super::view::Sampled;
use super::{Dem, Error};
use crate::config::Kind;
use crate::format::rgb::Encoding;

/// The kinds that heights can be served as.
pub const KINDS: [Kind; 5] = [
    Kind::QuantizedMesh,
    Kind::Esri,
    Kind::TerrainRgb,
    Kind::Tms,
    Kind::Tv4f,
];

#[derive(Debug, Clone, Copy)]
pub struct Settings {
    /// Metres added to every height.
    pub height_offset: f64,
    /// Of the formats whose tiles are pictures.
    pub encoding: Encoding,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            height_offset: 0.0,
            encoding: Encoding::Mapbox,
        }
    }
}

#[derive(Debug)]
pub struct Answer {
    pub bytes: Vec<u8>,
    pub media_type: &'static str,
    /// Whether a better answer will follow once the pyramid is built. Nothing may keep this one.
    pub provisional: bool,
}

impl Answer {
    fn document(media_type: &'static str, bytes: impl Into<Vec<u8>>) -> Self {
        Self {
            bytes: bytes.into(),
            media_type,
            provisional: false,
        }
    }

    fn json(document: &serde_json::Value) -> Self {
        Self::document("application/json", format!("{document}\n"))
    }

    fn tile(media_type: &'static str, bytes: Vec<u8>, sampled: &Sampled) -> Self {
        Self {
            bytes,
            media_type,
            provisional: sampled.provisional,
        }
    }
}

/// An elevation model, as the tiles and documents of one kind.
pub struct Tileset {
    pub dem: Arc<Dem>,
    pub format: Kind,
    pub settings: Settings,
    layout: Box<dyn Layout>,
}

impl Tileset {
    pub fn new(dem: Arc<Dem>, format: Kind, settings: Settings) -> Result<Self, Error> {
        check_offset(settings.height_offset)?;
        let file = dem.clone();
        let layout: Box<dyn Layout> = match format {
            Kind::Tv4f => Box::new(tv4f::Tv4f::new(file, settings)?),
            Kind::QuantizedMesh => Box::new(mesh::Mesh::new(file, settings)),
            Kind::Esri => Box::new(esri::Esri::new(file, settings)),
            Kind::TerrainRgb => Box::new(rgb::Rgb::new(file, settings)),
            Kind::Tms => Box::new(tms::Tms(rgb::Rgb::new(file, settings))),
            other => {
                return Err(Error::refused(format!(
                    "heights cannot be served as {other}, which needs a folder or a URL"
                )));
            }
        };
        Ok(Self {
            dem,
            format,
            settings,
            layout,
        })
    }

    /// What is at `path`, such as `layer.json` or `9/1/2.terrain`, if anything.
    pub fn answer(&self, path: &str) -> Result<Option<Answer>, Error> {
        self.layout.answer(path)
    }

    /// The paths that make up a static copy.
    pub(super) fn files(&self) -> Paths<'_> {
        self.layout.files()
    }
}

type Paths<'a> = Box<dyn Iterator<Item = String> + Send + 'a>;

/// The paths of one format, and what is at each.
trait Layout: Send + Sync {
    fn answer(&self, path: &str) -> Result<Option<Answer>, Error>;

    fn files(&self) -> Paths<'_>;
}

/// The `N` numbers of a path such as `9/1/2`, each in its one plain spelling.
fn numbers<const N: usize>(path: &str) -> Option<[i64; N]> {
    let number = |text: &str| {
        text.parse::<u32>()
            .ok()
            .filter(|number| number.to_string() == text)
            .map(i64::from)
    };
    path.split('/')
        .map(number)
        .collect::<Option<Vec<_>>>()?
        .try_into()
        .ok()
}
