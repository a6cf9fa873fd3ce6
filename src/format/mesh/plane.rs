//! Exact geometry in a tile's `u`, `v` plane.

pub type Point = [i32; 2];

/// Twice the area of a triangle: positive if it is counter-clockwise.
pub fn area(a: Point, b: Point, c: Point) -> i64 {
    i64::from(b[0] - a[0]) * i64::from(c[1] - a[1])
        - i64::from(b[1] - a[1]) * i64::from(c[0] - a[0])
}

/// Whether `d` is strictly inside the circle through the counter-clockwise `a`, `b` and `c`.
/// Coordinates must be below 2^14.
pub fn in_circle(a: Point, b: Point, c: Point, d: Point) -> bool {
    let lift = |p: Point| distance_squared(p, d);
    lift(a) * area(d, b, c) + lift(b) * area(d, c, a) + lift(c) * area(d, a, b) > 0
}

pub fn distance_squared(a: Point, b: Point) -> i64 {
    i64::from(a[0] - b[0]).pow(2) + i64::from(a[1] - b[1]).pow(2)
}
