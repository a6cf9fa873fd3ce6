//! How the samples of one row are laid out in bytes.

use super::{Error, Values};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Number {
    Unsigned,
    Signed,
    Float,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Predictor {
    None,
    /// Each sample is the difference from the one to its left.
    Horizontal,
    /// The row holds all first bytes, then all second bytes, and so on, as differences.
    FloatingPoint,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Samples {
    pub number: Number,
    pub bits: usize,
    pub big_endian: bool,
    pub predictor: Predictor,
    /// How many samples each cell has side by side.
    pub depth: usize,
    /// The one that is read.
    pub band: usize,
}

impl Samples {
    pub fn checked(self) -> Result<Self, Error> {
        match (self.number, self.bits, self.predictor) {
            (Number::Float, 16 | 32 | 64, _)
            | (
                Number::Signed | Number::Unsigned,
                8 | 16 | 32 | 64,
                Predictor::None | Predictor::Horizontal,
            )
            | (Number::Unsigned, 1..32, Predictor::None) => Ok(self),
            (number, bits, predictor) => Err(Error::refused(format!(
                "the TIFF has {bits}-bit {number:?} samples with the predictor {predictor:?}, which terrapace cannot read; rewrite it with `gdal_translate -ot Float32 FILE out.tif`"
            ))),
        }
    }

    /// The bytes that `cells` cells take. A row ends on a whole byte.
    pub fn length(self, cells: usize) -> usize {
        (cells * self.depth * self.bits).div_ceil(8)
    }

    /// Whether a part of a row can be decoded without the rest.
    pub fn is_separable(self) -> bool {
        self.predictor == Predictor::None && self.is_aligned()
    }

    /// Decodes the cells of `row` from the one at `first`, as many as `out` has room for.
    pub fn decode(self, row: &mut [u8], first: usize, values: Values, out: &mut [f32]) {
        if self.is_aligned() {
            self.restore(row);
        }
        let start = first * self.depth + self.band;
        let cells = Cells {
            row,
            start,
            step: self.depth,
            values,
            out,
        };
        match (self.number, self.bits) {
            (Number::Unsigned, 8) => cells.read(|bytes| u8::from_le_bytes(bytes).into()),
            (Number::Unsigned, 16) => cells.read(|bytes| u16::from_le_bytes(bytes).into()),
            (Number::Unsigned, 32) => cells.read(|bytes| u32::from_le_bytes(bytes).into()),
            (Number::Unsigned, 64) => cells.read(|bytes| u64::from_le_bytes(bytes) as f64),
            (Number::Unsigned, bits) => cells.read_packed(bits),
            (Number::Signed, 8) => cells.read(|bytes| i8::from_le_bytes(bytes).into()),
            (Number::Signed, 16) => cells.read(|bytes| i16::from_le_bytes(bytes).into()),
            (Number::Signed, 32) => cells.read(|bytes| i32::from_le_bytes(bytes).into()),
            (Number::Signed, _) => cells.read(|bytes| i64::from_le_bytes(bytes) as f64),
            (Number::Float, 16) => cells.read(|bytes| half(u16::from_le_bytes(bytes))),
            (Number::Float, 32) => cells.read(|bytes| f32::from_le_bytes(bytes).into()),
            (Number::Float, _) => cells.read(f64::from_le_bytes),
        }
    }

    fn is_aligned(self) -> bool {
        self.bits.is_multiple_of(8)
    }

    /// Undoes the predictor, and leaves the samples little-endian.
    fn restore(self, row: &mut [u8]) {
        match self.bits / 8 {
            1 => self.restore_sized::<1>(row),
            2 => self.restore_sized::<2>(row),
            3 => self.restore_sized::<3>(row),
            4 => self.restore_sized::<4>(row),
            _ => self.restore_sized::<8>(row),
        }
    }

    fn restore_sized<const SIZE: usize>(self, row: &mut [u8]) {
        if self.predictor == Predictor::FloatingPoint {
            accumulate(row.as_chunks_mut::<1>().0, self.depth);
            let planes = row.to_vec();
            for (byte, plane) in planes.chunks_exact(row.len() / SIZE).rev().enumerate() {
                for (sample, &value) in row.as_chunks_mut::<SIZE>().0.iter_mut().zip(plane) {
                    sample[byte] = value;
                }
            }
            return;
        }
        let samples = row.as_chunks_mut::<SIZE>().0;
        if self.big_endian {
            samples.iter_mut().for_each(|sample| sample.reverse());
        }
        if self.predictor == Predictor::Horizontal {
            accumulate(samples, self.depth);
        }
    }
}

/// Turns little-endian differences into sums, in each of `depth` interleaved series.
fn accumulate<const SIZE: usize>(samples: &mut [[u8; SIZE]], depth: usize) {
    for series in 0..depth {
        let mut sum = 0u64;
        for cell in samples.chunks_exact_mut(depth) {
            let mut difference = [0; 8];
            difference[..SIZE].copy_from_slice(&cell[series]);
            sum = sum.wrapping_add(u64::from_le_bytes(difference));
            cell[series].copy_from_slice(&sum.to_le_bytes()[..SIZE]);
        }
    }
}

/// Every `step`th sample of `row` from `start`, on its way to `out`.
struct Cells<'a> {
    row: &'a [u8],
    start: usize,
    step: usize,
    values: Values,
    out: &'a mut [f32],
}

impl Cells<'_> {
    fn read<const SIZE: usize>(self, number: impl Fn([u8; SIZE]) -> f64) {
        let metres = self.values.reader();
        let samples = &self.row.as_chunks::<SIZE>().0[self.start..];
        let put = |(height, &sample): (&mut f32, _)| *height = metres(number(sample));
        // Without a step the compiler can use vector instructions.
        match self.step {
            1 => self.out.iter_mut().zip(samples).for_each(put),
            step => self
                .out
                .iter_mut()
                .zip(samples.iter().step_by(step))
                .for_each(put),
        }
    }

    /// Samples of odd sizes are packed from the highest bit down, but those of three bytes are not.
    fn read_packed(self, bits: usize) {
        if bits == 24 {
            return self
                .read(|[low, middle, high]| u32::from_le_bytes([low, middle, high, 0]).into());
        }
        let metres = self.values.reader();
        for (index, height) in self.out.iter_mut().enumerate() {
            let first = (self.start + index * self.step) * bits;
            let bit = |at: usize| u32::from(self.row[at / 8] >> (7 - at % 8) & 1);
            *height = metres(
                (first..first + bits)
                    .fold(0, |number, at| number << 1 | bit(at))
                    .into(),
            );
        }
    }
}

/// An IEEE 754 number of half precision.
fn half(bits: u16) -> f64 {
    let (exponent, fraction) = (i32::from(bits >> 10 & 31), f64::from(bits & 1023));
    let size = match exponent {
        0 => fraction * 2f64.powi(-24),
        31 => f64::NAN,
        _ => (1024.0 + fraction) * 2f64.powi(exponent - 25),
    };
    if bits >> 15 == 1 { -size } else { size }
}
