//! The `quantized-mesh` route: `layer.json`, and the tiles of it and its parents.

mod layer;
mod locate;
#[cfg(test)]
mod tests;
mod tile;

use futures_util::future::BoxFuture;

use self::tile::Locator;
pub(super) use self::tile::tile_at;
use super::{Answer, Ask, Probe, Service};
use crate::config::Route;
use crate::http::error::{Failure};
use crate::format::mesh::{self, Layer};

const LAYER: &str = "/layer.json";

pub struct Mesh {
    /// The tolerances of rungs 1 to 4.
    units: [f64; 4],
}

impl Mesh {
    pub fn new(route: &Route) -> Self {
        Self {
            units: route.tolerance.map_or(mesh::TOLERANCE, |units| units.0),
        }
    }
}

impl Service for Mesh {
    fn answer<'a>(&'a self, ask: &'a Ask<'a>) -> BoxFuture<'a, Result<Answer, Failure>> {
        Box::pin(async move {
            if ask.path.ends_with(".json") && !Box::pin(locate::is_tile(ask)).await {
                return Box::pin(layer::answer(ask)).await;
            }
            tile::serve(ask, Locator::Layer, self.units).await
        })
    }
}

pub async fn detect(probe: &Probe) -> bool {
    let named = probe.upstream.document.as_deref();
    if let Some(document) = probe.json(named.unwrap_or(LAYER)).await {
        return Layer::is_meant(&document);
    }
    let folder = probe.upstream.folder.as_deref().filter(|_| named.is_none());
    folder.is_some_and(|folder| holds_tiles(folder, 2))
}

/// Whether a folder without a `layer.json` has `.terrain` files this many folders down.
fn holds_tiles(folder: &std::path::Path, depth: u8) -> bool {
    const SAMPLED: usize = 8;
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let is_numbered = |path: &std::path::PathBuf| {
        let stem = path.file_stem().and_then(|stem| stem.to_str());
        stem.is_some_and(|stem| stem.parse::<u32>().is_ok())
    };
    let mut paths = entries
        .map(|entry| entry.path())
        .filter(is_numbered)
        .take(SAMPLED);
    paths.any(|path| match depth {
        0 => path
            .extension()
            .is_some_and(|extension| extension == "terrain"),
        _ => holds_tiles(&path, depth - 1),
    })
}
