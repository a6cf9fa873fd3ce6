//! The headers by which a client proves itself to the upstream.

use http::header::{AUTHORIZATION, REFERER};
use http::{HeaderMap, HeaderName, HeaderValue};

use crate::http::headers::X_ESRI_AUTHORIZATION;
use crate::source::split_target;

/// A client's own credentials. They go upstream with its request, and are part of the cache key,
/// so that no other client is given the reply.
#[derive(Debug, Clone, Copy, Default)]
pub struct Credentials<'a> {
    pub authorization: Option<&'a HeaderValue>,
    pub esri_authorization: Option<&'a HeaderValue>,
    /// Set only beside the client's own `?token=`, which ArcGIS may have bound to it.
    pub referer: Option<&'a HeaderValue>,
}

impl<'a> Credentials<'a> {
    /// The credentials among the `headers` of a request that goes upstream as `target`.
    pub fn read(headers: &'a HeaderMap, target: &str) -> Self {
        Self {
            authorization: headers.get(AUTHORIZATION),
            esri_authorization: headers.get(X_ESRI_AUTHORIZATION),
            referer: has_token(target).then(|| headers.get(REFERER)).flatten(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.fields().next().is_none()
    }

    pub fn fields(&self) -> impl Iterator<Item = (HeaderName, &'a HeaderValue)> {
        let fields = [
            (AUTHORIZATION, self.authorization),
            (X_ESRI_AUTHORIZATION, self.esri_authorization),
            (REFERER, self.referer),
        ];
        fields
            .into_iter()
            .filter_map(|(name, value)| Some((name, value?)))
    }
}

/// Whether the query of `target` holds a token in ArcGIS's way.
pub fn has_token(target: &str) -> bool {
    let query = split_target(target).1;
    !query.is_empty()
        && url::form_urlencoded::parse(query.as_bytes())
            .any(|(name, value)| name.eq_ignore_ascii_case("token") && !value.is_empty())
}
