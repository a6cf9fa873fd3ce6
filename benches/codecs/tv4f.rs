//! TV4F: the cost of a miss, of a hit and of writing, beside a plain copy of the same tile.

use std::hint::black_box;

use bytes::Bytes;
use criterion::{Criterion, Throughput};
use terrapace::internals::Limits;
use terrapace::internals::coding::Effort;
use terrapace::internals::tv4f::{Cut, Dialect, Layout, Packing, Thinner, Tile, sample};

pub fn bench(criterion: &mut Criterion) {
    let limits = Limits::default();
    let mut group = criterion.benchmark_group("tv4f");
    // Order 10 has 16 times the points of order 8, and thinning it from the cache takes as long.
    for order in [8, 10] {
        let tile = sample::bytes(order, 1);
        let layout = Layout::read(&tile, &Dialect::Ours, &limits).expect("the sample is valid");
        assert_only_slices(&layout, &tile);
        group.throughput(Throughput::Bytes(tile.len() as u64));
        group.bench_function(format!("thin-cached/{order}"), |b| {
            b.iter(|| layout.slices(black_box(&tile), Cut::rung(1)));
        });
        group.bench_function(format!("copy/{order}"), |b| {
            b.iter(|| black_box(&tile).to_vec());
        });
    }

    let tile = sample::bytes(8, 1);
    group.throughput(Throughput::Bytes(tile.len() as u64));
    group.bench_function("thin-stream/8", |b| {
        b.iter(|| {
            let mut thinner = Thinner::new(Cut::rung(1), Dialect::Ours, limits);
            let mut out = Vec::new();
            for chunk in tile.chunks(16 << 10) {
                let fed = thinner.feed(tile.slice_ref(chunk), &mut out);
                fed.expect("the sample is valid");
            }
            out
        });
    });
    group.bench_function("validate-and-measure/8", |b| {
        b.iter(|| Layout::read(black_box(&tile), &Dialect::Ours, &limits));
    });
    let decoded = sample::tile(8, 1);
    let grid = decoded.surface.to_grid(decoded.header.unit());
    group.bench_function("write/8", |b| {
        b.iter(|| Tile::new(decoded.header.clone(), &grid)?.write(Packing::Gzip(Effort::Quick)));
    });
    group.finish();
}

/// Thins zeros in place of the tile. They could be neither parsed nor inflated, and every byte of
/// the result must lie in their memory.
fn assert_only_slices(layout: &Layout, tile: &Bytes) {
    let zeros = Bytes::from(vec![0; tile.len()]);
    for cut in (0..=4).map(Cut::rung) {
        let slices = layout.slices(&zeros, cut);
        let shared = slices
            .iter()
            .filter(|slice| zeros.as_ptr_range().contains(&slice.as_ptr()));
        assert_eq!(shared.map(Bytes::len).sum::<usize>(), layout.size(cut));
    }
}
