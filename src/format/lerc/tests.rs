use lerc::bitmask::BitMask;
use lerc::{Precision, Sample};
use proptest::prelude::*;

use super::*;
use crate::format::Thinned;

fn hills(width: usize, height: usize, west: usize) -> Grid {
    Grid::from_fn(width, height, |column, row| {
        let (x, y) = ((west + column) as f32, row as f32);
        900.0 + 1100.0 * (x / 17.0).sin() * (y / 11.0).cos() + 9.0 * (x * y).sin()
    })
}

fn read(bytes: &[u8]) -> Tile {
    Tile::read(bytes, &Limits::default()).unwrap().unwrap()
}

fn thinned(tile: &Tile, tolerance: f64) -> Thinned {
    match tile.thin(tolerance) {
        Outcome::Thinned(rung) => rung,
        other => panic!("{other:?}"),
    }
}

/// Lerc2 as another encoder writes it.
fn lerc2<T: Sample>(grid: &Grid) -> Vec<u8> {
    let mut mask = BitMask::new(grid.heights.len());
    let mut samples = vec![T::default(); grid.heights.len()];
    for (index, &height) in grid.heights.iter().enumerate() {
        if !height.is_nan() {
            mask.set_valid(index);
            samples[index] = T::from_f64(height.into());
        }
    }
    let (width, height) = (grid.width as u32, grid.height as u32);
    lerc::encode_slice_masked(width, height, &samples, &mask, Precision::Lossless).unwrap()
}

fn worst_error(original: &Grid, other: &Grid) -> f64 {
    assert_eq!(
        (original.width, original.height),
        (other.width, other.height)
    );
    let pairs = original.heights.iter().zip(&other.heights);
    pairs.fold(0.0, |worst, (&a, &b)| {
        assert_eq!(a.is_nan(), b.is_nan(), "the masks differ");
        (f64::from(a) - f64::from(b)).abs().max(worst)
    })
}

fn any_grid() -> impl Strategy<Value = Grid> {
    let voids = prop::sample::select(vec![0.0, 0.0, 0.1, 0.9, 1.0]);
    let relief = prop::sample::select(vec![0.0, 3.0, 300.0, 9000.0]);
    (
        1..40usize,
        1..40usize,
        voids,
        relief,
        -400.0..400.0f32,
        any::<u64>(),
    )
        .prop_map(|(width, height, voids, relief, base, seed)| {
            let mut random = fastrand::Rng::with_seed(seed);
            Grid::from_fn(width, height, |_, _| match random.f32() < voids {
                true => f32::NAN,
                false => base + relief * random.f32(),
            })
        })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 96,
        rng_seed: prop::test_runner::RngSeed::Fixed(4),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn lerc1_keeps_size_mask_and_bound(grid in any_grid(), max_error in 0.05..40.0) {
        let decoded = read(&encode_lerc1(&grid, max_error));
        prop_assert!(worst_error(&grid, &decoded.grid()) <= max_error);
        prop_assert_eq!(worst_error(&grid, &read(&encode_lerc1(&grid, 0.0)).grid()), 0.0);
    }

    #[test]
    fn lerc2_keeps_type_mask_and_bound(grid in any_grid(), tolerance in 1.0..40.0) {
        let writers = [
            lerc2::<i16>, lerc2::<u16>, lerc2::<i32>, lerc2::<u32>, lerc2::<f32>, lerc2::<f64>,
        ];
        for write in writers {
            let original = read(&write(&grid));
            let rung = thinned(&original, tolerance);
            let decoded = read(&rung.bytes);
            prop_assert_eq!(decoded.header.version, Version::Lerc2(2));
            prop_assert_eq!(decoded.header.sample, original.header.sample);
            prop_assert_eq!(worst_error(&original.grid(), &decoded.grid()), rung.max_error);
            prop_assert!(rung.max_error <= tolerance);
        }
    }

    #[test]
    fn a_tile_that_is_cut_short_is_refused(grid in any_grid(), kept in 0.0..1.0) {
        for bytes in [encode_lerc1(&grid, 0.1), lerc2::<f32>(&grid)] {
            let cut = &bytes[..(bytes.len() as f64 * kept) as usize];
            prop_assert!(Tile::read(cut, &Limits::default()).is_err());
        }
    }
}

