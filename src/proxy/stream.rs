//! The reply for a tile that is still arriving.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{self, StreamExt};
use http::header::{CONTENT_TYPE, ETAG};
use http::{HeaderMap, HeaderValue, StatusCode};

use super::reply::{Content, Reply};
use super::{Call, Lane, tile};
use crate::cache::Arriving;
use crate::http::coding;
use crate::http::coding::Coding;
use crate::http::error::Failure;
use crate::http::headers::TERRAIN_DETAIL;
use crate::ladder::{Allowed, Quality, Rungs, Sieve, Tag, Versions, inherited_rung};
use crate::service::{Stream, Tile};

/// Assumed for a tile whose upstream does not state its length.
const USUAL_LENGTH: u64 = 32_000;

struct Flow {
    arriving: Arriving,
    sieve: Box<dyn Sieve>,
    ready: VecDeque<Bytes>,
    /// Bytes that the sieve has kept back.
    saved: u64,
    rung: u8,
    lane: Arc<Lane>,
}

pub async fn reply(
    call: &Call<'_>,
    Stream {
        mut arriving,
        media_type,
        cut,
        held,
        estimate,
        sieve,
    }: Stream,
) -> Result<Reply, Failure> {
    let first = arriving.next().await?.unwrap_or_default();
    let head = arriving.head().clone();
    let version = || arriving.version() ^ call.route.rungs.ladder_hash;
    if coding::looks_gzipped(&first)
        || head.headers.contains_key("content-encoding")
        || head
            .headers
            .get(TERRAIN_DETAIL)
            .and_then(inherited_rung)
            .is_some()
    {
        return tile::reply(
            call,
            Tile {
                cut,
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
    let (allowed, room) = (
        Allowed::new(call.tier, call.wish(Versions::new(version, 0)), held),
        call.room(),
    );
    let fitting = (allowed.finest..=allowed.coarsest).find(|&rung| call.fits(length(rung), room));
    let wanted = if !head.freshness.control.no_transform {
        fitting.unwrap_or(allowed.coarsest)
    } else {
        0
    };
    call.lane.late.inc_by(fitting.is_none().into());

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
        lane: call.lane.clone(),
    };
    flow.sift(first)?;
    // Until the tile's header has passed, a fault can still be a 502 with its cause.
    while flow.sieve.rung().is_none() && flow.pull().await? {}
    flow.rung = flow.sieve.rung().unwrap_or(0);

    let mut fields = HeaderMap::new();
    fields.insert(CONTENT_TYPE, HeaderValue::from_static(media_type));
    fields.insert(
        ETAG,
        Tag {
            version,
            rung: flow.rung,
            coding: Coding::Identity,
            cut,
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
    tile::add_lifetime(call, &mut fields, &head, flow.rung > 0);
    let (rung, estimate) = (Some(flow.rung), length(flow.rung));
    let content = Content::Arriving {
        chunks: stream::try_unfold(flow, Flow::next).boxed(),
        estimate,
    };
    Ok(Reply {
        status: StatusCode::OK,
        headers: fields,
        content,
        rung,
        cache: None,
    }
    .found(status))
}

impl Flow {
    async fn next(mut self) -> Result<Option<(Bytes, Self)>, Failure> {
        while self.ready.is_empty() {
            if !self.pull().await? {
                let found = self.arriving.finish().await?;
                let saved = if self.rung > 0 { self.saved } else { 0 };
                self.lane.count_tile(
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
    async fn pull(&mut self) -> Result<bool, Failure> {
        let chunk = self.arriving.next().await?;
        chunk.map_or(Ok(false), |chunk| self.sift(chunk).map(|()| true))
    }

    fn sift(&mut self, chunk: Bytes) -> Result<(), Failure> {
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
