//! Sends a browser that opens `/` on to the preview, where a route of tiles has that path.

use http::header::{CACHE_CONTROL, LOCATION, UPGRADE_INSECURE_REQUESTS};
use http::request::Parts;
use http::{HeaderValue, StatusCode};

use super::reply::Reply;
use super::route::Route;

/// The path of the route that serves the preview's page.
pub const PREVIEW: &str = "/_terrapace/preview";

/// Map clients still get the route's own document. `Accept: text/html` would not tell them apart,
/// since Java sends it, and `Sec-Fetch-Mode` is left out on plain HTTP.
pub fn redirect(head: &Parts, routes: &[Route]) -> Option<Reply> {
    let is_preview = |route: &Route| route.config.path.prefix() == PREVIEW;
    let is_wanted = head.uri.path() == "/"
        && head.uri.query().is_none()
        && head.headers.contains_key(UPGRADE_INSECURE_REQUESTS)
        && routes.iter().any(is_preview);
    is_wanted.then(|| {
        let mut reply = Reply::empty(StatusCode::TEMPORARY_REDIRECT);
        let place = crate::http::headers::value(format!(".{PREVIEW}/"));
        reply.headers.extend([
            (LOCATION, place),
            (CACHE_CONTROL, HeaderValue::from_static("no-store")),
        ]);
        reply
    })
}
