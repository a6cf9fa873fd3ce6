//! A GeoPackage of float TIFF tiles, on the file's own grid and with averaged overviews.

use std::io::Cursor;
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use rayon::iter::{ParallelBridge, ParallelIterator};
use rusqlite::{Connection, params};
use tiff::encoder::{Compression, TiffEncoder, colortype};

use super::{Error, Progress};
use crate::dem::crs::Crs;
use crate::dem::options::check_offset;
use crate::dem::patch::{Rect, extremes};
use crate::dem::sampler::Lattice;
use crate::dem::surface::{fractions, overlap, points_in};
use crate::dem::view::{View, Voids};
use crate::dem::{Dem, Settings};
use crate::format::grid::Grid;

const TILE: [i64; 2] = [256; 2];

/// Marks voids, since the standard forbids NaN.
const NULL: f32 = -32767.0;

/// The `srs_id` of a system that has no EPSG code.
const OWN_SRS: u32 = 100_000;

/// Writes a new GeoPackage with one table, `elevation`, in metres.
pub fn geopackage(
    dem: Arc<Dem>,
    settings: Settings,
    path: &Path,
    progress: &dyn Progress,
) -> Result<(), Error> {
    check_offset(settings.height_offset)?;
    let matrices = Matrices::new(dem, settings)?;
    let database = Connection::open(path)?;
    database.execute_batch(include_str!("geopackage.sql"))?;
    matrices.describe(&database)?;

    progress.start(matrices.tiles().count() as u64);
    let database = Mutex::new(database);
    matrices.tiles().par_bridge().try_for_each(|(zoom, tile)| {
        let grid = matrices.sample(zoom, tile)?;
        if let Some((lowest, highest)) = grid.range() {
            let image = encode(grid)?;
            let database = database.lock();
            let id = database.prepare_cached("INSERT INTO elevation VALUES (NULL, ?, ?, ?, ?)")?.insert(params![zoom, tile[0], tile[1], image])?;
            let about = "INSERT INTO gpkg_2d_gridded_tile_ancillary (tpudt_name, tpudt_id, min, max) VALUES ('elevation', ?, ?, ?)";
            database.prepare_cached(about)?.execute(params![id, lowest, highest])?;
        }
        progress.advance()
    })?;
    Ok(database.into_inner().execute_batch("COMMIT")?)
}

/// A quadtree that begins at the file's north-west corner.
struct Matrices {
    view: View,
    /// The size of the cells at the deepest zoom level, and those that are on the file.
    cell: [f64; 2],
    cells: Rect,
    deepest: u32,
}

impl Matrices {
    /// Takes the top surface's grid, which is resampled only if it is rotated, and extends it over
    /// the rest of the first layer.
    fn new(dem: Arc<Dem>, settings: Settings) -> Result<Self, Error> {
        let geometry = &dem.top().geometry;
        let outline = fractions().map(|at| geometry.placement.to_world(geometry.cells.point(at)));
        let mut extent =
            extremes(outline).ok_or_else(|| Error::damaged("the file has no extent"))?;
        let cell = [geometry.placement.across, geometry.placement.down].map(|[x, y]| x.hypot(y));
        let others = dem.sheets[1..]
            .iter()
            .map(|sheet| sheet.surface.footprint)
            .filter(|&footprint| overlap(footprint, dem.focus) == Some(footprint));
        let others = others
            .flat_map(points_in)
            .filter_map(|point| geometry.wgs84.transform(&geometry.crs, point));
        for (side, beyond) in extremes(others).into_iter().flatten().enumerate() {
            let outward = if side < 2 {
                -cell[side]
            } else {
                cell[side - 2]
            };
            extent[side] += ((beyond - extent[side]) / outward).ceil().max(0.0) * outward;
        }
        let size = [0, 1]
            .map(|axis| ((extent[axis + 2] - extent[axis]) / cell[axis] - 1e-3).ceil() as i64);
        let cells = Rect::new([0, 0], size);
        let tiles = cells.in_blocks(TILE);
        let deepest = (tiles.width().max(tiles.height()) as u64)
            .next_power_of_two()
            .ilog2();
        let crs = geometry.crs.clone();
        Ok(Self {
            view: View::projected(dem, crs, extent, settings.height_offset),
            cell,
            cells,
            deepest,
        })
    }

