//! Finding the TileJSON that describes a tile, whether or not any client has asked for it.

use std::num::NonZeroUsize;
use std::time::Duration;

use lru::LruCache;
use parking_lot::Mutex;
use tokio::time::{Instant, timeout};

use super::{TileJsonValidator, level_of, root_paths};
use crate::cache::Found;
use crate::format::template::level_by_template;
use crate::format::tilejson::TileJson;
use crate::http::error::{Cause, HttpError};
use crate::service::ServiceRequest;
use crate::service::raster::Colours;

const MAX_ABSENT: NonZeroUsize = NonZeroUsize::new(1024).unwrap();

/// How long a place that had no document is not asked again, and one whose upstream failed.
const ABSENT_FOR: Duration = Duration::from_secs(600);
const FAILED_FOR: Duration = Duration::from_secs(10);

/// How long a tile waits for a document that may not exist.
const SEARCH_TIMEOUT: Duration = Duration::from_secs(3);

/// What a document says of one tile.
pub struct Description {
    pub level: Option<u8>,
    pub colours: Colours,
    /// Whether one of the document's templates leads to the tile.
    pub is_listed: bool,
}

/// Remembers where there is no document, and until when.
pub struct Finder(Mutex<LruCache<String, Instant>>);

impl Default for Finder {
    fn default() -> Self {
        Self(LruCache::sparse(MAX_ABSENT).into())
    }
}

impl Finder {
    /// Asks the route's own document, and then those in the usual places beside the tile's folder.
    pub async fn describe(&self, request: &ServiceRequest<'_>) -> Description {
        let mut unlisted = Description {
            level: level_of(request.path),
            colours: Colours::Unknown,
            is_listed: false,
        };
        let own = root_paths(request.upstream());
        let folder = request
            .path
            .rsplitn(4, '/')
            .nth(3)
            .filter(|folder| !folder.is_empty() && unlisted.level.is_some());
        let beside = folder.map(|folder| {
            [".json", "/tiles.json", "/tilejson.json"].map(|name| format!("{folder}{name}"))
        });
        for places in [&own[..], beside.as_ref().map_or(&[], |beside| &beside[..])] {
            let (path, found) = match self.first(request, places).await {
                Ok(Some(found)) => found,
                Ok(None) => continue,
                // The document that `upstream` names may say anything, so without it nothing is guessed.
                Err(_) if request.upstream().document.is_some() => {
                    return Description {
                        colours: Colours::Picture,
                        ..unlisted
                    };
                }
                Err(_) => break,
            };
            let Some(document) = found.facts::<TileJson>() else {
                continue;
            };
            let colours = match document.encoding {
                _ if document.has_custom_encoding => Colours::Picture,
                Some(encoding) => Colours::Heights(encoding),
                None => Colours::Unknown,
            };
            let level = (document.templates.iter()).find_map(|template| {
                level_by_template(&request.upstream().capture(path, template), request.target)
            });
            if level.is_some() {
                return Description {
                    level,
                    colours,
                    is_listed: true,
                };
            }
            // It may be the same tile in another size or format.
            if colours == Colours::Picture {
                unlisted.colours = colours;
            }
        }
        unlisted
    }

    async fn first<'p>(
        &self,
        request: &ServiceRequest<'_>,
        places: &'p [String],
    ) -> Result<Option<(&'p str, Found)>, HttpError> {
        let is_named = |path: &str| request.upstream().document.as_deref() == Some(path);
        for path in places {
            if self
                .0
                .lock()
                .get(path)
                .is_some_and(|&until| request.now < until)
            {
                continue;
            }
            let found = if is_named(path) {
                load(request, path).await
            } else {
                let late = |_| {
                    Err(HttpError::timeout(
                        "the upstream is slow to give its TileJSON",
                    ))
                };
                timeout(SEARCH_TIMEOUT, load(request, path))
                    .await
                    .unwrap_or_else(late)
            };
            match found {
                Ok(found) => return Ok(Some((path, found))),
                Err(failure) if is_named(path) => return Err(failure),
                Err(failure)
                    if matches!(
                        failure.cause,
                        Cause::Upstream | Cause::Timeout | Cause::Limit(_)
                    ) =>
                {
                    // A document that is in a store must still be found while the upstream is away.
                    self.0.lock().put(path.clone(), request.now + FAILED_FOR);
                }
                Err(_) => {
                    self.0.lock().put(path.clone(), request.now + ABSENT_FOR);
                }
            }
        }
        Ok(None)
    }
}

/// The tile's query may be a token, or differ for each tile. So it is added only if it is needed.
async fn load(request: &ServiceRequest<'_>, path: &str) -> Result<Found, HttpError> {
    let with_query = format!("{path}?{}", request.query);
    if let Some(found) = request
        .peek(&with_query)
        .filter(|found| !found.head().is_missing())
    {
        return Ok(found);
    }
    match request.get(path, || TileJsonValidator).await {
        Err(failure)
            if failure.cause == Cause::Refused
                && !request.query.is_empty()
                && level_of(request.path).is_some() =>
        {
            request.get(&with_query, || TileJsonValidator).await
        }
        found => found,
    }
}
