//! The `http` route: anything, cached by the upstream's rules and relayed as it is.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use http::header::{ACCEPT_ENCODING, AUTHORIZATION, LOCATION, RANGE};
use http::{HeaderMap, HeaderName, HeaderValue, Method};

use super::{Answer, Ask, Service};
use crate::cache::{Content, Credentials, Lookup, Reader, Received, Want};
use crate::http::error::Failure;
use crate::http::headers;
use crate::source::Request;

/// Fields that describe the hop to us, or that could send the request to another site or path.
const NOT_PASSED: [&str; 9] = [
    "host",
    "content-length",
    "expect",
    "forwarded",
    "x-real-ip",
    "x-original-url",
    "x-rewrite-url",
    "x-http-method-override",
    "x-host",
];

pub struct Http;

struct Anything;

impl Service for Http {
    fn answer<'a>(&'a self, ask: &'a Ask<'a>) -> BoxFuture<'a, Result<Answer, Failure>> {
        Box::pin(async move {
            let reads = matches!(*ask.method, Method::GET | Method::HEAD);
            let hit = reads.then(|| {
                ask.origin.hit(
                    Want {
                        target: ask.target,
                        asked: ask.headers,
                        credentials: credentials(ask),
                    },
                    ask.now,
                )
            });
            let lookup = match hit.flatten() {
                Some(found) => Lookup::Found(found),
                None => Box::pin(fetch(ask, reads)).await?,
            };
            let lookup = match lookup {
                Lookup::Found(found) => Lookup::Found(ask.present(found)?),
                arriving => arriving,
            };
            let location = location(ask, &lookup.head().headers);
            Ok(Answer::Relay(lookup.into(), location))
        })
    }

    fn is_verbatim(&self) -> bool {
        true
    }
}

/// `Authorization` is left to RFC 9111, by which the upstream says whether a reply may be shared.
fn credentials<'a>(ask: &Ask<'a>) -> Credentials<'a> {
    Credentials {
        authorization: None,
        ..ask.origin.credentials(ask.headers, ask.target)
    }
}

async fn fetch(ask: &Ask<'_>, reads: bool) -> Result<Lookup, Failure> {
    // For a read the cache fetches the whole, and answers conditions and ranges from that.
    let for_cache = |name: &HeaderName| name == RANGE || name.as_str().starts_with("if-");
    let passed = |name: &HeaderName| {
        let ours = NOT_PASSED.contains(&name.as_str())
            || name.as_str().starts_with("x-forwarded-")
            || name == ACCEPT_ENCODING;
        let withheld = (name == AUTHORIZATION || name == headers::X_ESRI_AUTHORIZATION)
            && !ask.upstream().takes_credentials(ask.target);
        !(ours || withheld || (reads && for_cache(name)))
    };
    ask.ticket.wait().await;
    let headers = headers::end_to_end(ask.headers, passed);
    if reads {
        let want = Want {
            target: ask.target,
            asked: &headers,
            credentials: credentials(ask),
        };
        return ask
            .origin
            .lookup(want, Arc::new(Anything), ask.may_stream)
            .await;
    }
    let request = Request {
        method: ask.method.clone(),
        target: ask.target.to_owned(),
        headers,
        body: ask.body.clone(),
        follow: false,
    };
    Ok(Lookup::Found(
        ask.origin.forward(request, Arc::new(Anything)).await?,
    ))
}

/// A redirect within the upstream leads back through the proxy. One that leaves it is the
/// client's to follow.
fn location(ask: &Ask, reply: &HeaderMap) -> Option<HeaderValue> {
    let target = ask
        .upstream()
        .follow(ask.target, headers::text(reply, LOCATION)?)?;
    ask.links.absolute(&target).try_into().ok()
}

impl Reader for Anything {
    fn read(&self, _: &Received) -> Result<Content, Failure> {
        Ok(Content::default())
    }

    fn is_quick(&self, _: &[u8]) -> bool {
        true
    }
}
