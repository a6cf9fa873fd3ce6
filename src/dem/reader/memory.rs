//! A raster that is already in memory.

use super::{Crs, Error, Layer, Patch, Placement, Raster, ReadBlock, Rect};
use crate::format::grid::Grid;

const BLOCK: [i64; 2] = [256; 2];

pub fn from_grid(grid: Grid, crs: Crs, placement: Placement) -> Raster {
    let layer = Layer::whole([grid.width as i64, grid.height as i64], BLOCK);
    let whole = Patch {
        rect: layer.cells,
        heights: grid.heights,
    };
    Raster {
        is_corrected: false,
        crs,
        placement,
        layers: vec![layer],
        blocks: Box::new(whole),
    }
}

impl ReadBlock for Patch {
    fn read(&self, _: usize, block: [i64; 2]) -> Result<Patch, Error> {
        let mut part = Patch::void(Rect::of_block(block, BLOCK).meet(self.rect));
        part.copy_from(self, self.rect);
        Ok(part)
    }
}
