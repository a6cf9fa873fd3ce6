//! What the targets share.

use terrapace::internals::{Limits, Outcome, Thinned};

/// Small, so that the time goes into many inputs, and a missed check shows as a large allocation.
pub const LIMITS: Limits = Limits {
    inflated: 1 << 20,
    depth: 64,
};

/// A number that follows from the input, for the choices that a tile does not hold itself.
/// This way an input is a plain file of its format, and a fixture is a seed as it stands.
pub fn choice(input: &[u8]) -> usize {
    input.iter().fold(input.len(), |sum, &byte| {
        sum.wrapping_mul(31).wrapping_add(byte.into())
    })
}

/// Tolerances of rungs 1 to 4, from centimetres to tens of metres.
pub fn tolerances(input: &[u8]) -> [f64; 4] {
    let unit = [0.03, 0.7, 5.0, 32.0][choice(input) % 4];
    [0.125, 0.25, 0.5, 1.0].map(|units| units * unit)
}

/// The rungs that were made, once each is seen to be within its tolerance and smaller than the last.
pub fn made(original: usize, ladder: [Outcome; 4], tolerances: [f64; 4]) -> Vec<Thinned> {
    let mut rungs = Vec::<Thinned>::new();
    for (outcome, tolerance) in ladder.into_iter().zip(tolerances) {
        if let Outcome::Thinned(rung) = outcome {
            assert!(
                rung.max_error <= tolerance,
                "{} m off, with a tolerance of {tolerance} m",
                rung.max_error
            );
            assert!(rung.bytes.len() < rungs.last().map_or(original, |finer| finer.bytes.len()));
            rungs.push(rung);
        }
    }
    rungs
}

/// Checks that a raster rung has the voids of its original, and its heights to within the stated error.
pub fn compare(original: &[f32], rung: &[f32], max_error: f64) {
    assert_eq!(original.len(), rung.len());
    for (&before, &after) in original.iter().zip(rung) {
        assert_eq!(before.is_nan(), after.is_nan());
        // Both were rounded to f32 on their way here.
        let slack =
            f64::from(before.abs().max(after.abs()) * f32::EPSILON * 2.0 + f32::MIN_POSITIVE);
        let distance = (f64::from(before) - f64::from(after)).abs();
        assert!(
            distance.is_nan() || distance <= max_error + slack,
            "{before} m became {after} m; {max_error} m was stated"
        );
    }
}
