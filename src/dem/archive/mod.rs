//! Archives of tiles: PMTiles and MBTiles.

mod mbtiles;
mod pmtiles;

use std::io::Read;
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use serde_json::{Value, json};

use super::Error;
use super::memo::in_use;
use super::parts::outline;
use super::patch::Rect;
use super::reader::tiles::Evidence;
use super::remote::{Location, Watch};
use super::storage::Storage;
use crate::format::coord::TileCoord;
use crate::format::image::Image;
use crate::format::rgb::Encoding;
use crate::format::{Limits, mesh, pmtiles::MAGIC, tilejson};
use crate::http::coding;

/// No tile, directory or metadata is larger, packed or not.
const LIMITS: Limits = Limits {
    inflated: 64 << 20,
    depth: 64,
};
/// In an archive's metadata: how much deeper than its own level a tile is filed. Geographic tiles
/// begin with two side by side, and PMTiles has room for one.
pub const ZOOM_OFFSET: &str = "zoom_offset";
/// The most rectangles of a level in a `layer.json` that is made here.
const MAX_AVAILABLE: usize = 1024;

/// One format of archive. Rows count from the north.
trait Container: Send + Sync {
    fn tile(&self, tile: TileCoord) -> Result<Option<Bytes>, Error>;

    /// Some tiles from the coarsest level and from deeper ones.
    fn samples(&self) -> Result<Vec<TileCoord>, Error>;

    /// For each level, rectangles that hold all its tiles. In a huge archive they may hold more.
    fn cover(&self) -> Result<Vec<Vec<Rect>>, Error>;
}

/// What an archive's tiles are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Content {
    /// With what some of them show, if they can hold exact heights.
    Images(Image, Option<Evidence>),
    Meshes,
}

/// One version of an archive.
pub struct Archive {
    container: Box<dyn Container>,
    /// The archive's own, with `minzoom`, `maxzoom` and any `bounds` as numbers.
    metadata: Value,
    pub(super) watch: Watch,
    pub title: String,
    pub content: Content,
    document: OnceLock<Bytes>,
}

impl Archive {
    /// Whether the file at `path` is a PMTiles or MBTiles archive.
    pub fn recognises(path: &Path) -> bool {
        let mut start = Vec::new();
        let read = path.is_file()
            && std::fs::File::open(path)
                .and_then(|file| file.take(16).read_to_end(&mut start))
                .is_ok();
        read && (Self::is_pmtiles(&start)
            || (start == b"SQLite format 3\0" && mbtiles::recognises(path)))
    }

    /// Whether a file that begins with these bytes is PMTiles of any version.
    pub(super) fn is_pmtiles(start: &[u8]) -> bool {
        start.starts_with(MAGIC) || matches!(start, [b'P', b'M', 1 | 2, 0, ..])
    }

    /// Gives the same `Archive` while the file is unchanged.
    pub(super) fn open(location: &Location, watch: Watch) -> Result<Arc<Self>, Error> {
        in_use(watch.key(), || {
            let storage = Storage::of(&watch)?;
            let (container, metadata) = match &watch {
                Watch::File(path, _) if !Self::is_pmtiles(&storage.read(0, 8)?) => {
                    mbtiles::open(path)?
                }
                _ => pmtiles::open(storage)?,
            };
            let content = examine(&*container, &metadata)?;
            Ok(Arc::new(Self {
                container,
                metadata,
                watch: watch.clone(),
                title: location.name(),
                content,
                document: OnceLock::new(),
            }))
        })
    }

    pub fn is_current(&self) -> bool {
        self.watch.is_current()
    }

    pub fn is_remote(&self) -> bool {
        matches!(self.watch, Watch::Remote(_))
    }

    /// Changes when the archive does.
    pub fn version(&self) -> String {
        self.watch.version()
    }

    /// A tile without the archive's own compression, but for gzip. Rows count from the north.
    pub fn tile(&self, tile: TileCoord) -> Result<Option<Bytes>, Error> {
        self.container.tile(TileCoord {
            level: tile.level.saturating_add(self.zoom_offset()),
            ..tile
        })
    }

    pub fn zooms(&self) -> RangeInclusive<u8> {
        let zooms = tilejson::zooms(&self.metadata);
        let level = |zoom: f64| (zoom as u8).saturating_sub(self.zoom_offset());
        level(*zooms.start())..=level(*zooms.end())
    }

    pub fn bounds(&self) -> Option<[f64; 4]> {
        tilejson::bounds(&self.metadata)
            .filter(|[west, south, east, north]| west != east && south < north)
    }

    /// Whether the metadata names a formula for heights that is neither of ours.
    pub fn has_custom_encoding(&self) -> bool {
        tilejson::has_custom_encoding(&self.metadata)
    }

    /// The encoding that the tiles prove, or else the one that the metadata states.
    pub fn encoding(&self) -> Option<Encoding> {
        let Content::Images(_, Some(evidence)) = self.content else {
            return None;
        };
        evidence
            .proven
            .or(tilejson::encoding(&self.metadata))
            .filter(|_| !self.has_custom_encoding())
    }

    /// Whether its tiles are heights, as far as they and the metadata tell.
    pub fn may_be_heights(&self) -> bool {
        let is_possible = matches!(
            self.content,
            Content::Images(
                _,
                Some(Evidence {
                    possible: Some(_),
                    ..
                })
            )
        );
        self.encoding().is_some() || (is_possible && !self.has_custom_encoding())
    }

