//! The `terrain-rgb` route: Terrain-RGB and Terrarium tiles, and their TileJSON.

mod describe;
#[cfg(test)]
mod tests;

use futures_util::future::BoxFuture;

use self::describe::{Description, Finder};
use super::raster::{Cells, Colours, Raster};
use super::{Answer, Ask, Document, Probe, Service, Tile, candidates};
use crate::cache::{Content, Found, Reader, Received};
use crate::config::Route;
use crate::format::coord::TileCoord;
use crate::format::image::Image;
use crate::format::rgb;
use crate::format::rgb::Encoding;
use crate::format::tilejson::{TileJson, TileJsonChanges};
use crate::http::error::Failure;
use crate::source::Upstream;

const JSON: &str = "application/json";

pub struct TerrainRgb {
    raster: Raster,
    encoding: Option<Encoding>,
    finder: Finder,
}

/// Reads a tile, and keeps its [`Level`]. With `may_be_document`, a body that is no image is read as TileJSON.
struct TileReader {
    raster: Raster,
    level: Option<u8>,
    may_be_document: bool,
}

struct Level(Option<u8>);

struct TileJsonReader;

impl TerrainRgb {
    pub fn new(route: &Route) -> Self {
        Self {
            raster: Raster::new(route),
            encoding: route.encoding,
            finder: Finder::default(),
        }
    }

    /// Whatever is not named like a document: a tile in any shape of URL, as a rule.
    async fn tile(&self, ask: &Ask<'_>) -> Result<Answer, Failure> {
        let found = match ask.hit(ask.target) {
            Some(found) => found?,
            None => {
                let description = Box::pin(self.finder.describe(ask)).await;
                if !description.is_listed && is_document_path(ask.path) {
                    return Box::pin(self.document(ask)).await;
                }
                Box::pin(self.fetch(ask, description)).await?
            }
        };
        match found.facts() {
            Some(Level(Some(level))) => ask.check_level(*level)?,
            Some(Level(None)) => {}
            None => return Box::pin(self.document(ask)).await,
        }
        Ok(Tile::new(found).into())
    }

    async fn fetch(
        &self,
        ask: &Ask<'_>,
        Description { level, colours, .. }: Description,
    ) -> Result<Found, Failure> {
        if let Some(level) = level {
            ask.check_level(level)?;
        }
        let raster = Raster {
            cells: level.map(Cells::Mercator),
            colours: self.encoding.map_or(colours, Colours::Heights),
            ..self.raster
        };
        ask.get(ask.target, || TileReader {
            raster,
            level,
            may_be_document: level.is_none(),
        })
        .await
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
        // With a query, even the root may be a tile, as it is in WMS.
        if is_document_path(ask.path) && (ask.query.is_empty() || ask.path.ends_with(".json")) {
            Box::pin(self.document(ask))
        } else {
            Box::pin(self.tile(ask))
        }
    }
}

fn is_document_path(path: &str) -> bool {
    matches!(path, "" | "/") || (path.ends_with(".json") && level_of(path).is_none())
}

impl Reader for TileReader {
    fn read(&self, received: &Received) -> Result<Content, Failure> {
        if self.may_be_document && Image::sniff(received.body).is_none() {
            return TileJsonReader.read(received);
        }
        Ok(self
            .raster
            .read(received)?
            .with_facts(Level(self.level), size_of::<Level>()))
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
    let tiles = if probe.upstream.is_folder {
        Vec::from_iter(probe.some_tile().await)
    } else {
        vec!["/0/0/0.png".into(), "/0/0/0.webp".into()]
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
    TileCoord::ending(path).map(|coord| coord.level)
}

impl Reader for TileJsonReader {
    fn read(&self, received: &Received) -> Result<Content, Failure> {
        let document = TileJson::parse(received.body, received.limits)?;
        let weight = document.templates.iter().map(String::len).sum();
        Ok(Content::new(JSON).with_facts(document, weight))
    }
}
