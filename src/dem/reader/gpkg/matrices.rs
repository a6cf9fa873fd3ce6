//! The zoom levels of an elevation table, as the layers of a raster.

use std::collections::BTreeSet;

use rusqlite::{Connection, OptionalExtension};

use super::{Coverage, Error, Rect};
use crate::dem::reader::{Layer, MAX_BLOCK_CELLS, Placement};

/// More cells than span the Earth at a tenth of a millimetre, and few enough to calculate with.
const MAX_CELLS_ACROSS: f64 = 1e12;

pub struct Matrices {
    pub srs: i64,
    pub placement: Placement,
    /// The zoom levels that have tiles, from the finest.
    pub zooms: Vec<i64>,
    pub layers: Vec<Layer>,
}

struct Matrix {
    zoom: i64,
    tile: [i64; 2],
    cell: [f64; 2],
    present: BTreeSet<[i64; 2]>,
}

impl Matrices {
    pub fn read(database: &Connection, coverage: &Coverage) -> Result<Self, Error> {
        let set = "SELECT srs_id, min_x, max_y FROM gpkg_tile_matrix_set WHERE table_name = ?";
        let set = database.query_row(set, [&coverage.name], |row| {
            Ok((row.get(0)?, [row.get(1)?, row.get(2)?]))
        });
        let (srs, corner) = set.optional()?.ok_or_else(|| {
            Error::damaged(format!(
                "the table {:?} is not in gpkg_tile_matrix_set",
                coverage.name
            ))
        })?;
        let matrices = filled_matrices(database, coverage)?;
        let empty = || Error::refused(format!("the table {:?} has no tiles", coverage.name));
        let cell = matrices.first().ok_or_else(empty)?.cell;
        let placement = Placement::north_up(corner, cell);
        let tiled = matrices
            .iter()
            .filter_map(|matrix| matrix.extent(cell))
            .reduce(Rect::join)
            .ok_or_else(empty)?;
        // Tiles are padded beyond the stated extent, often with zeros that no mark tells from heights.
        let stated = stated_extent(database, coverage, placement)?.map(|stated| stated.meet(tiled));
        let cells = stated.filter(|cells| cells.area() > 0).unwrap_or(tiled);
        Ok(Self {
            srs,
            placement,
            zooms: matrices.iter().map(|matrix| matrix.zoom).collect(),
            layers: matrices
                .into_iter()
                .map(|matrix| matrix.into_layer(cell, cells))
                .collect(),
        })
    }
}

impl Matrix {
    fn scale(&self, finest: [f64; 2]) -> [f64; 2] {
        [0, 1].map(|axis| self.cell[axis] / finest[axis])
    }

    /// What the tiles span, in cells of the size `finest`, unless that is absurd.
    fn extent(&self, finest: [f64; 2]) -> Option<Rect> {
        let tiles = self
            .present
            .iter()
            .map(|&tile| Rect::of_block(tile, self.tile));
        let extent = scaled(tiles.reduce(Rect::join)?, self.scale(finest));
        (extent.right.max(extent.bottom) as f64 <= MAX_CELLS_ACROSS).then_some(extent)
    }

    fn into_layer(self, finest: [f64; 2], full: Rect) -> Layer {
        let scale = self.scale(finest);
        let rounded = scaled(full, scale.map(f64::recip));
        let cells = rounded.join(Rect::new([rounded.left, rounded.top], [1, 1]));
        let tiles = cells.in_blocks(self.tile);
        let held = self
            .present
            .iter()
            .filter(|&&tile| tiles.contains(tile))
            .count();
        Layer {
            cells,
            scale,
            block: self.tile,
            present: ((held as i64) < tiles.area()).then_some(self.present),
            parts: None,
        }
    }
}

fn scaled(rect: Rect, [across, down]: [f64; 2]) -> Rect {
    let at = |cells: i64, scale: f64| (cells as f64 * scale).round() as i64;
    Rect {
        left: at(rect.left, across),
        top: at(rect.top, down),
        right: at(rect.right, across),
        bottom: at(rect.bottom, down),
    }
}

fn filled_matrices(database: &Connection, coverage: &Coverage) -> Result<Vec<Matrix>, Error> {
    let mut levels = database.prepare(
        "SELECT zoom_level, tile_width, tile_height, pixel_x_size, pixel_y_size FROM gpkg_tile_matrix WHERE table_name = ? ORDER BY pixel_x_size",
    )?;
    let mut tiles = database.prepare(&format!(
        "SELECT tile_column, tile_row FROM {} WHERE zoom_level = ? AND min(tile_column, tile_row) >= 0 AND max(tile_column, tile_row) < 1 << 32",
        coverage.quoted_name()
    ))?;
    let matrices = levels.query_map([&coverage.name], |level| {
        let zoom = level.get(0)?;
        Ok(Matrix {
            zoom,
            tile: [level.get(1)?, level.get(2)?],
            cell: [level.get(3)?, level.get(4)?],
            present: tiles
                .query_map([zoom], |tile| Ok([tile.get(0)?, tile.get(1)?]))?
                .collect::<Result<_, _>>()?,
        })
    })?;
    let mut matrices: Vec<Matrix> = matrices.collect::<Result<_, _>>()?;
    matrices.retain(|matrix| !matrix.present.is_empty());
    for Matrix {
        zoom, tile, cell, ..
    } in &matrices
    {
        let sound = tile.iter().all(|&side| side > 0)
            && cell.iter().all(|side| side.is_normal() && *side > 0.0);
        if !sound || tile[0].saturating_mul(tile[1]) > MAX_BLOCK_CELLS {
            return Err(Error::damaged(format!(
                "zoom level {zoom} has tiles of {tile:?} cells of {cell:?}, which cannot be"
            )));
        }
    }
    Ok(matrices)
}

fn stated_extent(
    database: &Connection,
    coverage: &Coverage,
    placement: Placement,
) -> Result<Option<Rect>, Error> {
    let extent = "SELECT min_x, max_y, max_x, min_y FROM gpkg_contents WHERE table_name = ? AND min_x + max_y + max_x + min_y IS NOT NULL";
    let corners = database.query_row(extent, [&coverage.name], |row| {
        Ok([[row.get(0)?, row.get(1)?], [row.get(2)?, row.get(3)?]])
    });
    Ok(corners.optional()?.map(|corners| {
        let [[left, top], [right, bottom]] = corners.map(|corner| {
            placement
                .to_cells(corner)
                .map(|at| at.round().clamp(0.0, MAX_CELLS_ACROSS) as i64)
        });
        Rect {
            left,
            top,
            right,
            bottom,
        }
    }))
}
