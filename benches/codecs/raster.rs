//! LERC and RGB: the cost of one rung, beside what a peer takes to encode the same heights.

use std::hint::black_box;

use criterion::{Criterion, Throughput};
use terrapace::internals::grid::Grid;
use terrapace::internals::rgb::Encoding;
use terrapace::internals::{Limits, lerc as ours, rgb};

const TOLERANCE: f64 = 8.0;

pub fn bench(criterion: &mut Criterion) {
    let limits = Limits::default();
    let mut group = criterion.benchmark_group("raster");
    group.sample_size(10);
    // The larger side has ten times the pixels.
    for side in [257, 813] {
        let grid = mountains(side);
        group.throughput(Throughput::Elements(grid.heights.len() as u64));

        let bytes = ours::encode_lerc1(&grid, 0.1);
        let read = || ours::Tile::read(black_box(&bytes), &limits);
        let tile = read().ok().flatten().expect("the sample holds heights");
        group.bench_function(format!("lerc-read/{side}"), |b| b.iter(read));
        group.bench_function(format!("lerc-thin/{side}"), |b| {
            b.iter(|| tile.thin(TOLERANCE))
        });
        group.bench_function(format!("lerc-rs-round-trip/{side}"), |b| {
            let precision = lerc::Precision::Tolerance(TOLERANCE as f32);
            b.iter(|| lerc::decode(&lerc::encode_slice(side, side, &grid.heights, precision)?));
        });

        let bytes = rgb::encode_png(&grid, Encoding::Mapbox, 0.0);
        let read = || rgb::Tile::read(black_box(&bytes), &limits);
        let tile = read().ok().flatten().expect("the sample holds heights");
        group.bench_function(format!("png-read/{side}"), |b| b.iter(read));
        group.bench_function(format!("png-thin/{side}"), |b| {
            b.iter(|| tile.thin(Encoding::Mapbox, TOLERANCE))
        });
        let channels = rounded_channels(&grid);
        group.bench_function(format!("png-crate-encode/{side}"), |b| {
            b.iter(|| {
                let mut encoder = png::Encoder::new(Vec::new(), side, side);
                encoder.set_color(png::ColorType::Rgb);
                encoder.set_compression(png::Compression::High);
                encoder.write_header()?.write_image_data(&channels)
            });
        });
    }
    group.finish();
}

/// Ridges at seven scales, equally rough whatever the side.
fn mountains(side: u32) -> Grid {
    Grid::from_fn(side as usize, side as usize, |column, row| {
        let ridge = |octave: i32| {
            let (scale, angle) = (2.1f32.powi(octave), octave as f32 * 2.4);
            let along = column as f32 * angle.cos() + row as f32 * angle.sin();
            (along / scale).sin().abs() * 8.0 * scale
        };
        (0..7).map(ridge).sum()
    })
}

fn rounded_channels(grid: &Grid) -> Vec<u8> {
    let step = 2.0 * TOLERANCE;
    let channels = grid.heights.iter().flat_map(|&height| {
        let code = Encoding::Mapbox.code((f64::from(height) / step).round() * step);
        code.to_be_bytes().into_iter().skip(1)
    });
    channels.collect()
}
