//! quantized-mesh: the cost of all four rungs, beside classic zlib at level 6 on the same tiles.
//!
//! With `TERRAPACE_SAMPLES` set, the Taibai scene is measured too, and its sizes and the ratio
//! of the two costs are printed.

use std::hint::black_box;
use std::path::Path;
use std::time::{Duration, Instant};

use criterion::{Criterion, Throughput};
use terrapace::internals::coding::{self, Effort};
use terrapace::internals::mesh::{self, Address, Mesh, Projection, TOLERANCE, sample};
use terrapace::internals::{Limits, Outcome};

type Tile = (Address, Vec<u8>);

pub fn bench(criterion: &mut Criterion) {
    let address = Address::new(Projection::Geographic, 12, 6543, 2820).expect("the tile exists");
    let mut group = criterion.benchmark_group("mesh");
    group.sample_size(10);
    // The larger side has ten times the vertices.
    for side in [41, 130] {
        group.throughput(Throughput::Elements((side * side) as u64));
        let (grid, tile) = (
            sample::grid(address, side),
            (address, sample::tile(address, side, &[])),
        );
        group.bench_function(format!("from-grid/{side}"), |b| {
            b.iter(|| mesh::from_grid(&grid, address, address.unit() / 4.0, true));
        });
        group.bench_function(format!("decode/{side}"), |b| {
            b.iter(|| Mesh::decode(black_box(&tile.1), &Limits::default()));
        });
        group.bench_function(format!("thin/{side}"), |b| b.iter(|| thin(&tile)));
        group.bench_function(format!("zlib-6/{side}"), |b| b.iter(|| zlib(&tile)));
    }
    if let Some(samples) = std::env::var_os("TERRAPACE_SAMPLES") {
        let scene = scene(samples.as_ref()).expect("TERRAPACE_SAMPLES holds the Taibai scene");
        let summary = std::sync::Once::new();
        group.throughput(Throughput::Elements(scene.len() as u64));
        group.bench_function("thin/taibai", |b| {
            summary.call_once(|| summarise(&scene));
            b.iter(|| scene.iter().map(thin).collect::<Vec<_>>());
        });
    }
    group.finish();
}

fn scene(samples: &Path) -> Option<Vec<Tile>> {
    let list = include_str!("../../tools/scene.txt");
    let tile = |path: &str| {
        let bytes =
            std::fs::read(samples.join("quantized-mesh/tanghaojie-taibai").join(path)).ok()?;
        Some((
            mesh::address_by_header(&bytes, mesh::numbers_in(path)?)?,
            bytes,
        ))
    };
    list.lines().map(tile).collect()
}

/// The two take turns on each tile, so that a busy machine slows both alike.
fn summarise(scene: &[Tile]) {
    let (mut ours, mut theirs, mut sizes) = (Duration::ZERO, Duration::ZERO, [0; 4]);
    for tile in scene {
        ours += quickest(|| thin(tile));
        theirs += quickest(|| zlib(tile));
        let mut bytes = tile.1.clone();
        for (size, outcome) in sizes.iter_mut().zip(thin(tile)) {
            if let Outcome::Thinned(thinned) = outcome {
                bytes = thinned.bytes;
            }
            *size += coding::gzip(&bytes, Effort::Thorough).len();
        }
    }
    let ratio = ours.div_duration_f64(theirs);
    println!("taibai: rungs 1 to 4 take {sizes:?} bytes with gzip");
    println!("taibai: thinning takes {ours:.0?}, {ratio:.1} times zlib's {theirs:.0?}");
}

fn quickest<T>(work: impl Fn() -> T) -> Duration {
    let time = |_| {
        let start = Instant::now();
        black_box(work());
        start.elapsed()
    };
    (0..5).map(time).min().unwrap_or_default()
}

fn thin((address, bytes): &Tile) -> [Outcome; 4] {
    let metres = TOLERANCE.map(|units| units * address.unit());
    mesh::thin(black_box(bytes), *address, metres, &Limits::default()).expect("the tile is valid")
}

#[expect(unsafe_code, reason = "classic zlib has only its C interface here")]
fn zlib((_, bytes): &Tile) -> Vec<u8> {
    let mut out = vec![0; 2 * bytes.len() + 64];
    let mut length = out.len() as _;
    // SAFETY: each pointer is valid for the length that is passed with it.
    let status = unsafe {
        libz_sys::compress2(
            out.as_mut_ptr(),
            &mut length,
            bytes.as_ptr(),
            bytes.len() as _,
            6,
        )
    };
    assert_eq!(status, libz_sys::Z_OK);
    out.truncate(length as usize);
    out
}
