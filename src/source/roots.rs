//! The URL prefixes that a route may reach, and the mapping between their URLs and targets.
//!
//! The upstream's own URLs are the plain targets. The nth of `also_upstreams` is `/@n`, and
//! anything else is `/@elsewhere`, which can be linked to and never fetched.

use std::borrow::Cow;

use http::StatusCode;
use percent_encoding::percent_decode_str;
use url::{Position, Url};

use crate::config::{Route, Template};
use crate::http::error::{Cause, HttpError};

const ELSEWHERE: &str = "/@elsewhere";
/// Stands for a folder or a file while links are resolved. No URL can really have this host.
const LOCAL: &str = "http://local.invalid/root";

/// The URL prefixes that a route may reach.
#[derive(Debug, Clone)]
pub struct Roots {
    /// The upstream, then `also_upstreams`.
    urls: Vec<Url>,
    /// For each root that is one of `also_templates`, its index and what may follow it.
    patterns: Vec<(usize, String)>,
    aliases: Vec<(String, String)>,
    /// If there are any, the only paths below the upstream that may be reached.
    confined_to: Vec<String>,
}

impl Roots {
    /// `upstream` is `None` for one that is not on the web.
    pub fn new(upstream: Option<Url>, also: impl IntoIterator<Item = Url>) -> Self {
        let first = upstream.into_iter().chain(Url::parse(LOCAL)).take(1);
        Self {
            urls: first.chain(also).collect(),
            patterns: Vec::new(),
            aliases: Vec::new(),
            confined_to: Vec::new(),
        }
    }

    /// Applies the route's `also_templates`, `upstream_aliases` and `confine`. `document` is the
    /// target that its `upstream` names.
    pub fn with_keys_of(mut self, route: &Route, document: Option<&str>) -> Self {
        for Template { folder, pattern } in &route.also_templates {
            self.patterns.push((self.urls.len(), pattern.clone()));
            self.urls.push(folder.clone());
        }
        let bare = |prefix: &str| prefix.trim().trim_end_matches('/').to_owned();
        // In reverse, a longer prefix comes before one that it begins with.
        self.aliases = route
            .upstream_aliases
            .iter()
            .rev()
            .map(|(from, to)| (bare(from), bare(to)))
            .collect();
        self.confined_to = route
            .confine
            .iter()
            .map(|path| format!("/{}", path.trim_matches('/')))
            .collect();
        if !self.confined_to.is_empty() {
            self.confined_to.extend(document.map(str::to_owned));
        }
        self
    }

    pub fn confined_to(&self) -> &[String] {
        &self.confined_to
    }

