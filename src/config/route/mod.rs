//! The `[[routes]]` tables.

mod encoding;
mod kind;
mod options;
mod places;
mod upstream;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;

pub use self::encoding::Encoding;
pub use self::kind::Kind;
use self::options::{Flags, Headers, Methods, Query, Status, Tolerance};
use self::places::{Mount, Origin};
pub use self::places::{Template, WebUrl, is_document};
pub use self::upstream::{HeightTiles, Layer, S3, Upstream};
use super::Time;
use crate::runtime::units::deserialize_by_parsing;

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Route {
    pub path: Mount,
    pub kind: Kind,
    pub upstream: Upstream,
    /// Further URL prefixes that the upstream's documents and redirects may lead to.
    #[serde(default)]
    pub also_upstreams: Vec<WebUrl>,
    /// Single URL templates that may be reached, with numbers for their placeholders.
    #[serde(default)]
    pub also_templates: Vec<Template>,
    /// Prefixes that the upstream's documents name, and what each stands for.
    #[serde(default)]
    pub upstream_aliases: BTreeMap<String, String>,
    /// If any are listed, the only paths below `upstream` that may be asked for, beside its document.
    #[serde(default)]
    pub confine: Vec<String>,
    #[serde(default)]
    pub upstream_headers: Headers,
    #[serde(default)]
    pub upstream_query: Query,
    /// A PEM file of further certificate authorities to trust.
    pub upstream_ca: Option<PathBuf>,
    pub upstream_timeout: Option<Time>,
    /// The URL of a forward proxy, or `"env"` for the one that the environment names.
    pub upstream_proxy: Option<String>,
    /// Query parameters that are neither sent upstream nor part of the cache key.
    #[serde(default)]
    pub ignore_query: Vec<String>,
    /// This route's URL as clients see it.
    pub public_url: Option<WebUrl>,
    pub cors_origins: Option<Vec<Origin>>,
    #[serde(default)]
    pub methods: Methods,
    pub default_ttl: Option<Time>,
    pub thinned_ttl: Option<Time>,
    pub missing_ttl: Option<Time>,
    pub stale_if_error: Option<Time>,
    pub missing_statuses: Option<Vec<Status>>,
    /// Whether the upstream's `private` means this proxy as a whole.
    #[serde(default)]
    pub cache_private: bool,
    /// Of rungs 1 to 4, in units.
    pub tolerance: Option<Tolerance>,
    pub flags: Option<Flags>,
    pub encoding: Option<Encoding>,
    #[serde(default)]
    pub safe_tilemaps: bool,
    /// Whether the pictures on a `tms` or `esri` route are thinned.
    #[serde(default)]
    pub imagery: bool,
    /// Whether a picture's rungs keep its format and its pixel size.
    #[serde(default)]
    pub keep_format: bool,
    /// Whether the children of a thinned tile are fetched before they are asked for.
    #[serde(default)]
    pub prefetch: bool,
    pub table: Option<String>,
    pub crs: Option<String>,
    pub nodata: Option<f64>,
    /// Metres added to the heights of an elevation file.
    pub height_offset: Option<f64>,
    /// Reads the upstream's tiles as heights, from which the route's own are made.
    pub from: Option<HeightTiles>,
    /// A grid whose heights are added, to put the terrain on the ellipsoid.
    pub geoid: Option<Upstream>,
    #[serde(default)]
    pub s3: S3,
    /// Where the route is written, for errors that come up when it is opened.
    #[serde(skip)]
    pub place: Place,
}

/// Moving a route within its file does not change it.
#[derive(Debug, Clone, Default)]
pub struct Place(pub String);

impl PartialEq for Place {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Route {
    /// A route with every optional key left out.
    pub fn new(path: &str, kind: Kind, upstream: Upstream) -> anyhow::Result<Self> {
        let keys = [("path", path), ("kind", kind.name()), ("upstream", ".")];
        let table: toml::Table = keys
            .into_iter()
            .map(|(key, value)| (key.to_owned(), value.into()))
            .collect();
        Ok(Self {
            upstream,
            ..table.try_into()?
        })
    }

    /// The proxy's own root as clients see it, if `public_url` ends in the route's path.
    pub fn public_root(&self) -> Option<&str> {
        self.public_url
            .as_ref()?
            .0
            .as_str()
            .trim_end_matches('/')
            .strip_suffix(self.path.prefix())
    }

    /// What this route's keys allow, and yet probably do not mean.
    pub fn warnings(&self) -> Vec<String> {
        let (mut warnings, path) = (Vec::new(), self.path.label());
        if let Upstream::Web(WebUrl(url)) = &self.upstream
            && is_document(url.path())
            && self.confine.is_empty()
            && (url.query().is_some()
                || !self.upstream_query.0.is_empty()
                || !self.upstream_headers.0.is_empty())
        {
            warnings.push(format!("the route {path} names one document, but clients can reach all that lies beside it with the route's token; list the paths of its tiles in `confine`"));
        }
        warnings
    }

    /// Whether `encoding` may be meant for tiles that heights are read from.
    fn may_read_tiles(&self) -> bool {
        let is_archive = matches!(
            self.upstream.extension().as_deref(),
            Some("pmtiles" | "mbtiles")
        );
        self.kind.holds_heights()
            && (is_archive || self.from.is_some() || matches!(self.upstream, Upstream::Layers(_)))
    }

    /// Anchors relative paths at `folder`, and refuses keys that would silently do nothing.
    pub(super) fn resolve(mut self, folder: &Path) -> Result<Self, String> {
        self.upstream.anchor(folder);
        self.geoid.iter_mut().for_each(|geoid| geoid.anchor(folder));
        self.upstream_ca = self.upstream_ca.map(|path| folder.join(path));
        let writes = !self.methods.only_reads();
        let particular = [
            ("flags", self.flags.is_some()),
            ("safe_tilemaps", self.safe_tilemaps),
            ("imagery", self.imagery),
            ("keep_format", self.keep_format),
            ("prefetch", self.prefetch),
            ("tolerance", self.tolerance.is_some()),
            (
                "encoding",
                self.encoding.is_some() && !self.may_read_tiles(),
            ),
            (kind::WRITES, writes),
        ];
        match particular
            .into_iter()
            .find(|&(key, is_set)| is_set && !self.kind.takes(key))
        {
            Some((key, _)) => Err(format!(
                "`{key}` does not apply to a route of kind {}",
                self.kind
            )),
            None => Ok(self),
        }
    }
}

deserialize_by_parsing!(Kind, Encoding);
