//! Where a tile lies on the Earth.

use std::f64::consts::PI;

use super::MAX;
use super::math::{self, Vector};

/// The axes of WGS 84, in metres.
pub(super) const EQUATORIAL_RADIUS: f64 = 6_378_137.0;
pub(super) const POLAR_RADIUS: f64 = 6_356_752.314_245_179;

/// The geometric error that CesiumJS assumes for a root tile in EPSG:4326, in metres.
const ROOT_UNIT: f64 = 77_067.34;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Projection {
    /// EPSG:4326, with two root tiles.
    Geographic,
    /// EPSG:3857, with one.
    Mercator,
}

impl Projection {
    fn roots(self) -> u32 {
        match self {
            Self::Geographic => 2,
            Self::Mercator => 1,
        }
    }
}

/// A tile of the pyramid. Rows count from the south.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Address {
    projection: Projection,
    level: u8,
    x: u32,
    y: u32,
}

impl Address {
    /// The deepest level. Its tiles are two centimetres wide.
    pub const DEEPEST: u8 = 30;

    /// `None` if the pyramid has no such tile.
    pub fn new(projection: Projection, level: u8, x: u32, y: u32) -> Option<Self> {
        let exists = level <= Self::DEEPEST && x < projection.roots() << level && y < 1 << level;
        exists.then_some(Self {
            projection,
            level,
            x,
            y,
        })
    }

    pub fn projection(&self) -> Projection {
        self.projection
    }

    pub fn level(&self) -> u8 {
        self.level
    }

    pub fn column_and_row(&self) -> (u32, u32) {
        (self.x, self.y)
    }

    /// The error that CesiumJS assumes at this level, in metres.
    pub fn unit(&self) -> f64 {
        2.0 * ROOT_UNIT / self.columns()
    }

    /// West, south, east and north, in degrees.
    #[cfg(any(test, feature = "internals"))]
    pub fn bounds(&self) -> [f64; 4] {
        self.frame().bounds.map(f64::to_degrees)
    }

    /// Whether this is a Web Mercator tile, and `point` lies in it as metres of that projection.
    /// Some tilers write such points in the header.
    pub(super) fn holds_mercator_point(&self, point: Vector) -> bool {
        let tile =
            |metres: f64| ((metres / EQUATORIAL_RADIUS + PI) / (2.0 * PI) * self.columns()).floor();
        self.projection == Projection::Mercator
            && tile(point[0]) == f64::from(self.x)
            && tile(point[1]) == f64::from(self.y)
    }

    fn columns(&self) -> f64 {
        f64::from(self.projection.roots() << self.level)
    }

    pub(super) fn frame(&self) -> Frame {
        let longitude = |x: u32| (f64::from(x) / self.columns() - 0.5) * 2.0 * PI;
        let latitude = |y: u32| {
            let up = f64::from(y) / f64::from(1u32 << self.level) - 0.5;
            match self.projection {
                Projection::Geographic => up * PI,
                Projection::Mercator => math::gudermannian(up * 2.0 * PI),
            }
        };
        Frame {
            bounds: [
                longitude(self.x),
                latitude(self.y),
                longitude(self.x + 1),
                latitude(self.y + 1),
            ],
        }
    }
}

/// Turns a tile's coordinates into Earth-centred ones. In both projections `v` is linear in
/// latitude.
#[derive(Debug, Clone, Copy)]
pub(super) struct Frame {
    bounds: [f64; 4],
}

impl Frame {
    /// The unit vector that points up at `u`, `v`.
    pub fn up(&self, u: f64, v: f64) -> Vector {
        let [west, south, east, north] = self.bounds;
        let (sin_lon, cos_lon) = math::sin_cos(west + (east - west) * (u / f64::from(MAX)));
        let (sin_lat, cos_lat) = math::sin_cos(south + (north - south) * (v / f64::from(MAX)));
        [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat]
    }

    /// The largest angle at the Earth's centre that one step of `u`, and of `v`, spans.
    pub fn step_angles(&self) -> [f64; 2] {
        let [west, south, east, north] = self.bounds;
        let (_, widest) = math::sin_cos(0f64.clamp(south, north));
        [(east - west) * widest, north - south].map(|angle| angle / f64::from(MAX))
    }

    /// The point `height` metres above the ellipsoid at `u`, `v`.
    pub fn position(&self, u: f64, v: f64, height: f64) -> Vector {
        const SQUASH: f64 = POLAR_RADIUS * POLAR_RADIUS / (EQUATORIAL_RADIUS * EQUATORIAL_RADIUS);
        let [x, y, z] = self.up(u, v);
        let radius = EQUATORIAL_RADIUS / (1.0 - (1.0 - SQUASH) * z * z).sqrt();
        [
            x * (radius + height),
            y * (radius + height),
            z * (radius * SQUASH + height),
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_projection_has_its_own_roots_and_unit() {
        let east = Address::new(Projection::Geographic, 0, 1, 0).unwrap();
        assert_eq!(east.bounds(), [0.0, -90.0, 180.0, 90.0]);
        assert_eq!(east.unit(), 77_067.34);
        assert_eq!(Address::new(Projection::Mercator, 0, 1, 0), None);
        assert_eq!(Address::new(Projection::Geographic, 3, 0, 8), None);
        assert_eq!(Address::new(Projection::Geographic, 200, 0, 0), None);

        let north_east = Address::new(Projection::Mercator, 1, 1, 1).unwrap();
        assert_eq!(north_east.unit(), 77_067.34);
        assert!((north_east.bounds()[3] - 85.051_128_779_8).abs() < 1e-9);
    }

    #[test]
    fn positions_lie_on_the_ellipsoid() {
        let frame = Address::new(Projection::Geographic, 0, 1, 0)
            .unwrap()
            .frame();
        let pole = frame.position(0.0, 32767.0, 10.0);
        assert!(math::length(math::sub(pole, [0.0, 0.0, POLAR_RADIUS + 10.0])) < 1e-6);
        let equator = frame.position(16383.5, 16383.5, 0.0);
        assert!(math::length(math::sub(equator, [0.0, EQUATORIAL_RADIUS, 0.0])) < 1e-6);
    }
}
