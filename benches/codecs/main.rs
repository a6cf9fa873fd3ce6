//! Criterion benchmarks of the codecs and thinners: `cargo bench --features internals`.

mod mesh;
mod raster;
mod tv4f;

criterion::criterion_group!(codecs, mesh::bench, raster::bench, tv4f::bench);
criterion::criterion_main!(codecs);
