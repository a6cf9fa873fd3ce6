//! Vectors, and elementary functions built from IEEE arithmetic alone.
//!
//! The platform's `sin` and `exp` differ in their last bit between C libraries, and one bit can
//! decide whether a vertex stays. Every node of a fleet has to write the same bytes.

use std::f64::consts::PI;

pub type Vector = [f64; 3];

pub fn dot(a: Vector, b: Vector) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

pub fn cross(a: Vector, b: Vector) -> Vector {
    [
        a[1] * b[2] - a[2] * b[1],
        a[2] * b[0] - a[0] * b[2],
        a[0] * b[1] - a[1] * b[0],
    ]
}

pub fn add(a: Vector, b: Vector) -> Vector {
    [a[0] + b[0], a[1] + b[1], a[2] + b[2]]
}

pub fn sub(a: Vector, b: Vector) -> Vector {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

pub fn scale(a: Vector, by: f64) -> Vector {
    [a[0] * by, a[1] * by, a[2] * by]
}

pub fn length(a: Vector) -> f64 {
    dot(a, a).sqrt()
}

/// The unit vector along `a`, if it has a direction.
pub fn normalize(a: Vector) -> Option<Vector> {
    let length = length(a);
    length.is_normal().then(|| scale(a, 1.0 / length))
}

/// The largest power of two that is not above `x`, which must be positive.
pub fn power_of_two_below(x: f64) -> f64 {
    f64::from_bits(x.to_bits() & (0x7ff << 52))
}

/// Sine and cosine, for angles of a few turns at most.
pub fn sin_cos(angle: f64) -> (f64, f64) {
    let quarters = (angle * (2.0 / PI)).round();
    let x = angle - quarters * (PI / 2.0);
    let (mut sin, mut cos) = (1.0, 1.0);
    for n in [16.0, 14.0, 12.0, 10.0, 8.0, 6.0, 4.0, 2.0] {
        sin = 1.0 - sin * (x * x * (1.0 / (n * (n + 1.0))));
        cos = 1.0 - cos * (x * x * (1.0 / (n * (n - 1.0))));
    }
    sin *= x;
    match quarters as i64 & 3 {
        0 => (sin, cos),
        1 => (cos, -sin),
        2 => (-sin, -cos),
        _ => (-cos, sin),
    }
}

/// The latitude at a Web Mercator ordinate between -π and π.
pub fn gudermannian(y: f64) -> f64 {
    let exp = (1..32)
        .rev()
        .fold(1.0, |sum, n| 1.0 + sum * y.abs() / f64::from(n));
    // 2 atan(tanh(y / 2)). Halving the angle twice makes the series short.
    let halve = |tan: f64| tan / (1.0 + (1.0 + tan * tan).sqrt());
    let tan = halve(halve((exp - 1.0) / (exp + 1.0)));
    let series = (0..14)
        .rev()
        .fold(0.0, |sum, n| 1.0 / f64::from(2 * n + 1) - tan * tan * sum);
    (8.0 * tan * series).copysign(y)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn functions_agree_with_the_platform() {
        for step in -100..=100 {
            let x = f64::from(step) * PI / 100.0;
            let (sin, cos) = sin_cos(x);
            assert!((sin - x.sin()).abs() < 1e-15, "sin {x}");
            assert!((cos - x.cos()).abs() < 1e-15, "cos {x}");
            assert!((gudermannian(x) - x.sinh().atan()).abs() < 1e-14, "gd {x}");
        }
    }
}
