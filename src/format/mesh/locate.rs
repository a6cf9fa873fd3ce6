//! Where a tile without a `layer.json` lies.

use std::f64::consts::PI;

use super::address::EQUATORIAL_RADIUS;
use super::codec::Layout;
use super::{Address, Header, MAX, Numbering, Projection, math, other_body};
use crate::format::coord::{TileCoord, triples};

/// The level, column and row of a path that ends like `/9/759/335.terrain`, as clients name tiles
/// when no template tells them otherwise.
pub fn plain_numbers(path: &str) -> Option<[u32; 3]> {
    let numbers = TileCoord::ending(path)?.numbers();
    NUMBERINGS[0].address(numbers).map(|_| numbers)
}

/// The last three numbers in a row that could be a level, a column and a row, as in
/// `9/759/335.terrain` or `9_759_335.terrain`. It is only a guess.
pub fn numbers_in(path: &str) -> Option<[u32; 3]> {
    (triples(path).into_iter()).find(|&numbers| NUMBERINGS[0].address(numbers).is_some())
}

/// The address of a tile that no template describes: three numbers of its `path`, in whichever
/// order its header confirms. If it confirms none, only a plain path is believed.
pub fn address_in_path(tile: &[u8], path: &str) -> Option<Address> {
    const MAX_TRIPLES: usize = 4;
    const TELLING_LEVEL: u8 = 4;
    let header = Layout::header(tile).ok()?;
    let triples = triples(path).into_iter().take(MAX_TRIPLES);
    let orders = triples.flat_map(|[a, b, c]| {
        [
            [a, b, c],
            [a, c, b],
            [c, a, b],
            [c, b, a],
            [b, a, c],
            [b, c, a],
        ]
    });
    let candidates = numbers_in(path)
        .into_iter()
        .chain(orders)
        .flat_map(addresses);
    // The smaller a tile, the more it means that the header lies in it.
    let confirmed = candidates
        .filter(|&address| is_centred(&header, address))
        .min_by_key(|address| std::cmp::Reverse(address.level()));
    let plain = plain_numbers(path).filter(|&numbers| addresses(numbers).next().is_some());
    match (confirmed, plain) {
        // A tile this large holds many a header by chance, so it does not outweigh the usual order.
        (Some(address), Some(numbers))
            if address.level() < TELLING_LEVEL && u32::from(address.level()) != numbers[0] =>
        {
            addresses(numbers).find(|&address| is_centred(&header, address))
        }
        _ => confirmed.or_else(|| address_by_header(tile, plain?)),
    }
}

/// Whether the header of the tile at `address` lies on another body than the Earth.
pub fn is_off_earth(tile: &[u8], address: Address) -> bool {
    Layout::header(tile).is_ok_and(|header| other_body(&header, address).is_some())
}

const NUMBERINGS: [Numbering; 4] = {
    const fn numbering(projection: Projection, rows_from_north: bool) -> Numbering {
        Numbering {
            projection,
            rows_from_north,
        }
    }
    [
        numbering(Projection::Geographic, false),
        numbering(Projection::Mercator, false),
        numbering(Projection::Geographic, true),
        numbering(Projection::Mercator, true),
    ]
};

/// The address that `numbers` stand for, going by the centre in the tile's header. Failing that,
/// by the format's defaults.
pub fn address_by_header(tile: &[u8], numbers: [u32; 3]) -> Option<Address> {
    let header = Layout::header(tile).ok()?;
    let confirmed = addresses(numbers).find(|&address| is_centred(&header, address));
    confirmed.or(addresses(numbers).next())
}

/// What `numbers` may stand for, the format's default first.
fn addresses(numbers: [u32; 3]) -> impl Iterator<Item = Address> {
    (NUMBERINGS.into_iter()).filter_map(move |numbering| numbering.address(numbers))
}

fn is_centred(header: &Header, address: Address) -> bool {
    let middle = f64::from(MAX) / 2.0;
    let height = header.metres(MAX / 2);
    let side = PI / f64::from(1u32 << address.level());
    let off = math::sub(
        header.center,
        address.frame().position(middle, middle, height),
    );
    let relief = f64::from(header.max_height - header.min_height).abs();
    math::length(off) < side * EQUATORIAL_RADIUS / 2.0 + relief
        || address.holds_mercator_point(header.center)
}

