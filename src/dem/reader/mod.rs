//! The file formats, behind one description of a raster and one way to read its blocks.

mod ascii;
mod gpkg;
mod hgt;
mod memory;
pub mod mosaic;
mod raw;
pub mod sidecar;
#[cfg(test)]
mod tests;
mod tiff;
pub mod tiles;
mod values;
mod zipped;

use std::collections::BTreeSet;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

pub use self::memory::from_grid;
pub use self::tiff::open_remote;

use super::crs::Crs;
use super::parts::Parts;
use super::patch::{Patch, Point, Rect};
use super::{Error, Options};

/// The most cells that one block may have, since a block is decoded whole: 128 MiB of heights.
const MAX_BLOCK_CELLS: i64 = 32 << 20;

/// An opened file.
pub struct Raster {
    pub crs: Crs,
    pub placement: Placement,
    /// The full resolution, and then any overviews, ever coarser.
    pub layers: Vec<Layer>,
    pub blocks: Box<dyn ReadBlock>,
    /// Whether tiles that are stored without a fingerprint have other heights than this gives.
    pub is_corrected: bool,
}

/// One resolution of a raster. The cells of all layers count from one corner.
#[derive(Debug, Clone)]
pub struct Layer {
    pub cells: Rect,
    /// The size of a cell, in cells of the full resolution.
    pub scale: [f64; 2],
    /// The width and height of the blocks in which the layer is read.
    pub block: [i64; 2],
    /// The blocks that the file holds, unless it holds them all.
    pub present: Option<BTreeSet<[i64; 2]>>,
    /// Where a mosaic or a set of tiles has anything, in cells of the full resolution.
    pub parts: Option<Arc<Parts>>,
}

impl Layer {
    /// A raster's only or first layer, with no block missing.
    fn whole(size: [i64; 2], block: [i64; 2]) -> Self {
        Self {
            cells: Rect::new([0, 0], size),
            scale: [1.0; 2],
            block,
            present: None,
            parts: None,
        }
    }

    pub fn holds(&self, block: [i64; 2]) -> bool {
        self.present
            .as_ref()
            .is_none_or(|present| present.contains(&block))
    }

    /// Whether the file has a block at `point`, which is in cells of the full resolution.
    pub fn holds_point(&self, point: Point) -> bool {
        self.holds([0, 1].map(|axis| (point[axis] / self.scale[axis]) as i64 / self.block[axis]))
    }

    /// The cells for which the file has blocks.
    pub fn occupied(&self) -> Vec<Rect> {
        if let Some(parts) = &self.parts {
            return parts
                .all()
                .map(|part| part.in_blocks(self.scale.map(|scale| scale as i64)))
                .collect();
        }
        match &self.present {
            None => vec![self.cells],
            Some(present) => present
                .iter()
                .map(|&block| Rect::of_block(block, self.block).meet(self.cells))
                .filter(|rect| rect.area() > 0)
                .collect(),
        }
    }
}

pub trait ReadBlock: Send + Sync {
    /// Decodes a block that the layer holds. The patch covers at least the layer's cells in it.
    fn read(&self, layer: usize, block: [i64; 2]) -> Result<Patch, Error>;

    /// Why some cells in `rect` of the full resolution were given as voids, if they are damaged.
    fn damage(&self, _rect: Rect) -> Option<Error> {
        None
    }

    /// Where the heights are, and how fine, unless they are in every cell.
    fn regions(&self) -> Option<Vec<Region>> {
        None
    }

    /// Whether reading takes requests to a server.
    fn is_remote(&self) -> bool {
        false
    }

    /// Whether the blocks are cut from a pyramid of tiles, which the reader keeps by itself.
    fn is_tiles(&self) -> bool {
        false
    }

    /// About how many bytes it holds in memory.
    fn weight(&self) -> usize {
        0
    }
}

/// A part of a raster that has heights.
#[derive(Debug, Clone, Copy)]
pub struct Region {
    /// Of the full resolution.
    pub cells: Rect,
    /// How many of those cells lie between two heights here.
    pub scale: f64,
}

/// Where the cells of the full resolution lie in the file's coordinate system.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Placement {
    /// The outer corner of cell (0, 0).
    pub corner: Point,
    /// The step from one column to the next.
    pub across: Point,
    /// The step from one row to the next.
    pub down: Point,
}

impl Placement {
    pub fn north_up(corner: Point, [width, height]: [f64; 2]) -> Self {
        Self {
            corner,
            across: [width, 0.0],
            down: [0.0, -height],
        }
    }

    pub fn to_world(self, [x, y]: Point) -> Point {
        [0, 1].map(|axis| self.corner[axis] + x * self.across[axis] + y * self.down[axis])
    }

    pub fn to_cells(self, world: Point) -> Point {
        let (x, y) = (world[0] - self.corner[0], world[1] - self.corner[1]);
        [
            x * self.down[1] - y * self.down[0],
            y * self.across[0] - x * self.across[1],
        ]
        .map(|cross| cross / self.cell_area())
    }

