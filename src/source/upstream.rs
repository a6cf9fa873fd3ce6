//! All that one route may read: its source, and the further prefixes of `also_upstreams`.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, bail};
use bytes::Bytes;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use url::Url;

use super::folder::Folder;
use super::roots::Roots;
use super::secrets::Secrets;
use super::web::Web;
use super::{Reply, Request, Source};
use crate::config::{self, Kind, Limits, Route, WebUrl, is_document};
use crate::http::error::HttpError;

const SEGMENT: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b'?').add(b'#');

/// All that one route may read.
pub struct Upstream {
    /// Answers for the route's own upstream. Without it, `web` does.
    local: Option<Arc<dyn Source>>,
    web: Arc<Web>,
    roots: Arc<Roots>,
    secrets: Arc<Secrets>,
    /// The target of the document that `upstream` named, if it named one rather than its folder.
    pub document: Option<String>,
    /// Whether the route's own upstream is a folder.
    pub is_folder: bool,
}

impl Upstream {
    /// Opens a route's server or folder, unless a `source` is given to stand for it. Sends nothing.
    pub fn open(
        route: &Route,
        limits: &Limits,
        source: Option<Arc<dyn Source>>,
    ) -> anyhow::Result<Self> {
        let mut query = route.upstream_query.0.clone();
        let (mut local, mut base, mut document, mut is_folder) = (source, None, None, false);
        match &route.upstream {
            config::Upstream::Path(_) if local.is_some() => {}
            config::Upstream::S3(_) | config::Upstream::Layers(_) => bail!(
                "{} is neither a web server nor a folder; for tiles in S3, give the bucket's https:// URL",
                route.upstream
            ),
            config::Upstream::Web(WebUrl(url)) => {
                query.extend(url.query_pairs().into_owned());
                let name = url
                    .path()
                    .rsplit('/')
                    .next()
                    .filter(|name| route.kind != Kind::Http && is_document(name));
                document = name.map(|name| format!("/{name}"));
                base = Some(without_query(if name.is_some() {
                    url.join(".")?
                } else {
                    url.clone()
                }));
            }
            config::Upstream::Path(path) => {
                let mut path = path.as_path();
                if path.is_file() {
                    let name = path.file_name().unwrap_or_default().to_string_lossy();
                    document = Some(format!("/{}", utf8_percent_encode(&name, SEGMENT)));
                    path = path
                        .parent()
                        .filter(|parent| *parent != Path::new(""))
                        .unwrap_or(Path::new("."));
                }
                path.metadata()
                    .with_context(|| format!("cannot open {}", path.display()))?;
                local = Some(Arc::new(Folder::open(path)?));
                is_folder = true;
            }
        }
        Ok(Self {
            local,
            web: Web::new(route, limits)?,
            roots: Roots::new(
                base,
                route
                    .also_upstreams
                    .iter()
                    .map(|url| without_query(url.0.clone())),
            )
            .with_keys_of(route, document.as_deref())
            .into(),
            secrets: Secrets::new(route.upstream_headers.0.clone(), query).into(),
            document,
            is_folder,
        })
    }

    /// An upstream for which `source` answers, wherever that reads from. It is no web server, so it
    /// gets neither queries nor credentials.
    pub(super) fn of_source(
        route: &Route,
        limits: &Limits,
        source: Arc<dyn Source>,
    ) -> anyhow::Result<Self> {
        let local = Route {
            upstream: config::Upstream::Path(Default::default()),
            ..route.clone()
        };
        Self::open(&local, limits, Some(source))
    }

    /// The folder of the file at `url`, which becomes the [`Self::document`]. With no `url` it
    /// reaches only `also_upstreams`.
    pub(super) fn around(
        url: Option<&Url>,
        route: &Route,
        limits: &Limits,
    ) -> anyhow::Result<Self> {
        let mut query = route.upstream_query.0.clone();
        query.extend(
            url.into_iter()
                .flat_map(|url| url.query_pairs().into_owned()),
        );
        let document = url
            .and_then(|url| url.path().rsplit('/').next())
            .map(|name| format!("/{name}"));
        let base = url.map(|url| url.join(".")).transpose()?.map(without_query);
        let also = route
            .also_upstreams
            .iter()
            .map(|url| without_query(url.0.clone()));
        Ok(Self {
            local: None,
            web: Web::new(route, limits)?,
            roots: Roots::new(base, also)
                .with_keys_of(route, document.as_deref())
                .into(),
            secrets: Secrets::new(route.upstream_headers.0.clone(), query).into(),
            document,
            is_folder: false,
        })
    }

