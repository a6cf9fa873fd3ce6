//! Pictures: JPEG, PNG and WebP tiles in fewer bytes, with a measured PSNR.
//!
//! A rung is a step of size: the best picture that fits in a set share of the original's bytes.

mod classify;
mod decode;
mod encode;
mod jpeg;
mod resample;
#[cfg(any(test, feature = "internals"))]
pub mod sample;
mod search;
#[cfg(test)]
mod tests;

use std::cell::LazyCell;

pub use self::decode::{Picture, is_lossy};
pub use self::jpeg::Spectrum;
use self::search::Search;
use super::Limits;
use super::image::Image;

/// How many times smaller than the original each rung is, at least.
const FULL_SIZE_STEPS: [f64; 4] = [2.0, 3.0, 4.5, 6.5];
const BROWSER_STEPS: [f64; 4] = [2.0, 3.0, 6.0, 11.0];

/// The first rung that a browser gets at half the pixel size.
const FIRST_HALVED: usize = 3;

/// Steps count from no more than this, so that a lossless photograph comes down to a lossy one's sizes.
const MAX_BITS_PER_PIXEL: f64 = 3.0;

/// The steps to which the colours of a PNG are rounded, where it has to stay a PNG.
const PNG_STEPS: [u8; 4] = [4, 8, 12, 18];

/// What a reader of the rungs can take.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Profile {
    /// The original's format and pixel size.
    SameFormat,
    /// The same, but an opaque photograph in PNG becomes a JPEG.
    AnyClient,
    /// Also WebP, and half the pixel size.
    Browser,
}

/// One of the rungs 1 to 4 of a picture.
#[derive(Debug, Clone, PartialEq)]
pub struct Thinned {
    pub bytes: Vec<u8>,
    /// In decibels, over red, green and blue, rounded down to a tenth.
    pub psnr: f64,
}

/// Rungs 1 to 4, with `None` for one that is no smaller than a finer one. An error says why the
/// picture has to go out whole.
pub fn thin(
    original: &[u8],
    profile: Profile,
    limits: &Limits,
) -> Result<[Option<Thinned>; 4], String> {
    let picture = Picture::read(original, limits)?;
    classify::ensure_photograph(&picture, is_lossy(original))?;
    let source = Image::sniff(original);
    let reference = (original.len() as f64).min(MAX_BITS_PER_PIXEL * picture.area() as f64 / 8.0);
    let halved = (profile == Profile::Browser)
        .then(|| resample::halve(&picture))
        .flatten();
    let steps = if halved.is_some() {
        BROWSER_STEPS
    } else {
        FULL_SIZE_STEPS
    };
    let (mut jpeg, mut webp, mut small_webp) = (Search::jpeg(), Search::webp(), Search::webp());
    let spectrum = LazyCell::new(|| Spectrum::of(&picture));
    let mut smallest = original.len();
    let mut rungs = [const { None }; 4];
    for (index, rung) in rungs.iter_mut().enumerate() {
        let budget = (reference / steps[index]) as usize;
        let is_opaque = picture.alpha.is_none();
        let bytes = match (&halved, source, profile) {
            (Some(halved), ..) if index + 1 >= FIRST_HALVED => {
                small_webp.fit(budget, |step| encode::webp(halved, step))
            }
            (_, Some(Image::Png), Profile::SameFormat) => encode::png(&picture, PNG_STEPS[index]),
            (_, Some(Image::Png), Profile::AnyClient) if !is_opaque => {
                encode::png(&picture, PNG_STEPS[index])
            }
            (_, Some(Image::Jpeg | Image::Png), _) if is_opaque => {
                let spectrum = spectrum.as_ref().map_err(String::clone)?;
                jpeg.fit(budget, |step| Ok(spectrum.encode(step)))
            }
            _ => webp.fit(budget, |step| encode::webp(&picture, step)),
        }?;
        // A tenth less is the least that is worth a loss.
        if bytes.len() * 10 <= smallest * 9 {
            smallest = bytes.len();
            *rung = Some(Thinned {
                psnr: psnr(&picture, &Picture::read(&bytes, limits)?),
                bytes,
            });
        }
    }
    Ok(rungs)
}

/// Of the pixels that can be seen. A smaller `rung` is first enlarged bilinearly.
fn psnr(original: &Picture, rung: &Picture) -> f64 {
    const IDENTICAL: f64 = 99.0;
    let enlarged = (rung.width < original.width).then(|| resample::double(rung));
    let square = |a: &u8, b: &u8| u32::from(a.abs_diff(*b)).pow(2);
    let (before, after) = (&original.rgb, &enlarged.as_ref().unwrap_or(rung).rgb);
    let (sum, count) = match &original.alpha {
        None => {
            let sum = |(a, b): (&[u8], &[u8])| {
                u64::from(a.iter().zip(b).map(|(a, b)| square(a, b)).sum::<u32>())
            };
            (
                before.chunks(4096).zip(after.chunks(4096)).map(sum).sum(),
                before.len(),
            )
        }
        Some(alpha) => {
            let seen = before
                .iter()
                .zip(after)
                .enumerate()
                .filter(|(at, _)| alpha[at / 3] > 0);
            seen.fold((0, 0), |(sum, count), (_, (a, b))| {
                (sum + u64::from(square(a, b)), count + 1)
            })
        }
    };
    let decibels = 10.0 * (255.0 * 255.0 * count as f64 / sum as f64).log10();
    (decibels.min(IDENTICAL) * 10.0).floor() / 10.0
}