    /// The part of `url`'s path below a root, if that root allows it.
    fn within<'a>(&self, root: usize, url: &'a Url) -> Option<&'a str> {
        let rest = below(&self.urls[root], url)?;
        let is_allowed = match self.patterns.iter().find(|(index, _)| *index == root) {
            Some((_, pattern)) => {
                with_braces(rest.into()) == *pattern || has_numbers_for(pattern, rest)
            }
            None if root == 0 && !self.confined_to.is_empty() => self
                .confined_to
                .iter()
                .any(|path| after_prefix(rest, path).is_some()),
            None => true,
        };
        is_allowed.then_some(rest)
    }

    fn without_alias(&self, link: &str) -> Option<Url> {
        let (to, rest) = self
            .aliases
            .iter()
            .find_map(|(from, to)| Some((to, after_prefix(link, from)?)))?;
        let root = if to.contains("://") {
            ""
        } else {
            self.urls[0].as_str().trim_end_matches('/')
        };
        Url::parse(&format!("{root}{to}{rest}")).ok()
    }

    pub fn is_local(&self) -> bool {
        self.urls[0].as_str() == LOCAL
    }

    pub fn all(&self) -> &[Url] {
        &self.urls
    }

    /// Which root a target lies in, and the rest of it.
    pub fn root_of<'a>(&self, target: &'a str) -> (usize, &'a str) {
        let numbered = target.strip_prefix("/@").and_then(|rest| {
            let (number, rest) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
            Some((
                number
                    .parse()
                    .ok()
                    .filter(|n| (1..self.urls.len()).contains(n))?,
                rest,
            ))
        });
        numbered.unwrap_or((0, target))
    }

    pub fn url(&self, target: &str) -> Result<Url, HttpError> {
        if target.starts_with(ELSEWHERE) {
            return Err(outside("the upstream's document links to a place"));
        }
        let (index, rest) = self.root_of(target);
        let root = &self.urls[index];
        let url = Url::parse(&format!(
            "{}{rest}",
            root[..Position::AfterPath].trim_end_matches('/')
        ));
        let url = url
            .ok()
            .filter(|url| below(root, url).is_some() && !climbs(url.path()));
        let url = url.ok_or_else(|| HttpError::bad_request("this path leaves its route"))?;
        match self.within(index, &url) {
            Some(_) => Ok(url),
            None => Err(HttpError::missing(
                "this route does not reach that path (`confine`, `also_templates`)",
            )),
        }
    }

    /// Whether a redirect may lead to `url`. It may go from `http` to `https`, and not back.
    pub fn allow(&self, url: &Url) -> bool {
        let keeps_tls = |root: &Url| root.scheme() == "http" || url.scheme() == "https";
        !climbs(url.path())
            && self
                .urls
                .iter()
                .enumerate()
                .any(|(index, root)| self.within(index, url).is_some() && keeps_tls(root))
    }

    /// The target of `link` in the document at `from`, or `None` if it is outside every root.
    /// The braces of a template stay as they are.
    pub fn follow(&self, from: &str, link: &str) -> Option<String> {
        let url = self.join(from, link)?;
        let (root, path) =
            (0..self.urls.len()).find_map(|root| Some((root, self.within(root, &url)?)))?;
        let mount = if root == 0 {
            String::new()
        } else {
            format!("/@{root}")
        };
        Some(with_braces(format!(
            "{mount}{path}{}",
            &url[Position::AfterPath..Position::AfterQuery]
        )))
    }

    /// A target that stands in for a link that [`Self::follow`] refused. It keeps the link's path,
    /// so that a template is still one.
    pub fn elsewhere(&self, from: &str, link: &str) -> String {
        with_braces(format!(
            "{ELSEWHERE}{}",
            self.join(from, link).as_ref().map_or("/", Url::path)
        ))
    }

    fn join(&self, from: &str, link: &str) -> Option<Url> {
        let link = link.trim();
        if let Some(url) = self.without_alias(link) {
            return Some(url);
        }
        let base = self.url(from).ok()?;
        let local = base.host() == self.urls[0].host() && self.is_local();
        match link.strip_prefix('/') {
            Some(rest) if local && !rest.starts_with('/') => {
                Url::parse(&format!("{LOCAL}{link}")).ok()
            }
            _ => base.join(link).ok().filter(|url| !url.cannot_be_a_base()),
        }
    }
}

pub(super) fn outside(what: &str) -> HttpError {
    let message = format!(
        "{what} outside this route's `upstream`; add it to `also_upstreams` if it is to be trusted"
    );
    HttpError::new(StatusCode::BAD_GATEWAY, Cause::Outside, message)
}

/// The path and the query, without the question mark.
pub fn split_target(target: &str) -> (&str, &str) {
    match memchr::memchr(b'?', target.as_bytes()) {
        Some(at) => (&target[..at], &target[at + 1..]),
        None => (target, ""),
    }
}

