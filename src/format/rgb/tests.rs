use proptest::prelude::*;

use super::*;
use crate::format::Thinned;

fn read(bytes: &[u8]) -> Tile {
    Tile::read(bytes, &Limits::default()).unwrap().unwrap()
}

fn thinned(tile: &Tile, encoding: Encoding, tolerance: f64) -> Thinned {
    match tile.thin(encoding, tolerance) {
        Outcome::Thinned(rung) => rung,
        other => panic!("{other:?}"),
    }
}

/// An image as another encoder writes it.
fn plain_png(width: u32, height: u32, colour: png::ColorType, samples: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    let mut encoder = png::Encoder::new(&mut out, width, height);
    encoder.set_color(colour);
    encoder
        .write_header()
        .unwrap()
        .write_image_data(samples)
        .unwrap();
    out
}

fn plain_webp(width: u32, height: u32, samples: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    image_webp::WebPEncoder::new(&mut out)
        .encode(samples, width, height, image_webp::ColorType::Rgba8)
        .unwrap();
    out
}

/// The published formulas, apart from [`Encoding`].
fn metres(encoding: Encoding, colour: u32) -> f64 {
    let [r, g, b, _] = colour.to_be_bytes().map(f64::from);
    match encoding {
        Encoding::Mapbox => -10_000.0 + (r * 65_536.0 + g * 256.0 + b) * 0.1,
        Encoding::Terrarium => r * 256.0 + g + b / 256.0 - 32_768.0,
    }
}

fn any_encoding() -> impl Strategy<Value = Encoding> {
    prop::sample::select(vec![Encoding::Mapbox, Encoding::Terrarium])
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 48,
        rng_seed: prop::test_runner::RngSeed::Fixed(4),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_rung_keeps_format_size_alpha_and_bound(
        (width, height) in (1..30u32, 1..30u32),
        lowest in prop::sample::select(vec![0, 100_000, 8_388_000, 0xff_0000u32]),
        encoding in any_encoding(),
        tolerance in prop_oneof![0.0..1.0, 1.0..40.0],
        seed: u64,
    ) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut colour = || (lowest + random.u32(..=0xffff)) << 8 | [0, 9, 255][random.usize(..3)];
        let samples: Vec<u8> = (0..width * height).flat_map(|_| colour().to_be_bytes()).collect();
        for bytes in [
            plain_png(width, height, png::ColorType::Rgba, &samples),
            plain_webp(width, height, &samples),
        ] {
            let original = read(&bytes);
            let rung = thinned(&original, encoding, tolerance);
            let decoded = read(&rung.bytes);
            prop_assert_eq!((decoded.format, decoded.width()), (original.format, width as usize));
            prop_assert!(rung.max_error <= tolerance);
            for (&before, &after) in original.pixels.colours.iter().zip(&decoded.pixels.colours) {
                let error = (metres(encoding, before) - metres(encoding, after)).abs();
                prop_assert!(error <= rung.max_error + 1e-6);
                prop_assert_eq!(before as u8, after as u8);
            }
        }
    }

    #[test]
    fn a_grid_is_encoded_within_its_bound(
        heights in prop::collection::vec(-9_000.0..9_000.0f32, 12),
        encoding in any_encoding(),
        max_error in prop_oneof![Just(0.0), 0.05..5.0],
    ) {
        let grid = Grid { width: 4, height: 3, heights };
        let decoded = read(&encode_png(&grid, encoding, max_error));
        // Twelve random heights are no surface, but they never pass for the other encoding.
prop_assert!(decoded.likely_encoding().is_none_or(|likely| likely == encoding));
        for (&height, &colour) in grid.heights.iter().zip(&decoded.pixels.colours) {
            let error = (f64::from(height) - metres(encoding, colour)).abs();
            prop_assert!(error <= f64::max(max_error, 0.05) + 1e-6);
        }
    }
}

/// Working channel by channel leaves pits here: <https://github.com/mapbox/rio-rgbify/issues/40>.
#[test]
fn heights_stay_together_where_a_channel_rolls_over() {
    let tile = read(&plain_png(
        2,
        1,
        png::ColorType::Rgb,
        &[1, 255, 255, 2, 0, 0],
    ));
    let rung = read(&thinned(&tile, Encoding::Mapbox, 4.0).bytes);
    assert_eq!(rung.grid(Encoding::Mapbox).heights, [3107.2, 3107.2]);
}

fn rung_of(grid: &Grid, encoding: Encoding, tolerance: f64) -> Grid {
    let tile = read(&encode_png(grid, encoding, 0.0));
    read(&thinned(&tile, encoding, tolerance).bytes).grid(encoding)
}

/// With one step of 19 m the plain would be level but for a cliff every 19 pixels.
#[test]
fn a_plain_keeps_its_slope() {
    let plain = Grid::from_fn(64, 64, |x, y| 1800.0 + 0.8 * x as f32 + 0.6 * y as f32);
    for encoding in [Encoding::Mapbox, Encoding::Terrarium] {
        let rung = rung_of(&plain, encoding, 9.5);
        for (x, y) in (0..62).flat_map(|x| (0..64).map(move |y| (x, y))) {
            let rise = (rung.at(x + 2, y) - rung.at(x, y)) / 2.0;
            assert!((rise - 0.8).abs() < 0.81, "{rise} m at {x}, {y}");
        }
    }
}

