//! What the cache is asked for.

use http::HeaderMap;

use super::credentials::Credentials;

/// A resource that a request wants.
#[derive(Clone, Copy)]
pub struct CacheRequest<'a> {
    pub target: &'a str,
    /// The client's headers that go upstream. The reply's `Vary` says which of them matter.
    pub request_headers: &'a HeaderMap,
    pub credentials: Credentials<'a>,
}
