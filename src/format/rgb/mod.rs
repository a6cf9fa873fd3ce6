//! Terrain-RGB and Terrarium images. All work is done on heights, never on single channels.

mod deflate;
mod encoding;
mod evidence;
mod parse;
mod pixels;
mod round;
#[cfg(test)]
mod tests;
mod write;

pub use self::encoding::Encoding;
pub use self::evidence::may_be_heights;
use self::pixels::Pixels;
use super::grid::Grid;
use super::image::Image;
use super::{Error, Limits, Outcome, raster};

/// Encodes `grid`, which must not be empty, as an opaque PNG. Heights are rounded by at most
/// `max_error` metres, or to the nearest code if that is 0. Voids become sea level.
pub fn encode_png(grid: &Grid, encoding: Encoding, max_error: f64) -> Vec<u8> {
    // Half a code of the allowance goes to finding the nearest code.
    let step = encoding.step(max_error - encoding.metres(1) / 2.0);
    let colour = |&height: &f32| encoding.round(encoding.code(height.into()), step) << 8 | 0xff;
    let pixels = Pixels {
        width: grid.width,
        height: grid.height,
        has_alpha: false,
        colours: grid.heights.iter().map(colour).collect(),
    };
    write::original_png(&pixels)
}

/// A decoded image whose colours can be heights.
#[derive(Debug)]
pub struct Tile {
    pub format: Image,
    pixels: Pixels,
    length: usize,
}

impl Tile {
    /// Decodes a PNG or lossless WebP. Any other whole image gives `None`.
    pub fn read(bytes: &[u8], limits: &Limits) -> Result<Option<Self>, Error> {
        let format = Image::sniff(bytes).ok_or_else(|| Error::malformed("not an image"))?;
        format.check_complete(bytes)?;
        Ok(Pixels::read(format, bytes, limits)?.map(|pixels| Self {
            format,
            pixels,
            length: bytes.len(),
        }))
    }

    pub fn width(&self) -> usize {
        self.pixels.width
    }

    pub fn has_alpha(&self) -> bool {
        self.pixels.has_alpha
    }

    /// The heights, with transparent pixels as voids.
    pub fn grid(&self, encoding: Encoding) -> Grid {
        let height = |&colour: &u32| match colour as u8 {
            0 => f32::NAN,
            _ => encoding.height(colour >> 8) as f32,
        };
        Grid {
            width: self.pixels.width,
            height: self.pixels.height,
            heights: self.pixels.colours.iter().map(height).collect(),
        }
    }

    /// The encoding under which the colours prove to be heights, for a tile that no document describes.
    pub fn likely_encoding(&self) -> Option<Encoding> {
        evidence::encoding(&self.pixels)
    }

    /// Rungs 1 to 4, for `tolerances` in metres.
    pub fn ladder(&self, encoding: Encoding, tolerances: [f64; 4]) -> [Outcome; 4] {
        raster::ladder(self.length, tolerances, |tolerance| {
            self.thin(encoding, tolerance)
        })
    }

    /// The image with its heights rounded by at most `tolerance` metres. Format, size, alpha and
    /// colours that are no plausible height stay.
    pub fn thin(&self, encoding: Encoding, tolerance: f64) -> Outcome {
        let rounded = round::round(&self.pixels, encoding, tolerance);
        let written = match self.format {
            Image::WebP => write::webp(&rounded),
            _ => Ok(write::rung_png(&rounded)),
        };
        match written {
            Ok(bytes) => {
                let measured = self
                    .distance_to(&bytes)
                    .map(|codes| encoding.metres(codes.into()));
                raster::judge(bytes, measured, tolerance)
            }
            Err(cause) => Outcome::Rejected(cause),
        }
    }

    /// The largest difference to an encoded rung, in codes, as a decoder that is not ours reads it.
    fn distance_to(&self, rung: &[u8]) -> Result<u32, String> {
        let rung = Pixels::read(self.format, rung, &self.pixels.limits())
            .map_err(|cause| cause.to_string())?
            .filter(|rung| (rung.width, rung.height) == (self.pixels.width, self.pixels.height))
            .ok_or("the rung has another shape than the original")?;
        let mut pairs = self.pixels.colours.iter().zip(&rung.colours);
        pairs.try_fold(0, |worst, (&original, &thinned)| {
            match original as u8 == thinned as u8 {
                true => Ok(worst.max((original >> 8).abs_diff(thinned >> 8))),
                false => Err("the rung has another alpha than the original".to_owned()),
            }
        })
    }
}
