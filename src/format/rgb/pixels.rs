//! Decoded colours, read from PNG or lossless WebP.

use std::io::Cursor;

use crate::format::image::Image;
use crate::format::{Error, Limits};

/// What thinning holds of each pixel at once: the original, the rung, and the encoder's own copies.
const BYTES_PER_PIXEL: u64 = 32;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Pixels {
    pub width: usize,
    pub height: usize,
    pub has_alpha: bool,
    /// Red, green, blue and alpha from the highest byte down: a height's code above its alpha.
    pub colours: Vec<u32>,
}

impl Pixels {
    /// Decodes an image. One that cannot hold exact codes (grey, 16-bit, lossy, animated) gives `None`.
    pub fn read(format: Image, bytes: &[u8], limits: &Limits) -> Result<Option<Self>, Error> {
        match format {
            Image::Png => read_png(bytes, limits),
            Image::WebP => read_webp(bytes, limits),
            _ => Ok(None),
        }
    }

    pub fn channels(&self) -> usize {
        3 + usize::from(self.has_alpha)
    }

    /// The channels of each pixel in turn.
    pub fn interleaved(&self) -> Vec<u8> {
        let channels = self.colours.iter().map(|colour| colour.to_be_bytes());
        match self.has_alpha {
            true => channels.collect::<Vec<_>>().into_flattened(),
            false => channels
                .map(|[r, g, b, _]| [r, g, b])
                .collect::<Vec<_>>()
                .into_flattened(),
        }
    }

    fn from_interleaved((width, height): (u32, u32), has_alpha: bool, bytes: &[u8]) -> Self {
        let opaque = |&[r, g, b]: &[u8; 3]| u32::from_be_bytes([r, g, b, 0xff]);
        Self {
            width: width as usize,
            height: height as usize,
            has_alpha,
            colours: match has_alpha {
                true => bytes
                    .as_chunks()
                    .0
                    .iter()
                    .copied()
                    .map(u32::from_be_bytes)
                    .collect(),
                false => bytes.as_chunks().0.iter().map(opaque).collect(),
            },
        }
    }

    /// Limits that admit an image of this size, and no larger one.
    pub fn limits(&self) -> Limits {
        Limits {
            inflated: self.colours.len() * BYTES_PER_PIXEL as usize,
            ..Limits::default()
        }
    }
}

fn read_png(bytes: &[u8], limits: &Limits) -> Result<Option<Pixels>, Error> {
    let damaged = |cause| Error::malformed(format!("not a valid PNG image: {cause}"));
    let mut decoder = png::Decoder::new(Cursor::new(bytes));
    decoder.set_transformations(png::Transformations::EXPAND);
    decoder.set_ignore_text_chunk(true);
    decoder.set_ignore_iccp_chunk(true);
    let size = decoder.read_header_info().map_err(damaged)?.size();
    check_size(size, limits)?;
    let mut reader = decoder.read_info().map_err(damaged)?;
    let has_alpha = match reader.output_color_type() {
        _ if reader.info().is_animated() => return Ok(None),
        (png::ColorType::Rgb, png::BitDepth::Eight) => false,
        (png::ColorType::Rgba, png::BitDepth::Eight) => true,
        _ => return Ok(None),
    };
    let mut channels = vec![0; reader.output_buffer_size().unwrap_or_default()];
    reader.next_frame(&mut channels).map_err(damaged)?;
    Ok(Some(Pixels::from_interleaved(size, has_alpha, &channels)))
}

fn read_webp(bytes: &[u8], limits: &Limits) -> Result<Option<Pixels>, Error> {
    let damaged = |cause| Error::malformed(format!("not a valid WebP image: {cause}"));
    let mut decoder = image_webp::WebPDecoder::new(Cursor::new(bytes)).map_err(damaged)?;
    let size = decoder.dimensions();
    check_size(size, limits)?;
    if decoder.is_lossy() || decoder.is_animated() {
        return Ok(None);
    }
    let mut channels = vec![0; decoder.output_buffer_size().unwrap_or_default()];
    decoder.read_image(&mut channels).map_err(damaged)?;
    Ok(Some(Pixels::from_interleaved(
        size,
        decoder.has_alpha(),
        &channels,
    )))
}

fn check_size((width, height): (u32, u32), limits: &Limits) -> Result<(), Error> {
    let pixels = u64::from(width) * u64::from(height);
    limits.check_size("the decoded image", pixels.saturating_mul(BYTES_PER_PIXEL))
}