    fn cell_area(self) -> f64 {
        self.across[0] * self.down[1] - self.across[1] * self.down[0]
    }
}

pub fn recognises(path: &Path) -> bool {
    matches!(Container::of(path), Ok(Some(_)))
}

/// Whether a file that begins with these bytes is a TIFF.
pub fn is_tiff(start: &[u8]) -> bool {
    matches!(
        start,
        [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..]
    )
}

pub fn open(path: &Path, options: &Options) -> Result<Raster, Error> {
    place(open_unplaced(path, options)?)
}

/// The raster with the file's own numbers, which [`place`] has yet to put on the Earth.
fn open_unplaced(path: &Path, options: &Options) -> Result<Raster, Error> {
    let container = Container::of(path)?.ok_or_else(|| {
        Error::refused("this is not a GeoTIFF, a GeoPackage or an SRTM .hgt file, nor Esri ASCII, DTED, .bil, .vrt, PMTiles or MBTiles; `gdal_translate FILE out.tif` turns most elevation formats into a GeoTIFF")
    })?;
    if options.table.is_some() && container != Container::GeoPackage {
        return Err(Error::refused(
            "`table` applies only to a GeoPackage, and this is none",
        ));
    }
    match container {
        Container::Tiff => tiff::open(path, options),
        Container::GeoPackage => gpkg::open(path, options),
        Container::Hgt(packing) => hgt::open(path, packing, options),
        Container::Zip => zipped::open(path, options)?
            .map_or_else(|| hgt::open(path, hgt::Packing::Zip, options), Ok),
        Container::Ascii => ascii::open(path, options),
        Container::Bil => raw::open_bil(path, options),
        Container::Dted => raw::open_dted(path, options),
        Container::Gtx => raw::open_gtx(path, options),
    }
}

/// Turns angles into degrees, and chooses the datum shift that holds at the raster's centre.
pub fn place(mut raster: Raster) -> Result<Raster, Error> {
    if !raster.placement.cell_area().is_normal() {
        return Err(Error::damaged("the file gives its cells no size"));
    }
    let (degrees, crs) = raster.crs.into_degrees();
    let Placement {
        corner,
        across,
        down,
    } = raster.placement;
    let [corner, across, down] = [corner, across, down].map(|point| point.map(|at| at * degrees));
    raster.placement = Placement {
        corner,
        across,
        down,
    };
    raster.crs = crs.shifted_for(
        raster
            .placement
            .to_world(raster.layers[0].cells.point([0.5; 2])),
    );
    if let Some(datum) = raster.crs.unshifted_datum() {
        tracing::warn!(
            datum,
            "the shift from this datum to WGS 84 is unknown, so the terrain may lie some hundreds of metres out of place; give a `crs` with +towgs84, or convert the file with `gdalwarp -t_srs EPSG:4326 -r bilinear FILE out.tif`"
        );
    }
    Ok(raster)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Container {
    Tiff,
    GeoPackage,
    Hgt(hgt::Packing),
    Zip,
    Ascii,
    Bil,
    Dted,
    Gtx,
}

impl Container {
    /// Goes by the first bytes. The formats that have none of their own are known by their names.
    fn of(path: &Path) -> Result<Option<Self>, Error> {
        if !path.metadata()?.is_file() {
            return Ok(None);
        }
        let mut start = Vec::new();
        File::open(path)?.take(16).read_to_end(&mut start)?;
        let name = path
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .to_lowercase();
        Ok(match &start[..] {
            start if is_tiff(start) => Some(Self::Tiff),
            b"SQLite format 3\0" => Some(Self::GeoPackage),
            [b'P', b'K', 3, 4, ..] => Some(Self::Zip),
            [0x1f, 0x8b, 8, ..] if name.ends_with(".hgt.gz") => Some(Self::Hgt(hgt::Packing::Gzip)),
            _ if name.ends_with(".hgt") => Some(Self::Hgt(hgt::Packing::Plain)),
            _ if name.ends_with(".bil") || name.ends_with(".flt") => Some(Self::Bil),
            _ if name.ends_with(".gtx") => Some(Self::Gtx),
            [b'U', b'H', b'L', b'1', ..]
            | [b'V', b'O', b'L', b'1', ..]
            | [b'H', b'D', b'R', b'1', ..] => Some(Self::Dted),
            start if ascii::recognises(start) => Some(Self::Ascii),
            _ => None,
        })
    }
}

/// The coordinate system that the operator gave, else the file's own.
fn choose_crs(options: &Options, own: impl FnOnce() -> Result<Crs, String>) -> Result<Crs, Error> {
    match &options.crs {
        Some(given) => Crs::parse(given).map_err(|cause| Error::refused(format!("`crs` cannot be used: {cause}"))),
        None => own().map_err(|cause| {
            Error::refused(format!("the file has no usable coordinate system: {cause}; give one with --crs or the route key `crs`, such as EPSG:32612. If GDAL can place the file, `gdalwarp -t_srs EPSG:4326 -r bilinear FILE out.tif` writes one that can be served"))
        }),
    }
}
