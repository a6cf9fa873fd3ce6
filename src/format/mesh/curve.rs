//! Flat triangles on a round Earth.
//!
//! A client draws a triangle flat, so that its middle sags below the height that its corners
//! interpolate, yet answers height queries by plain interpolation. Errors count both ways.

use super::address::EQUATORIAL_RADIUS;
use super::math::{self, Vector};

/// Sags are worked out on a sphere. The ellipsoid's radii of curvature are within 0.7% of it.
const ELLIPSOID_MARGIN: f64 = 1.008;

/// Four times the sag, in metres, at the middle of an edge between two places, each given by
/// its up vector.
pub fn bow(a: Vector, b: Vector) -> f64 {
    let chord = math::sub(a, b);
    math::dot(chord, chord) * (EQUATORIAL_RADIUS / 2.0)
}

/// The [`bow`] of the side that starts at each corner of a triangle.
pub fn bows([a, b, c]: [Vector; 3]) -> Vector {
    [bow(a, b), bow(b, c), bow(c, a)]
}

/// The sag at the point with these barycentric weights.
pub fn sag_at([a, b, c]: Vector, bows: Vector) -> f64 {
    sag(math::dot([a * b, b * c, c * a], bows))
}

/// No point of a triangle with these bows sags by more.
pub fn most_sag([a, b, c]: Vector) -> f64 {
    let longest = if a > b { a } else { b };
    sag(if longest > c { longest } else { c } / 3.0) * ELLIPSOID_MARGIN
}

/// The sag of a point whose barycentric weights, multiplied in pairs with the [`bow`] of the
/// edge between them, add up to `bows`.
pub fn sag(bows: f64) -> f64 {
    if bows < 1000.0 {
        return bows * (1.0 + bows * (0.5 / EQUATORIAL_RADIUS));
    }
    let left = 1.0 - bows * (2.0 / EQUATORIAL_RADIUS);
    EQUATORIAL_RADIUS * (1.0 - left.max(0.0).sqrt())
}

/// The error where a surface is `rise` above another by interpolation and sags by `sag` more.
pub fn error(rise: f64, sag: f64) -> f64 {
    let (low, high) = span(sag);
    (rise - low).max(high - rise)
}

/// The least and the most that an extra `sag` lowers a surface by, in any client's view.
fn span(sag: f64) -> (f64, f64) {
    let sag = sag * ELLIPSOID_MARGIN;
    if sag < 0.0 { (sag, 0.0) } else { (0.0, sag) }
}
