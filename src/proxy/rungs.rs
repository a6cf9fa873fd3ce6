//! Choosing a rung for one request, and climbing back to a finer one.

use std::sync::Arc;

use http::Method;
use http::header::{CACHE_CONTROL, IF_RANGE, RANGE};

use super::RequestContext;
use crate::cache::CacheControl;
use crate::config::Bandwidth;
use crate::http::coding::Coding;
use crate::http::error::HttpError;
use crate::http::headers;
use crate::http::headers::{DOWNLINK, SAVE_DATA};
use crate::ladder::{Allowed, ETag, RungPreference, Rungs, Variant, VariantKey, Versions};

/// About what the head of a tile's reply takes on the link.
const HEAD_BYTES: u64 = 420;

/// How many bytes may be on their way to the client. `None` if there is no bound.
#[derive(Clone, Copy)]
pub struct Room(Option<u64>);

/// The rungs of one tile, as one request would get them.
pub struct Offer<'a> {
    pub context: &'a RequestContext<'a>,
    pub rungs: Rungs<'a>,
    pub selector: u32,
    pub coding: Coding,
    pub room: Room,
}

impl RequestContext<'_> {
    /// `version` is that of the tile, to which an `If-Range` must refer.
    pub fn preference(&self, version: Versions) -> RungPreference {
        let request = &self.head.headers;
        if request.contains_key(CACHE_CONTROL) && CacheControl::general(request).no_transform {
            return RungPreference::Exactly(0);
        }
        match self.address.rung {
            Some(rung) => RungPreference::Exactly(rung),
            None if self.head.method == Method::HEAD || request.contains_key(RANGE) => {
                let begun = headers::text(request, IF_RANGE)
                    .and_then(ETag::parse)
                    .filter(|tag| version.is_current(tag));
                begun.map_or(RungPreference::Finest, |tag| {
                    RungPreference::Exactly(tag.rung)
                })
            }
            None if headers::text(request, SAVE_DATA)
                .is_some_and(|value| value.eq_ignore_ascii_case("on")) =>
            {
                RungPreference::SaveData
            }
            None => RungPreference::Any,
        }
    }

    /// The client's rate times its tier's target. The burst gives no credit here: a real link
    /// does not have it.
    pub fn room(&self) -> Room {
        let rate = match self.tier.bandwidth {
            Bandwidth::Unlimited => None,
            Bandwidth::Paced(pace) => Some(pace.rate.bytes_per_second),
            Bandwidth::Auto { fallback } => self
                .client
                .measured_rate(tokio::time::Instant::now())
                .filter(|_| self.direct)
                .or_else(|| {
                    let megabits = headers::text(&self.head.headers, DOWNLINK)
                        .and_then(|hint| hint.trim().parse::<f64>().ok());
                    let hint = megabits
                        .filter(|megabits| *megabits >= 0.0)
                        .map(|megabits| megabits * 125_000.0);
                    self.metrics.count_rate_fallback(if hint.is_some() {
                        "downlink"
                    } else {
                        "fallback_rate"
                    });
                    hint.or(fallback.map(|rate| rate.bytes_per_second))
                }),
        };
        Room(rate.map(|rate| (rate * self.tier.target.as_secs_f64()) as u64))
    }

    pub fn fits(&self, body: u64, room: Room) -> bool {
        room.0
            .is_none_or(|room| self.client.load().fits(body + HEAD_BYTES, room))
    }
}

impl Offer<'_> {
    /// The finest allowed rung that fits, or else the coarsest. `whole` is rung 0.
    pub async fn choose(
        &self,
        allowed: Allowed,
        whole: &Arc<Variant>,
    ) -> Result<Arc<Variant>, HttpError> {
        if allowed.finest == 0 && self.fits(whole) {
            return Ok(whole.clone());
        }
        // From the coarse end, where compressing a rung just to learn its size costs least.
        let mut chosen = self.get(allowed.coarsest, whole).await?;
        if !self.fits(&chosen) {
            self.context.metrics.late.inc();
            return Ok(chosen);
        }
        while chosen.key.rung > allowed.finest {
            let finer = self.get(chosen.key.rung - 1, whole).await?;
            if !self.fits(&finer) || finer.key.rung < allowed.finest {
                break;
            }
            chosen = finer;
        }
        Ok(chosen)
    }

    /// What a client that holds the rung `held` is sent, if anything: never a coarser rung, and
    /// the finest allowed in one step.
    pub async fn climb(
        &self,
        held: u8,
        allowed: Allowed,
        whole: &Arc<Variant>,
    ) -> Result<Option<Arc<Variant>>, HttpError> {
        if held <= allowed.finest {
            return Ok(None);
        }
        let finest = self.get(allowed.finest, whole).await?;
        let due = held > allowed.coarsest
            || self.fits(&finest)
            || self.context.client.load().is_at_rest();
        Ok((due && finest.key.rung < held).then_some(finest))
    }

    /// `rung`, or the nearest finer one that is finished, within the tier's `max_error`, and smaller.
    pub async fn get(&self, mut rung: u8, whole: &Arc<Variant>) -> Result<Arc<Variant>, HttpError> {
        let (maker, rungs) = (&self.context.route.rungs, self.rungs);
        if rung > 0 && !rungs.are_made() {
            Box::pin(maker.thin(rungs)).await;
        }
        loop {
            rung = rungs.standing_for(rung, Some(self.context.tier));
            if rung == 0 {
                return Ok(whole.clone());
            }
            let variant = match maker.variant(rungs, self.key(rung)).await {
                Err(failure) if failure.status == 503 => return Ok(whole.clone()),
                variant => variant?,
            };
            // Compression can undo a small gain, so a close finer rung is compared as it is sent.
            let finer = rungs.standing_for(rung - 1, None);
            let close = finer > 0 && rungs.length(rung) * 4 > rungs.length(finer) * 3;
            let rival = if close {
                maker.variant(rungs, self.key(finer)).await?.body.len()
            } else {
                usize::MAX
            };
            if variant.body.len() < rival.min(whole.body.len()) {
                return Ok(variant);
            }
            rung -= 1;
        }
    }

    pub fn key(&self, rung: u8) -> VariantKey {
        VariantKey {
            rung,
            selector: self.selector,
            coding: self.coding,
        }
    }

    fn fits(&self, variant: &Variant) -> bool {
        self.context.fits(variant.body.len() as u64, self.room)
    }
}
