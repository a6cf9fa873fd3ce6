//! Writes Lerc1 (`CntZImage`), the only generation that the ArcGIS web client reads as elevation.

use std::ops::Range;

use super::blocks::{Area, Block, Stepped, encode_mask, exact_step};
use crate::format::grid::Grid;

pub const MAGIC: &[u8] = b"CntZImage ";
const VERSION: u32 = 11;
const COUNT_AND_HEIGHT: u32 = 8;

/// Small blocks suit rough ground and large ones flat ground.
const BLOCK_SIZES: [usize; 7] = [4, 6, 8, 11, 16, 32, 64];

const RAW: u8 = 0;
const PACKED: u8 = 1;
const ZERO: u8 = 2;
const FLAT: u8 = 3;

/// Encodes `grid` with no height further off than `max_error` metres. Voids are masked.
/// Tiles encoded with one `max_error` agree exactly on the heights that they share.
pub fn encode(grid: &Grid, max_error: f64) -> Vec<u8> {
    let heights = grid.heights.iter().map(|&height| f64::from(height));
    match Stepped::new(grid.width, heights, exact_step(max_error)) {
        Some(raster) => write(&raster),
        None => write_raw(grid),
    }
}

pub(super) fn write(raster: &Stepped) -> Vec<u8> {
    let blocks = best_division(raster);
    let mut data = Vec::new();
    for area in areas(raster, blocks) {
        let block = raster.block(&area);
        write_base(raster, block, &mut data);
        if block.bits > 0 {
            raster.pack(&area, block, &mut data);
        }
    }
    let mut out = begin(
        raster.width,
        raster.height,
        raster.step / 2.0,
        raster.mask(),
    );
    write_part(blocks, raster.range().1 as f32, &data, &mut out);
    out
}

/// Plain floats. The JavaScript decoder reads them only as one block that is the whole raster.
fn write_raw(grid: &Grid) -> Vec<u8> {
    let mask = grid.heights.iter().map(|height| !height.is_nan());
    let known = grid.heights.iter().filter(|height| !height.is_nan());
    let mut data = vec![RAW];
    data.extend(known.flat_map(|height| height.to_le_bytes()));
    let mut out = begin(grid.width, grid.height, 0.0, mask);
    let highest = grid.range().map_or(0.0, |(_, high)| high);
    write_part((1, 1), highest, &data, &mut out);
    out
}

/// The header and the mask.
fn begin(
    width: usize,
    height: usize,
    max_error: f64,
    mut mask: impl Iterator<Item = bool> + Clone,
) -> Vec<u8> {
    let mut out = MAGIC.to_vec();
    for field in [VERSION, COUNT_AND_HEIGHT, height as u32, width as u32] {
        out.extend(field.to_le_bytes());
    }
    out.extend(max_error.to_le_bytes());
    let encoded = encode_mask(mask.clone());
    let any_known = f32::from(mask.any(|known| known));
    write_part((0, 0), any_known, &encoded, &mut out);
    out
}

fn write_part((down, across): (usize, usize), highest: f32, data: &[u8], out: &mut Vec<u8>) {
    for field in [down, across, data.len()] {
        out.extend((field as u32).to_le_bytes());
    }
    out.extend(highest.to_le_bytes());
    out.extend(data);
}

/// The kind of the block, and its lowest height in as few bytes as hold it.
fn write_base(raster: &Stepped, block: Block, out: &mut Vec<u8>) {
    let base = raster.metres(block.base) as f32;
    let kind = if block.bits == 0 { FLAT } else { PACKED };
    if kind == FLAT && base == 0.0 {
        out.push(ZERO);
    } else if f32::from(base as i8) == base {
        out.extend([2 << 6 | kind, base as i8 as u8]);
    } else if f32::from(base as i16) == base {
        out.push(1 << 6 | kind);
        out.extend((base as i16).to_le_bytes());
    } else {
        out.push(kind);
        out.extend(base.to_le_bytes());
    }
}

/// The numbers of blocks down and across that give the shortest tile.
fn best_division(raster: &Stepped) -> (usize, usize) {
    let length = |&blocks: &(usize, usize)| {
        let (mut bases, mut packed) = (Vec::new(), 0);
        for block in areas(raster, blocks).map(|area| raster.block(&area)) {
            write_base(raster, block, &mut bases);
            if block.bits > 0 {
                packed += block.packed_length();
            }
        }
        bases.len() + packed
    };
    BLOCK_SIZES
        .map(|size| ((raster.height / size).max(1), (raster.width / size).max(1)))
        .into_iter()
        .min_by_key(length)
        .unwrap_or((1, 1))
}

fn areas(raster: &Stepped, (down, across): (usize, usize)) -> impl Iterator<Item = Area> {
    spans(raster.height, down).flat_map(move |rows| {
        spans(raster.width, across).map(move |columns| (rows.clone(), columns))
    })
}

/// `number` equal spans, and one more for what they leave over.
fn spans(length: usize, number: usize) -> impl Iterator<Item = Range<usize>> {
    let size = length / number;
    (0..number)
        .map(move |index| index * size..(index + 1) * size)
        .chain(std::iter::once(number * size..length))
        .filter(|span| !span.is_empty())
}
