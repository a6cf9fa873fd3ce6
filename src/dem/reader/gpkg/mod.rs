//! GeoPackage tiled gridded coverages (OGC 17-066), and the elevation extension before them.

mod catalogue;
mod matrices;

use std::io::Cursor;
use std::path::Path;

use rusqlite::OptionalExtension;

use self::catalogue::Coverage;
use self::matrices::Matrices;
use super::values::{Values, height_unit};
use super::{Error, Options, Patch, Raster, ReadBlock, Rect, choose_crs, tiff};
use crate::dem::sqlite::ReadOnly;

pub fn open(path: &Path, options: &Options) -> Result<Raster, Error> {
    let file = ReadOnly::open(path)?;
    let database = file.lock();
    let mut coverage = Coverage::find(&database, options.table.as_deref())?;
    let matrices = Matrices::read(&database, &coverage)?;
    let crs = choose_crs(options, || catalogue::crs(&database, matrices.srs))?;
    let mut placement = matrices.placement;
    if coverage.heights_are_at_corners {
        placement.corner = placement.to_world([-0.5, 0.5]);
    }
    // The specification allows a float coverage no scale and no offset.
    let is_corrected = coverage.is_float && catalogue::states_scaling(&database, &coverage)?;
    if coverage.is_float {
        (coverage.scale, coverage.offset, coverage.has_tile_scaling) = (1.0, 0.0, false);
    }
    drop(database);
    let tiles = Tiles {
        zooms: matrices
            .zooms
            .iter()
            .zip(&matrices.layers)
            .map(|(&zoom, layer)| (zoom, layer.block))
            .collect(),
        unit: height_unit(&crs, options.crs.is_some(), coverage.unit.as_deref(), None),
        nodata: options.nodata,
        database: file,
        coverage,
    };
    Ok(Raster {
        is_corrected,
        crs,
        placement,
        layers: matrices.layers,
        blocks: Box::new(tiles),
    })
}

struct Tiles {
    database: ReadOnly,
    coverage: Coverage,
    /// The zoom level and the tile size of each layer.
    zooms: Vec<(i64, [i64; 2])>,
    unit: f64,
    /// The operator's mark for voids, in the unit of the file's heights.
    nodata: Option<f64>,
}

impl ReadBlock for Tiles {
    fn read(&self, layer: usize, block: [i64; 2]) -> Result<Patch, Error> {
        let (zoom, size) = self.zooms[layer];
        let (image, scale, offset) = self.fetch(zoom, block)?;
        let Coverage {
            scale: all_scale,
            offset: all_offset,
            data_null,
            ..
        } = self.coverage;
        let mut values = Values {
            scale,
            offset,
            ..Values::PLAIN
        }
        .then(all_scale, all_offset);
        let is_png = image.starts_with(b"\x89PNG");
        let stored = |height: f64| (height - values.offset) / values.scale;
        values.voids = [
            data_null,
            self.nodata
                .map(stored)
                .map(|mark| if is_png { mark.round() } else { mark }),
        ];
        let values = values.then(self.unit, 0.0);
        let heights = if is_png {
            decode_png(&image, size, values)?
        } else {
            tiff::decode(image, size, values)?
        };
        Ok(Patch {
            rect: Rect::of_block(block, size),
            heights,
        })
    }
}

impl Tiles {
    /// A tile's image, scale and offset.
    fn fetch(&self, zoom: i64, [column, row]: [i64; 2]) -> Result<(Vec<u8>, f64, f64), Error> {
        let database = self.database.lock();
        let tile = format!(
            "SELECT id, tile_data FROM {} WHERE zoom_level = ? AND tile_column = ? AND tile_row = ?",
            self.coverage.quoted_name()
        );
        let (id, image): (i64, _) = (database.prepare_cached(&tile)?)
            .query_row([zoom, column, row], |tile| Ok((tile.get(0)?, tile.get(1)?)))?;
        let scaling = "SELECT coalesce(scale, 1), coalesce(\"offset\", 0) FROM gpkg_2d_gridded_tile_ancillary WHERE tpudt_name = ? AND tpudt_id = ?";
        let scaling = match self.coverage.has_tile_scaling {
            true => (database.prepare_cached(scaling)?)
                .query_row((&self.coverage.name, id), |row| {
                    Ok((row.get(0)?, row.get(1)?))
                })
                .optional()?,
            false => None,
        };
        let (scale, offset) = scaling.unwrap_or((1.0, 0.0));
        Ok((image, scale, offset))
    }
}

fn decode_png(bytes: &[u8], size: [i64; 2], values: Values) -> Result<Vec<f32>, Error> {
    let damaged = |cause| Error::damaged(format!("its PNG is damaged: {cause}"));
    let mut reader = png::Decoder::new(Cursor::new(bytes))
        .read_info()
        .map_err(damaged)?;
    let found = [reader.info().width, reader.info().height].map(i64::from);
    let (colour, depth) = reader.output_color_type();
    if (found, colour, depth) != (size, png::ColorType::Grayscale, png::BitDepth::Sixteen) {
        return Err(Error::damaged(format!(
            "its PNG is {}-bit {colour:?} of {found:?}, not 16-bit Grayscale of {size:?}",
            depth as u8
        )));
    }
    let mut samples = vec![0; 2 * (size[0] * size[1]) as usize];
    reader.next_frame(&mut samples).map_err(damaged)?;
    let metres = values.reader();
    Ok(samples
        .as_chunks()
        .0
        .iter()
        .map(|&sample| metres(u16::from_be_bytes(sample).into()))
        .collect())
}
