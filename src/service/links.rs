//! Links that lead back through the proxy, for the client that asked.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use http::HeaderMap;
use http::header::HOST;
use http::uri::{Authority, Uri};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};

use crate::config::Route;
use crate::http::forwarded::Forwarded;
use crate::http::headers;

const SEGMENT: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'_')
    .remove(b'.')
    .remove(b'~');

/// Turns targets into links. [`Upstream::follow`](crate::source::Upstream::follow) turns the
/// upstream's links into targets.
pub struct Links<'a> {
    pub route: &'a Route,
    /// The request's URI as it came.
    pub uri: &'a Uri,
    pub headers: &'a HeaderMap,
    pub forwarded: &'a Forwarded<'a>,
    pub secure: bool,
    /// The request's path below the route.
    pub path: &'a str,
    /// A key that came in the URL, and whether it came in the path.
    pub key: Option<(&'a [u8], bool)>,
    /// Set once a link depends on the request's host or scheme.
    pub personal: AtomicBool,
}

impl Links<'_> {
    /// A link that holds behind any front end, since it is relative to the requested document.
    /// With a `public_url` it is absolute.
    pub fn relative(&self, target: &str) -> String {
        if self.route.public_url.is_some() {
            return self.absolute(target);
        }
        let (base, full) = match self.key {
            Some((_, false)) => (
                self.uri.path(),
                format!("{}{}{target}", self.key_prefix(), self.route.path.prefix()),
            ),
            _ if self.path.is_empty() || !target.starts_with('/') => (
                self.uri.path(),
                format!(
                    "{}{target}",
                    self.uri.path().strip_suffix(self.path).unwrap_or_default()
                ),
            ),
            _ => (self.path, target.to_owned()),
        };
        relative_to(base, &full)
    }

    pub fn absolute(&self, target: &str) -> String {
        let (key, mount) = (self.key_prefix(), self.route.path.prefix());
        let Some(public) = &self.route.public_url else {
            self.personal.store(true, Relaxed);
            return format!("{}{key}{mount}{target}", self.root());
        };
        let public = public.0.as_str().trim_end_matches('/');
        match self.route.public_root() {
            Some(root) => format!("{root}{key}{mount}{target}"),
            None => format!("{public}{key}{target}"),
        }
    }

    /// The proxy's own root as the client sees it. A part that could carry markup, or swell a
    /// document of many links, is left out.
    fn root(&self) -> String {
        let tame = |extra: &'static [u8]| {
            move |text: &&str| {
                text.len() <= 512
                    && text
                        .bytes()
                        .all(|byte| byte.is_ascii_alphanumeric() || extra.contains(&byte))
            }
        };
        let scheme = match self.forwarded.scheme {
            Some(scheme) => scheme.eq_ignore_ascii_case("https"),
            None => self.secure,
        };
        let hosts = [
            self.forwarded.host,
            self.uri.authority().map(Authority::as_str),
            headers::text(self.headers, HOST),
        ];
        let host = hosts
            .into_iter()
            .flatten()
            .filter(|host| !host.is_empty())
            .find(tame(b"-_.:[]"))
            .unwrap_or("localhost");
        let prefix = self
            .forwarded
            .prefix
            .filter(|prefix| prefix.starts_with('/'))
            .filter(tame(b"-_.~/%"))
            .unwrap_or_default();
        format!(
            "http{}://{host}{}",
            if scheme { "s" } else { "" },
            prefix.trim_end_matches('/')
        )
    }

    fn key_prefix(&self) -> String {
        self.key.map_or_else(String::new, |(key, _)| {
            format!("/k/{}", percent_encode(key, SEGMENT))
        })
    }
}

/// The shortest reference from the document at the path `base` to `target`.
fn relative_to(base: &str, target: &str) -> String {
    let mut folder = &base[..base.rfind('/').map_or(0, |at| at + 1)];
    let target = if target.starts_with('/') {
        target.to_owned()
    } else {
        format!("/{target}")
    };
    let mut link = String::new();
    while !target.starts_with(folder) {
        folder = &folder[..folder[..folder.len() - 1].rfind('/').map_or(0, |at| at + 1)];
        link += "../";
    }
    let rest = &target[folder.len()..];
    let first = rest.split('/').next().unwrap_or_default();
    // Without it these would read as the document itself, the root, or a scheme.
    if link.is_empty() && (first.is_empty() || first.starts_with('?') || first.contains(':')) {
        link += "./";
    }
    link + rest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_relative_link_resolves_to_its_target_below_any_prefix() {
        let paths = [
            "/",
            "/a",
            "/a/",
            "/a/layer.json",
            "/a/b/c",
            "/k/K/a/1?v=a/b",
            "/x:y/z",
            "/a//b",
        ];
        for (base, target) in paths
            .iter()
            .flat_map(|base| paths.map(|target| (base.split('?').next().unwrap(), target)))
        {
            let document = url::Url::parse(&format!("https://front.example/tiles{base}")).unwrap();
            let resolved = document.join(&relative_to(base, target)).unwrap();
            assert_eq!(
                resolved.as_str(),
                format!("https://front.example/tiles{target}"),
                "from {base}"
            );
        }
        assert_eq!(
            relative_to("/layer.json", "/{z}/{x}/{y}.terrain"),
            "{z}/{x}/{y}.terrain"
        );
    }
}
