//! Asks the proxy in this process, with patience and at a bounded rate.

use futures_util::future::LocalBoxFuture;
use http::header::VARY;
use std::cell::Cell;
use std::num::NonZeroU16;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use bytes::Bytes;
use http::{Request, Response, StatusCode};
use http_body_util::{BodyExt, Empty};
use tokio::time::{Instant, sleep, sleep_until};
use url::{Position, Url};

use crate::cache::Cache;
use crate::config::{Kind, Route};
use crate::format::COARSEST;
use crate::http::headers;
use crate::http::headers::CACHE_STATUS;
use crate::proxy::{Peer, Proxy};
use crate::service::plan::Documents;
use crate::source::Nature;

/// The waits before the further attempts at one request.
const RETRIES: [Duration; 2] = [Duration::from_millis(250), Duration::from_secs(2)];
/// How often one request obeys `Retry-After`, and the longest wait that it accepts.
const MAX_PAUSES: u32 = 10;
const MAX_PAUSE: Duration = Duration::from_secs(3600);
const STORE_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Client {
    proxy: Proxy,
    /// The route's URL, with its last slash.
    pub root: Url,
    thins: bool,
    /// An elevation file gives tiles that must not be kept until its pyramid is built.
    may_be_provisional: bool,
    /// The time that one request to the upstream takes from the allowance.
    interval: Duration,
    next_turn: Cell<Instant>,
    /// The end of the wait that `Retry-After` asked for, which all requests share.
    paused_until: Cell<Instant>,
}

/// What came of asking for a tile.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Fetched,
    Cached,
    Missing,
    /// The upstream forbids keeping it.
    Unstorable,
}

impl Client {
    pub fn new(
        proxy: Proxy,
        route: &Route,
        per_second: Option<NonZeroU16>,
    ) -> anyhow::Result<Self> {
        Ok(Self {
            proxy,
            root: Url::parse(&format!("http://localhost{}/", route.path.prefix()))?,
            thins: route.kind != Kind::Http,
            may_be_provisional: Nature::of(route) != Nature::Tileset,
            interval: per_second.map_or(Duration::ZERO, |rate| {
                Duration::from_secs(1) / rate.get().into()
            }),
            next_turn: Cell::new(Instant::now()),
            paused_until: Cell::new(Instant::now()),
        })
    }

    pub fn cache(&self) -> &Cache {
        &self.proxy.instance.cache
    }

    /// Fails unless every store is in use within a few seconds.
    pub async fn await_stores(&self) -> anyhow::Result<()> {
        let deadline = Instant::now() + STORE_TIMEOUT;
        while let Some((layer, _)) = self.cache().health().find(|(_, health)| !health.up) {
            if Instant::now() >= deadline {
                bail!("the {layer} cache cannot be used, for the reason logged above");
            }
            sleep(Duration::from_millis(10)).await;
        }
        Ok(())
    }

    /// A document, or `None` if the upstream has none there.
    pub async fn document(&self, url: &Url) -> anyhow::Result<Option<Bytes>> {
        let reply = self.get(url, false).await?;
        Ok(reply.map(Response::into_body))
    }

    /// Asks for the coarsest rung, which makes them all.
    pub async fn tile(&self, url: &Url) -> anyhow::Result<Outcome> {
        loop {
            match self
                .get(url, self.thins)
                .await?
                .map_or(Outcome::Missing, |reply| outcome(&reply))
            {
                Outcome::Unstorable if self.may_be_provisional => {
                    sleep(Duration::from_secs(1)).await
                }
                outcome => return Ok(outcome),
            }
        }
    }

