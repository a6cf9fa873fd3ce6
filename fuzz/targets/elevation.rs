//! Elevation files: GeoTIFF, GeoPackage and SRTM, and the WKT and PROJ text of coordinate systems.

#![no_main]

use std::path::Path;
use std::sync::LazyLock;

use tempfile::TempDir;
use terrapace::internals::Limits;
use terrapace::internals::elevation::{Dem, Format, Options, Settings, Tileset};
use terrapace::internals::mesh::Mesh;

static FOLDER: LazyLock<TempDir> = LazyLock::new(|| TempDir::new().expect("a temporary folder"));

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let options = Options {
        patient: true,
        ..Options::default()
    };
    let path = FOLDER.path().join("N42E001.hgt");
    match str::from_utf8(input) {
        // Text is a coordinate system, given for the smallest SRTM file.
        Ok(text) if !text.contains('\0') => {
            std::fs::write(&path, [1; 18]).expect("room for the input");
            read(
                &path,
                &Options {
                    crs: Some(text.into()),
                    ..options
                },
            );
        }
        _ => {
            std::fs::write(&path, input).expect("room for the input");
            read(&path, &options);
        }
    }
});

/// Opens the file and makes the one tile, of about its size, that holds its centre.
fn read(path: &Path, options: &Options) -> Option<()> {
    let dem = Dem::open(path, options).ok()?;
    let [west, south, east, north] = dem.bounds();
    assert!(
        -90.0 <= south && south <= north && north <= 90.0,
        "{south} to {north} north"
    );
    let tileset = Tileset::new(dem, Format::QuantizedMesh, Settings::default()).ok()?;
    tileset.answer("layer.json").ok()?;

    let level = (180.0 / (east - west)).log2().clamp(0.0, 20.0) as u8;
    let index = |degrees: f64| (degrees / 180.0 * f64::from(level).exp2()) as u32;
    let (x, y) = (
        index((west + east) / 2.0 + 180.0),
        index((south + north) / 2.0 + 90.0),
    );
    let tile = tileset.answer(&format!("{level}/{x}/{y}.terrain")).ok()??;
    Mesh::decode(&tile.bytes, &Limits::default()).expect("a tile that we made is valid");
    Some(())
}