/// The tile in EPSG:4326 at the centre in `header`: at `level`, or else at the one whose tiles
/// are about as large as the header's sphere.
pub fn estimate_address(header: &Header, level: Option<u8>) -> Option<Address> {
    let [x, y, z] = header.center;
    let (longitude, latitude) = (y.atan2(x), (z / (1.0 - 0.006_694_38)).atan2(x.hypot(y)));
    let level = level.or_else(|| {
        let root = PI * EQUATORIAL_RADIUS / 2.0 * latitude.cos().hypot(1.0);
        let level = (root / header.sphere_radius).log2().round();
        // A root tile is a hemisphere, whose sphere is much smaller than its sides suggest.
        let level = if header.sphere_radius > 0.95 * EQUATORIAL_RADIUS {
            0.0
        } else {
            level
        };
        let is_on_earth = math::length(header.center) < 1.01 * EQUATORIAL_RADIUS
            && math::length(header.center) > 0.9 * EQUATORIAL_RADIUS - header.sphere_radius;
        (is_on_earth && level >= 0.0).then_some(level as u8)
    })?;
    let tile = |angle: f64| (angle / PI * 2f64.powi(level.into()) * (1.0 - 1e-12)) as u32;
    Address::new(
        Projection::Geographic,
        level,
        tile(longitude + PI),
        tile(latitude + PI / 2.0),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::Limits;
    use crate::format::mesh::{Mesh, sample};

    #[test]
    fn a_coarse_tile_is_at_its_own_address_or_at_none() {
        for level in 0..4 {
            for (x, y) in (0..2 << level).flat_map(|x| (0..1 << level).map(move |y| (x, y))) {
                let address = NUMBERINGS[0].address([level, x, y]);
                let tile = sample::tile(address.unwrap(), 3, &[]);
                assert_eq!(
                    address_in_path(&tile, &format!("/{level}/{x}/{y}.terrain")),
                    address
                );
            }
        }
        let west = sample::tile(NUMBERINGS[0].address([0, 0, 0]).unwrap(), 3, &[]);
        assert!(
            address_in_path(&west, "/0/1/0.terrain").is_none_or(|address| address.level() == 0)
        );
    }

    #[test]
    fn the_order_of_a_paths_numbers_is_the_one_that_the_header_confirms() {
        let address = NUMBERINGS[0].address([12, 9, 14]);
        let tile = sample::tile(address.unwrap(), 3, &[]);
        for path in [
            "/12/9/14.terrain",
            "/12/14/9.terrain",
            "/9_14_12.terrain",
            "/12/9/14-1-0.terrain",
        ] {
            assert_eq!(address_in_path(&tile, path), address, "{path}");
        }
        assert_eq!(address_in_path(&tile, "/tile-8-300-200.terrain"), None);
        assert_eq!(
            address_in_path(&tile, "/8/300/200.terrain"),
            NUMBERINGS[0].address([8, 300, 200])
        );
    }

    #[test]
    fn a_header_tells_projection_rows_and_level() {
        for numbering in NUMBERINGS {
            let address = numbering.address([10, 164, 647]).unwrap();
            let tile = sample::tile(address, 3, &[]);
            assert_eq!(address_by_header(&tile, [10, 164, 647]), Some(address));
        }
        for numbers in [[0, 1, 0], [1, 2, 1], [4, 3, 14], [13, 13087, 5639]] {
            let address = NUMBERINGS[0].address(numbers);
            let mesh = Mesh::decode(&sample::tile(address.unwrap(), 9, &[]), &Limits::default());
            assert_eq!(estimate_address(&mesh.unwrap().header, None), address);
        }
    }

    #[test]
    fn a_centre_in_mercator_metres_is_understood() {
        let address = NUMBERINGS[1].address([10, 164, 647]).unwrap();
        let mut mesh = Mesh::decode(&sample::tile(address, 2, &[]), &Limits::default()).unwrap();
        mesh.header.center = [-13_599_676.0, 5_302_895.0, 1900.0];
        assert_eq!(
            address_by_header(&mesh.encode(), [10, 164, 647]),
            Some(address)
        );
    }
}
