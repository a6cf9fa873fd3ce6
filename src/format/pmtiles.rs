//! PMTiles version 3: the header, directories, and the numbering of tiles along a Hilbert curve.

use std::io::Read;
use std::ops::Range;

use super::coord::{MAX_LEVEL, TileCoord};
use super::{Error, Limits};
use crate::http::coding;

pub const MAGIC: &[u8] = b"PMTiles";
pub const HEADER_LENGTH: usize = 127;
/// The header and the root directory lie within this many bytes.
pub const ROOT_END: usize = 16_384;

/// How directories, metadata or tiles are packed. The numbers are the header's.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Compression {
    Unknown = 0,
    None = 1,
    Gzip = 2,
    Brotli = 3,
    Zstd = 4,
}

/// The header's numbers for what the tiles are.
pub mod tile_type {
    pub const OTHER: u8 = 0;
    pub const VECTOR: u8 = 1;
    pub const PNG: u8 = 2;
}

/// The start of an archive. Each range is of bytes from the start of the file.
#[derive(Debug, Clone, PartialEq)]
pub struct Header {
    pub root: Range<u64>,
    pub metadata: Range<u64>,
    pub leaves: Range<u64>,
    pub data: Range<u64>,
    /// How many tiles, entries and distinct bodies there are.
    pub counts: [u64; 3],
    pub internal_compression: Compression,
    pub tile_compression: Compression,
    pub tile_type: u8,
    pub zooms: [u8; 2],
    /// West, south, east and north, in degrees.
    pub bounds: [f64; 4],
}

/// A run of tiles with one body or, if `run` is 0, a leaf directory.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Entry {
    pub id: u64,
    /// From the start of the tile data, or of the leaves.
    pub offset: u64,
    pub length: u32,
    pub run: u32,
}

impl Compression {
    fn from_code(code: u8) -> Result<Self, Error> {
        let all = [
            Self::Unknown,
            Self::None,
            Self::Gzip,
            Self::Brotli,
            Self::Zstd,
        ];
        all.get(usize::from(code))
            .copied()
            .ok_or_else(|| Error::malformed(format!("PMTiles has no compression {code}")))
    }

    pub fn unpack(self, packed: &[u8], limits: &Limits) -> Result<Vec<u8>, Error> {
        match self {
            Self::Unknown | Self::None => Ok(packed.to_vec()),
            Self::Gzip => coding::gunzip(packed, limits),
            Self::Brotli => coding::unbrotli(packed, limits),
            Self::Zstd => {
                let damaged = |cause: &dyn std::fmt::Display| {
                    Error::malformed(format!("damaged zstd data: {cause}"))
                };
                let stream = ruzstd::decoding::StreamingDecoder::new(packed)
                    .map_err(|cause| damaged(&cause))?;
                let mut plain = Vec::new();
                stream
                    .take(limits.inflated as u64 + 1)
                    .read_to_end(&mut plain)
                    .map_err(|cause| damaged(&cause))?;
                limits.check_size("the inflated body", plain.len() as u64)?;
                Ok(plain)
            }
        }
    }
}

impl Header {
    pub fn read(bytes: &[u8]) -> Result<Self, Error> {
        let bytes: &[u8; HEADER_LENGTH] = match bytes.first_chunk() {
            Some(header) if header.starts_with(MAGIC) && header[7] == 3 => header,
            Some(header) if header.starts_with(b"PM") => {
                return Err(Error::malformed(
                    "this PMTiles archive is not of version 3; `pmtiles convert` rewrites it",
                ));
            }
            _ => return Err(Error::malformed("not a PMTiles archive")),
        };
        let numbers: Vec<u64> = bytes[8..96]
            .as_chunks()
            .0
            .iter()
            .map(|&eight| u64::from_le_bytes(eight))
            .collect();
        let range = |at: usize| numbers[at]..numbers[at].saturating_add(numbers[at + 1]);
        let corners = bytes[102..118].as_chunks().0;
        let zooms = [bytes[100], bytes[101]];
        if zooms[0] > zooms[1] || zooms[1] > MAX_LEVEL {
            return Err(Error::malformed(format!(
                "the PMTiles header gives the zoom levels {} to {}",
                zooms[0], zooms[1]
            )));
        }
        Ok(Self {
            root: range(0),
            metadata: range(2),
            leaves: range(4),
            data: range(6),
            counts: [numbers[8], numbers[9], numbers[10]],
            internal_compression: Compression::from_code(bytes[97])?,
            tile_compression: Compression::from_code(bytes[98])?,
            tile_type: bytes[99],
            zooms,
            bounds: std::array::from_fn(|side| f64::from(i32::from_le_bytes(corners[side])) / 1e7),
        })
    }

