//! What the operator adds to upstream requests, and keeping it from clients.

use bytes::Bytes;
use http::HeaderMap;
use url::{Url, form_urlencoded};

use super::split_target;

/// A value this long is taken for a secret whatever its name.
const LONG: usize = 16;
const TELLING_NAMES: [&str; 7] = ["token", "key", "secret", "pass", "sig", "auth", "cookie"];

#[derive(Debug, Clone, Default)]
pub struct Secrets {
    pub headers: HeaderMap,
    query: Vec<(String, String)>,
    /// Every spelling in which an upstream might repeat one.
    spellings: Vec<String>,
}

impl Secrets {
    pub fn new(headers: HeaderMap, query: Vec<(String, String)>) -> Self {
        let in_headers = headers.iter().filter_map(|(name, value)| {
            // The last word, so that the token of `Bearer TOKEN` is found alone too.
            Some((name.as_str(), value.to_str().ok()?.rsplit(' ').next()?))
        });
        let telling = |name: &str| {
            TELLING_NAMES
                .iter()
                .any(|part| name.to_ascii_lowercase().contains(part))
        };
        let in_query = query
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_str()));
        let secret = in_headers
            .filter(|(name, _)| telling(name))
            .chain(in_query.filter(|(name, value)| telling(name) || value.len() >= LONG));
        let spell = |(_, value): (_, &str)| {
            [
                value.to_owned(),
                form_urlencoded::byte_serialize(value.as_bytes()).collect(),
                value.replace('/', "\\/"),
            ]
        };
        let mut spellings: Vec<_> = secret
            .flat_map(spell)
            .filter(|spelling| spelling.len() > 2)
            .collect();
        spellings.dedup();
        Self {
            headers,
            query,
            spellings,
        }
    }

    /// Adds the operator's parameters, in place of any that have their names.
    pub fn sign(&self, url: &mut Url) {
        if !self.query.is_empty() {
            let others = self.others(url.query().unwrap_or_default());
            url.set_query(Some(&others));
            url.query_pairs_mut().extend_pairs(&self.query);
        }
    }

    /// `target` without the operator's parameters.
    pub fn unsign(&self, target: &str) -> String {
        let (path, query) = split_target(target);
        match self.others(query) {
            others if others.is_empty() => path.to_owned(),
            others => format!("{path}?{others}"),
        }
    }

    /// Whether there is nothing to keep from clients.
    pub fn is_empty(&self) -> bool {
        self.spellings.is_empty()
    }

    /// Blots out the secrets in something that the upstream wrote.
    pub fn scrub(&self, mut text: Bytes) -> Bytes {
        for secret in &self.spellings {
            let places: Vec<_> = memchr::memmem::find_iter(&text, secret).collect();
            if !places.is_empty() {
                let mut clean = text.to_vec();
                places
                    .into_iter()
                    .for_each(|at| clean[at..at + secret.len()].fill(b'x'));
                text = clean.into();
            }
        }
        text
    }

    fn others(&self, query: &str) -> String {
        let ours = |pair: &str| {
            let name = form_urlencoded::parse(pair.as_bytes())
                .next()
                .unwrap_or_default()
                .0;
            self.query
                .iter()
                .any(|(ours, _)| ours.eq_ignore_ascii_case(&name))
        };
        query
            .split('&')
            .filter(|pair| !pair.is_empty() && !ours(pair))
            .collect::<Vec<_>>()
            .join("&")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::headers::from_pairs;

    #[test]
    fn a_token_goes_up_and_never_comes_down() {
        let query =
            [("token", "a/b+c"), ("f", "json")].map(|(name, value)| (name.into(), value.into()));
        let secrets = Secrets::new(
            from_pairs(&[("authorization", "Bearer hunter2")]),
            query.into(),
        );
        let mut url = "http://a.example/x?Token=theirs&v=1".parse().unwrap();
        secrets.sign(&mut url);
        assert_eq!(url.query(), Some("v=1&token=a%2Fb%2Bc&f=json"));
        assert_eq!(
            secrets.unsign("/{z}?token=a%2Fb%2Bc&v={version}"),
            "/{z}?v={version}"
        );
        assert_eq!(
            secrets.scrub("json a/b+c a%2Fb%2Bc hunter2".into()),
            "json xxxxx xxxxxxxxx xxxxxxx"
        );
    }
}
