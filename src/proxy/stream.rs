//! The reply for a tile that is still arriving.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{self, StreamExt};
use http::header::{CONTENT_TYPE, ETAG};
use http::{HeaderMap, HeaderValue, StatusCode};

use super::lifetime::Lifetime;
use super::reply::{Lane, Payload, Reply};
use super::{RequestContext, RouteMetrics, tile};
use crate::cache::Arriving;
use crate::http::coding;
use crate::http::coding::Coding;
use crate::http::error::HttpError;
use crate::http::headers::TERRAIN_DETAIL;
use crate::ladder::{Allowed, ETag, Quality, Rungs, StreamThinner, Versions, inherited_rung};
use crate::service::{Stream, Tile};
use crate::tier::Subject;

/// Assumed for a tile whose upstream does not state its length.
const USUAL_LENGTH: u64 = 32_000;

struct Flow {
    arriving: Arriving,
    sieve: Box<dyn StreamThinner>,
    ready: VecDeque<Bytes>,
    /// Bytes that the sieve has kept back.
    saved: u64,
    rung: u8,
    metrics: Arc<RouteMetrics>,
}

pub async fn reply(
    context: &RequestContext<'_>,
    Stream {
        mut arriving,
        media_type,
        selector,
        held,
        estimate,
        sieve,
    }: Stream,
) -> Result<Reply, HttpError> {
    let first = arriving.next().await?.unwrap_or_default();
    let head = arriving.head().clone();
    let version = || arriving.version() ^ context.route.rungs.ladder_hash;
    if coding::looks_gzipped(&first)
        || head.headers.contains_key("content-encoding")
        || head
            .headers
            .get(TERRAIN_DETAIL)
            .and_then(inherited_rung)
            .is_some()
    {
        return tile::reply(
            context,
            Tile {
                selector,
                held,
                ..Tile::new(arriving.finish().await?)
            },
        )
        .await;
    }
    let version = version();
    let whole = arriving.length().unwrap_or(USUAL_LENGTH);
    let length =
        |rung| estimate(whole, rung).saturating_sub(held.map_or(0, |held| estimate(whole, held)));
    let preference = context.preference(Versions::new(version, 0));
    let (allowed, link) = (Allowed::new(context.tier, preference, held), context.link());
    let wanted = match link {
        _ if head.freshness.control.no_transform => 0,
        Some(link) if !context.address.refine => {
            let sizes = [0, 1, 2, 3, 4].map(|rung| context.reply_size(length(rung) as usize));
            context.gather(link, sizes[0]).await;
            let choice = context.choose_rung(link, allowed, Subject::Terrain, sizes);
            context.metrics.late.inc_by(choice.is_late.into());
            choice.rung
        }
        _ => allowed.finest,
    };

    let (status, original) = (
        arriving.status,
        arriving.length().filter(|_| held.is_none()),
    );
    let mut flow = Flow {
        arriving,
        sieve: sieve(wanted),
        ready: VecDeque::new(),
        saved: 0,
        rung: 0,
        metrics: context.metrics.clone(),
    };
    flow.sift(first)?;
    // Until the tile's header has passed, a fault can still be a 502 with its cause.
    while flow.sieve.rung().is_none() && flow.pull().await? {}
    flow.rung = flow.sieve.rung().unwrap_or(0);

    let mut fields = HeaderMap::new();
    fields.insert(CONTENT_TYPE, HeaderValue::from_static(media_type));
    fields.insert(
        ETAG,
        ETag {
            version,
            rung: flow.rung,
            coding: Coding::Identity,
            selector,
        }
        .header(),
    );
    fields.insert(
        TERRAIN_DETAIL,
        tile::detail(
            flow.rung,
            if flow.rung == 0 {
                Quality::MaxError(0.0)
            } else {
                Quality::Unknown
            },
            original,
        ),
    );
    let booked = link.filter(|_| flow.rung > allowed.finest);
    let thinned = (flow.rung > 0)
        .then(|| context.thinned_lifetime(booked, || length(allowed.finest) as usize));
    Lifetime::new(context, &head, thinned).state(context, &mut fields, None);
    let lane = if context.address.refine {
        context.metrics.count_refined(length(flow.rung));
        Lane::Background(link.map(|link| link.rate))
    } else {
        Lane::Usual
    };
    let (rung, estimate) = (Some(flow.rung), length(flow.rung));
    let content = Payload::Arriving {
        chunks: stream::try_unfold(flow, Flow::next).boxed(),
        estimate,
    };
    Ok(Reply {
        status: StatusCode::OK,
        headers: fields,
        content,
        rung,
        cache: None,
        allows_anyone: false,
        wire_size: None,
        lane,
    }
    .found(status))
}

impl Flow {
    async fn next(mut self) -> Result<Option<(Bytes, Self)>, HttpError> {
        while self.ready.is_empty() {
            if !self.pull().await? {
                let found = self.arriving.finish().await?;
                let saved = if self.rung > 0 { self.saved } else { 0 };
                self.metrics.count_tile(
                    self.rung,
                    saved,
                    Rungs::of(&found.entry.original).ladder(),
                    self.rung,
                );
                return Ok(None);
            }
        }
        Ok(self.ready.pop_front().map(|piece| (piece, self)))
    }

    /// Gives false at the end of a valid tile.
    async fn pull(&mut self) -> Result<bool, HttpError> {
        let chunk = self.arriving.next().await?;
        chunk.map_or(Ok(false), |chunk| self.sift(chunk).map(|()| true))
    }

    fn sift(&mut self, chunk: Bytes) -> Result<(), HttpError> {
        let mut out = Vec::new();
        self.saved += chunk.len() as u64;
        self.sieve.feed(chunk, &mut out)?;
        self.saved = self
            .saved
            .saturating_sub(out.iter().map(|piece| piece.len() as u64).sum());
        self.ready.extend(out);
        Ok(())
    }
}
