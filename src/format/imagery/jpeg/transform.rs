//! From pixels to JPEG's blocks of cosine coefficients.

use std::f64::consts::{FRAC_1_SQRT_2, PI};

use wide::f32x8;

use crate::format::imagery::decode::Picture;

/// Coefficients in zigzag order, times [`PRECISION`].
pub type Block = [i16; 64];
/// 8 by 8 samples about zero, in rows.
type Samples = [[f32; 8]; 8];

pub const PRECISION: f32 = 8.0;

/// The place in a block's rows of each coefficient, from coarse to fine.
pub const ZIGZAG: [u8; 64] = [
    0, 1, 8, 16, 9, 2, 3, 10, 17, 24, 32, 25, 18, 11, 4, 5, 12, 19, 26, 33, 40, 48, 41, 34, 27, 20,
    13, 6, 7, 14, 21, 28, 35, 42, 49, 56, 57, 50, 43, 36, 29, 22, 15, 23, 30, 37, 44, 51, 58, 59,
    52, 45, 38, 31, 39, 46, 53, 60, 61, 54, 47, 55, 62, 63,
];

/// The blocks in the order of the file: for each 16 by 16 pixels, four of brightness and two of
/// colour. A grey picture has one for each 8 by 8.
pub fn blocks(picture: &Picture) -> Vec<Block> {
    let (cosines, side) = (Cosines::new(), if picture.is_grey { 8 } else { 16 });
    let mut blocks = Vec::with_capacity(picture.area() / 40);
    for top in (0..picture.height).step_by(side) {
        for left in (0..picture.width).step_by(side) {
            let mut colours = [Samples::default(); 2];
            for quarter in 0..(side / 8).pow(2) {
                let (right, down) = (quarter % 2, quarter / 2);
                let mut brightness = Samples::default();
                for (y, row) in brightness.iter_mut().enumerate() {
                    let [red, green, blue] =
                        eight_pixels(picture, left + 8 * right, top + 8 * down + y);
                    let luma = 0.299 * red + 0.587 * green + 0.114 * blue;
                    *row = (luma - 128.0).to_array();
                    // Each sample of colour is the mean of four pixels.
                    for (samples, difference) in colours.iter_mut().zip([
                        (blue - luma) * (0.25 / 1.772),
                        (red - luma) * (0.25 / 1.402),
                    ]) {
                        let (sums, parts) = (
                            &mut samples[4 * down + y / 2][4 * right..],
                            difference.to_array(),
                        );
                        for x in 0..4 {
                            sums[x] += parts[2 * x] + parts[2 * x + 1];
                        }
                    }
                }
                blocks.push(cosines.transform(&brightness));
            }
            if !picture.is_grey {
                blocks.extend(colours.iter().map(|samples| cosines.transform(samples)));
            }
        }
    }
    blocks
}

/// The red, green and blue of eight pixels in a row. The picture's last row and column go on for ever.
fn eight_pixels(picture: &Picture, x: usize, y: usize) -> [f32x8; 3] {
    let row = &picture.rgb.as_chunks::<3>().0[y.min(picture.height - 1) * picture.width..]
        [..picture.width];
    let pixels: [[u8; 3]; 8] = match row.get(x..).and_then(<[_]>::first_chunk) {
        Some(inside) => *inside,
        None => std::array::from_fn(|step| row[(x + step).min(picture.width - 1)]),
    };
    let mut bands = [[0.0; 8]; 3];
    for (at, pixel) in pixels.iter().enumerate() {
        for band in 0..3 {
            bands[band][at] = f32::from(pixel[band]);
        }
    }
    bands.map(f32x8::from)
}

/// The basis of the transform.
struct Cosines {
    /// By frequency and then by place.
    rows: Samples,
    /// By place, times [`PRECISION`].
    columns: [f32x8; 8],
}

impl Cosines {
    fn new() -> Self {
        let weight = |frequency: usize, place: usize| match frequency {
            0 => FRAC_1_SQRT_2 as f32 / 2.0,
            _ => (((2 * place + 1) * frequency) as f64 * PI / 16.0).cos() as f32 / 2.0,
        };
        Self {
            rows: std::array::from_fn(|frequency| {
                std::array::from_fn(|place| weight(frequency, place))
            }),
            columns: std::array::from_fn(|place| {
                std::array::from_fn::<_, 8, _>(|frequency| PRECISION * weight(frequency, place))
                    .into()
            }),
        }
    }

    fn transform(&self, samples: &Samples) -> Block {
        let mix = |weights: &[f32; 8], rows: &[f32x8; 8]| {
            let mut sum = weights[0] * rows[0];
            for at in 1..8 {
                sum += weights[at] * rows[at];
            }
            sum
        };
        let (rows, mut coefficients) = (samples.map(f32x8::from), [0; 64]);
        for (out, weights) in coefficients.as_chunks_mut().0.iter_mut().zip(&self.rows) {
            *out = mix(&mix(weights, &rows).to_array(), &self.columns)
                .fast_round_int()
                .to_array();
        }
        let mut block = [0; 64];
        for (out, at) in block.iter_mut().zip(ZIGZAG) {
            *out = coefficients[usize::from(at)] as i16;
        }
        block
    }
}
