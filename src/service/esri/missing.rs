//! The missing-tile ETag: learning the upstream's, and answering for tiles that a client lacks.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use http::header::{
    AUTHORIZATION, CACHE_CONTROL, CONTENT_TYPE, ETAG, IF_NONE_MATCH, X_CONTENT_TYPE_OPTIONS,
};
use http::{HeaderMap, HeaderValue, StatusCode};
use parking_lot::RwLock;
use tokio::time::Instant;

use super::{refuse_fault, shared_target, wants_404};
use crate::cache::{Content, Found, Received, Validator};
use crate::format::image::Image;
use crate::http::error::{Cause, HttpError};
use crate::http::headers;
use crate::service::{Answer, Plain, ServiceRequest};
use crate::source::Request;

/// The tile that the specification guarantees not to exist.
const SENTINEL: &str = "/tile/-1/0/0";
/// For an upstream without a tag. Clients keep it, so it must never change.
const MINTED: &str = "\"terrapace-missing\"";
const MAX_TAGS: usize = 256;
/// How long a change of the upstream's tag may go unnoticed while new tiles arrive.
const RECHECK: Duration = Duration::from_secs(60);
const RETRY: Duration = Duration::from_secs(5);

/// What this node has learnt of one upstream.
#[derive(Default)]
pub struct Missing(RwLock<State>);

#[derive(Default)]
struct State {
    /// Every tag that the sentinel has had.
    tags: VecDeque<String>,
    placeholder: Option<Found>,
    /// When the sentinel was last checked, and when asking for it last failed.
    checked: Option<Instant>,
    failed: Option<Instant>,
}

struct SentinelValidator;

impl Missing {
    /// Whether an upstream's reply is a placeholder, and not a tile.
    pub fn is_borne_by(&self, reply: &HeaderMap) -> bool {
        headers::text(reply, ETAG).is_some_and(|tag| self.is_upstreams(tag))
    }

    /// Learns the tag, unless the upstream has already said whether it has one.
    pub async fn learn_once(&self, request: &ServiceRequest<'_>) {
        if self.is_unlearnt(request.now) {
            self.learn(request).await.ok();
        }
    }

    /// Learns the tag, and follows it as the cached sentinel expires.
    pub async fn keep_up(&self, request: &ServiceRequest<'_>) {
        let has_tag = self.0.read().placeholder.is_some();
        match has_tag {
            true => drop(self.learn(request).await),
            false => self.learn_once(request).await,
        }
    }

    /// Asks the upstream itself if the new `tile` may be a placeholder under a tag that changed
    /// while the sentinel was cached. Its bytes cannot tell: flat sea may look just the same.
    pub async fn recheck(&self, request: &ServiceRequest<'_>, tile: &Found) {
        if !tile.head().headers.contains_key(ETAG)
            || self.is_borne_by(&tile.head().headers)
            || !self.is_due(tile, request.now)
        {
            return;
        }
        let mut outgoing = Request::get(&shared_target(SENTINEL, request.query));
        let credentials = request
            .headers
            .get(AUTHORIZATION)
            .filter(|_| request.upstream().takes_credentials(SENTINEL));
        outgoing
            .headers
            .extend(credentials.map(|value| (AUTHORIZATION, value.clone())));
        if let Ok(found) = request
            .route_cache
            .forward(outgoing, Arc::new(SentinelValidator))
            .await
        {
            self.note(found);
        }
    }

    /// The reply for `tile/-1/0/0`, which has the tag even where there is no placeholder.
    pub async fn sentinel(&self, request: &ServiceRequest<'_>) -> Result<Answer, HttpError> {
        self.learn(request).await?;
        let absence = HttpError::missing("level -1 has no tiles");
        self.answer(request, absence).await.or_else(|absence| {
            let page = super::error_page(&absence);
            Ok(tagged(page, HeaderValue::from_static(MINTED), &absence))
        })
    }