    fn tiles(&self) -> impl Iterator<Item = (u32, [i64; 2])> + Send {
        (0..=self.deepest).flat_map(|zoom| {
            let tiles = self
                .cells
                .in_blocks(TILE.map(|side| side << (self.deepest - zoom)));
            tiles.cells().map(move |tile| (zoom, tile))
        })
    }

    fn spacing(&self, zoom: u32) -> [f64; 2] {
        self.cell
            .map(|side| side * (1u64 << (self.deepest - zoom)) as f64)
    }

    fn sample(&self, zoom: u32, tile: [i64; 2]) -> Result<Grid, Error> {
        let ([west, _, _, north], spacing) = (self.view.extent, self.spacing(zoom));
        let lattice = Lattice {
            origin: [west + spacing[0] / 2.0, north - spacing[1] / 2.0],
            spacing,
        };
        Ok(self
            .view
            .sample(lattice, Rect::of_block(tile, TILE), Voids::Kept)?
            .grid)
    }

    fn describe(&self, database: &Connection) -> Result<(), Error> {
        // The standard demands rows for these two, whatever the tiles are in.
        for code in [4326, 4979] {
            add_system(database, &Crs::from_epsg(code).map_err(Error::Refused)?)?;
        }
        let srs = add_system(database, &self.view.dem.top().geometry.crs)?;
        let [west, _, _, north] = self.view.extent;
        let corner = |cells: [i64; 2], [width, height]: [f64; 2]| {
            (
                west + cells[0] as f64 * width,
                north - cells[1] as f64 * height,
            )
        };

        let (east, south) = corner([self.cells.right, self.cells.bottom], self.cell);
        database.execute(
            "INSERT INTO gpkg_contents (table_name, data_type, identifier, min_x, min_y, max_x, max_y, srs_id) VALUES ('elevation', '2d-gridded-coverage', ?, ?, ?, ?, ?, ?)",
            params![self.view.dem.title, west, south, east, north, srs],
        )?;
        let (east, south) = corner(TILE, self.spacing(0));
        database.execute(
            "INSERT INTO gpkg_tile_matrix_set VALUES ('elevation', ?, ?, ?, ?, ?)",
            params![srs, west, south, east, north],
        )?;
        for zoom in 0..=self.deepest {
            let [width, height] = self.spacing(zoom);
            let matrix = "INSERT INTO gpkg_tile_matrix VALUES ('elevation', ?1, 1 << ?1, 1 << ?1, ?2, ?3, ?4, ?5)";
            database.execute(matrix, params![zoom, TILE[0], TILE[1], width, height])?;
        }
        database.execute(
            "INSERT INTO gpkg_2d_gridded_coverage_ancillary (tile_matrix_set_name, datatype, precision, data_null, uom) VALUES ('elevation', 'float', NULL, ?, 'm')",
            [NULL],
        )?;
        Ok(())
    }
}

/// Gives the system's `srs_id`.
fn add_system(database: &Connection, crs: &Crs) -> Result<u32, Error> {
    let (organization, id) = crs.code().map_or(("NONE", OWN_SRS), |code| ("EPSG", code));
    let system =
        "INSERT OR IGNORE INTO gpkg_spatial_ref_sys VALUES (?1 || ':' || ?2, ?2, ?1, ?2, ?3, NULL)";
    database.execute(system, params![organization, id, crs.to_wkt()])?;
    Ok(id)
}

fn encode(mut grid: Grid) -> Result<Vec<u8>, Error> {
    grid.heights
        .iter_mut()
        .filter(|height| height.is_nan())
        .for_each(|height| *height = NULL);
    let mut bytes = Cursor::new(Vec::new());
    let mut encoder = TiffEncoder::new(&mut bytes)?.with_compression(Compression::Lzw);
    encoder.write_image::<colortype::Gray32Float>(
        grid.width as u32,
        grid.height as u32,
        &grid.heights,
    )?;
    Ok(bytes.into_inner())
}