    pub(super) fn cover(&self) -> Result<Vec<Vec<Rect>>, Error> {
        Ok(self
            .container
            .cover()?
            .into_iter()
            .skip(self.zoom_offset().into())
            .collect())
    }

    /// The extension in the paths of its tiles.
    pub fn extension(&self) -> &'static str {
        match self.content {
            Content::Meshes => "terrain",
            Content::Images(Image::Jpeg, _) => "jpg",
            Content::Images(image, _) => image.media_type().trim_start_matches("image/"),
        }
    }

    /// Its TileJSON, or its `layer.json`.
    pub fn document(&self) -> Result<Bytes, Error> {
        if let Some(document) = self.document.get() {
            return Ok(document.clone());
        }
        let mut document = self.metadata.clone();
        let mut defaults = vec![("name", json!(self.title))];
        let mut fields = vec![
            (
                "tiles",
                json!([format!("{{z}}/{{x}}/{{y}}.{}", self.extension())]),
            ),
            ("minzoom", json!(self.zooms().start())),
            ("maxzoom", json!(self.zooms().end())),
        ];
        match self.content {
            Content::Images(_, evidence) => {
                fields.extend([
                    ("tilejson", json!("3.0.0")),
                    ("scheme", json!("xyz")),
                    ("format", json!(self.extension())),
                ]);
                fields.extend(
                    self.encoding()
                        .map(|encoding| ("encoding", json!(encoding.name()))),
                );
                fields.extend(evidence.map(|evidence| ("tileSize", json!(evidence.size))));
            }
            Content::Meshes => {
                fields.extend([
                    ("tilejson", json!("2.1.0")),
                    ("scheme", json!("tms")),
                    ("format", json!("quantized-mesh-1.0")),
                    ("version", json!("1.0.0")),
                ]);
                defaults.push(("projection", json!("EPSG:4326")));
                if !document["available"].is_array() {
                    fields.push(("available", self.available()?));
                }
            }
        }
        defaults.retain(|(name, _)| document[name].is_null());
        for (name, value) in fields.into_iter().chain(defaults) {
            document[name] = value;
        }
        if let Some(fields) = document.as_object_mut() {
            fields.retain(|name, _| {
                name != ZOOM_OFFSET
                    && name != "center"
                    && (name != "bounds" || self.bounds().is_some())
            });
        }
        Ok(self
            .document
            .get_or_init(|| format!("{document}\n").into())
            .clone())
    }

    /// What `inspect` says of the archive.
    pub fn describe(&self) -> Vec<(&'static str, Value)> {
        let (tiles, encoding) = match self.content {
            Content::Meshes => ("quantized-mesh", None),
            Content::Images(image, _) => (image.name(), self.encoding().map(Encoding::name)),
        };
        vec![
            ("tiles", json!(tiles)),
            ("encoding", json!(encoding)),
            ("zooms", json!([self.zooms().start(), self.zooms().end()])),
            ("bounds", json!(self.bounds())),
        ]
    }

    fn available(&self) -> Result<Value, Error> {
        let levels = self.cover()?.into_iter().zip(0..=*self.zooms().end()).map(|(rects, level)| {
            let rows = 1i64 << level;
            let range = |rect: Rect| json!({"startX": rect.left, "startY": rows - rect.bottom, "endX": rect.right - 1, "endY": rows - 1 - rect.top});
            Value::from_iter(outline(&rects, MAX_AVAILABLE).into_iter().map(range))
        });
        Ok(levels.collect())
    }

    fn zoom_offset(&self) -> u8 {
        u8::from(self.metadata[ZOOM_OFFSET].as_u64() == Some(1))
    }
}

/// Goes by the tiles themselves, since many archives mislabel them.
fn examine(container: &dyn Container, metadata: &Value) -> Result<Content, Error> {
    if matches!(metadata["format"].as_str(), Some("pbf" | "mvt"))
        || metadata["vector_layers"].is_array()
    {
        return Err(Error::refused(
            "the archive holds vector tiles, which are neither terrain nor pictures; an `http` route on its folder serves the file as it is",
        ));
    }
    let (mut found, mut failure) = (None, Error::refused("the archive holds no tile"));
    for tile in container.samples()? {
        let content = match container
            .tile(tile)
            .and_then(|body| body.map(content_of).transpose())
        {
            Ok(Some(content)) => content,
            Ok(None) => continue,
            Err(error @ Error::Io(_)) => return Err(error),
            Err(error) => {
                failure = error;
                continue;
            }
        };
        match (content, found) {
            (Content::Images(image, Some(evidence)), Some(Content::Images(_, Some(earlier)))) => {
                found = Some(Content::Images(image, Some(earlier.and(evidence))))
            }
            _ => found = Some(content),
        }
        let is_open = matches!(
            content,
            Content::Images(_, Some(Evidence { proven: None, .. }))
        ) && tilejson::encoding(metadata).is_none();
        if !is_open {
            break;
        }
    }
    found.ok_or(failure)
}

fn content_of(body: Bytes) -> Result<Content, Error> {
    let body = coding::unwrap(body, &LIMITS)?.plain;
    match Image::sniff(&body) {
        Some(image) => Ok(Content::Images(image, Evidence::of(&body)?)),
        None if mesh::Mesh::decode(&body, &LIMITS).is_ok() => Ok(Content::Meshes),
        None => Err(Error::refused(
            "the archive's tiles are neither images nor quantized-mesh",
        )),
    }
}
