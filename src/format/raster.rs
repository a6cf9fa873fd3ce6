//! What the ladders of LERC and RGB tiles share: their tolerances, and the rule that a rung must gain.

use super::{Outcome, Thinned};

/// The tolerance of rungs 1 to 4, in units, where a route sets none.
pub const DEFAULT_UNITS: [f64; 4] = [0.125, 0.25, 0.5, 1.0];

/// Coarser steps than this unit allows turn a hillshade into terraces.
const MAX_UNIT: f64 = 32.0;

/// The length of the equator on the WGS 84 ellipsoid, in metres.
pub const EQUATOR: f64 = 40_075_016.685_578_49;

/// The tolerance of rungs 1 to 4 in metres, for cells that are `cell_size` metres wide at the equator.
pub fn tolerances(cell_size: f64, units: [f64; 4]) -> [f64; 4] {
    let unit = (cell_size / 4.0).min(MAX_UNIT);
    units.map(|units| units * unit)
}

/// The cell size at the equator of a Web Mercator tile that is `pixels` wide. A row or two
/// shared with the neighbours (257, 258, 514, 516) adds nothing to the tile's extent.
pub fn mercator_cell_size(level: u8, pixels: usize) -> f64 {
    let whole = 1usize << pixels.max(1).ilog2();
    let cells = if pixels <= whole + 4 { whole } else { pixels };
    EQUATOR / f64::from(level).exp2() / cells as f64
}

/// Makes each rung with `thin`, and keeps those that are smaller than all finer ones.
pub fn ladder(
    original_length: usize,
    tolerances: [f64; 4],
    thin: impl Fn(f64) -> Outcome,
) -> [Outcome; 4] {
    let mut smallest = original_length;
    tolerances.map(|tolerance| match thin(tolerance) {
        Outcome::Thinned(rung) if rung.bytes.len() >= smallest => Outcome::NoGain,
        Outcome::Thinned(rung) => {
            smallest = rung.bytes.len();
            Outcome::Thinned(rung)
        }
        other => other,
    })
}

/// Accepts a rung whose error, measured on its decoded bytes, is within `tolerance`.
pub(super) fn judge(bytes: Vec<u8>, measured: Result<f64, String>, tolerance: f64) -> Outcome {
    match measured {
        Ok(max_error) if max_error <= tolerance => Outcome::Thinned(Thinned { bytes, max_error }),
        Ok(error) => Outcome::Rejected(format!(
            "an error of {error} m exceeds the tolerance of {tolerance} m"
        )),
        Err(cause) => Outcome::Rejected(cause),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tolerances_follow_the_cell_size_up_to_their_ceiling() {
        assert_eq!(tolerances(8.0, DEFAULT_UNITS), [0.25, 0.5, 1.0, 2.0]);
        assert_eq!(tolerances(305.7, DEFAULT_UNITS), [4.0, 8.0, 16.0, 32.0]);
        assert_eq!(tolerances(305.7, [1.0, 2.0, 3.0, 4.0])[3], 128.0);
    }

    #[test]
    fn shared_rows_do_not_shrink_the_cell() {
        assert!((mercator_cell_size(11, 256) - 76.437).abs() < 0.001);
        assert_eq!(mercator_cell_size(11, 257), mercator_cell_size(11, 256));
        assert_eq!(mercator_cell_size(10, 514), mercator_cell_size(11, 256));
        assert_eq!(mercator_cell_size(0, 400), EQUATOR / 400.0);
    }

    #[test]
    fn a_rung_must_be_smaller_than_every_finer_one() {
        let of_length = |length: f64| judge(vec![0; length as usize], Ok(0.0), 1.0);
        let rungs = ladder(100, [100.0, 60.0, 70.0, 50.0], of_length);
        let kept = rungs.map(|rung| matches!(rung, Outcome::Thinned(_)));
        assert_eq!(kept, [false, true, false, true]);
    }
}
