//! Reading a PMTiles archive, local or remote.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use serde_json::{Value, json};

use super::{Container, LIMITS};
use crate::dem::Error;
use crate::dem::memo::Memo;
use crate::dem::patch::Rect;
use crate::dem::storage::Storage;
use crate::format::coord::TileCoord;
use crate::format::pmtiles::{self, Compression, Entry, HEADER_LENGTH, Header, tile_type};
use crate::format::text;

/// The root and three levels of leaves, which is as deep as other readers go.
const MAX_DEPTH: usize = 4;
/// Leaves of up to this many bytes are all read, to learn where the tiles are.
const MAX_LISTED_BYTES: u64 = 4 << 20;
/// Listing stops being exact after this many entries.
const MAX_LISTED_ENTRIES: usize = 1 << 20;

struct PmTiles {
    storage: Storage,
    header: Header,
    root: Arc<Vec<Entry>>,
    leaves: Memo,
}

pub fn open(storage: Storage) -> Result<(Box<dyn Container>, Value), Error> {
    let header = Header::read(&storage.read(0, HEADER_LENGTH as u64)?)?;
    if [&header.root, &header.metadata, &header.leaves, &header.data]
        .iter()
        .any(|range| !range.is_empty() && range.end > storage.length())
    {
        return Err(Error::damaged("the PMTiles archive is cut short"));
    }
    let unpacked = |range: &Range<u64>| {
        LIMITS.check_size("a part of the archive", range.end - range.start)?;
        Ok::<_, Error>(header.internal_compression.unpack(
            &storage.read(range.start, range.end - range.start)?,
            &LIMITS,
        )?)
    };
    let root = pmtiles::read_directory(&unpacked(&header.root)?, &LIMITS)?.into();
    let mut metadata = match header.metadata.is_empty() {
        true => Value::Null,
        false => text::json(&unpacked(&header.metadata)?, &LIMITS)?,
    };
    if !metadata.is_object() {
        metadata = json!({});
    }
    metadata["minzoom"] = header.zooms[0].into();
    metadata["maxzoom"] = header.zooms[1].into();
    metadata["bounds"] = json!(header.bounds);
    if header.tile_type == tile_type::VECTOR {
        metadata["format"] = "mvt".into();
    }
    Ok((
        Box::new(PmTiles {
            storage,
            header,
            root,
            leaves: Memo::default(),
        }),
        metadata,
    ))
}

/// Where an entry's bytes begin within a section of so many bytes.
fn start_within(entry: Entry, section: &Range<u64>) -> Result<u64, Error> {
    LIMITS.check_size("an entry of the archive", entry.length.into())?;
    match entry.offset.saturating_add(entry.length.into()) <= section.end - section.start {
        true => Ok(section.start + entry.offset),
        false => Err(Error::damaged(
            "a directory of the PMTiles archive points outside it",
        )),
    }
}

fn too_deep() -> Error {
    Error::damaged("the PMTiles archive's directories are nested too deeply")
}

impl PmTiles {
    /// `all` are the bytes of all leaves, if they are at hand.
    fn leaf(&self, entry: Entry, all: Option<&[u8]>) -> Result<Arc<Vec<Entry>>, Error> {
        let start = start_within(entry, &self.header.leaves)?;
        self.leaves.get([start as i64, entry.length.into(), 0], || {
            let packed = match all {
                Some(all) => all[entry.offset as usize..][..entry.length as usize].into(),
                None => self.storage.read(start, entry.length.into())?,
            };
            let entries = pmtiles::read_directory(
                &self.header.internal_compression.unpack(&packed, &LIMITS)?,
                &LIMITS,
            )?;
            let bytes = size_of_val(&entries[..]);
            Ok((entries, bytes))
        })
    }

    /// Adds the runs of ids in a directory that ends before the id `end`. A leaf that is not read
    /// counts as full.
    fn list(
        &self,
        entries: &[Entry],
        end: u64,
        all: Option<&[u8]>,
        depth: usize,
        listing: &mut Listing,
    ) -> Result<(), Error> {
        for (index, &entry) in entries.iter().enumerate() {
            let next = entries.get(index + 1).map_or(end, |next| next.id).min(end);
            listing.entries += 1;
            match entry.run {
                0 if depth == MAX_DEPTH => return Err(too_deep()),
                0 if all.is_some() && listing.entries < MAX_LISTED_ENTRIES => {
                    self.list(&self.leaf(entry, all)?, next, all, depth + 1, listing)?
                }
                0 => listing.add(entry.id..next),
                run => listing.add(entry.id..entry.id.saturating_add(run.into()).min(end)),
            }
        }
        Ok(())
    }
}

#[derive(Default)]
struct Listing {
    runs: Vec<Range<u64>>,
    entries: usize,
}

impl Listing {
    fn add(&mut self, ids: Range<u64>) {
        let is_full = self.runs.len() >= MAX_LISTED_ENTRIES / 4;
        match self.runs.last_mut() {
            Some(last) if last.end >= ids.start || is_full => last.end = last.end.max(ids.end),
            _ => self.runs.push(ids),
        }
    }
}

impl Container for PmTiles {
    fn tile(&self, tile: TileCoord) -> Result<Option<Bytes>, Error> {
        let Some(id) = pmtiles::tile_id(tile) else {
            return Ok(None);
        };
        let mut directory = self.root.clone();
        for _ in 0..MAX_DEPTH {
            let Some(entry) = pmtiles::find(&directory, id) else {
                return Ok(None);
            };
            if entry.run == 0 {
                directory = self.leaf(entry, None)?;
                continue;
            }
            let body = self
                .storage
                .read(start_within(entry, &self.header.data)?, entry.length.into())?;
            return Ok(Some(match self.header.tile_compression {
                packed @ (Compression::Brotli | Compression::Zstd) => {
                    packed.unpack(&body, &LIMITS)?.into()
                }
                _ => body.into_owned().into(),
            }));
        }
        Err(too_deep())
    }

    fn samples(&self) -> Result<Vec<TileCoord>, Error> {
        // A leaf's id is that of its first tile.
        let entries = [0, 2, 3]
            .into_iter()
            .filter_map(|quarter| self.root.get(quarter * self.root.len() / 4));
        Ok(entries
            .filter_map(|entry| pmtiles::tile_of(entry.id))
            .collect())
    }

    fn cover(&self) -> Result<Vec<Vec<Rect>>, Error> {
        let Header { leaves, zooms, .. } = &self.header;
        let length = leaves.end - leaves.start;
        let all = (1..=MAX_LISTED_BYTES)
            .contains(&length)
            .then(|| self.storage.read(leaves.start, length))
            .transpose()?;
        let mut listing = Listing::default();
        self.list(
            &self.root,
            pmtiles::first_id(zooms[1] + 1),
            all.as_deref(),
            1,
            &mut listing,
        )?;
        let mut levels = vec![Vec::new(); usize::from(zooms[1]) + 1];
        for (corner, side) in listing.runs.into_iter().flat_map(pmtiles::squares) {
            levels[usize::from(corner.level)].push(Rect::new(
                [corner.x.into(), corner.y.into()],
                [side.into(); 2],
            ));
        }
        Ok(levels)
    }
}