    async fn get(&self, url: &Url, thinned: bool) -> anyhow::Result<Option<Response<Bytes>>> {
        let mut target = url[Position::BeforePath..Position::AfterQuery].to_owned();
        if thinned {
            target += &format!(
                "{}rung={COARSEST}",
                if url.query().is_some() { '&' } else { '?' }
            );
        }
        let is_cut_off = self.cache().is_cut_off();
        let (mut waits, mut pauses) = (RETRIES.into_iter(), 0);
        loop {
            while Instant::now() < self.paused_until.get() {
                sleep_until(self.paused_until.get()).await;
            }
            let reply = self.send(&target, false).await;
            // A picture has a second set of rungs, for browsers.
            if thinned
                && reply.as_ref().is_ok_and(|reply| {
                    headers::list(reply.headers(), VARY).any(|name| name == "Sec-Fetch-Site")
                })
            {
                self.send(&target, true).await?;
            }
            if let Some(pause) = reply.as_ref().ok().and_then(pause_asked)
                && pauses < MAX_PAUSES
            {
                ensure!(
                    pause <= MAX_PAUSE,
                    "{}: the upstream asks for a pause of {}",
                    url.path(),
                    humantime::format_duration(pause)
                );
                pauses += 1;
                self.paused_until
                    .set(self.paused_until.get().max(Instant::now() + pause));
                continue;
            }
            if !is_cut_off {
                self.pay_for(reply.as_ref().ok()).await;
            }
            let (lasting, error) = match reply {
                Ok(reply) if reply.status() == StatusCode::OK => return Ok(Some(reply)),
                Ok(reply) if matches!(reply.status().as_u16(), 204 | 404 | 410) => return Ok(None),
                Ok(reply) => (
                    reply.status().as_u16() < 500 && reply.status() != 429,
                    refusal(&reply),
                ),
                Err(error) => (false, error),
            };
            match waits.next().filter(|_| !lasting && !is_cut_off) {
                Some(wait) => sleep(wait).await,
                // The query may hold a token.
                None => return Err(error.context(url.path().to_owned())),
            }
        }
    }

    async fn send(&self, target: &str, as_browser: bool) -> anyhow::Result<Response<Bytes>> {
        let mut request = Request::get(target);
        if as_browser {
            request = request.header("sec-fetch-site", "cross-site");
        }
        let request = request
            .body(Empty::<Bytes>::new())
            .context("this is no valid path")?;
        let (head, body) = self.proxy.handle(request, &Peer::own()).await.into_parts();
        let body = body
            .collect()
            .await
            .map_err(|failure| anyhow::Error::msg(failure.message))?;
        Ok(Response::from_parts(head, body.to_bytes()))
    }

    /// Only the reply shows whether the upstream was asked, so the wait comes after it. That lets
    /// a resumed run pass over what it has at full speed.
    async fn pay_for(&self, reply: Option<&Response<Bytes>>) {
        let is_fresh_hit = |status: &str| status.contains("; hit") && !status.ends_with("stale");
        if !self.interval.is_zero() && !reply.is_some_and(|reply| is_fresh_hit(cache_status(reply)))
        {
            let turn = self.next_turn.get().max(Instant::now()) + self.interval;
            self.next_turn.set(turn);
            sleep_until(turn).await;
        }
    }
}

impl Documents for Client {
    fn root(&self) -> &Url {
        &self.root
    }

    fn document<'a>(&'a self, url: &'a Url) -> LocalBoxFuture<'a, anyhow::Result<Option<Bytes>>> {
        Box::pin(self.document(url))
    }
}

fn pause_asked(reply: &Response<Bytes>) -> Option<Duration> {
    let pause = headers::retry_after(reply.headers())?;
    matches!(reply.status().as_u16(), 429 | 503).then(|| pause.max(Duration::from_secs(1)))
}

fn outcome(reply: &Response<Bytes>) -> Outcome {
    let status = cache_status(reply);
    if status.contains("; hit") || status.contains("fwd=stale") {
        Outcome::Cached
    } else if status.ends_with("fwd=miss") {
        Outcome::Unstorable
    } else if status.is_empty() {
        // Nothing came from the cache: this is a placeholder for a tile that does not exist.
        Outcome::Missing
    } else {
        Outcome::Fetched
    }
}

/// This proxy's own entry, which comes after those of any cache upstream.
fn cache_status(reply: &Response<Bytes>) -> &str {
    headers::list(reply.headers(), CACHE_STATUS)
        .last()
        .unwrap_or_default()
}

fn refusal(reply: &Response<Bytes>) -> anyhow::Error {
    let page = String::from_utf8_lossy(reply.body());
    let words: Vec<_> = page
        .split(|c: char| c.is_whitespace() || c.is_control())
        .filter(|word| !word.is_empty())
        .collect();
    anyhow::anyhow!(
        "status {}: {:.300}",
        reply.status().as_u16(),
        words.join(" ")
    )
}
