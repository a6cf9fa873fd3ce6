//! Terrain-RGB and Terrarium: each rung of a PNG or WebP is read back and compared with it.

#![no_main]

use terrapace::internals::grid::Grid;
use terrapace::internals::image::Image;
use terrapace::internals::rgb::{Encoding, Tile, encode_png};
use terrapace_fuzz::{LIMITS, choice, compare, made, tolerances};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let encoding = [Encoding::Mapbox, Encoding::Terrarium][choice(input) / 4 % 2];
    match Image::sniff(input) {
        Some(_) => check(input, encoding),
        // Mutating a compressed image seldom changes just its pixels, so other inputs are heights.
        None => {
            let heights: Vec<f32> = input
                .as_chunks()
                .0
                .iter()
                .take(64)
                .map(|&four| f32::from_le_bytes(four))
                .collect();
            let width = heights.len().isqrt();
            if width > 0 {
                check(
                    &encode_png(
                        &Grid::from_fn(width, width, |x, y| heights[y * width + x]),
                        encoding,
                        0.0,
                    ),
                    encoding,
                );
            }
        }
    }
});

fn check(image: &[u8], encoding: Encoding) {
    let Ok(Some(tile)) = Tile::read(image, &LIMITS) else {
        return;
    };
    let encoding = tile.likely_encoding().unwrap_or(encoding);
    let (original, tolerances) = (tile.grid(encoding), tolerances(image));
    for rung in made(image.len(), tile.ladder(encoding, tolerances), tolerances) {
        let thinned = Tile::read(&rung.bytes, &LIMITS)
            .expect("a rung is valid")
            .expect("a rung holds heights");
        assert_eq!(
            (thinned.format, thinned.width()),
            (tile.format, tile.width())
        );
        compare(
            &original.heights,
            &thinned.grid(encoding).heights,
            rung.max_error,
        );
    }
}