    /// Marks the archive as clustered: its bodies must be in the order of their tiles.
    pub fn write(&self) -> Vec<u8> {
        let mut bytes = [MAGIC, &[3]].concat();
        let ranges = [&self.root, &self.metadata, &self.leaves, &self.data];
        let numbers = ranges
            .into_iter()
            .flat_map(|range| [range.start, range.end - range.start]);
        bytes.extend(numbers.chain(self.counts).flat_map(u64::to_le_bytes));
        bytes.extend([
            1,
            self.internal_compression as u8,
            self.tile_compression as u8,
            self.tile_type,
        ]);
        bytes.extend(self.zooms);
        let fixed = |degrees: f64| ((degrees * 1e7).round() as i32).to_le_bytes();
        bytes.extend(self.bounds.into_iter().flat_map(fixed));
        bytes.push(self.zooms[0].midpoint(self.zooms[1]));
        let [west, south, east, north] = self.bounds;
        bytes.extend(
            [west.midpoint(east), south.midpoint(north)]
                .into_iter()
                .flat_map(fixed),
        );
        bytes
    }
}

/// Reads a directory that has been unpacked.
pub fn read_directory(mut bytes: &[u8], limits: &Limits) -> Result<Vec<Entry>, Error> {
    let damaged = || Error::malformed("a directory of the PMTiles archive is damaged");
    let length = bytes.len() as u64;
    let mut next = || read_number(&mut bytes).ok_or_else(damaged);
    let count = next()?;
    // An entry takes at least four bytes.
    if count > length / 4 {
        return Err(damaged());
    }
    limits.check_size("a PMTiles directory", count * size_of::<Entry>() as u64)?;
    let (mut entries, mut id) = (Vec::with_capacity(count as usize), 0u64);
    for _ in 0..count {
        id = id.checked_add(next()?).ok_or_else(damaged)?;
        entries.push(Entry {
            id,
            offset: 0,
            length: 0,
            run: 0,
        });
    }
    for entry in &mut entries {
        entry.run = next()?.try_into().map_err(|_| damaged())?;
    }
    for entry in &mut entries {
        entry.length = next()?.try_into().map_err(|_| damaged())?;
    }
    let mut end = None;
    for entry in &mut entries {
        entry.offset = next()?.checked_sub(1).or(end).ok_or_else(damaged)?;
        end = Some(
            entry
                .offset
                .checked_add(entry.length.into())
                .ok_or_else(damaged)?,
        );
    }
    Ok(entries)
}

/// `entries` are in the order of their ids.
pub fn write_directory(entries: &[Entry]) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut put = |mut number: u64| {
        while number >= 0x80 {
            bytes.push(number as u8 | 0x80);
            number >>= 7;
        }
        bytes.push(number as u8);
    };
    put(entries.len() as u64);
    let (mut id, mut end) = (0, None);
    entries
        .iter()
        .for_each(|entry| put(entry.id - std::mem::replace(&mut id, entry.id)));
    entries.iter().for_each(|entry| put(entry.run.into()));
    entries.iter().for_each(|entry| put(entry.length.into()));
    for entry in entries {
        put(if end == Some(entry.offset) {
            0
        } else {
            entry.offset + 1
        });
        end = Some(entry.offset + u64::from(entry.length));
    }
    bytes
}

fn read_number(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..64).step_by(7) {
        let byte = *bytes.split_off_first()?;
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}

/// The entry that holds the tile `id`, or the leaf that may.
pub fn find(entries: &[Entry], id: u64) -> Option<Entry> {
    let entry = *entries[..entries.partition_point(|entry| entry.id <= id)].last()?;
    (entry.run == 0 || id - entry.id < entry.run.into()).then_some(entry)
}

