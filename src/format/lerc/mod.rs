//! LERC rasters: reading any version, and writing coarser ones that the same client can read.

mod blocks;
mod gentle;
mod lerc1;
mod lerc2;
#[cfg(test)]
mod tests;

use lerc::{DataType, SampleData};

use self::blocks::exact_step;
pub use self::lerc1::encode as encode_lerc1;
use super::grid::Grid;
use super::{Error, Limits, Outcome, raster};

/// What thinning holds of each sample at once: the original, its steps and the decoded rung.
const BYTES_PER_SAMPLE: u64 = 32;

/// Whether `bytes` begin like LERC of either generation.
pub fn is_lerc(bytes: &[u8]) -> bool {
    bytes.starts_with(lerc1::MAGIC) || bytes.starts_with(lerc2::MAGIC)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Version {
    Lerc1,
    Lerc2(i32),
}

/// What a tile says of itself.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Header {
    pub version: Version,
    pub width: usize,
    pub height: usize,
    pub sample: DataType,
    /// Whether a pixel has more values than one.
    pub multiband: bool,
    /// The error that the tile was encoded with.
    pub max_error: f64,
}

/// A decoded tile of heights.
#[derive(Debug)]
pub struct Tile {
    pub header: Header,
    /// NaN marks a void.
    heights: Vec<f64>,
    /// A pixel is NaN without being masked, which no rung could reproduce.
    unmasked_nan: bool,
    length: usize,
}

impl Header {
    /// Reads the header, and checks the tile's length and decoded size against it.
    pub fn read(bytes: &[u8], limits: &Limits) -> Result<Self, Error> {
        let info = lerc::decode_info(bytes).map_err(damaged)?;
        let Some(rest) = bytes.len().checked_sub(info.blob_size as usize) else {
            let (stated, found) = (info.blob_size, bytes.len());
            return Err(damaged(format!("{found} of its {stated} bytes are there")));
        };
        let size = [info.width, info.height, info.depth, info.bands]
            .into_iter()
            .fold(BYTES_PER_SAMPLE, |size, factor| {
                size.saturating_mul(factor.into())
            });
        limits.check_size("the decoded LERC tile", size)?;
        let version = match bytes.starts_with(lerc1::MAGIC) {
            true => Version::Lerc1,
            false => Version::Lerc2(info.version),
        };
        // Lerc1 does not count its bands: each further one follows with a header of its own.
        let more_follows = version == Version::Lerc1 && rest > lerc1::MAGIC.len();
        Ok(Self {
            version,
            width: info.width as usize,
            height: info.height as usize,
            sample: info.data_type,
            multiband: info.bands > 1 || info.depth > 1 || more_follows,
            max_error: info.tolerance,
        })
    }

    /// Several bands or 8-bit samples make a picture, which is never thinned.
    pub fn is_imagery(&self) -> bool {
        self.multiband || matches!(self.sample, DataType::Byte | DataType::Char)
    }
}

impl Tile {
    /// Decodes a tile. Imagery is checked just the same, and gives `None`.
    pub fn read(bytes: &[u8], limits: &Limits) -> Result<Option<Self>, Error> {
        let header = Header::read(bytes, limits)?;
        let image = lerc::decode(bytes).map_err(damaged)?;
        if header.is_imagery() {
            return Ok(None);
        }
        let mut heights = widen(&image.data);
        let mut unmasked_nan = false;
        for (index, height) in heights.iter_mut().enumerate() {
            match image.mask().is_none_or(|mask| mask.is_valid(index)) {
                true => unmasked_nan |= height.is_nan(),
                false => *height = f64::NAN,
            }
        }
        Ok(Some(Self {
            header,
            heights,
            unmasked_nan,
            length: bytes.len(),
        }))
    }

    pub fn grid(&self) -> Grid {
        Grid {
            width: self.header.width,
            height: self.header.height,
            heights: self.heights.iter().map(|&height| height as f32).collect(),
        }
    }

    /// Rungs 1 to 4, for `tolerances` in metres.
    pub fn ladder(&self, tolerances: [f64; 4]) -> [Outcome; 4] {
        raster::ladder(self.length, tolerances, |tolerance| self.thin(tolerance))
    }

    /// The tile with its heights rounded by at most `tolerance` metres. Size, sample type and mask stay.
    pub fn thin(&self, tolerance: f64) -> Outcome {
        if self.unmasked_nan {
            return Outcome::Rejected("a height is NaN although the mask calls it valid".into());
        }
        let are_integers = self.header.sample.is_integer();
        let step = match are_integers {
            true => 2.0 * tolerance.floor(),
            false => exact_step(tolerance),
        };
        if step <= 0.0 {
            return Outcome::NoGain;
        }
        let Some(raster) = gentle::round(self.header.width, &self.heights, step, are_integers)
        else {
            return Outcome::Rejected(format!("a height is too large for steps of {step} m"));
        };
        let bytes = match self.header.version {
            Version::Lerc1 => lerc1::write(&raster),
            Version::Lerc2(_) => lerc2::write(&raster, self.header.sample),
        };
        let measured = self.distance_to(&bytes);
        raster::judge(bytes, measured, tolerance)
    }

    /// The largest difference to an encoded rung, as a decoder that is not ours reads it.
    fn distance_to(&self, rung: &[u8]) -> Result<f64, String> {
        let limits = Limits {
            inflated: self.heights.len() * BYTES_PER_SAMPLE as usize,
            ..Limits::default()
        };
        let rung = Self::read(rung, &limits)
            .map_err(|cause| cause.to_string())?
            .filter(|rung| rung.heights.len() == self.heights.len())
            .ok_or("the rung has another shape than the original")?;
        let mut pairs = self.heights.iter().zip(&rung.heights);
        pairs.try_fold(0.0f64, |worst, (original, thinned)| {
            match original.is_nan() == thinned.is_nan() {
                // `max` passes over the NaN of two voids.
                true => Ok(worst.max((original - thinned).abs())),
                false => Err("the rung has another mask than the original".to_owned()),
            }
        })
    }
}

fn widen(samples: &SampleData) -> Vec<f64> {
    fn each<T: Copy + Into<f64>>(samples: &[T]) -> Vec<f64> {
        samples.iter().map(|&sample| sample.into()).collect()
    }
    match samples {
        SampleData::I8(samples) => each(samples),
        SampleData::U8(samples) => each(samples),
        SampleData::I16(samples) => each(samples),
        SampleData::U16(samples) => each(samples),
        SampleData::I32(samples) => each(samples),
        SampleData::U32(samples) => each(samples),
        SampleData::F32(samples) => each(samples),
        SampleData::F64(samples) => each(samples),
    }
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::malformed(format!("not a valid LERC tile: {cause}"))
}