#[test]
fn neighbours_agree_on_the_columns_that_they_share() {
    for shared in [1, 2, 4] {
        let side = 32 + shared;
        let rung = |west: usize| {
            let ground = Grid::from_fn(side, side, |x, y| {
                let (x, y) = ((west + x) as f32, y as f32);
                500.0 + 0.3 * x + 0.7 * y + 11.0 * (x - 33.0).max(0.0)
            });
            rung_of(&ground, Encoding::Mapbox, 9.5)
        };
        let (west, east) = (rung(0), rung(32));
        for (x, y) in (0..shared).flat_map(|x| (0..side).map(move |y| (x, y))) {
            assert_eq!(west.at(32 + x, y), east.at(x, y), "{shared}: {x}, {y}");
        }
    }
}

#[test]
fn the_sea_and_marks_stay_exact_among_gentle_ground() {
    let heights = [0.0, 0.4, 0.9, 9_500.3, 9_499.9, 1.3, 0.7];
    let ground = Grid::from_fn(16, 16, |x, y| heights[(x + y / 4) % 7]);
    let rung = rung_of(&ground, Encoding::Mapbox, 9.5);
    let pairs = ground.heights.iter().zip(&rung.heights);
    for (before, after) in pairs.filter(|(height, _)| [0.0, 9_500.3].contains(*height)) {
        assert_eq!(before, after);
    }
}

/// Level ground has the longest copies, noise has many blocks and long codes, and a large image
/// has several bands.
#[test]
fn a_png_of_any_kind_reads_back_as_it_was_written() {
    let mut random = fastrand::Rng::with_seed(9);
    for (width, height, has_alpha, noise) in [
        (1, 1, false, 0),
        (1, 300, true, 0),
        (300, 40, false, 0),
        (200, 200, false, 24),
        (90, 90, true, 2),
        (12_000, 23, true, 1),
    ] {
        let alpha = if has_alpha { 0 } else { 0xff };
        let mut colour = |at: usize| {
            let bits = random.u32(0..=noise);
            let falling = u32::MAX - (at / width % 256) as u32 * 0x0101_0101;
            falling ^ random.u32(..1 << bits) << 8 | alpha
        };
        let pixels = Pixels {
            width,
            height,
            has_alpha,
            colours: (0..width * height).map(&mut colour).collect(),
        };
        assert!(
            read(&write::rung_png(&pixels)).pixels == pixels,
            "{width} by {height}"
        );
    }
}

#[test]
fn rounded_heights_take_fewer_bytes_than_a_general_compressor_gives_them() {
    let hills = Grid::from_fn(128, 128, |x, y| {
        let (x, y) = (x as f32, y as f32);
        900.0 + 300.0 * (x / 17.0).sin() * (y / 11.0).cos() + 30.0 * ((x + y) / 3.0).sin()
    });
    let tile = read(&encode_png(&hills, Encoding::Mapbox, 0.0));
    let rung = thinned(&tile, Encoding::Mapbox, 9.5).bytes;
    assert!(10 * rung.len() < 9 * write::original_png(&read(&rung).pixels).len());
}

#[test]
fn sea_level_and_black_stay_exact() {
    let tile = read(&plain_png(
        2,
        1,
        png::ColorType::Rgb,
        &[1, 134, 160, 0, 0, 0],
    ));
    let rung = read(&thinned(&tile, Encoding::Mapbox, 19.1).bytes);
    assert_eq!(rung.grid(Encoding::Mapbox).heights, [0.0, -10_000.0]);
}

#[test]
fn images_that_hold_no_heights_are_told_apart() {
    let grey = plain_png(2, 1, png::ColorType::Grayscale, &[7, 9]);
    let lossy = webp::Encoder::from_rgb(&[1, 134, 160], 1, 1)
        .encode(80.0)
        .to_vec();
    for picture in [grey, lossy] {
        assert!(Tile::read(&picture, &Limits::default()).unwrap().is_none());
    }
    let meadow = plain_png(2, 1, png::ColorType::Rgb, &[40, 160, 40, 200, 220, 255]);
    assert_eq!(read(&meadow).likely_encoding(), None);
}

#[test]
fn a_damaged_image_is_refused() {
    let mut bytes = plain_png(4, 4, png::ColorType::Rgb, &[7; 48]);
    assert!(Tile::read(&bytes[..bytes.len() - 12], &Limits::default()).is_err());
    bytes[45] ^= 0x55;
    assert!(Tile::read(&bytes, &Limits::default()).is_err());
}

#[test]
fn a_huge_size_is_refused_before_it_is_allocated() {
    let mut png = Vec::new();
    drop(png::Encoder::new(&mut png, 60_000, 60_000).write_header());
    let mut webp = plain_webp(1, 1, &[0; 4]);
    webp[21..25].copy_from_slice(&(16_000u32 << 14 | 16_000).to_le_bytes());
    for bytes in [png, webp] {
        let error = Tile::read(&bytes, &Limits::default()).unwrap_err();
        assert!(error.to_string().contains("`limits.inflated`"), "{error}");
    }
}
