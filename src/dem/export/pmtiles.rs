//! Writing a tileset as one PMTiles archive.

use std::collections::HashMap;
use std::fs::File;
use std::io::{BufWriter, Seek, SeekFrom, Write};
use std::path::Path;

use rayon::prelude::*;
use xxhash_rust::xxh3::xxh3_128;

use super::Progress;
use crate::config::Kind;
use crate::dem::archive::ZOOM_OFFSET;
use crate::dem::{Error, Tileset};
use crate::format::coord::TileCoord;
use crate::format::pmtiles::{
    self, Compression, Entry, HEADER_LENGTH, Header, ROOT_END, tile_type,
};
use crate::format::{Limits, text};
use crate::http::coding::{Effort, gzip};

/// How many tiles are made side by side before they are written, in order.
const BATCH: usize = 256;
/// The list of this many takes some gigabytes.
const MAX_TILES: usize = 1 << 26;

/// Writes Terrain-RGB or quantized-mesh. Tiles with the same bytes are stored once.
pub fn pmtiles(tileset: &Tileset, path: &Path, progress: &dyn Progress) -> Result<(), Error> {
    let is_mesh = match tileset.format {
        Kind::QuantizedMesh => true,
        Kind::TerrainRgb => false,
        other => {
            return Err(Error::refused(format!(
                "PMTiles can hold terrain-rgb or quantized-mesh, and not {other}; write a folder instead"
            )));
        }
    };
    let make = |path: &str| {
        let answer = tileset.answer(path).map_err(|error| error.within(path))?;
        answer
            .map(|answer| answer.bytes)
            .ok_or_else(|| Error::damaged(format!("{path} is listed but cannot be made")))
    };
    let mut paths = tileset.files();
    let mut metadata = text::json(
        &make(&paths.next().unwrap_or_default())?,
        &Limits::default(),
    )?;
    let filed = |tile: TileCoord| match is_mesh {
        true => TileCoord {
            level: tile.level + 1,
            y: (1 << tile.level) - 1 - tile.y,
            ..tile
        },
        false => tile,
    };
    let tiles = paths
        .filter_map(|path| TileCoord::ending(&path))
        .filter_map(|tile| Some((pmtiles::tile_id(filed(tile))?, tile)));
    let mut tiles: Vec<_> = tiles.take(MAX_TILES).collect();
    if tiles.len() == MAX_TILES {
        return Err(Error::refused(
            "the archive would have over 67 million tiles; convert a smaller area",
        ));
    }
    tiles.sort_unstable_by_key(|&(id, _)| id);
    progress.start(tiles.len() as u64);

    let mut file = BufWriter::new(File::create(path)?);
    file.seek(SeekFrom::Start(ROOT_END as u64))?;
    let (mut entries, mut offsets, mut length) = (Vec::<Entry>::new(), HashMap::new(), 0);
    for batch in tiles.chunks(BATCH) {
        let body = |&(id, TileCoord { level, x, y }): &(u64, TileCoord)| {
            let body = make(&format!(
                "{level}/{x}/{y}.{}",
                if is_mesh { "terrain" } else { "png" }
            ))?;
            progress.advance()?;
            Ok((
                id,
                if is_mesh {
                    gzip(&body, Effort::Quick)
                } else {
                    body
                },
            ))
        };
        for (id, body) in batch
            .par_iter()
            .map(body)
            .collect::<Result<Vec<_>, Error>>()?
        {
            let offset = *offsets.entry(xxh3_128(&body)).or_insert(length);
            if offset == length {
                file.write_all(&body)?;
                length += body.len() as u64;
            }
            match entries.last_mut() {
                Some(last) if last.offset == offset && last.id + u64::from(last.run) == id => {
                    last.run += 1
                }
                _ => entries.push(Entry {
                    id,
                    offset,
                    length: body.len() as u32,
                    run: 1,
                }),
            }
        }
    }

    if let Some(fields) = metadata.as_object_mut() {
        fields.shift_remove("tiles");
        fields.extend(is_mesh.then(|| (ZOOM_OFFSET.to_owned(), 1.into())));
    }
    let metadata = gzip(metadata.to_string().as_bytes(), Effort::Quick);
    let (root, leaves) = directories(&entries);
    let data = ROOT_END as u64..ROOT_END as u64 + length;
    let metadata_end = data.end + metadata.len() as u64;
    let header = Header {
        root: HEADER_LENGTH as u64..(HEADER_LENGTH + root.len()) as u64,
        metadata: data.end..metadata_end,
        leaves: metadata_end..metadata_end + leaves.len() as u64,
        data,
        counts: [tiles.len(), entries.len(), offsets.len()].map(|count| count as u64),
        internal_compression: Compression::Gzip,
        tile_compression: if is_mesh {
            Compression::Gzip
        } else {
            Compression::None
        },
        tile_type: if is_mesh {
            tile_type::OTHER
        } else {
            tile_type::PNG
        },
        zooms: [tiles.first(), tiles.last()]
            .map(|tile| tile.map_or(0, |&(_, tile)| filed(tile).level)),
        bounds: tileset.dem.bounds(),
    };
    file.write_all(&[metadata, leaves].concat())?;
    file.rewind()?;
    file.write_all(&[header.write(), root].concat())?;
    Ok(file.flush()?)
}

/// A root that fits at the start of the file, and the leaves that it leads to.
fn directories(entries: &[Entry]) -> (Vec<u8>, Vec<u8>) {
    let packed = |entries: &[Entry]| gzip(&pmtiles::write_directory(entries), Effort::Quick);
    let (mut root, mut leaves, mut per_leaf) = (packed(entries), Vec::new(), 4096);
    while HEADER_LENGTH + root.len() > ROOT_END {
        leaves.clear();
        let pointer = |chunk: &[Entry]| {
            let (offset, leaf) = (leaves.len() as u64, packed(chunk));
            leaves.extend(&leaf);
            Entry {
                id: chunk[0].id,
                offset,
                length: leaf.len() as u32,
                run: 0,
            }
        };
        root = packed(&entries.chunks(per_leaf).map(pointer).collect::<Vec<_>>());
        per_leaf *= 2;
    }
    (root, leaves)
}
