//! The `quantized-mesh` route: `layer.json`, and the tiles of it and its parents.

mod layer;
mod locate;
pub mod plan;
#[cfg(test)]
mod tests;
mod tile;

use futures_util::future::BoxFuture;

use self::tile::Locator;
pub(super) use self::tile::tile_at;
use super::{Answer, Probe, Service, ServiceRequest};
use crate::config::Route;
use crate::format::mesh::{self, Layer};
use crate::http::error::HttpError;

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
    fn answer<'a>(
        &'a self,
        request: &'a ServiceRequest<'a>,
    ) -> BoxFuture<'a, Result<Answer, HttpError>> {
        Box::pin(async move {
            if request.path.ends_with(".json") && !Box::pin(locate::is_tile(request)).await {
                return Box::pin(layer::answer(request)).await;
            }
            tile::serve(request, Locator::Layer, self.units).await
        })
    }
}

pub async fn detect(probe: &Probe) -> bool {
    let named = probe.upstream.document.as_deref();
    if let Some(document) = probe.json(named.unwrap_or(LAYER)).await {
        return Layer::is_meant(&document);
    }
    named.is_none()
        && probe
            .some_tile()
            .await
            .is_some_and(|path| path.ends_with(".terrain"))
}
