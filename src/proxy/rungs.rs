//! Choosing a rung for one request, and climbing back to a finer one.

use std::sync::Arc;
use std::time::Duration;

use http::header::{CACHE_CONTROL, IF_RANGE, RANGE};
use http::{Method, Version};
use tokio::time::{Instant, sleep_until};

use super::RequestContext;
use crate::cache::CacheControl;
use crate::config::Bandwidth;
use crate::http::coding::Coding;
use crate::http::error::HttpError;
use crate::http::headers;
use crate::http::headers::{DOWNLINK, SAVE_DATA};
use crate::ladder::{
    self, Allowed, Choice, ETag, RungPreference, Rungs, Situation, Variant, VariantKey, Versions,
};
use crate::tier::{Link, Sizes, Subject};

/// About what the head of a tile's reply takes on the link, in HTTP/1.1 and in HTTP/2.
const HEAD_BYTES: [f64; 2] = [420.0, 140.0];
/// The first request of a burst looks like a lone one. So it waits for the others, for a tenth of
/// the time that its whole tile would take, and no longer than this.
const LONGEST_GATHERING: Duration = Duration::from_millis(30);

const DEFAULT_THINNED_TTL: Duration = Duration::from_secs(60);

/// The rungs of one tile, as one request would get them.
pub struct Offer<'a> {
    pub context: &'a RequestContext<'a>,
    pub rungs: Rungs<'a>,
    pub selector: u32,
    pub coding: Coding,
    /// `None` if nothing bounds the client's rate.
    pub link: Option<Link>,
}

impl RequestContext<'_> {
    /// `version` is that of the tile, to which an `If-Range` must refer.
    pub fn preference(&self, version: Versions) -> RungPreference {
        let request = &self.head.headers;
        if self.has(CACHE_CONTROL) && CacheControl::general(request).no_transform {
            return RungPreference::Exactly(0);
        }
        match self.address.rung {
            Some(rung) => RungPreference::Exactly(rung),
            None if self.address.refine => RungPreference::Finest,
            None if self.head.method == Method::HEAD || self.has(RANGE) => {
                let begun = headers::text(request, IF_RANGE)
                    .and_then(ETag::parse)
                    .filter(|tag| version.is_current(tag));
                begun.map_or(RungPreference::Finest, |tag| {
                    RungPreference::Exactly(tag.rung)
                })
            }
            None if self.has(SAVE_DATA)
                && headers::text(request, SAVE_DATA)
                    .is_some_and(|value| value.eq_ignore_ascii_case("on")) =>
            {
                RungPreference::SaveData
            }
            None => RungPreference::Any,
        }
    }

    /// The client's link. The tier's burst gives no credit here: a real link does not have it.
    pub fn link(&self) -> Option<Link> {
        let reading = || {
            if self.direct {
                self.client.reading(self.now)
            } else {
                Default::default()
            }
        };
        let (rate, reading) = match self.tier.bandwidth {
            Bandwidth::Unlimited => return None,
            Bandwidth::Paced(pace) => (Some(pace.rate.bytes_per_second), reading()),
            Bandwidth::Auto { fallback } => {
                let reading = reading();
                let guess = || {
                    self.hinted_rate()
                        .or(fallback.map(|rate| rate.bytes_per_second))
                };
                (reading.rate.or_else(guess), reading)
            }
        };
        Some(Link {
            rate: rate
                .into_iter()
                .chain(reading.window_rate)
                .reduce(f64::min)?,
            round_trip: reading.round_trip,
        })
    }

    fn hinted_rate(&self) -> Option<f64> {
        let megabits = headers::text(&self.head.headers, DOWNLINK)
            .and_then(|hint| hint.trim().parse::<f64>().ok())
            .filter(|megabits| *megabits >= 0.0);
        let source = if megabits.is_some() {
            "downlink"
        } else {
            "fallback_rate"
        };
        self.metrics.count_rate_fallback(source);
        megabits.map(|megabits| megabits * 125_000.0)
    }

    /// The bytes of a reply with a body of this length.
    pub fn reply_size(&self, body: usize) -> f64 {
        body as f64 + HEAD_BYTES[usize::from(self.head.version == Version::HTTP_2)]
    }

    /// Books `link` for a finer body of the length that `finest` gives. `None` books nothing.
    pub fn thinned_lifetime(&self, link: Option<Link>, finest: impl FnOnce() -> usize) -> Duration {
        let latest = self
            .route
            .config
            .thinned_ttl
            .map_or(DEFAULT_THINNED_TTL, |time| time.0);
        link.filter(|_| self.tier.refine).map_or(latest, |link| {
            let bytes = self.reply_size(finest()) as u64;
            self.client
                .book_refinement(bytes, link, latest, Instant::now())
        })
    }

    /// Waits for the requests that may have been sent with the first of a burst.
    pub async fn gather(&self, link: Link, whole: f64) {
        let wait = link.time_for(whole / 10.0).min(LONGEST_GATHERING);
        // A timer cannot keep a shorter time.
        if wait >= Duration::from_millis(1) {
            let until = self.client.burst().began() + wait;
            if until > self.now {
                Box::pin(sleep_until(until)).await;
            }
        }
    }

    /// Takes a tile into its client's burst, and chooses its rung.
    pub fn choose_rung(
        &self,
        link: Link,
        allowed: Allowed,
        subject: Subject,
        sizes: Sizes,
    ) -> Choice {
        let target = self.tier.target;
        let backlog = self.client.backlog(link, link.bytes_in(target) / 2.0);
        let mut burst = self.client.burst();
        burst.add(subject, sizes);
        let choice = ladder::choose(&Situation {
            link,
            target,
            allowed,
            round: burst.round(),
            backlog,
            subject,
            sizes,
            previous: burst.step,
        });
        if allowed.finest < allowed.coarsest {
            burst.step = Some(choice.step);
        }
        choice
    }
}

