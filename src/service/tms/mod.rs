//! The `tms` route: the three documents of a Tile Map Service, and their tiles.

mod document;
mod levels;
pub mod plan;
#[cfg(test)]
mod tests;

use futures_util::future::BoxFuture;
use http::StatusCode;

use self::levels::{Level, Levels};
use super::raster::{Colours, Raster};
use super::{Answer, Plain, Probe, Service, ServiceRequest, mesh, pictures};
use crate::config::Route;
use crate::format::tms;
use crate::http::error::{Cause, HttpError};
use crate::source::Nature;

const XML: &str = "text/xml; charset=utf-8";

pub struct Tms {
    raster: Raster,
    /// For meshes, whose default differs.
    tolerance: Option<[f64; 4]>,
    levels: Levels,
}

/// The path of a tile: that of its TileSet, then `/x/y.extension`.
struct Address<'a> {
    set: &'a str,
    x: i64,
    y: i64,
    extension: &'a str,
}

impl Tms {
    pub fn new(route: &Route) -> Self {
        let mut raster = Raster::new(route);
        if route.encoding.is_none() && Nature::has_own_heights(route) {
            raster.colours = Colours::Unknown;
        }
        Self {
            raster,
            tolerance: route.tolerance.map(|units| units.0),
            levels: Levels::default(),
        }
    }

    async fn tile(
        &self,
        request: &ServiceRequest<'_>,
        address: Address<'_>,
    ) -> Result<Answer, HttpError> {
        // Finding a level may take requests of its own, which plain imagery can do without.
        let level = match request.tier.max_level.is_some() || self.may_be_terrain(&address) {
            true => self.levels.find(request, address.set).await,
            false => None,
        };
        if let Some(Level { order, .. }) = level {
            request.check_level(order)?;
        }
        if address.extension == "terrain" {
            let place = level.and_then(|level| level.place(address.x, address.y));
            return mesh::tile_at(request, place, self.tolerance).await;
        }
        let raster = Raster {
            cells: level.map(Level::cells),
            ..self.raster
        };
        Ok(pictures::tile(request, request.get(request.target, || raster).await?).into())
    }

    fn may_be_terrain(&self, address: &Address) -> bool {
        let is_image = ["png", "webp", "jpg", "jpeg", "gif"]
            .iter()
            .any(|image| image.eq_ignore_ascii_case(address.extension));
        !is_image || self.raster.colours != Colours::Picture
    }
}

impl Service for Tms {
    fn answer<'a>(
        &'a self,
        request: &'a ServiceRequest<'a>,
    ) -> BoxFuture<'a, Result<Answer, HttpError>> {
        match Address::parse(request.path) {
            Some(address) => Box::pin(self.tile(request, address)),
            None => Box::pin(document::answer(request, |document| {
                self.levels.learn(document)
            })),
        }
    }

    /// The specification knows only 404 and 500. Refusals keep their status, since it tells what to do.
    fn error_page(&self, failure: &HttpError, _query: &str) -> Plain {
        let status = match (failure.status.as_u16(), failure.cause) {
            (502 | 504, cause) if cause != Cause::Outside => StatusCode::INTERNAL_SERVER_ERROR,
            _ => failure.status,
        };
        Plain::new(status, XML, tms::error_document(&failure.message))
    }

    fn sends_expires(&self) -> bool {
        true
    }
}

pub async fn detect(probe: &Probe) -> bool {
    for path in document::paths(&probe.upstream, "") {
        if let Some(body) = probe.get(&path).await
            && probe.read(&path, &body, tms::Document::parse).is_some()
        {
            return true;
        }
    }
    false
}

impl<'a> Address<'a> {
    fn parse(path: &'a str) -> Option<Self> {
        let (rest, name) = path.rsplit_once('/')?;
        let (set, x) = rest.rsplit_once('/')?;
        // Not `1.0.0`, which is the usual name of a service.
        let (y, extension) = name
            .split_once('.')
            .filter(|(_, extension)| extension.starts_with(char::is_alphabetic))?;
        let address = Self {
            set,
            x: x.parse().ok()?,
            y: y.parse().ok()?,
            extension,
        };
        (!extension.eq_ignore_ascii_case("xml")).then_some(address)
    }
}
