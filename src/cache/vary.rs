//! Which requests a stored reply answers (RFC 9111, section 4.1).

use http::header::{ACCEPT_ENCODING, ACCEPT_LANGUAGE, VARY};
use http::{HeaderMap, HeaderName};

use crate::http::headers;

/// The fields that `Vary` names, with the values that the request had.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Selection(pub Vec<(HeaderName, Option<String>)>);

impl Selection {
    /// `None` if no request can match, as with `Vary: *`.
    pub fn new(reply: &HeaderMap, asked: &HeaderMap) -> Option<Self> {
        let mut fields = Vec::new();
        for name in headers::list(reply, VARY) {
            let name: HeaderName = name.parse().ok().filter(|_| name != "*")?;
            // The upstream is always asked for the same codings.
            if name != ACCEPT_ENCODING {
                fields.push((name.clone(), normal(asked, &name)));
            }
        }
        Some(Self(fields))
    }

    pub fn matches(&self, asked: &HeaderMap) -> bool {
        self.0
            .iter()
            .all(|(name, value)| normal(asked, name) == *value)
    }
}

fn normal(asked: &HeaderMap, name: &HeaderName) -> Option<String> {
    asked.get(name)?;
    let lines = asked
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
