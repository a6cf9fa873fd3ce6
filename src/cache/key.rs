//! Cache keys.

use std::borrow::Cow;
use std::fmt::Write;
use std::sync::Arc;

use http::header::AUTHORIZATION;
use xxhash_rust::xxh3::xxh3_64;

use super::credentials::Credentials;
use crate::config::{self, Route};
use crate::source::{Upstream, split_target};

/// Makes the cache keys of one route.
pub struct Keys {
    upstream: Arc<Upstream>,
    /// Query parameters of clients that go no further: `ignore_query`, and those that the operator's replace.
    ignored_parameters: Vec<String>,
    prefix: String,
    /// Ends every key, so that a route that is pointed elsewhere finds nothing of the old place.
    suffix: String,
}

impl Keys {
    pub fn new(route: &Route, upstream: Arc<Upstream>) -> Self {
        Self {
            ignored_parameters: ignored_parameters(route),
            prefix: route.path.prefix().to_owned(),
            suffix: format!(
                "\n{:x}",
                xxh3_64(format!("{} {}", route.kind, upstream.identity()).as_bytes())
            ),
            upstream,
        }
    }

    /// The public path, a line break, and what else tells entries apart. Stores keep these keys,
    /// so their form is part of the stored format.
    pub fn key(&self, target: &str, credentials: Credentials) -> String {
        let (path, query) = split_target(target);
        let sent = (!query.is_empty() && self.upstream.is_web(target))
            .then(|| self.without_ignored(target));
        let query = sent.as_deref().map_or("", |sent| split_target(sent).1);
        // With room for the digest.
        let mut key =
            String::with_capacity(self.prefix.len() + path.len() + self.suffix.len() + 33);
        for part in [&self.prefix, path, &self.suffix] {
            key.push_str(part);
        }
        // Both may hold a client's token for the upstream, which no store is to see.
        if !query.is_empty() || !credentials.is_empty() {
            let mut hash = ring::digest::Context::new(&ring::digest::SHA256);
            hash.update(query.as_bytes());
            hash.update(b"\n");
            for (name, value) in credentials.fields() {
                if name != AUTHORIZATION {
                    hash.update(format!("\n{name}:").as_bytes());
                }
                hash.update(value.as_bytes());
            }
            let digest = hash
                .finish()
                .as_ref()
                .first_chunk()
                .map_or(0, |half| u128::from_be_bytes(*half));
            let _ = write!(key, " {digest:x}");
        }
        key
    }

    /// `target` as it goes upstream, before the operator's parameters are added.
    pub fn without_ignored<'a>(&self, target: &'a str) -> Cow<'a, str> {
        let (path, query) = split_target(target);
        let is_ignored = |pair: &str| {
            let name = url::form_urlencoded::parse(pair.as_bytes())
                .next()
                .unwrap_or_default()
                .0;
            self.ignored_parameters
                .iter()
                .any(|ignored| ignored.eq_ignore_ascii_case(&name))
        };
        if query.is_empty()
            || self.ignored_parameters.is_empty()
            || !query.split('&').any(is_ignored)
        {
            return target.into();
        }
        let kept: Vec<_> = query
            .split('&')
            .filter(|pair| !pair.is_empty() && !is_ignored(pair))
            .collect();
        if kept.is_empty() {
            return path.into();
        }
        format!("{path}?{}", kept.join("&")).into()
    }
}

fn ignored_parameters(route: &Route) -> Vec<String> {
    let mut names = route.ignore_query.clone();
    names.extend(route.upstream_query.0.iter().map(|(name, _)| name.clone()));
    if let config::Upstream::Web(url) = &route.upstream {
        names.extend(url.0.query_pairs().map(|(name, _)| name.into_owned()));
    }
    names
}