/// The ArcGIS web client rejects Lerc2 elevation: <https://github.com/Esri/lerc/issues/299>.
#[test]
fn lerc1_stays_lerc1_and_each_rung_is_smaller() {
    let original = encode_lerc1(&hills(257, 257, 0), 0.1);
    let mut previous = original.len();
    for outcome in read(&original).ladder([4.0, 8.0, 16.0, 32.0]) {
        let Outcome::Thinned(rung) = outcome else {
            panic!("{outcome:?}")
        };
        let header = read(&rung.bytes).header;
        assert_eq!(
            (header.version, header.width, header.height),
            (Version::Lerc1, 257, 257)
        );
        assert!(rung.bytes.len() < previous);
        previous = rung.bytes.len();
    }
}

#[test]
fn neighbours_agree_on_their_shared_column() {
    let rung = |west| read(&thinned(&read(&encode_lerc1(&hills(33, 33, west), 0.1)), 2.39).bytes);
    let (west, east) = (rung(0).grid(), rung(32).grid());
    assert!((0..33).all(|row| west.at(32, row) == east.at(0, row)));
}

#[test]
fn a_plain_gets_finer_steps_and_still_meets_the_mountain_beside_it() {
    let ground = |west: usize| {
        Grid::from_fn(33, 33, |column, row| {
            let (x, y) = ((west + column) as f32, row as f32);
            100.3 + 0.4 * x + 0.7 * y + (x - 32.0).max(0.0) * (30.0 + y)
        })
    };
    let rung = |west| read(&thinned(&read(&lerc2::<f32>(&ground(west))), 8.0).bytes);
    let steps = [0, 32, 64].map(|west| 2.0 * rung(west).header.max_error);
    assert_eq!(steps, [4.0, 4.0, 16.0]);
    for west in [0, 32] {
        let (own, next) = (rung(west).grid(), rung(west + 32).grid());
        assert!((0..33).all(|row| own.at(32, row) == next.at(0, row)));
    }
}

#[test]
fn a_mask_longer_than_one_run_survives() {
    let grid = Grid::from_fn(640, 480, |column, row| match (column, row) {
        (_, 470..) if column % 3 == 0 => f32::NAN,
        _ => 5.0,
    });
    assert_eq!(
        worst_error(&grid, &read(&encode_lerc1(&grid, 0.5)).grid()),
        0.0
    );
}

#[test]
fn bytes_and_several_bands_are_imagery() {
    let grid = hills(16, 16, 0);
    let lerc1 = encode_lerc1(&grid, 0.5);
    for picture in [
        lerc2::<u8>(&grid),
        lerc2::<i16>(&grid).repeat(3),
        lerc1.repeat(3),
    ] {
        assert!(Tile::read(&picture, &Limits::default()).unwrap().is_none());
    }
}

#[test]
fn heights_that_cannot_be_rounded_leave_the_tile_whole() {
    let mut grid = hills(16, 16, 0);
    assert_eq!(read(&lerc2::<i16>(&grid)).thin(0.9), Outcome::NoGain);
    grid.heights[7] = f32::MIN;
    assert!(matches!(
        read(&encode_lerc1(&grid, 0.1)).thin(4.0),
        Outcome::Rejected(_)
    ));
}

#[test]
fn a_huge_size_is_refused_before_it_is_allocated() {
    let mut bytes = encode_lerc1(&Grid::from_fn(4, 4, |_, _| 0.0), 0.1);
    bytes[18..26].copy_from_slice(&[8000u32.to_le_bytes(); 2].concat());
    let error = Tile::read(&bytes, &Limits::default()).unwrap_err();
    assert!(error.to_string().contains("`limits.inflated`"), "{error}");
}

#[test]
fn counts_that_lie_give_an_error_or_a_tile_of_the_stated_size() {
    let grid = hills(20, 20, 0);
    // Version 2 has no checksum, so the lies reach the decoder.
    for honest in [
        encode_lerc1(&grid, 0.1),
        thinned(&read(&lerc2::<f32>(&grid)), 1.0).bytes,
    ] {
        for (at, lie) in (6..70).flat_map(|at| [0, -1, 1 << 24, i32::MAX].map(|lie| (at, lie))) {
            let mut bytes = honest.clone();
            bytes[at..at + 4].copy_from_slice(&lie.to_le_bytes());
            let limits = Limits {
                inflated: 1 << 20,
                ..Limits::default()
            };
            if let Ok(Some(tile)) = Tile::read(&bytes, &limits) {
                assert_eq!(tile.heights.len(), tile.header.width * tile.header.height);
                if let Outcome::Thinned(rung) = tile.thin(4.0) {
                    assert!(worst_error(&tile.grid(), &read(&rung.bytes).grid()) <= 4.0);
                }
            }
        }
    }
}