    /// The same for two upstreams only if they reach the same places with the same tokens. It holds those.
    pub(super) fn reach(&self) -> String {
        let headers: Vec<_> = self
            .secrets
            .headers
            .iter()
            .map(|(name, value)| (name, value.as_bytes()))
            .collect();
        format!(
            "{} {:?} {:?} {headers:?}",
            self.identity(),
            self.roots,
            self.secrets
        )
    }

    /// Whether `target` lies below the route's own `upstream`.
    pub(super) fn is_own(&self, target: &str) -> bool {
        self.roots.root_of(target).0 == 0
    }

    pub(super) fn url(&self, target: &str) -> Result<Url, HttpError> {
        self.roots.url(target)
    }

    pub async fn fetch(&self, request: Request) -> Result<Reply, HttpError> {
        match &self.local {
            Some(source) if self.roots.root_of(&request.target).0 == 0 => {
                self.roots.url(&request.target)?;
                source.fetch(request).await
            }
            _ => self.web.fetch(request, &self.roots, &self.secrets).await,
        }
    }

    /// The names in the folder at `path`, if the route's own upstream can list them.
    pub async fn list(&self, path: &str) -> Result<Vec<String>, HttpError> {
        match &self.local {
            Some(source) => source.list(path).await,
            None => Ok(Vec::new()),
        }
    }

    /// Whether a web server answers for `target`. No other source reads a query.
    pub fn is_web(&self, target: &str) -> bool {
        !self.roots.is_local() || self.roots.root_of(target).0 > 0
    }

    /// Whether a client's `Authorization` goes along with a request for `target`: not where the
    /// operator's takes its place, and not to another server than the client meant.
    pub fn takes_credentials(&self, target: &str) -> bool {
        !self.roots.is_local()
            && self.roots.root_of(target).0 == 0
            && !self
                .secrets
                .headers
                .contains_key(http::header::AUTHORIZATION)
    }

    /// Names what the upstream serves. Tokens are left out, so that a new one keeps the cache.
    pub fn identity(&self) -> String {
        let roots = self
            .roots
            .all()
            .iter()
            .map(|url| url.as_str().trim_end_matches('/').to_owned());
        self.local
            .iter()
            .map(|source| source.identity())
            .chain(roots)
            .chain(self.roots.confined_to().iter().cloned())
            .collect::<Vec<_>>()
            .join(" ")
    }

    /// The target of a link in the document at the target `from`, without the operator's
    /// parameters. `None` if the link leaves `upstream` and `also_upstreams`.
    pub fn follow(&self, from: &str, link: &str) -> Option<String> {
        Some(self.secrets.unsign(&self.roots.follow(from, link)?))
    }

    /// Like [`Self::follow`], but a link that leaves gets a target too: one that answers 502 and
    /// names `also_upstreams`.
    pub fn capture(&self, from: &str, link: &str) -> String {
        self.follow(from, link)
            .unwrap_or_else(|| self.roots.elsewhere(from, link))
    }

    /// How many requests were repeated since the last call.
    pub fn take_retries(&self) -> u64 {
        self.web.take_retries()
    }

    /// Redacts the operator's tokens in a document, where that cannot damage it.
    pub fn redact_document(&self, text: Bytes) -> Bytes {
        self.secrets.redact_document(text)
    }

    pub fn has_secrets(&self) -> bool {
        !self.secrets.is_empty()
    }

    /// Redacts the operator's tokens in something that the upstream wrote.
    pub fn redact(&self, text: Bytes) -> Bytes {
        self.secrets.redact(text)
    }
}

fn without_query(mut url: Url) -> Url {
    url.set_query(None);
    url.set_fragment(None);
    url
}
