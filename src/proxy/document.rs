//! The reply for a document that depends on who asks.

use std::sync::Arc;

use bytes::Bytes;
use http::header::{CACHE_CONTROL, CONTENT_TYPE, ETAG, VARY, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderMap, HeaderValue, StatusCode};
use xxhash_rust::xxh3::xxh3_64;

use super::Call;
use super::conditions::{self, Codings};
use super::reply::{Reply, coding_header, lifetime_header};
use crate::cache::{Origin, Rewritten};
use crate::http::coding;
use crate::http::coding::{Coding, Effort};
use crate::http::error::Failure;
use crate::ladder::Tag;
use crate::service::{Document, Text};

/// Below this, compression saves less than its header costs.
const SHORTEST_COMPRESSED: usize = 150;
/// Up to this, rewriting and compression are quicker than a trip to the pool.
const LONGEST_INLINE: usize = 2048;

/// A `personal` document depends on the host or scheme that it was asked under.
pub async fn reply(call: &Call<'_>, document: Document, personal: bool) -> Result<Reply, Failure> {
    let wanted = Codings::read(&call.head.headers).best();
    let Rewritten {
        body,
        coding,
        version,
    } = make(&call.route.origin, document.body, wanted).await?;
    let control = match document.no_store {
        true => HeaderValue::from_static("no-store"),
        false => lifetime_header(document.lifetime, call.private || personal, ""),
    };
    let mut fields = HeaderMap::from_iter([
        (CONTENT_TYPE, document.media_type),
        (
            ETAG,
            Tag {
                version,
                rung: 0,
                coding,
                cut: 0,
            }
            .header(),
        ),
        (CACHE_CONTROL, control),
        (VARY, HeaderValue::from_static("Accept-Encoding")),
        (X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")),
    ]);
    fields.extend(coding_header(coding));

    let reply = if conditions::is_not_modified(&call.head.headers, &fields) {
        Reply::new(StatusCode::OK, fields, Default::default()).not_modified()
    } else {
        Reply::new(StatusCode::OK, fields, body.into()).ranged(call.head)
    };
    Ok(match document.status {
        Some(status) => reply.found(status),
        None => reply,
    })
}

/// No body waits for the pool without being counted, since any number of requests may wait.
async fn make(origin: &Arc<Origin>, text: Text, coding: Coding) -> Result<Rewritten, Failure> {
    let for_pool = origin.clone();
    match text {
        Text::Made(plain) if plain.len() <= LONGEST_INLINE => finish(origin, plain, coding),
        Text::Made(plain) => {
            let plain = origin.resources.budget.hold(plain)?;
            let work = move || finish(&for_pool, plain, coding);
            origin.resources.pool.run(work).await?
        }
        Text::Rewrite(rewrite) => {
            let work = move || {
                let plain = (rewrite.make)(&for_pool.limits.codecs())?;
                finish(&for_pool, plain.into_boxed_slice().into(), coding)
            };
            if rewrite.source.body.plain_length().max(rewrite.terms.len()) <= LONGEST_INLINE {
                return work();
            }
            let terms = format!("{coding:?} {}", rewrite.terms);
            origin.rewritten(&rewrite.source, terms, work).await
        }
    }
}

fn finish(origin: &Origin, plain: Bytes, wanted: Coding) -> Result<Rewritten, Failure> {
    let plain = origin.upstream.scrub_document(plain);
    let version = xxh3_64(&plain);
    let (body, coding) = match wanted == Coding::Identity || plain.len() < SHORTEST_COMPRESSED {
        true => (plain, Coding::Identity),
        false => (coding::encode(&plain, wanted, Effort::Quick).into(), wanted),
    };
    // A short one takes less than its request does, and goes out even when memory is exhausted.
    let body = match body.len() {
        0..=LONGEST_INLINE => body,
        _ => origin.resources.budget.hold(body)?,
    };
    Ok(Rewritten {
        body,
        coding,
        version,
    })
}
