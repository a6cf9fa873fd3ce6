//! Which requests a stored reply answers (RFC 9111, section 4.1).

use http::header::{ACCEPT_ENCODING, ACCEPT_LANGUAGE, VARY};
use http::{HeaderMap, HeaderName};

use crate::http::headers;

/// The fields that `Vary` names, with the values that the request had.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct VaryKey(pub Vec<(HeaderName, Option<String>)>);

impl VaryKey {
    /// `None` if no request can match, as with `Vary: *`.
    pub fn new(reply: &HeaderMap, request_headers: &HeaderMap) -> Option<Self> {
        let mut fields = Vec::new();
        for name in headers::list(reply, VARY) {
            let name: HeaderName = name.parse().ok().filter(|_| name != "*")?;
            // The upstream is always asked for the same codings.
            if name != ACCEPT_ENCODING {
                fields.push((name.clone(), normal(request_headers, &name)));
            }
        }
        Some(Self(fields))
    }

    pub fn matches(&self, request_headers: &HeaderMap) -> bool {
        self.0
            .iter()
            .all(|(name, value)| normal(request_headers, name) == *value)
    }
}

fn normal(request_headers: &HeaderMap, name: &HeaderName) -> Option<String> {
    request_headers.get(name)?;
    let lines = request_headers
        .get_all(name)
        .into_iter()
        .map(|line| line.as_bytes().iter().copied().map(char::from).collect());
    let joined = lines.collect::<Vec<String>>().join(",");
    let mut members: Vec<_> = headers::split(&joined, ',').map(str::to_owned).collect();
    if name == ACCEPT_LANGUAGE {
        members
            .iter_mut()
            .for_each(|member| member.make_ascii_lowercase());
    }
    Some(members.join(","))
}
