//! Telling a tile of the Earth from one of the Moon, Mars or any other body.
//!
//! No document names the body, so the evidence is where a tile's header puts it. Some tilers of
//! the Earth write map coordinates or zeros there, and those must not be taken for another body.

use super::address::{EQUATORIAL_RADIUS, POLAR_RADIUS};
use super::math::{self, Vector};
use super::{Address, Header, MAX};

/// How far the Earth's surface may be from WGS 84 in a tiler's arithmetic, in metres.
const SLACK: f64 = 32_000.0;

/// Down to this level a tile is so wide that its centre may lie deep inside the body.
const LAST_WIDE_LEVEL: u8 = 3;

/// The radius of the tile's body in Earth radii, roughly, if `header` shows that the tile at
/// `address` is not on the Earth.
pub fn other_body(header: &Header, address: Address) -> Option<f64> {
    let outline = Outline::of(address);
    let by_sphere =
        scale_by_sphere(header, address, &outline).filter(|_| address.level() <= LAST_WIDE_LEVEL);
    by_sphere.or_else(|| scale_by_centre(header, address, &outline))
}

/// A tile on a sphere of radius 1.
struct Outline {
    middle: Vector,
    /// The cosine of the largest angle between the middle and the border.
    cos_reach: f64,
    /// Half the longest straight line between two points of the tile.
    half_width: f64,
}

impl Outline {
    fn of(address: Address) -> Self {
        let frame = address.frame();
        let stops = [0.0, 0.5, 1.0].map(|share| share * f64::from(MAX));
        let grid = stops.map(|u| stops.map(|v| frame.up(u, v)));
        let (points, middle) = (grid.as_flattened(), grid[1][1]);
        let chords = (points.iter())
            .flat_map(|&a| points.iter().map(move |&b| math::length(math::sub(a, b))));
        Self {
            middle,
            cos_reach: (points.iter().map(|&point| math::dot(point, middle))).fold(1.0, f64::min),
            half_width: chords.fold(0.0, f64::max) / 2.0,
        }
    }

    /// Whether `point` is under or over the tile, give or take the 14 degrees that allow for a
    /// body far from round.
    fn is_in_line_with(&self, point: Vector) -> bool {
        let sin_reach = (1.0 - self.cos_reach * self.cos_reach).max(0.0).sqrt();
        let least = 0.97 * self.cos_reach - 0.24 * sin_reach;
        math::normalize(point).is_some_and(|direction| math::dot(direction, self.middle) >= least)
    }
}

/// A wide tile's bounding sphere is about as wide as the tile is on its body.
fn scale_by_sphere(header: &Header, address: Address, outline: &Outline) -> Option<f64> {
    let scale = header.sphere_radius / (outline.half_width * EQUATORIAL_RADIUS);
    let is_wide = header.sphere_radius > 0.1 * math::length(header.sphere_center);
    // A sphere in degrees has a radius under 300. One in Mercator metres may be several Earths.
    let is_smaller = scale < 0.97 && header.sphere_radius > 300.0;
    let is_larger = scale > 3.0 && !address.holds_mercator_point(header.sphere_center);
    (is_wide && (is_smaller || is_larger)).then_some(scale)
}

/// A tile's centre is about one radius from the centre of its body.
fn scale_by_centre(header: &Header, address: Address, outline: &Outline) -> Option<f64> {
    let distance = math::length(header.center);
    let [low, high] = [header.min_height, header.max_height].map(f64::from);
    // The middle of a box around a curved tile is further in than the plane of its corners.
    let nearest = POLAR_RADIUS * (2.0 * outline.cos_reach - 1.0) + low.min(0.0) - SLACK;
    let farthest = EQUATORIAL_RADIUS + high.max(0.0) + SLACK;
    if !distance.is_normal() || (nearest..=farthest).contains(&distance) {
        return None;
    }
    // Map coordinates have a height for their third number. So has a point near an equator.
    let third = header.center[2];
    let may_be_on_map = (low.min(0.0) - 1.0..=high.max(0.0) + 1.0).contains(&third);
    let is_on_map = !outline.is_in_line_with(header.center)
        || address.holds_mercator_point(header.center)
        || header.center[0].abs().max(header.center[1].abs()) <= 180.0;
    (!(may_be_on_map && is_on_map)).then_some(distance / EQUATORIAL_RADIUS)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::Limits;
    use crate::format::mesh::{Mesh, Projection, sample};

    const MOON: f64 = 1_737_400.0;

    /// On every level, tiles at the equator, at a pole and between them.
    fn addresses() -> impl Iterator<Item = Address> {
        let places = [(0.5, 0.5), (0.3, 0.7), (0.99, 0.999), (0.0, 0.2)];
        let projections = [(Projection::Geographic, 2.0), (Projection::Mercator, 1.0)];
        (0..=18).flat_map(move |level| {
            let rows = f64::from(1 << level);
            projections
                .into_iter()
                .flat_map(move |(projection, roots)| {
                    places.map(|(x, y)| {
                        Address::new(
                            projection,
                            level,
                            (x * roots * rows) as u32,
                            (y * rows) as u32,
                        )
                        .unwrap()
                    })
                })
        })
    }

    fn header(tile: &[u8]) -> Header {
        Mesh::decode(tile, &Limits::default()).unwrap().header
    }

    #[test]
    fn the_earth_is_told_from_other_bodies_on_every_level() {
        for address in addresses() {
            let tile = sample::tile(address, 5, &[]);
            assert_eq!(other_body(&header(&tile), address), None, "{address:?}");
            for radius in [MOON, 3_396_190.0, 470_000.0] {
                let moved = header(&sample::on_body(&tile, radius));
                assert!(
                    other_body(&moved, address).is_some(),
                    "{radius} {address:?}"
                );
            }
        }
    }

    #[test]
    fn venus_and_neptune_are_not_the_earth_but_a_spherical_earth_is() {
        let address = Address::new(Projection::Geographic, 10, 1635, 705).unwrap();
        let tile = sample::tile(address, 3, &[]);
        let scale = |radius| other_body(&header(&sample::on_body(&tile, radius)), address);
        assert!((scale(6_051_800.0).unwrap() - 0.949).abs() < 0.005);
        assert!((scale(24_764_000.0).unwrap() - 3.88).abs() < 0.02);
        assert_eq!(scale(6_371_000.0), None);
    }

    #[test]
    fn map_coordinates_and_zeros_are_no_other_body() {
        // It lies at 10 degrees east and 1.7 north, where Mercator metres point the right way.
        let address = Address::new(Projection::Mercator, 10, 540, 516).unwrap();
        let mut header = header(&sample::tile(address, 3, &[]));
        for center in [
            [1_115_369.0, 176_110.0, 1000.0],
            [612_000.0, 4_864_530.0, 1000.0],
            [10.02, 1.58, 0.0],
            [0.0; 3],
            [f64::NAN; 3],
        ] {
            (header.center, header.sphere_center) = (center, center);
            assert_eq!(other_body(&header, address), None, "{center:?}");
        }
    }
}
