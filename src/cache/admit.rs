//! From the bytes that came to an original: content codings off, then the validator's judgement.

use std::sync::Arc;

use bytes::Bytes;
use http::header::CONTENT_ENCODING;

use super::body::Body;
use super::{CachedHead, Content, Original, Received, RouteCache, Validator};
use crate::http::coding::Unwrapped;
use crate::http::error::HttpError;
use crate::http::{coding, headers};
use crate::runtime::allocated;
use crate::runtime::decode::{self, Limits};

/// A body that inflates to no more than this is inflated on the async thread.
const SMALL: usize = 128 << 10;
/// The bytes of an entry beside its bodies and header text: its structures, and its place in the
/// LRU list.
const OVERHEAD: usize = 1800;
const MAX_PAGE: usize = 16 << 10;

/// A whole body from the upstream or a store, before it is validated.
pub struct FetchedBody {
    pub key: Arc<str>,
    pub body: Bytes,
    pub framed: bool,
    pub version: u64,
}

impl RouteCache {
    pub(super) async fn admit(
        self: &Arc<Self>,
        head: &CachedHead,
        arrival: FetchedBody,
        validator: &Arc<dyn Validator>,
    ) -> Result<Arc<Original>, HttpError> {
        let limits = self.limits.codecs();
        let small = Limits {
            inflated: SMALL.min(limits.inflated),
            ..limits
        };
        let unwrapped = match self.policy.is_verbatim() || head.is_missing() {
            true => Some(Unwrapped {
                plain: arrival.body.clone(),
                gzip: None,
            }),
            false => (arrival.body.len() <= SMALL)
                .then(|| unwrap(head, &arrival.body, &small).ok())
                .flatten(),
        };
        match unwrapped {
            Some(unwrapped) if head.is_missing() || validator.is_quick(&unwrapped.plain) => {
                self.judge(head, arrival, unwrapped, &**validator)
            }
            _ => {
                let (route_cache, head, validator) =
                    (self.clone(), head.clone(), validator.clone());
                let work = move || {
                    let unwrapped =
                        unwrapped.map_or_else(|| unwrap(&head, &arrival.body, &limits), Ok)?;
                    route_cache.judge(&head, arrival, unwrapped, &*validator)
                };
                self.resources.pool.run(work).await?
            }
        }
    }

    fn judge(
        &self,
        head: &CachedHead,
        arrival: FetchedBody,
        Unwrapped { plain, gzip }: Unwrapped,
        validator: &dyn Validator,
    ) -> Result<Arc<Original>, HttpError> {
        let received = Received {
            status: head.status,
            headers: &head.headers,
            body: &plain,
            framed: arrival.framed,
            limits: &self.limits.codecs(),
        };
        let content = match head.is_missing() {
            true => Content::default(),
            false => validator
                .validate(&received)
                .map_err(|failure| self.with_page(failure, plain.clone()))?,
        };
        let body = match gzip.filter(|_| content.compressible) {
            Some(gzip) => Body::of_gzip(self.resources.budget.hold(gzip)?, plain.len()),
            None => Body::of_plain(self.resources.budget.hold(plain)?),
        };
        let charge = self.resources.budget.charge(content.weight)?;
        let weight = OVERHEAD + arrival.key.len() + allocated(body.stored().len()) + content.weight;
        Ok(Arc::new(Original {
            detail: head.headers.get(headers::TERRAIN_DETAIL).cloned(),
            no_transform: head.freshness.control.no_transform,
            body,
            content,
            version: arrival.version,
            key: arrival.key,
            unwrapped: !self.policy.is_verbatim(),
            config_hash: self.config_hash,

            rewrites: Default::default(),
            making: Default::default(),
            kept: Default::default(),
            weight: weight.into(),
            _charge: charge,
        }))
    }

    /// Adds to a failure what the upstream sent, so that a service can pass an error's code on.
    pub(super) fn with_page(&self, failure: HttpError, page: Bytes) -> HttpError {
        let limits = Limits {
            inflated: SMALL,
            ..Limits::default()
        };
        let page = page.slice(..page.len().min(SMALL));
        let page = self.upstream.redact(
            coding::unwrap(page, &limits)
                .map(|unwrapped| unwrapped.plain)
                .unwrap_or_default(),
        );
        let body = Bytes::copy_from_slice(&page[..page.len().min(MAX_PAGE)]);
        let message =
            String::from_utf8_lossy(&self.upstream.redact(failure.message.into())).into_owned();
        HttpError {
            message,
            sent: Some(body),
            ..failure
        }
    }
}

/// Gzip is known by its bytes. Brotli has no mark, so its label is believed if the bytes bear it out.
fn unwrap(head: &CachedHead, body: &Bytes, limits: &Limits) -> Result<Unwrapped, decode::Error> {
    let labelled = |coding: &str| {
        headers::list(&head.headers, CONTENT_ENCODING)
            .any(|label| label.eq_ignore_ascii_case(coding))
    };
    let body = match labelled("br").then(|| coding::unbrotli(body, limits)) {
        Some(Ok(plain)) => plain.into(),
        Some(Err(too_large @ decode::Error::TooLarge { .. })) => return Err(too_large),
        _ => body.clone(),
    };
    let unwrapped = coding::unwrap(body, limits)?;
    if labelled("gzip") && unwrapped.gzip.is_none() && coding::looks_gzipped(&unwrapped.plain) {
        coding::gunzip(&unwrapped.plain, limits)?;
    }
    Ok(unwrapped)
}
