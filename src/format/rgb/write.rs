//! Lossless PNG and WebP, made as small as time allows.

use super::pixels::Pixels;
use crate::http::coding::Effort;

const PAETH: u8 = 4;

/// A PNG in true colour. A palette would save a third more on coarse rungs, but readers that
/// take the channels as they are stored, such as GDAL's PNG driver, would see one band.
pub fn png(pixels: &Pixels, effort: Effort) -> Vec<u8> {
    let channels = 3 + usize::from(pixels.has_alpha);
    let filtered = filter(&pixels.interleaved(), pixels.width * channels, channels);
    let mut out = Vec::new();
    let mut encoder = png::Encoder::new(&mut out, pixels.width as u32, pixels.height as u32);
    encoder.set_color(match pixels.has_alpha {
        true => png::ColorType::Rgba,
        false => png::ColorType::Rgb,
    });
    encoder
        .write_header()
        .and_then(|mut writer| writer.write_chunk(png::chunk::IDAT, &deflate(&filtered, effort)))
        .expect("an image with pixels can be written to memory");
    out
}

pub fn webp(pixels: &Pixels) -> Result<Vec<u8>, String> {
    let mut config = webp::WebPConfig::new().map_err(|()| "libwebp has the wrong version")?;
    config.lossless = 1;
    // Otherwise the colour of a transparent pixel is the encoder's to choose.
    config.exact = 1;
    config.method = 2;
    config.quality = 25.0;
    let layout = match pixels.has_alpha {
        true => webp::PixelLayout::Rgba,
        false => webp::PixelLayout::Rgb,
    };
    let channels = pixels.interleaved();
    webp::Encoder::new(&channels, layout, pixels.width as u32, pixels.height as u32)
        .encode_advanced(&config)
        .map(|encoded| encoded.to_vec())
        .map_err(|cause| format!("libwebp failed: {cause:?}"))
}

/// Level 10 writes about a sixth less than level 6 and takes four times as long. Beyond 256 pixels
/// a side, a ladder would then hold a thread of the pool for most of a second.
fn deflate(filtered: &[u8], effort: Effort) -> Vec<u8> {
    let level = match effort {
        Effort::Thorough if filtered.len() <= 300 << 10 => 10,
        _ => 6,
    };
    let level = libdeflater::CompressionLvl::new(level).unwrap_or_default();
    let mut compressor = libdeflater::Compressor::new(level);
    let mut out = vec![0; compressor.zlib_compress_bound(filtered.len())];
    let length = compressor
        .zlib_compress(filtered, &mut out)
        .expect("the buffer has the size that libdeflate asked for");
    out.truncate(length);
    out
}

/// Paeth's predictor on every row. Choosing a filter row by row gives deflate fewer repeats.
fn filter(samples: &[u8], stride: usize, channels: usize) -> Vec<u8> {
    let mut out = Vec::with_capacity(samples.len() + samples.len() / stride);
    let blank = vec![0; stride];
    let mut above = &blank[..];
    for row in samples.chunks_exact(stride) {
        out.push(PAETH);
        out.extend((0..channels).map(|at| row[at].wrapping_sub(above[at])));
        let here = row[channels..].iter().zip(&above[channels..]);
        let before = row.iter().zip(above);
        out.extend(
            here.zip(before)
                .map(|((&sample, &north), (&west, &north_west))| {
                    sample.wrapping_sub(paeth(west, north, north_west))
                }),
        );
        above = row;
    }
    out
}

fn paeth(west: u8, north: u8, north_west: u8) -> u8 {
    let estimate = i16::from(west) + i16::from(north) - i16::from(north_west);
    let miss = |sample: u8| (estimate - i16::from(sample)).abs();
    if miss(west) <= miss(north).min(miss(north_west)) {
        west
    } else if miss(north) <= miss(north_west) {
        north
    } else {
        north_west
    }
}
