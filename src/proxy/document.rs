//! The reply for a document that depends on who asks.

use std::sync::Arc;

use bytes::Bytes;
use http::header::{CACHE_CONTROL, CONTENT_TYPE, ETAG, VARY, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderMap, HeaderValue, StatusCode};
use xxhash_rust::xxh3::xxh3_64;

use super::RequestContext;
use super::conditions::{self, Codings};
use super::reply::{Reply, coding_header, lifetime_header};
use crate::cache::{Rewritten, RouteCache};
use crate::http::coding;
use crate::http::coding::{Coding, Effort};
use crate::http::error::HttpError;
use crate::ladder::ETag;
use crate::service::{Document, Text};

/// Below this, compression saves less than its header costs.
const SHORTEST_COMPRESSED: usize = 150;
/// Up to this, rewriting and compression are quicker than a trip to the pool.
const MAX_INLINE: usize = 2048;

/// A `personal` document depends on the host or scheme that it was asked under.
pub async fn reply(
    context: &RequestContext<'_>,
    document: Document,
    personal: bool,
) -> Result<Reply, HttpError> {
    let wanted = Codings::read(&context.head.headers).best();
    let Rewritten {
        body,
        coding,
        version,
    } = make(&context.route.route_cache, document.body, wanted).await?;
    let control = match document.no_store {
        true => HeaderValue::from_static("no-store"),
        false => lifetime_header(document.lifetime, context.private || personal, ""),
    };
    let mut fields = HeaderMap::from_iter([
        (CONTENT_TYPE, document.media_type),
        (
            ETAG,
            ETag {
                version,
                rung: 0,
                coding,
                selector: 0,
            }
            .header(),
        ),
        (CACHE_CONTROL, control),
        (VARY, HeaderValue::from_static("Accept-Encoding")),
        (X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")),
    ]);
    fields.extend(coding_header(coding));

    let reply = if conditions::is_not_modified(&context.head.headers, &fields) {
        Reply::new(StatusCode::OK, fields, Default::default()).not_modified()
    } else {
        Reply::new(StatusCode::OK, fields, body.into()).ranged(context.head)
    };
    Ok(match document.status {
        Some(status) => reply.found(status),
        None => reply,
    })
}

/// No body waits for the pool without being counted, since any number of requests may wait.
async fn make(
    route_cache: &Arc<RouteCache>,
    text: Text,
    coding: Coding,
) -> Result<Rewritten, HttpError> {
    let for_pool = route_cache.clone();
    match text {
        Text::Made(plain) if plain.len() <= MAX_INLINE => finish(route_cache, plain, coding),
        Text::Made(plain) => {
            let plain = route_cache.resources.budget.hold(plain)?;
            let work = move || finish(&for_pool, plain, coding);
            route_cache.resources.pool.run(work).await?
        }
        Text::Rewrite(rewrite) => {
            let work = move || {
                let plain = (rewrite.make)(&for_pool.limits.codecs())?;
                finish(&for_pool, plain.into_boxed_slice().into(), coding)
            };
            if rewrite.source.body.plain_length().max(rewrite.terms.len()) <= MAX_INLINE {
                return work();
            }
            let terms = format!("{coding:?} {}", rewrite.terms);
            route_cache.rewritten(&rewrite.source, terms, work).await
        }
    }
}

fn finish(route_cache: &RouteCache, plain: Bytes, wanted: Coding) -> Result<Rewritten, HttpError> {
    let plain = route_cache.upstream.redact_document(plain);
    let version = xxh3_64(&plain);
    let (body, coding) = match wanted == Coding::Identity || plain.len() < SHORTEST_COMPRESSED {
        true => (plain, Coding::Identity),
        false => (coding::encode(&plain, wanted, Effort::Quick).into(), wanted),
    };
    // A short one takes less than its request does, and goes out even when memory is exhausted.
    let body = match body.len() {
        0..=MAX_INLINE => body,
        _ => route_cache.resources.budget.hold(body)?,
    };
    Ok(Rewritten {
        body,
        coding,
        version,
    })
}
