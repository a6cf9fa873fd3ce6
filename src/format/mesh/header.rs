//! A tile's header, and how to make one that holds for a set of points.

use super::MAX;
use super::address::{EQUATORIAL_RADIUS, POLAR_RADIUS};
use super::math::{self, Vector};

/// Stands for infinity, in Earth radii: a hemisphere is hidden only from right behind.
const FAR: f64 = 1_048_576.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Header {
    pub center: Vector,
    pub min_height: f32,
    pub max_height: f32,
    pub sphere_center: Vector,
    pub sphere_radius: f64,
    /// In the ellipsoid-scaled frame. When it is below the horizon, so is the whole tile.
    pub horizon_point: Vector,
}

impl Header {
    /// A header whose sphere and horizon point hold for `points`, which are Earth-centred.
    ///
    /// Both are rounded outwards to few significant bits, which halves their compressed size.
    pub(super) fn around(points: &[Vector], min_height: f32, max_height: f32) -> Self {
        let (mut low, mut high) = ([f64::MAX; 3], [f64::MIN; 3]);
        for point in points {
            for axis in 0..3 {
                low[axis] = low[axis].min(point[axis]);
                high[axis] = high[axis].max(point[axis]);
            }
        }
        let step = math::power_of_two_below(math::length(math::sub(high, low)).max(1.0) / 256.0);
        let center = round(math::scale(math::add(low, high), 0.5), step);
        let radius = points
            .iter()
            .map(|&point| math::length(math::sub(point, center)))
            .fold(0.0, f64::max);
        Self {
            center,
            min_height,
            max_height,
            sphere_center: center,
            sphere_radius: (radius / step + 0.01).ceil() * step,
            horizon_point: horizon_point(points, center),
        }
    }

    /// The metres that one step of a quantized height stands for.
    pub fn height_step(&self) -> f64 {
        (f64::from(self.max_height) - f64::from(self.min_height)) / f64::from(MAX)
    }

    /// A quantized height, in metres.
    pub fn metres(&self, height: u16) -> f64 {
        f64::from(self.min_height) + f64::from(height) * self.height_step()
    }
}

fn round(point: Vector, step: f64) -> Vector {
    point.map(|x| (x / step).round() * step)
}

pub(super) fn scaled([x, y, z]: Vector) -> Vector {
    [
        x / EQUATORIAL_RADIUS,
        y / EQUATORIAL_RADIUS,
        z / POLAR_RADIUS,
    ]
}

fn horizon_point(points: &[Vector], center: Vector) -> Vector {
    // A tile that spans the globe has no side of its own, and is least often seen from a pole.
    let direction = math::normalize(scaled(center))
        .filter(|_| math::length(center) > EQUATORIAL_RADIUS / 4.0)
        .unwrap_or([0.0, 0.0, 1.0]);
    let least = horizon_distance(points, direction);
    let step = math::power_of_two_below((least - 1.0).max(1e-6) / 32.0);
    let mut lift = step;
    while least + lift < FAR {
        let point = round(math::scale(direction, least + lift), step);
        let distance = math::length(point);
        if horizon_distance(points, math::scale(point, 1.0 / distance)) <= distance {
            return point;
        }
        lift *= 4.0;
    }
    round(math::scale(direction, FAR), 1.0)
}

/// How far out along `direction` a point must be to be seen wherever one of `points` is.
fn horizon_distance(points: &[Vector], direction: Vector) -> f64 {
    let least_cosine = points.iter().fold(1.0, |least: f64, &point| {
        let point = scaled(point);
        let distance = math::length(point);
        let cos_apart = math::dot(point, direction) / distance;
        let sin_apart = math::length(math::cross(point, direction)) / distance;
        let cos_horizon = 1.0 / distance.max(1.0);
        let sin_horizon = (1.0 - cos_horizon * cos_horizon).sqrt();
        least.min(cos_apart * cos_horizon - sin_apart * sin_horizon)
    });
    1.0 / least_cosine.max(1.0 / FAR)
}