    /// The reply for a tile that this client lacks, for the reason `absence`.
    pub async fn answer(
        &self,
        request: &ServiceRequest<'_>,
        absence: HttpError,
    ) -> Result<Answer, HttpError> {
        if self.held_tag(request).is_none() {
            // A tag that is unknown here may be a new one, which the client has from another node.
            match request.headers.contains_key(IF_NONE_MATCH) {
                true => self.keep_up(request).await,
                false => self.learn_once(request).await,
            }
        }
        if let Some(tag) = self.held_tag(request) {
            return Ok(tagged(
                Plain::empty(StatusCode::NOT_MODIFIED),
                tag,
                &absence,
            ));
        }

        let Some(placeholder) = self
            .0
            .read()
            .placeholder
            .clone()
            .filter(|_| !wants_404(request.query))
        else {
            return Err(absence);
        };
        let mut page = Plain {
            body: placeholder.body(),
            ..Plain::empty(StatusCode::OK)
        };
        page.headers.extend(
            placeholder
                .entry
                .original
                .content
                .media_type
                .clone()
                .map(|media_type| (CONTENT_TYPE, media_type)),
        );
        page.headers
            .insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        Ok(tagged(
            page,
            placeholder.head().headers[ETAG].clone(),
            &absence,
        ))
    }

    async fn learn(&self, request: &ServiceRequest<'_>) -> Result<(), HttpError> {
        match request
            .find(&shared_target(SENTINEL, request.query), || {
                SentinelValidator
            })
            .await
        {
            Ok(found) => self.note(found),
            // Some servers find fault with a level of -1, which is their way of having no tag.
            Err(failure) if matches!(failure.status.as_u16(), 400 | 404 | 422) => {}
            Err(failure) => {
                // A refusal is about this client's token, and the next client may have a better one.
                if failure.cause != Cause::Refused {
                    self.0.write().failed = Some(request.now);
                }
                return Err(failure);
            }
        }
        self.0.write().checked.get_or_insert(request.now);
        Ok(())
    }

    /// Only a new tag counts, since a cached sentinel may be older than what a recheck found.
    fn note(&self, sentinel: Found) {
        let tag =
            headers::text(&sentinel.head().headers, ETAG).filter(|_| !sentinel.head().is_missing());
        let mut state = self.0.write();
        if let Some(tag) = tag.filter(|tag| !state.tags.iter().any(|known| known == tag)) {
            state.tags.truncate(MAX_TAGS - 1);
            state.tags.push_front(tag.to_owned());
            state.placeholder = Some(sentinel);
        }
    }

    fn is_unlearnt(&self, now: Instant) -> bool {
        let state = self.0.read();
        state.checked.is_none() && has_passed(RETRY, state.failed, now)
    }

    /// Says yes to one caller in each period, and to every tile that looks like the placeholder.
    fn is_due(&self, tile: &Found, now: Instant) -> bool {
        let mut state = self.0.write();
        let length = |found: &Found| found.entry.original.body.plain_length();
        let alike = state.placeholder.as_ref().is_some_and(|placeholder| {
            length(placeholder) == length(tile) && placeholder.body() == tile.body()
        });
        let due = alike || has_passed(RECHECK, state.checked.or(state.failed), now);
        if due {
            state.checked = Some(now);
        }
        due
    }

    fn held_tag(&self, request: &ServiceRequest) -> Option<HeaderValue> {
        let mut held = headers::list(request.headers, IF_NONE_MATCH);
        held.find(|tag| same_tag(tag, MINTED) || self.is_upstreams(tag))?
            .parse()
            .ok()
    }

    fn is_upstreams(&self, tag: &str) -> bool {
        self.0.read().tags.iter().any(|known| same_tag(known, tag))
    }
}

fn has_passed(time: Duration, since: Option<Instant>, now: Instant) -> bool {
    since.is_none_or(|since| now.saturating_duration_since(since) >= time)
}

/// The specification writes a tag without quotes in the reply, and with them in the request.
fn same_tag(a: &str, b: &str) -> bool {
    let bare = |tag| str::trim_start_matches(tag, "W/").trim_matches('"');
    bare(a) == bare(b)
}

/// What is missing depends on the tier, so the reply is private.
fn tagged(mut page: Plain, tag: HeaderValue, absence: &HttpError) -> Answer {
    let seconds = absence.lifetime().unwrap_or_default().as_secs();
    page.headers.insert(ETAG, tag);
    page.headers.insert(
        CACHE_CONTROL,
        headers::value(format!("private, max-age={seconds}")),
    );
    page.into()
}

impl Validator for SentinelValidator {
    fn accepts_empty(&self) -> bool {
        true
    }

    fn validate(&self, received: &Received) -> Result<Content, HttpError> {
        refuse_fault(received.body)?;
        Ok(Content::new(
            Image::sniff(received.body).map_or("application/octet-stream", Image::media_type),
        ))
    }
}
