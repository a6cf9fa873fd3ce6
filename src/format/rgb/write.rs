//! Lossless PNG and WebP, made as small as time allows.

use super::pixels::Pixels;
use super::{deflate, parse};

const UP: u8 = 2;
const PAETH: u8 = 4;

/// A tile that is made from an elevation file. Its bytes never change, since its ETag stands for them.
pub fn original_png(pixels: &Pixels) -> Vec<u8> {
    let channels = pixels.channels();
    let rows = filter_paeth(&pixels.interleaved(), pixels.width * channels, channels);
    let level = libdeflater::CompressionLvl::new(6).unwrap_or_default();
    let mut compressor = libdeflater::Compressor::new(level);
    let mut stream = vec![0; compressor.zlib_compress_bound(rows.len())];
    let length = compressor
        .zlib_compress(&rows, &mut stream)
        .expect("the buffer has the size that libdeflate asked for");
    png(pixels, &stream[..length])
}

/// An image of rounded heights.
pub fn rung_png(pixels: &Pixels) -> Vec<u8> {
    let channels = pixels.channels();
    let rows = filter_up(&pixels.interleaved(), pixels.width * channels);
    let phrases = parse::phrases(&rows, pixels.width, channels);
    png(pixels, &deflate::zlib(&rows, &phrases))
}

/// A PNG in true colour. A palette would save a third more on coarse rungs, but readers that
/// take the channels as they are stored, such as GDAL's PNG driver, would see one band.
fn png(pixels: &Pixels, stream: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    let mut encoder = png::Encoder::new(&mut out, pixels.width as u32, pixels.height as u32);
    encoder.set_color(match pixels.has_alpha {
        true => png::ColorType::Rgba,
        false => png::ColorType::Rgb,
    });
    encoder
        .write_header()
        .and_then(|mut writer| writer.write_chunk(png::chunk::IDAT, stream))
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

/// Each row less the one above it. A difference in height then has the same bytes wherever it is,
/// but for a carry, whereas Paeth's predictor is led astray by a channel that wraps round.
fn filter_up(samples: &[u8], stride: usize) -> Vec<u8> {
    let mut out = Vec::with_capacity(samples.len() + samples.len() / stride);
    let blank = vec![0; stride];
    let mut above = &blank[..];
    for row in samples.chunks_exact(stride) {
        out.push(UP);
        out.extend(row.iter().zip(above).map(|(a, b)| a.wrapping_sub(*b)));
        above = row;
    }
    out
}

/// Paeth's predictor on every row. Choosing a filter row by row gives deflate fewer repeats.
fn filter_paeth(samples: &[u8], stride: usize, channels: usize) -> Vec<u8> {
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
