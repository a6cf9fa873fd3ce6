//! The `terrain-rgb` route: Terrain-RGB and Terrarium tiles, and their TileJSON.

#[cfg(test)]
mod tests;

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use futures_util::future::BoxFuture;

use super::raster::{Cells, Colours, Raster};
use super::{Answer, Ask, Document, Probe, Service, Tile, candidates};
use crate::cache::{Content, Reader, Received};
use crate::config::Route;
use crate::failure::Failure;
use crate::format::rgb::{self, Encoding, TileJson, TileJsonChanges};
use crate::source::Upstream;

const JSON: &str = "application/json";

pub struct TerrainRgb {
    raster: Raster,
    encoding: Option<Encoding>,
    /// Whether the TileJSON last seen named a formula for heights that we do not know.
    custom: AtomicBool,
}

struct TileJsonReader;

impl TerrainRgb {
    pub fn new(route: &Route) -> Self {
        Self {
            raster: Raster::new(route),
            encoding: route.encoding,
            custom: AtomicBool::new(false),
        }
    }

    async fn tile(&self, ask: &Ask<'_>, level: u8) -> Result<Answer, Failure> {
        ask.check_level(level)?;
        let colours = match self.encoding {
            Some(encoding) => Colours::Heights(encoding),
            None if self.custom.load(Relaxed) => Colours::Picture,
            None => Colours::Unknown,
        };
        let reader = || Raster {
            cells: Some(Cells::Mercator(level)),
            colours,
            ..self.raster
        };
        Ok(Tile::new(ask.get(ask.target, reader).await?).into())
    }

    /// The links are absolute because MapLibre resolves templates against the page, not the document.
    async fn document(&self, ask: &Ask<'_>) -> Result<Answer, Failure> {
        let paths = match ask.path {
            "" | "/" => root_paths(ask.upstream()),
            path => vec![path.to_owned()],
        };
        let targets = candidates::with_query(paths, ask);
        let (target, found) = candidates::first(ask, &targets, |_| TileJsonReader).await?;
        let tiles = found.facts::<TileJson>().ok_or_else(Failure::internal)?;
        self.custom.store(tiles.has_custom_encoding, Relaxed);
        let relink = |link: &String| ask.links.absolute(&ask.upstream().capture(target, link));
        let changes = TileJsonChanges {
            templates: tiles.templates.iter().map(relink).collect(),
            max_level: ask.tier.max_level,
            encoding: self.encoding,
        };
        let document = Document::rewritten(JSON, &found, changes, |found, changes, limits| {
            changes.apply(&found.body(), limits)
        });
        Ok(document.into())
    }
}

impl Service for TerrainRgb {
    fn answer<'a>(&'a self, ask: &'a Ask<'a>) -> BoxFuture<'a, Result<Answer, Failure>> {
        match level_of(ask.path) {
            Some(level) => Box::pin(self.tile(ask, level)),
            None => Box::pin(self.document(ask)),
        }
    }
}

/// TileJSON for images, or else a tile whose colours are heights.
pub async fn detect(probe: &Probe) -> bool {
    for path in root_paths(&probe.upstream) {
        if let Some(document) = probe.json(&path).await
            && document["tiles"].is_array()
        {
            return document["vector_layers"].is_null();
        }
    }
    let tiles = match &probe.upstream.folder {
        Some(folder) => Vec::from_iter(some_tile(folder)),
        None => vec!["/0/0/0.png".into(), "/0/0/0.webp".into()],
    };
    for tile in tiles {
        if let Some(body) = probe.get(&tile).await
            && let Ok(Some(tile)) = rgb::Tile::read(&body, &probe.limits)
        {
            return tile.likely_encoding().is_some();
        }
    }
    false
}

/// Where the TileJSON of the route as a whole may be, the likeliest first.
fn root_paths(upstream: &Upstream) -> Vec<String> {
    match &upstream.document {
        Some(document) => vec![document.clone()],
        None => ["/tiles.json", "/tile.json", "/tilejson.json", ""]
            .map(String::from)
            .into(),
    }
}

/// The level of a path that ends like `/11/385/803@2x.png`.
fn level_of(path: &str) -> Option<u8> {
    let mut segments = path.rsplit('/');
    let last = segments.next()?.split(['.', '@', '%']).next()?;
    last.parse::<u32>()
        .and(segments.next()?.parse::<u32>())
        .ok()?;
    segments.next()?.parse().ok()
}

/// The path of any one tile of a folder.
fn some_tile(folder: &Path) -> Option<String> {
    (0..3).try_fold(String::new(), |path, _| {
        let entries = std::fs::read_dir(folder.join(path.trim_start_matches('/'))).ok()?;
        let mut names = entries.filter_map(|entry| entry.ok()?.file_name().into_string().ok());
        let name = names.find(|name| {
            name.starts_with(|c: char| c.is_ascii_digit()) && !name.ends_with(".xml")
        })?;
        Some(format!("{path}/{name}"))
    })
}

impl Reader for TileJsonReader {
    fn read(&self, received: &Received) -> Result<Content, Failure> {
        let document = TileJson::parse(received.body, received.limits)?;
        let weight = document.templates.iter().map(String::len).sum();
        Ok(Content::new(JSON).with_facts(document, weight))
    }
}
