//! The `terrain-rgb` route: Terrain-RGB and Terrarium tiles, and their TileJSON.

mod describe;
#[cfg(test)]
mod tests;

use futures_util::future::BoxFuture;

use self::describe::{Description, Finder};
use super::raster::{Cells, Colours, Raster};
use super::{Answer, Document, Probe, Service, ServiceRequest, Tile, candidates};
use crate::cache::{Content, Found, Received, Validator};
use crate::config::Route;
use crate::format::coord::TileCoord;
use crate::format::image::Image;
use crate::format::rgb;
use crate::format::rgb::Encoding;
use crate::format::tilejson::{TileJson, TileJsonChanges};
use crate::http::error::HttpError;
use crate::source::Upstream;

const JSON: &str = "application/json";

pub struct TerrainRgb {
    raster: Raster,
    encoding: Option<Encoding>,
    finder: Finder,
}

/// Reads a tile, and keeps its [`Level`]. With `may_be_document`, a body that is no image is read as TileJSON.
struct TileValidator {
    raster: Raster,
    level: Option<u8>,
    may_be_document: bool,
}

struct Level(Option<u8>);

struct TileJsonValidator;

impl TerrainRgb {
    pub fn new(route: &Route) -> Self {
        Self {
            raster: Raster::new(route),
            encoding: route.encoding,
            finder: Finder::default(),
        }
    }

    /// Whatever is not named like a document: a tile in any shape of URL, as a rule.
    async fn tile(&self, request: &ServiceRequest<'_>) -> Result<Answer, HttpError> {
        let found = match request.hit(request.target) {
            Some(found) => found?,
            None => {
                let description = Box::pin(self.finder.describe(request)).await;
                if !description.is_listed && is_document_path(request.path) {
                    return Box::pin(self.document(request)).await;
                }
                Box::pin(self.fetch(request, description)).await?
            }
        };
        match found.facts() {
            Some(Level(Some(level))) => request.check_level(*level)?,
            Some(Level(None)) => {}
            None => return Box::pin(self.document(request)).await,
        }
        Ok(Tile::new(found).into())
    }

    async fn fetch(
        &self,
        request: &ServiceRequest<'_>,
        Description { level, colours, .. }: Description,
    ) -> Result<Found, HttpError> {
        if let Some(level) = level {
            request.check_level(level)?;
        }
        let raster = Raster {
            cells: level.map(Cells::Mercator),
            colours: self.encoding.map_or(colours, Colours::Heights),
            ..self.raster
        };
        request
            .get(request.target, || TileValidator {
                raster,
                level,
                may_be_document: level.is_none(),
            })
            .await
    }

    /// The links are absolute because MapLibre resolves templates against the page, not the document.
    async fn document(&self, request: &ServiceRequest<'_>) -> Result<Answer, HttpError> {
        let paths = match request.path {
            "" | "/" => root_paths(request.upstream()),
            path => vec![path.to_owned()],
        };
        let targets = candidates::with_query(paths, request);
        let (target, found) = candidates::first(request, &targets, |_| TileJsonValidator).await?;
        let tiles = found.facts::<TileJson>().ok_or_else(HttpError::internal)?;

        let relink = |link: &String| {
            request
                .links
                .absolute(&request.upstream().capture(target, link))
        };
        let changes = TileJsonChanges {
            templates: tiles.templates.iter().map(relink).collect(),
            max_level: request.tier.max_level,
            encoding: self.encoding,
        };
        let document = Document::rewritten(JSON, &found, changes, |found, changes, limits| {
            changes.apply(&found.body(), limits)
        });
        Ok(document.into())
    }
}

impl Service for TerrainRgb {
    fn answer<'a>(
        &'a self,
        request: &'a ServiceRequest<'a>,
    ) -> BoxFuture<'a, Result<Answer, HttpError>> {
        // With a query, even the root may be a tile, as it is in WMS.
        if is_document_path(request.path)
            && (request.query.is_empty() || request.path.ends_with(".json"))
        {
            Box::pin(self.document(request))
        } else {
            Box::pin(self.tile(request))
        }
    }
}

fn is_document_path(path: &str) -> bool {
    matches!(path, "" | "/") || (path.ends_with(".json") && level_of(path).is_none())
}

impl Validator for TileValidator {
    fn validate(&self, received: &Received) -> Result<Content, HttpError> {
        if self.may_be_document && Image::sniff(received.body).is_none() {
            return TileJsonValidator.validate(received);
        }
        Ok(self
            .raster
            .validate(received)?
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

impl Validator for TileJsonValidator {
    fn validate(&self, received: &Received) -> Result<Content, HttpError> {
        let document = TileJson::parse(received.body, received.limits)?;
        let weight = document.templates.iter().map(String::len).sum();
        Ok(Content::new(JSON).with_facts(document, weight))
    }
}
