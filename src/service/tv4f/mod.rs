//! The `tv4f` route: TopoVista tiles, and the `index.json` that lists them.

pub mod plan;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::HeaderMap;
use http::header::ACCEPT_ENCODING;

use super::{Answer, Document, Probe, Service, ServiceRequest, Stream, Tile};
use crate::cache::{Content, Lookup, Received, Validator};
use crate::config::Route;
use crate::format::tv4f::{Cut, Dialect, Flags, Index, Layout, Thinner};
use crate::format::{self, text};
use crate::http::error::HttpError;
use crate::http::rope::Rope;
use crate::ladder::{Ladder, Quality, Rung, Selected, StreamThinner, WithLadder};

const MEDIA_TYPE: &str = "application/octet-stream";

pub struct Tv4f {
    flags: Option<Flags>,
    foreign: Arc<Foreign>,
}

/// The one log line about tiles whose flags are unknown.
struct Foreign {
    route: String,
    logged: AtomicBool,
}

struct TileValidator {
    dialect: Dialect,
    foreign: Arc<Foreign>,
}

struct IndexValidator;

impl Tv4f {
    pub fn new(route: &Route) -> Self {
        Self {
            flags: route.flags.clone().map(|flags| Flags {
                elevation: flags.elevation,
                error: flags.error,
            }),
            foreign: Arc::new(Foreign {
                route: route.path.label().to_owned(),
                logged: AtomicBool::new(false),
            }),
        }
    }

    async fn tile(&self, request: &ServiceRequest<'_>) -> Result<Answer, HttpError> {
        let (held, selector) = (
            request.held,
            request.held.map_or(0, |held| u32::from(held) + 1),
        );
        let tile = |found| {
            Ok(Tile {
                selector,
                held,
                ..Tile::new(found)
            }
            .into())
        };
        if let Some(found) = request.hit(request.target) {
            return tile(found?);
        }
        let dialect = Dialect::new(self.flags.as_ref(), request.path);
        let validator = TileValidator {
            dialect: dialect.clone(),
            foreign: self.foreign.clone(),
        };
        // A bound on the error can only be kept with the whole tile at hand.
        let streaming = request.may_stream && request.tier.max_error.is_none();
        let arriving = match Box::pin(request.open(request.target, validator, streaming)).await? {
            Lookup::Found(found) => return tile(request.present(found)?),
            Lookup::Arriving(arriving) => arriving,
        };
        let limits = request.limits().codecs();
        Ok(Answer::Stream(Box::new(Stream {
            arriving,
            media_type: MEDIA_TYPE,
            selector,
            held,
            estimate: |whole, rung| whole / 3u64.pow(rung.into()),
            sieve: Box::new(move |rung| {
                Box::new(Thinner::new(Cut { rung, held }, dialect, limits))
            }),
        })))
    }
}

impl Service for Tv4f {
    fn answer<'a>(
        &'a self,
        request: &'a ServiceRequest<'a>,
    ) -> BoxFuture<'a, Result<Answer, HttpError>> {
        Box::pin(async move {
            match request.path.rsplit('/').next().unwrap_or_default() {
                "" => Err(HttpError::missing(format!(
                    "this route has TV4F tiles, which {} lists if there is one",
                    Index::FILE
                ))),
                name if name.ends_with(".json") => {
                    let found = request.get(request.target, || IndexValidator).await?;
                    Ok(Document::copied("application/json", &found).into())
                }
                _ => self.tile(request).await,
            }
        })
    }
}

pub async fn detect(probe: &Probe) -> bool {
    let index = probe.json(&format!("/{}", Index::FILE)).await;
    index.is_some_and(|index| index["format"] == "tv4f")
        || probe
            .upstream
            .list("")
            .await
            .is_ok_and(|names| names.iter().any(|name| name.ends_with(".tvg")))
}

impl Validator for IndexValidator {
    fn validate(&self, received: &Received) -> Result<Content, HttpError> {
        text::json(received.body, received.limits)?;
        Ok(Content::default())
    }
}

impl Validator for TileValidator {
    fn validate(&self, received: &Received) -> Result<Content, HttpError> {
        let layout = Layout::read(received.body, &self.dialect, received.limits)?;
        if !received.framed && !layout.is_provably_whole() {
            let why = "the TV4F tile may be cut short: its records do not show that it is whole, and it came with no Content-Length";
            return Err(format::Error::malformed(why).into());
        }
        if layout.is_foreign() && !self.foreign.logged.swap(true, Relaxed) {
            tracing::warn!(
                route = self.foreign.route,
                "tiles in another TV4F dialect pass whole; to thin them, set the route's `flags` and keep the order's letter in their file names"
            );
        }
        Ok(Content {
            weight: 1024,
            ..Content::new(MEDIA_TYPE).with_ladder(layout)
        })
    }

    /// Records are gzipped one by one. Gzip around the whole would keep them from streaming.
    fn prepare(&self, headers: &mut HeaderMap) {
        headers.remove(ACCEPT_ENCODING);
    }
}

/// A cut is the rung that the client holds, plus one.
impl Ladder for Layout {
    fn thin(&self, original: &Bytes) -> [Rung; 4] {
        [1, 2, 3, 4].map(|rung| match self.distinct(rung) == rung {
            true => Rung::Made {
                tile: self.slices(original, Cut::rung(rung)).into_iter().collect(),
                quality: self
                    .max_error(rung)
                    .map_or(Quality::Unknown, Quality::MaxError),
            },
            false => Rung::NoGain,
        })
    }

    fn select(
        &self,
        &Selected {
            original,
            rung,
            selector,
            ..
        }: &Selected,
    ) -> Result<Option<Rope>, format::Error> {
        let held = selector.checked_sub(1).map(|held| held as u8);
        Ok(held.map(|_| {
            self.slices(&original.plain(), Cut { rung, held })
                .into_iter()
                .collect()
        }))
    }

    fn only_slices(&self) -> bool {
        true
    }

    fn records_dropped(&self, rung: u8) -> [u32; 2] {
        let dropped = self.dropped(rung);
        [dropped.elevation, dropped.error]
    }
}

impl StreamThinner for Thinner {
    fn feed(&mut self, chunk: Bytes, out: &mut Vec<Bytes>) -> Result<(), format::Error> {
        self.feed(chunk, out)
    }

    fn rung(&self) -> Option<u8> {
        self.rung()
    }
}
