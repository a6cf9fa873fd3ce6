//! The `http` route: anything, cached by the upstream's rules and relayed as it is.

use std::sync::{Arc, LazyLock};

use futures_util::future::BoxFuture;
use http::header::{ACCEPT_ENCODING, AUTHORIZATION, LOCATION, RANGE};
use http::{HeaderMap, HeaderName, HeaderValue, Method};

use super::{Answer, Service, ServiceRequest};
use crate::cache::{CacheRequest, Content, Credentials, Lookup, Received, Validator};
use crate::http::error::HttpError;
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
    fn answer<'a>(
        &'a self,
        request: &'a ServiceRequest<'a>,
    ) -> BoxFuture<'a, Result<Answer, HttpError>> {
        Box::pin(async move {
            Ok(relayed(
                request,
                look_up(request, request.target, ANYTHING.clone()).await?,
            ))
        })
    }

    fn is_verbatim(&self) -> bool {
        true
    }
}

static ANYTHING: LazyLock<Arc<dyn Validator>> = LazyLock::new(|| Arc::new(Anything));

/// Finds or fetches `target` with the client's own headers and method.
pub(super) async fn look_up(
    request: &ServiceRequest<'_>,
    target: &str,
    validator: Arc<dyn Validator>,
) -> Result<Lookup, HttpError> {
    let reads = matches!(*request.method, Method::GET | Method::HEAD);
    let wanted = CacheRequest {
        target,
        request_headers: request.headers,
        credentials: credentials(request),
    };
    let lookup = match reads
        .then(|| request.route_cache.hit(wanted, request.now))
        .flatten()
    {
        Some(found) => Lookup::Found(found),
        None => Box::pin(fetch(request, target, validator, reads)).await?,
    };
    match lookup {
        Lookup::Found(found) => Ok(Lookup::Found(request.present(found)?)),
        arriving => Ok(arriving),
    }
}

pub(super) fn relayed(request: &ServiceRequest, lookup: Lookup) -> Answer {
    let location = location(request, &lookup.head().headers);
    Answer::Relay(lookup.into(), location)
}

/// `Authorization` is left to RFC 9111, by which the upstream says whether a reply may be shared.
fn credentials<'a>(request: &ServiceRequest<'a>) -> Credentials<'a> {
    Credentials {
        authorization: None,
        ..request
            .route_cache
            .credentials(request.headers, request.target)
    }
}

async fn fetch(
    request: &ServiceRequest<'_>,
    target: &str,
    validator: Arc<dyn Validator>,
    reads: bool,
) -> Result<Lookup, HttpError> {
    // For a read the cache fetches the whole, and answers conditions and ranges from that.
    let for_cache = |name: &HeaderName| name == RANGE || name.as_str().starts_with("if-");
    let passed = |name: &HeaderName| {
        let ours = NOT_PASSED.contains(&name.as_str())
            || name.as_str().starts_with("x-forwarded-")
            || name == ACCEPT_ENCODING;
        let withheld = (name == AUTHORIZATION || name == headers::X_ESRI_AUTHORIZATION)
            && !request.upstream().takes_credentials(request.target);
        !(ours || withheld || (reads && for_cache(name)))
    };
    request.ticket.wait().await;
    let headers = headers::end_to_end(request.headers, passed);
    if reads {
        let cache_request = CacheRequest {
            target,
            request_headers: &headers,
            credentials: credentials(request),
        };
        return request
            .route_cache
            .lookup(cache_request, validator, request.may_stream)
            .await;
    }
    let outgoing = Request {
        method: request.method.clone(),
        target: request.target.to_owned(),
        headers,
        body: request.body.clone(),
        follow: false,
    };
    Ok(Lookup::Found(
        request.route_cache.forward(outgoing, validator).await?,
    ))
}

/// A redirect within the upstream leads back through the proxy. One that leaves it is the
/// client's to follow.
fn location(request: &ServiceRequest, reply: &HeaderMap) -> Option<HeaderValue> {
    let target = request
        .upstream()
        .follow(request.target, headers::text(reply, LOCATION)?)?;
    request.links.absolute(&target).try_into().ok()
}

impl Validator for Anything {
    fn validate(&self, _: &Received) -> Result<Content, HttpError> {
        Ok(Content::default())
    }

    fn is_quick(&self, _: &[u8]) -> bool {
        true
    }
}