/// Whether some server would read a segment of `path` as `.` or `..`. Servers differ in whether
/// they decode twice, take a backslash for a slash, or drop what follows a semicolon.
pub fn climbs(path: &str) -> bool {
    let bytes = path.as_bytes();
    let may_climb =
        |at: usize| bytes[at] == b'%' || at == 0 || matches!(bytes[at - 1], b'/' | b'\\');
    if !memchr::memchr2_iter(b'.', b'%', bytes).any(may_climb) {
        return false;
    }
    let mut path = Cow::Borrowed(path);
    for _ in 0..3 {
        if !path.contains('%') {
            break;
        }
        path = Cow::Owned(percent_decode_str(&path).decode_utf8_lossy().into_owned());
    }
    let mut segments = path.as_bytes().split(|byte| matches!(byte, b'/' | b'\\'));
    segments.any(|segment| {
        let rest = segment.strip_prefix(b"..").or(segment.strip_prefix(b"."));
        rest.is_some_and(|rest| matches!(rest.first(), None | Some(b';' | b' ' | b'?' | b'#' | 0)))
    })
}

/// The part of `url`'s path below `root`. Documents often name their own server with the other
/// scheme, so on its default ports both count.
fn below<'a>(root: &Url, url: &'a Url) -> Option<&'a str> {
    let same_server = matches!(url.scheme(), "http" | "https")
        && url.host() == root.host()
        && url.port() == root.port()
        && url.username().is_empty();
    let rest = url.path().strip_prefix(root.path().trim_end_matches('/'))?;
    (same_server && (rest.is_empty() || rest.starts_with('/'))).then_some(rest)
}

/// What follows `prefix` in `text`, if the prefix ends where a segment does.
fn after_prefix<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    text.strip_prefix(prefix)
        .filter(|rest| rest.is_empty() || rest.starts_with(['/', '?']))
}

/// Whether `path` is `pattern` with a number for each placeholder.
fn has_numbers_for(pattern: &str, path: &str) -> bool {
    let Some((literal, rest)) = pattern.split_once('{') else {
        return pattern == path;
    };
    let Some(((_, rest), path)) = rest.split_once('}').zip(path.strip_prefix(literal)) else {
        return false;
    };
    let after = path.trim_start_matches(|c: char| c.is_ascii_digit());
    after.len() < path.len() && has_numbers_for(rest, after)
}

fn with_braces(link: String) -> String {
    link.replace("%7B", "{").replace("%7D", "}")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn roots() -> Roots {
        Roots::new(
            "https://a.example/world/".parse().ok(),
            "https://b.example/p".parse(),
        )
    }

    #[test]
    fn links_become_targets_and_back() {
        for (link, target) in [
            (
                "{z}/{x}.terrain?v={version}",
                Some("/v1/{z}/{x}.terrain?v={version}"),
            ),
            ("/world/x", Some("/x")),
            ("http://a.example/world", Some("")),
            ("//b.example/p/{z}", Some("/@1/{z}")),
            ("../../other", None),
            ("https://a.example/worlds/x", None),
            ("https://a.example:444/world/x", None),
            ("file:///world/x", None),
        ] {
            assert_eq!(
                roots().follow("/v1/layer.json", link).as_deref(),
                target,
                "{link}"
            );
        }
        assert_eq!(
            roots().url("/@1/3?a").unwrap().as_str(),
            "https://b.example/p/3?a"
        );
        let refused = roots()
            .url(&roots().elsewhere("/layer.json", "//c.example/{z}"))
            .unwrap_err();
        assert!(refused.message.contains("`also_upstreams`"));
    }

    #[test]
    fn no_spelling_of_a_path_leaves_its_root() {
        for target in [
            "/../x",
            "/%2E%2e/x",
            "/a/..%2f..%2fx",
            "/%252e%252e/x",
            "/..;/x",
            "/..\\x",
            "x",
            "@c.example/",
        ] {
            assert!(roots().url(target).is_err(), "{target}");
        }
        assert!(roots().url("/..a/.b/c..").is_ok());
        assert!(!roots().allow(&"http://a.example/world/x".parse().unwrap()));
    }

    #[test]
    fn a_folder_is_the_root_of_its_own_links() {
        let roots = Roots::new(None, None);
        assert_eq!(roots.follow("/a/layer.json", "/b/{z}").unwrap(), "/b/{z}");
        assert_eq!(roots.follow("/layer.json", "../parent"), None);
    }
}
