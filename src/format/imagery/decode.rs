//! Decoding a picture, within bounds.

use std::io::Cursor;

use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::bytestream::ZCursor;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;

use crate::format::Limits;
use crate::format::image::Image;

/// A WMS reply for a whole screen. Thinning more would hold a thread for seconds.
const MAX_PIXELS: u64 = 2560 * 1600;

/// What thinning holds of each pixel at once: the original, a rung, and the encoder's own copies.
const BYTES_PER_PIXEL: u64 = 28;

/// Pixels, row by row from the top left.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Picture {
    pub width: usize,
    pub height: usize,
    pub rgb: Vec<u8>,
    /// `None` if every pixel is opaque.
    pub alpha: Option<Vec<u8>>,
    /// Whether the file has one band of colour, which its rungs then have too.
    pub is_grey: bool,
}

/// Whether `bytes` are a JPEG or a lossy WebP, which cannot hold heights.
pub fn is_lossy(bytes: &[u8]) -> bool {
    match Image::sniff(bytes) {
        Some(Image::Jpeg) => true,
        Some(Image::WebP) => image_webp::WebPDecoder::new(Cursor::new(bytes))
            .is_ok_and(|mut decoder| decoder.is_lossy()),
        _ => false,
    }
}

impl Picture {
    /// An error says why the bytes cannot be thinned.
    pub fn read(bytes: &[u8], limits: &Limits) -> Result<Self, String> {
        let image = Image::sniff(bytes).ok_or("it is no picture")?;
        image.check_complete(bytes).map_err(text)?;
        match image {
            Image::Jpeg => read_jpeg(bytes, limits),
            Image::Png => read_png(bytes, limits),
            Image::WebP => read_webp(bytes, limits),
            other => Err(format!("{} is not thinned", other.name())),
        }
    }

    pub fn area(&self) -> usize {
        self.width * self.height
    }

    /// `samples` has one to four bands: grey or colour, and perhaps alpha.
    fn from_samples((width, height): (u32, u32), samples: Vec<u8>) -> Self {
        let (width, height) = (width as usize, height as usize);
        let bands = samples.len() / (width * height);
        let pixels = || samples.chunks_exact(bands);
        let is_seen_through =
            bands.is_multiple_of(2) && pixels().any(|pixel| pixel[bands - 1] < 255);
        let alpha = is_seen_through.then(|| pixels().map(|pixel| pixel[bands - 1]).collect());
        let rgb = match bands {
            3 => samples,
            4 => pixels()
                .flat_map(|pixel| [pixel[0], pixel[1], pixel[2]])
                .collect(),
            _ => pixels().flat_map(|pixel| [pixel[0]; 3]).collect(),
        };
        Self {
            width,
            height,
            rgb,
            alpha,
            is_grey: bands < 3,
        }
    }
}

fn read_jpeg(bytes: &[u8], limits: &Limits) -> Result<Picture, String> {
    let options = DecoderOptions::default().set_strict_mode(true);
    let mut decoder = JpegDecoder::new_with_options(ZCursor::new(bytes), options);
    decoder.decode_headers().map_err(text)?;
    let (width, height) = decoder.dimensions().ok_or("it has no size")?;
    let size = check_size((width as u32, height as u32), limits)?;
    check_colours(decoder.icc_profile().as_deref())?;
    if decoder.exif().is_some_and(|exif| is_turned(exif)) {
        return Err("its EXIF turns it".into());
    }
    let is_grey = match decoder.input_colorspace() {
        Some(ColorSpace::Luma) => true,
        Some(ColorSpace::YCbCr | ColorSpace::RGB) => false,
        _ => return Err("its colours are neither RGB nor grey".into()),
    };
    let samples = decoder.decode().map_err(text)?;
    if samples.len() != 3 * width * height && samples.len() != width * height {
        return Err("it decodes to another size than it states".into());
    }
    Ok(Picture {
        is_grey,
        ..Picture::from_samples(size, samples)
    })
}

fn read_png(bytes: &[u8], limits: &Limits) -> Result<Picture, String> {
    let mut decoder = png::Decoder::new(Cursor::new(bytes));
    decoder.set_transformations(png::Transformations::EXPAND);
    decoder.set_ignore_text_chunk(true);
    let size = check_size(decoder.read_header_info().map_err(text)?.size(), limits)?;
    let mut reader = decoder.read_info().map_err(text)?;
    check_colours(reader.info().icc_profile.as_deref())?;
    if reader.info().is_animated() || reader.output_color_type().1 != png::BitDepth::Eight {
        return Err("it is animated, or has 16 bits a sample".into());
    }
    let mut samples = vec![0; reader.output_buffer_size().ok_or("it is too large")?];
    reader.next_frame(&mut samples).map_err(text)?;
    Ok(Picture::from_samples(size, samples))
}

fn read_webp(bytes: &[u8], limits: &Limits) -> Result<Picture, String> {
    let mut decoder = image_webp::WebPDecoder::new(Cursor::new(bytes)).map_err(text)?;
    let size = check_size(decoder.dimensions(), limits)?;
    decoder.set_memory_limit(bytes.len().max(1 << 20));
    check_colours(decoder.icc_profile().map_err(text)?.as_deref())?;
    if decoder.is_animated() {
        return Err("it is animated".into());
    }
    let mut samples = vec![0; decoder.output_buffer_size().ok_or("it is too large")?];
    decoder.read_image(&mut samples).map_err(text)?;
    Ok(Picture::from_samples(size, samples))
}

fn check_size((width, height): (u32, u32), limits: &Limits) -> Result<(u32, u32), String> {
    let pixels = u64::from(width) * u64::from(height);
    if !(1..=MAX_PIXELS).contains(&pixels) {
        return Err(format!("it has {width} by {height} pixels"));
    }
    limits
        .check_size("the decoded picture", pixels * BYTES_PER_PIXEL)
        .map_err(text)?;
    Ok((width, height))
}

/// A rung carries no colour profile, so it is read as sRGB.
fn check_colours(profile: Option<&[u8]>) -> Result<(), String> {
    let names_srgb = |profile| {
        [&b"sRGB"[..], b"s\0R\0G\0B"]
            .iter()
            .any(|name| memchr::memmem::find(profile, name).is_some())
    };
    if profile.is_none_or(names_srgb) {
        Ok(())
    } else {
        Err("it has a colour profile other than sRGB".into())
    }
}

/// Whether EXIF has an orientation other than upright, in either byte order.
fn is_turned(exif: &[u8]) -> bool {
    exif.array_windows().any(|entry| {
        matches!(
            entry,
            [1, 0x12, 0, 3, 0, 0, 0, 1, 0, 2..=8] | [0x12, 1, 3, 0, 1, 0, 0, 0, 2..=8, 0]
        )
    })
}

fn text(error: impl std::fmt::Display) -> String {
    error.to_string()
}
