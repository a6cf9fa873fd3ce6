//! Small elevation files for tests.

use std::io::Cursor;
use std::path::PathBuf;
use std::sync::Arc;

use tempfile::TempDir;
use tiff::encoder::{Compression, TiffEncoder, colortype};
use tiff::tags::Tag;

use super::crs::Crs;
use super::export::Progress;
use super::patch::{Patch, Point};
use super::reader::Placement;
use super::{Dem, Error, Options, Settings, export, reader};
use crate::format::grid::Grid;

/// The outer corner of the files in UTM zone 12.
pub const CORNER: Point = [285_000.0, 4_865_000.0];

/// GeoTIFF keys for EPSG:32612.
pub const UTM_KEYS: [[u16; 2]; 2] = [[1024, 1], [3072, 32612]];

/// Between 1,700 and 2,300 m.
pub fn hills(width: usize, height: usize) -> Grid {
    Grid::from_fn(width, height, |x, y| {
        2000.0 + 300.0 * (x as f32 / 17.0).sin() * (y as f32 / 23.0).cos()
    })
}

pub fn placed(grid: Grid, code: u32, corner: Point, cell: f64) -> Arc<Dem> {
    let raster = reader::from_grid(
        grid,
        Crs::from_epsg(code).unwrap(),
        Placement::north_up(corner, [cell; 2]),
    );
    Dem::new("hills", 0, vec![raster], true).unwrap().into()
}

/// With cells of 30 m from [`CORNER`].
pub fn in_utm(grid: Grid) -> Arc<Dem> {
    placed(grid, 32612, CORNER, 30.0)
}

/// All heights at the full resolution.
pub fn heights(dem: &Dem) -> Result<Patch, Error> {
    dem.top()
        .pyramid
        .reading()
        .window(0, dem.top().geometry.cells)
}

/// A GeoTIFF of strips of four rows, with cells of 30 m from [`CORNER`].
pub fn geotiff(
    grid: &Grid,
    compression: Compression,
    keys: &[[u16; 2]],
    texts: &[(u16, &str)],
) -> Vec<u8> {
    let mut bytes = Cursor::new(Vec::new());
    let mut encoder = TiffEncoder::new(&mut bytes)
        .unwrap()
        .with_compression(compression);
    let mut image = encoder
        .new_image::<colortype::Gray32Float>(grid.width as u32, grid.height as u32)
        .unwrap();
    image.rows_per_strip(4).unwrap();
    let entries = keys.iter().flat_map(|&[key, value]| [key, 0, 1, value]);
    let directory: Vec<u16> = [1, 1, 0, keys.len() as u16]
        .into_iter()
        .chain(entries)
        .collect();
    let tags = image.encoder();
    tags.write_tag(Tag::GeoKeyDirectoryTag, &directory[..])
        .unwrap();
    tags.write_tag(Tag::ModelPixelScaleTag, &[30.0, 30.0, 0.0][..])
        .unwrap();
    tags.write_tag(
        Tag::ModelTiepointTag,
        &[0.0, 0.0, 0.0, CORNER[0], CORNER[1], 0.0][..],
    )
    .unwrap();
    for &(tag, text) in texts {
        tags.write_tag(Tag::from_u16_exhaustive(tag), text).unwrap();
    }
    image.write_data(&grid.heights).unwrap();
    bytes.into_inner()
}

/// A file in a folder of its own.
pub struct File {
    pub folder: TempDir,
    pub path: PathBuf,
}

impl File {
    pub fn new(name: &str, bytes: &[u8]) -> Self {
        let folder = tempfile::Builder::new()
            .prefix("höhe ?#%")
            .tempdir()
            .unwrap();
        let path = folder.path().join(name);
        std::fs::write(&path, bytes).unwrap();
        Self { folder, path }
    }

    /// What `convert --to gpkg` writes, and then changed by `sql`.
    pub fn geopackage(dem: Arc<Dem>, sql: &str) -> Self {
        let file = Self::new("area.gpkg", b"");
        export::geopackage(dem, Settings::default(), &file.path, &Unwatched).unwrap();
        file.database().execute_batch(sql).unwrap();
        file
    }

    pub fn database(&self) -> rusqlite::Connection {
        let database = rusqlite::Connection::open(&self.path).unwrap();
        database.pragma_update(None, "foreign_keys", false).unwrap();
        database
    }

    pub fn open(&self) -> Result<Arc<Dem>, Error> {
        Dem::open(&self.path, &Options::default())
    }
}

pub struct Unwatched;

impl Progress for Unwatched {
    fn start(&self, _: u64) {}

    fn advance(&self) -> Result<(), Error> {
        Ok(())
    }
}
