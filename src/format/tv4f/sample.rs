//! Tiles for tests, benchmarks and fixtures.

use bytes::Bytes;

use super::{Header, Name, Packing, Tile, Zone};
use crate::format::grid::Grid;
use crate::http::coding::Effort;

/// The address of [`tile`]: `472L633h.tvg` at order 8.
pub fn name(order: u8) -> Name {
    let zone = Zone {
        number: 12,
        south: false,
    };
    Name {
        zone,
        order,
        x: 472,
        y: 633,
    }
}

/// Rough hills at 30 m, in decimetres. The same seed gives the same tile.
pub fn tile(order: u8, seed: u64) -> Tile {
    let mut random = fastrand::Rng::with_seed(seed);
    let side = (1 << order) + 1;
    let ridge = |at: usize, period: usize| (at % period).abs_diff(period / 2) as f32;
    let grid = Grid::from_fn(side, side, |x, y| {
        let hills = 9.0 * ridge(x + y / 2, 94) + 5.0 * ridge(y + x / 3, 58);
        1500.0 + hills + 2.0 * ridge(2 * x + y, 22) + 3.0 * random.f32()
    });
    Tile::new(Header::new(name(order), 30, 100), &grid).expect("the grid has the order's size")
}

/// [`tile`] as a file with gzipped records.
pub fn bytes(order: u8, seed: u64) -> Bytes {
    let file = tile(order, seed).write(Packing::Gzip(Effort::Quick));
    file.expect("a sample's records are small").into()
}
