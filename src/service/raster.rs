//! Judging and thinning LERC tiles and images, for every route kind that has them.

use bytes::Bytes;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::pictures::Pictures;
use crate::cache::{Content, Received, Validator};
use crate::config::Route;
use crate::format::image::Image;
use crate::format::raster::{self, DEFAULT_UNITS};
use crate::format::rgb::Encoding;
use crate::format::{Error, Limits, Outcome, lerc, rgb};
use crate::http::error::HttpError;
use crate::ladder::{Ladder, Rung, WithLadder};

/// Raise it when the same tile gives other rungs than before.
const REVISION: u64 = 3;

const LERC_TYPE: &str = "application/octet-stream";

/// What a service knows of a tile before it has its bytes.
#[derive(Debug, Clone, Copy)]
pub struct Raster {
    /// `None` lets the tile pass whole.
    pub cells: Option<Cells>,
    pub colours: Colours,
    pub units: [f64; 4],
    /// Set if images that are not heights are thinned as pictures.
    pub pictures: Option<Pictures>,
}

/// How large a tile's cells are.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Cells {
    Metres(f64),
    /// Those of a Web Mercator tile at this level.
    Mercator(u8),
}

/// What the colours of an image stand for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Colours {
    Picture,
    Heights(Encoding),
    /// Heights, if some encoding makes sense of them.
    Unknown,
}

/// Keeps no pixels, since most tiles are never thinned: it decodes its tile again.
struct RasterLadder {
    /// `None` for LERC.
    encoding: Option<Encoding>,
    tolerances: [f64; 4],
    limits: Limits,
}

impl Raster {
    /// The route's own settings, for a tile that passes whole.
    pub fn new(route: &Route) -> Self {
        Self {
            cells: None,
            pictures: Pictures::of(route),
            colours: route.encoding.map_or(Colours::Picture, Colours::Heights),
            units: route.tolerance.map_or(DEFAULT_UNITS, |units| units.0),
        }
    }

    fn judge(&self, Received { body, limits, .. }: &Received) -> Result<Content, Error> {
        if lerc::is_lerc(body) {
            let tile = lerc::Tile::read(body, limits)?;
            let content = Content::new(LERC_TYPE).compressible();
            return Ok(self.with_ladder(
                content,
                tile.map(|tile| (tile.header.width, None)),
                limits,
            ));
        }
        let image = Image::sniff(body)
            .ok_or_else(|| Error::malformed("the tile is neither LERC nor an image"))?;
        let mut content = whole(image, body)?;
        // If the colours prove to be heights, their ladder replaces this one.
        if let Some(pictures) = self
            .pictures
            .filter(|_| !matches!(self.colours, Colours::Heights(_)))
        {
            content = content.with_ladder(pictures.ladder(limits));
        }
        if self.colours == Colours::Picture || self.cells.is_none() {
            return Ok(content);
        }
        let heights = rgb::Tile::read(body, limits)?.and_then(|tile| {
            let encoding = match self.colours {
                Colours::Heights(encoding) => encoding,
                _ => tile.likely_encoding()?,
            };
            Some((tile.width(), Some(encoding)))
        });
        Ok(self.with_ladder(content, heights, limits))
    }

    /// `heights` is the width and the encoding of a tile that holds some.
    fn with_ladder(
        &self,
        content: Content,
        heights: Option<(usize, Option<Encoding>)>,
        limits: &Limits,
    ) -> Content {
        let Some((cells, (width, encoding))) = self.cells.zip(heights) else {
            return content;
        };
        let cell_size = match cells {
            Cells::Metres(metres) => metres,
            Cells::Mercator(level) => raster::mercator_cell_size(level, width),
        };
        let tolerances = raster::tolerances(cell_size, self.units);
        content.with_ladder(RasterLadder {
            encoding,
            tolerances,
            limits: *limits,
        })
    }
}

/// An image that passes whole.
pub fn whole(image: Image, bytes: &[u8]) -> Result<Content, Error> {
    image.check_complete(bytes)?;
    Ok(Content {
        compressible: image == Image::Tiff,
        ..Content::new(image.media_type())
    })
}

impl Ladder for RasterLadder {
    fn thin(&self, original: &Bytes) -> [Rung; 4] {
        let outcomes = match self.encoding {
            None => lerc::Tile::read(original, &self.limits)
                .map(|tile| Some(tile?.ladder(self.tolerances))),
            Some(encoding) => rgb::Tile::read(original, &self.limits)
                .map(|tile| Some(tile?.ladder(encoding, self.tolerances))),
        };
        let unreadable =
            || std::array::from_fn(|_| Outcome::Rejected("the tile holds no heights".into()));
        outcomes
            .ok()
            .flatten()
            .unwrap_or_else(unreadable)
            .map(Rung::from)
    }

    fn fingerprint(&self) -> u64 {
        let tolerances = self.tolerances.map(f64::to_le_bytes);
        xxh3_64_with_seed(
            &[
                tolerances.as_flattened(),
                self.encoding.map_or("lerc", Encoding::name).as_bytes(),
            ]
            .concat(),
            REVISION,
        )
    }
}

impl Validator for Raster {
    fn validate(&self, received: &Received) -> Result<Content, HttpError> {
        Ok(self.judge(received)?)
    }
}
