//! An elevation file as a route's source. It answers as a tile server of the route's kind would,
//! so its tiles are cached and thinned like any others.

use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use anyhow::Context;
use futures_util::future::BoxFuture;
use http::header::{CACHE_CONTROL, ETAG, IF_NONE_MATCH};
use http::{HeaderValue, StatusCode};
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use xxhash_rust::xxh3::xxh3_64;

use super::{Reply, Request, Source};
use crate::config::Route;
use crate::dem::{Dem, Error, Options, Settings, Tileset};
use crate::format::frozen;
use crate::format::rgb::Encoding;
use crate::http::error::HttpError;
use crate::http::headers;

/// Making a tile takes a core and some megabytes, so no more are made at once than there are cores.
static MAKING: LazyLock<Semaphore> =
    LazyLock::new(|| Semaphore::new(std::thread::available_parallelism().map_or(1, usize::from)));

/// Refuses a file that cannot be served, with the cause and the way out.
pub fn open(path: &Path, route: &Route) -> anyhow::Result<Arc<dyn Source>> {
    let format = route.kind;
    let options = Options {
        table: route.table.clone(),
        crs: route.crs.clone(),
        nodata: route.nodata,
        patient: false,
    };
    let settings = Settings {
        height_offset: route.height_offset.unwrap_or(0.0),
        encoding: route.encoding.unwrap_or(Encoding::Mapbox),
    };
    let tileset = Dem::open(path, &options).and_then(|dem| Tileset::new(dem, format, settings));
    let tileset = tileset.with_context(|| format!("cannot serve {}", path.display()))?;
    Ok(Arc::new(ElevationSource::watching(
        tileset,
        Some((std::path::absolute(path)?, options)),
    )))
}

pub struct ElevationSource(Arc<Shared>);

struct Shared {
    tileset: Mutex<Arc<Tileset>>,
    /// Where to look for a newer file.
    file: Option<(PathBuf, Options)>,
}

impl ElevationSource {
    /// Serves heights that never change.
    pub fn new(tileset: Tileset) -> Self {
        Self::watching(tileset, None)
    }

    fn watching(tileset: Tileset, file: Option<(PathBuf, Options)>) -> Self {
        Self(Arc::new(Shared {
            tileset: Mutex::new(Arc::new(tileset)),
            file,
        }))
    }
}

impl Source for ElevationSource {
    fn fetch(&self, request: Request) -> BoxFuture<'_, Result<Reply, HttpError>> {
        let shared = self.0.clone();
        Box::pin(async move {
            let turn = MAKING.acquire().await;
            let reply = tokio::task::spawn_blocking(move || {
                let _turn = turn;
                shared.answer(&request)
            });
            let reply = reply.await.unwrap_or_else(|_| {
                Err(Error::damaged(
                    "terrapace failed on this tile; its log has the place",
                ))
            });
            reply.map_err(|error| HttpError::upstream(error.to_string()))
        })
    }

    fn identity(&self) -> String {
        let tileset = self.0.tileset.lock();
        let heights = match &self.0.file {
            Some((
                path,
                Options {
                    table, crs, nodata, ..
                },
            )) => format!(
                "{} {} {} {}",
                frozen::quoted(&path.to_string_lossy()),
                frozen::text(table.as_deref()),
                frozen::text(crs.as_deref()),
                frozen::option(nodata.map(frozen::number))
            ),
            None => tileset.dem.version.to_string(),
        };
        let Settings {
            height_offset,
            encoding,
        } = tileset.settings;
        format!(
            "{heights} {} {height_offset} {}{}",
            tileset.format.name(),
            encoding.name(),
            tileset
                .dem
                .fingerprint
                .map_or(String::new(), |hash| format!(" {hash:x}"))
        )
    }
}

impl Shared {
    fn answer(&self, request: &Request) -> Result<Reply, Error> {
        let tileset = self.current()?;
        // Another release may make other bytes from the same heights.
        let version = format!(
            "{} Settings {{ height_offset: {}, encoding: {} }} {}",
            tileset.dem.version,
            frozen::number(tileset.settings.height_offset),
            tileset.settings.encoding.frozen_name(),
            env!("CARGO_PKG_VERSION")
        );
        let path = request.path().trim_start_matches('/');
        let tag = format!("\"{:x}\"", xxh3_64(format!("{version} {path}").as_bytes()));
        let mut reply = if headers::list(&request.headers, IF_NONE_MATCH).any(|held| held == tag) {
            Reply::empty(StatusCode::NOT_MODIFIED)
        } else {
            let Some(answer) = tileset.answer(path)? else {
                return Ok(Reply::empty(StatusCode::NOT_FOUND));
            };
            let mut reply = Reply::whole(answer.media_type, answer.bytes.into());
            if answer.provisional {
                reply
                    .headers
                    .insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
                return Ok(reply);
            }
            reply
        };
        reply.headers.insert(ETAG, headers::value(tag));
        Ok(reply)
    }

    /// Follows a file that is replaced, whose old offsets would otherwise be read as heights.
    fn current(&self) -> Result<Arc<Tileset>, Error> {
        let latest = self
            .file
            .as_ref()
            .map(|(path, options)| Dem::open(path, options))
            .transpose()?;
        let mut tileset = self.tileset.lock();
        if let Some(dem) = latest.filter(|dem| !Arc::ptr_eq(dem, &tileset.dem)) {
            *tileset = Arc::new(Tileset::new(dem, tileset.format, tileset.settings)?);
        }
        Ok(tileset.clone())
    }
}
