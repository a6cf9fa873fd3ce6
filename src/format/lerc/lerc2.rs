//! Writes Lerc2 in version 2, the oldest, so that whoever could read the original can read the rung.
//! The `lerc` crate cannot be asked for a version.

use lerc::DataType;

use super::blocks::{Area, Stepped, encode_mask};

pub const MAGIC: &[u8] = b"Lerc2 ";
const VERSION: u32 = 2;
const HEADER_LENGTH: usize = 58;

/// The two sizes that Esri's encoder uses.
const BLOCK_SIZES: [usize; 2] = [8, 16];

const PACKED: u8 = 1;
const ZERO: u8 = 2;
const FLAT: u8 = 3;

/// npm `lerc` 2 looks five bytes ahead at packed counts, and throws if the tile ends sooner.
const FEWEST_PACKED_BITS: usize = 17;

pub(super) fn write(raster: &Stepped, sample: DataType) -> Vec<u8> {
    let (low, high) = raster.range();
    let (low, high) = (narrow(low, sample), narrow(high, sample));
    let (block_size, data) = BLOCK_SIZES
        .into_iter()
        .filter(|_| low < high)
        .map(|size| (size, write_blocks(raster, sample, size)))
        .min_by_key(|(_, data)| data.len())
        .unwrap_or((BLOCK_SIZES[0], Vec::new()));
    let mask = encode_mask(raster.mask());
    let known = raster.mask().filter(|&known| known).count();
    let length = HEADER_LENGTH + 4 + mask.len() + data.len();

    let mut out = MAGIC.to_vec();
    out.extend(VERSION.to_le_bytes());
    for field in [
        raster.height,
        raster.width,
        known,
        block_size,
        length,
        sample as usize,
    ] {
        out.extend((field as u32).to_le_bytes());
    }
    for field in [raster.step / 2.0, low, high] {
        out.extend(field.to_le_bytes());
    }
    out.extend((mask.len() as u32).to_le_bytes());
    out.extend(mask);
    out.extend(data);
    out
}

fn write_blocks(raster: &Stepped, sample: DataType, size: usize) -> Vec<u8> {
    const IN_BLOCKS: u8 = 0;
    let mut out = vec![IN_BLOCKS];
    for top in (0..raster.height).step_by(size) {
        for left in (0..raster.width).step_by(size) {
            let rows = top..(top + size).min(raster.height);
            let columns = left..(left + size).min(raster.width);
            write_block(raster, sample, &(rows, columns), &mut out);
        }
    }
    out
}

fn write_block(raster: &Stepped, sample: DataType, area: &Area, out: &mut Vec<u8>) {
    let mut block = raster.block(area);
    // Decoders check these four bits against the column, to notice that they have lost their place.
    let check = ((area.1.start >> 3) as u8 & 15) << 2;
    if block.bits == 0 && block.base == 0 {
        return out.push(check | ZERO);
    }
    let base = narrow(raster.metres(block.base), sample);
    let (tag, stored_as) = shorter_types(sample)
        .iter()
        .copied()
        .find(|&(_, shorter)| narrow(base, shorter) == base)
        .unwrap_or((0, sample));
    out.push(tag << 6 | check | if block.bits == 0 { FLAT } else { PACKED });
    match stored_as {
        DataType::Float => out.extend((base as f32).to_le_bytes()),
        DataType::Double => out.extend(base.to_le_bytes()),
        integer => out.extend(&(base as i64).to_le_bytes()[..integer.size()]),
    }
    if block.bits > 0 {
        block.bits = block
            .bits
            .max(FEWEST_PACKED_BITS.div_ceil(block.known) as u32);
        raster.pack(area, block, out);
    }
}

/// The types in which a block may give its lowest height instead, shortest first, with their tags.
fn shorter_types(sample: DataType) -> &'static [(u8, DataType)] {
    use DataType::*;
    match sample {
        Char | Byte => &[],
        Short => &[(2, Char), (1, Byte)],
        UShort => &[(1, Byte)],
        Int => &[(3, Byte), (2, Short), (1, UShort)],
        UInt => &[(2, Byte), (1, UShort)],
        Float => &[(2, Byte), (1, Short)],
        Double => &[(3, Short), (2, Int), (1, Float)],
    }
}

/// What is left of `value` once it is stored as a `sample`.
fn narrow(value: f64, sample: DataType) -> f64 {
    match sample {
        DataType::Char => f64::from(value as i8),
        DataType::Byte => f64::from(value as u8),
        DataType::Short => f64::from(value as i16),
        DataType::UShort => f64::from(value as u16),
        DataType::Int => f64::from(value as i32),
        DataType::UInt => f64::from(value as u32),
        DataType::Float => f64::from(value as f32),
        DataType::Double => value,
    }
}
