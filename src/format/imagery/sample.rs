//! Pictures for tests and benchmarks.

use super::{Picture, encode};

/// Fields of brown and green with grain on them, like an aerial photograph.
pub fn photograph(side: usize, seed: u64) -> Picture {
    let mut random = fastrand::Rng::with_seed(seed);
    let phase = random.f64() * 6.0;
    let pixel = |at: usize| {
        let (x, y) = ((at % side) as f64, (at / side) as f64);
        let field = (x / 19.0 + phase).sin() * (y / 13.0).cos();
        let grain = (random.f64() - 0.5) * (3.0 + 70.0 * (x / 29.0 + y / 17.0).sin().powi(6));
        let light = 22.0 * (x / 2.3 + 3.0 * (y / 5.0).sin()).sin() * field + grain;
        [
            110.0 + 35.0 * field,
            120.0 + 12.0 * field,
            80.0 + 20.0 * field,
        ]
        .map(|band| (band + light) as u8)
    };
    Picture {
        width: side,
        height: side,
        rgb: (0..side * side).flat_map(pixel).collect(),
        alpha: None,
        is_grey: false,
    }
}

pub fn jpeg(picture: &Picture) -> Vec<u8> {
    super::Spectrum::of(picture)
        .map(|spectrum| spectrum.encode(7.0))
        .unwrap_or_default()
}

pub fn webp(picture: &Picture) -> Vec<u8> {
    encode::webp(picture, 8.0).unwrap_or_default()
}

pub fn png(picture: &Picture) -> Vec<u8> {
    encode::png(picture, 1).unwrap_or_default()
}