/// The id of a level's first tile. `level` is at most one beyond [`MAX_LEVEL`].
pub fn first_id(level: u8) -> u64 {
    ((1 << (2 * level)) - 1) / 3
}

/// `None` if the level has no such tile. Rows count from the north.
pub fn tile_id(
    TileCoord {
        level,
        mut x,
        mut y,
    }: TileCoord,
) -> Option<u64> {
    if level > MAX_LEVEL || x.max(y) >> level > 0 {
        return None;
    }
    let mut id = first_id(level);
    for bit in (0..level).rev() {
        let (right, lower) = (x >> bit & 1, y >> bit & 1);
        id += u64::from((3 * right) ^ lower) << (2 * bit);
        if lower == 0 {
            (x, y) = if right == 1 { (!y, !x) } else { (y, x) };
        }
    }
    Some(id)
}

pub fn tile_of(id: u64) -> Option<TileCoord> {
    let level = (0..=MAX_LEVEL).find(|&level| id < first_id(level + 1))?;
    let (along, mut x, mut y) = (id - first_id(level), 0, 0);
    for bit in 0..level {
        let (quarter, side) = ((along >> (2 * bit)) as u32 & 3, 1 << bit);
        let (right, lower) = (quarter >> 1, (quarter ^ (quarter >> 1)) & 1);
        if lower == 0 {
            (x, y) = if right == 1 {
                (side - 1 - y, side - 1 - x)
            } else {
                (y, x)
            };
        }
        (x, y) = (x + side * right, y + side * lower);
    }
    Some(TileCoord { level, x, y })
}

/// A run of ids as squares of tiles: the north-west tile of each, and its side.
pub fn squares(mut ids: Range<u64>) -> impl Iterator<Item = (TileCoord, u32)> {
    std::iter::from_fn(move || {
        let tile = tile_of(ids.start).filter(|_| !ids.is_empty())?;
        let aligned = (ids.start - first_id(tile.level)).trailing_zeros() / 2;
        let order = aligned
            .min((ids.end - ids.start).ilog2() / 2)
            .min(tile.level.into());
        ids.start += 1 << (2 * order);
        let (x, y) = (tile.x >> order << order, tile.y >> order << order);
        Some((TileCoord { x, y, ..tile }, 1 << order))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_are_those_of_the_specification() {
        let known = [
            ([0, 0, 0], 0),
            ([1, 0, 0], 1),
            ([1, 0, 1], 2),
            ([1, 1, 1], 3),
            ([1, 1, 0], 4),
            ([2, 0, 0], 5),
            ([12, 3423, 1763], 19_078_479),
        ];
        for (numbers, id) in known {
            let tile = TileCoord::new(numbers).unwrap();
            assert_eq!((tile_id(tile), tile_of(id)), (Some(id), Some(tile)));
        }
        assert_eq!(tile_id(TileCoord::new([1, 2, 0]).unwrap()), None);
        assert_eq!(tile_of(u64::MAX), None);
    }

    #[test]
    fn squares_hold_exactly_the_tiles_of_a_run() {
        let mut ids = Vec::new();
        for (corner, side) in squares(7..1000) {
            for index in 0..side * side {
                let (x, y) = (corner.x + index % side, corner.y + index / side);
                ids.extend(tile_id(TileCoord { x, y, ..corner }));
            }
        }
        ids.sort_unstable();
        assert_eq!(ids, Vec::from_iter(7..1000));
    }

    #[test]
    fn a_directory_is_read_back_and_a_damaged_one_is_refused() {
        let entry = |id, offset, length, run| Entry {
            id,
            offset,
            length,
            run,
        };
        let entries = [
            entry(3, 0, 500, 2),
            entry(9, 500, 7, 1),
            entry(1 << 40, 0, 500, 0),
        ];
        let (bytes, limits) = (write_directory(&entries), Limits::default());
        assert_eq!(read_directory(&bytes, &limits).unwrap(), entries);
        assert_eq!(
            [2, 4, 5].map(|id| find(&entries, id)),
            [None, Some(entries[0]), None]
        );
        for length in 0..bytes.len() {
            assert!(read_directory(&bytes[..length], &limits).is_err());
        }
        assert!(read_directory(&[0xff, 0xff, 0xff, 0xff, 0x7f], &limits).is_err());
    }
}