impl Offer<'_> {
    /// The rung for a tile that the client lacks. `whole` is rung 0.
    pub async fn choose(
        &self,
        allowed: Allowed,
        whole: &Arc<Variant>,
    ) -> Result<Arc<Variant>, HttpError> {
        let (context, subject) = (self.context, self.rungs.subject());
        let Some(link) = self.link.filter(|_| !context.address.refine) else {
            return self.get(allowed.finest, whole).await;
        };
        let whole_size = context.reply_size(whole.body.len());
        if allowed.finest < allowed.coarsest {
            context.gather(link, whole_size).await;
        }
        if !self.rungs.are_made() {
            // A tile that will go whole is not thinned just to learn its sizes.
            let guess = context.client.burst().guess(subject, whole_size);
            if context.choose_rung(link, allowed, subject, guess).rung == 0 {
                return Ok(whole.clone());
            }
            Box::pin(context.route.rungs.thin(self.rungs)).await;
            if !self.rungs.are_made() {
                return Ok(whole.clone());
            }
        }
        let lengths = self.rungs.body_lengths(whole, context.tier);
        let sizes = lengths.map(|length| context.reply_size(length));
        let choice = context.choose_rung(link, allowed, subject, sizes);
        if choice.is_late {
            context.metrics.late.inc();
        }
        self.get(choice.rung, whole).await
    }

    /// What a client that holds the rung `held` is sent, if anything: never a coarser rung, and
    /// the finest allowed in one step.
    pub async fn climb(
        &self,
        held: u8,
        allowed: Allowed,
        whole: &Arc<Variant>,
    ) -> Result<Option<Arc<Variant>>, HttpError> {
        let context = self.context;
        if held <= allowed.finest {
            return Ok(None);
        }
        let finest = self.get(allowed.finest, whole).await?;
        if finest.key.rung >= held {
            return Ok(None);
        }
        let has_time = |link| context.client.has_time_to_refine(link, Instant::now());
        let result = if held > allowed.coarsest {
            return Ok(Some(finest));
        } else if !context.tier.refine {
            "declined"
        } else if self.link.is_none_or(has_time) {
            return Ok(Some(finest));
        } else {
            "deferred"
        };
        context.metrics.count_refinement(result);
        Ok(None)
    }

    /// How long a client should keep the rung `sent`: until its link should be free for the finest.
    pub fn thinned_lifetime(&self, sent: u8, allowed: Allowed, whole: &Variant) -> Duration {
        let finest = || match allowed.finest {
            0 => whole.body.len(),
            rung => self.rungs.body_lengths(whole, self.context.tier)[usize::from(rung)],
        };
        self.context
            .thinned_lifetime(self.link.filter(|_| sent > allowed.finest), finest)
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
}
