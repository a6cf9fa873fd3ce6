//! Heights as PNG colours: `tiles.json` and `{z}/{x}/{y}.png`, in Web Mercator with rows from the
//! north.

use std::iter::once;
use std::sync::Arc;

use serde_json::{Value, json};

use super::scheme::{Scheme, Shape, Tile};
use super::{Answer, Dem, Error, Layout, Paths, Settings, numbers};
use crate::dem::view::View;
use crate::format::rgb::{Encoding, encode_png};

const DOCUMENT: &str = "tiles.json";

pub const SHAPE: Shape = Shape {
    roots: 1,
    cells: 256,
    centred: true,
    in_fours: false,
};

pub struct Rgb {
    pub scheme: Scheme,
    pub encoding: Encoding,
}

impl Rgb {
    pub fn new(dem: Arc<Dem>, settings: Settings) -> Self {
        Self {
            scheme: Scheme::new(View::mercator(dem, settings.height_offset), SHAPE),
            encoding: settings.encoding,
        }
    }

    pub fn picture(&self, tile: Tile) -> Result<Answer, Error> {
        // Terrarium's steps of 4 mm are noise that does not compress. These are near Mapbox's 10 cm.
        let rounding = if self.encoding == Encoding::Terrarium {
            0.04
        } else {
            0.0
        };
        let sampled = self.scheme.sample(tile, 0)?;
        Ok(Answer::tile(
            "image/png",
            encode_png(&sampled.grid, self.encoding, rounding),
            &sampled,
        ))
    }

    fn tilejson(&self) -> Value {
        let dem = &self.scheme.view.dem;
        json!({
            "tilejson": "3.0.0",
            "name": dem.title,
            "scheme": "xyz",
            "tiles": ["{z}/{x}/{y}.png"],
            "format": "png",
            "encoding": self.encoding.name(),
            "tileSize": SHAPE.cells,
            "bounds": dem.bounds(),
            "minzoom": 0,
            "maxzoom": self.scheme.deepest,
        })
    }

    /// The tile that `{z}/{x}/{y}.png` names.
    pub fn named(&self, path: &str) -> Option<Tile> {
        self.scheme.tile(numbers(path.strip_suffix(".png")?)?)
    }
}

impl Layout for Rgb {
    fn answer(&self, path: &str) -> Result<Option<Answer>, Error> {
        match self.named(path).filter(|&tile| self.scheme.has(tile)) {
            Some(tile) => self.picture(tile).map(Some),
            None => Ok((path == DOCUMENT).then(|| Answer::json(&self.tilejson()))),
        }
    }

    fn files(&self) -> Paths<'_> {
        Box::new(once(DOCUMENT.into()).chain(self.scheme.tiles().map(path)))
    }
}

pub fn path(Tile { level, column, row }: Tile) -> String {
    format!("{level}/{column}/{row}.png")
}
