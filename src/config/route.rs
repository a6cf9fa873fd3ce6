//! The `[[routes]]` tables.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use serde::Deserialize;
use url::Url;

use super::Time;
use super::units::deserialize_by_parsing;
use crate::format::rgb::Encoding;

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Route {
    pub path: Mount,
    pub kind: Kind,
    pub upstream: Upstream,
    /// Further URL prefixes that the upstream's documents and redirects may lead to.
    #[serde(default)]
    pub also_upstreams: Vec<WebUrl>,
    #[serde(default)]
    pub upstream_headers: Headers,
    #[serde(default)]
    pub upstream_query: Query,
    /// A PEM file of further certificate authorities to trust.
    pub upstream_ca: Option<PathBuf>,
    pub upstream_timeout: Option<Time>,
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
    pub table: Option<String>,
    pub crs: Option<String>,
    pub nodata: Option<f64>,
    /// Metres added to the heights of an elevation file.
    pub height_offset: Option<f64>,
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

    /// Anchors relative paths at `folder`, and refuses keys that would silently do nothing.
    pub(super) fn resolve(mut self, folder: &Path) -> Result<Self, String> {
        if let Upstream::Path(path) = &mut self.upstream {
            *path = folder.join(&*path);
        }
        self.upstream_ca = self.upstream_ca.map(|path| folder.join(path));
        let writes = !self.methods.only_reads();
        let misplaced = [
            ("flags", self.flags.is_some() && self.kind != Kind::Tv4f),
            (
                "safe_tilemaps",
                self.safe_tilemaps && self.kind != Kind::Esri,
            ),
            (
                "tolerance",
                self.tolerance.is_some() && matches!(self.kind, Kind::Tv4f | Kind::Http),
            ),
            (
                "encoding",
                self.encoding.is_some() && !matches!(self.kind, Kind::TerrainRgb | Kind::Tms),
            ),
            (
                "methods` beyond `GET` and `HEAD",
                writes && self.kind != Kind::Http,
            ),
        ];
        match misplaced.into_iter().find(|(_, misplaced)| *misplaced) {
            Some((key, _)) => Err(format!(
                "`{key}` does not apply to a route of kind {}",
                self.kind
            )),
            None => Ok(self),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Kind {
    Tv4f,
    QuantizedMesh,
    Esri,
    Tms,
    TerrainRgb,
    Http,
}

impl Kind {
    /// The kinds that an elevation file can be served as.
    pub const TERRAIN: [Self; 5] = [
        Self::QuantizedMesh,
        Self::Esri,
        Self::TerrainRgb,
        Self::Tms,
        Self::Tv4f,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Tv4f => "tv4f",
            Self::QuantizedMesh => "quantized-mesh",
            Self::Esri => "esri",
            Self::Tms => "tms",
            Self::TerrainRgb => "terrain-rgb",
            Self::Http => "http",
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Kind {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let plain = |text: &str| {
            text.to_lowercase()
                .replace("ised", "ized")
                .replace(|c: char| !c.is_alphanumeric(), "")
        };
        let mut kinds = Self::TERRAIN.into_iter().chain([Self::Http]);
        kinds.find(|kind| plain(kind.name()) == plain(text)).ok_or_else(|| {
            format!("{text:?} is not a kind; the kinds are tv4f, quantized-mesh, esri, tms, terrain-rgb and http")
        })
    }
}

/// The path at which a route is served, with no slash at its end: `/world`, or empty for `/`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Mount(String);

impl Mount {
    pub fn prefix(&self) -> &str {
        &self.0
    }

    /// As the config, the logs and the metrics spell it.
    pub fn label(&self) -> &str {
        if self.0.is_empty() { "/" } else { &self.0 }
    }
}

impl FromStr for Mount {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let odd = |segment| matches!(segment, "" | "." | "..");
        if !text.starts_with('/')
            || text.contains(['?', '#', '\\'])
            || text.trim_end_matches('/').split('/').skip(1).any(odd)
        {
            return Err(format!(
                "{text:?} is not a route's path; write one such as \"/world\" or \"/\""
            ));
        }
        // Clients percent-encode by the rules of URLs, so the same rules give what they will send.
        let url = Url::parse(&format!("http://host{text}")).map_err(|cause| cause.to_string())?;
        Ok(Self(url.path().trim_end_matches('/').to_owned()))
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Upstream {
    Web(WebUrl),
    /// A folder, a document in one, or an elevation file.
    Path(PathBuf),
}

impl FromStr for Upstream {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let file = Url::parse(text).ok().filter(|url| url.scheme() == "file");
        match file.and_then(|url| url.to_file_path().ok()) {
            Some(path) => Ok(Self::Path(path)),
            None if text.contains("://") => text.parse().map(Self::Web),
            None if text.is_empty() => {
                Err("an upstream is a URL, a folder or an elevation file".into())
            }
            None => Ok(Self::Path(text.into())),
        }
    }
}

impl fmt::Display for Upstream {
    /// Leaves out the query, which may hold a token.
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Web(WebUrl(url)) => f.write_str(&url[..url::Position::AfterPath]),
            Self::Path(path) => path.display().fmt(f),
        }
    }
}

/// An `http` or `https` URL.
#[derive(Debug, Clone, PartialEq)]
pub struct WebUrl(pub Url);

impl FromStr for WebUrl {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let url = Url::parse(text.trim()).map_err(|cause| format!("this is not a URL: {cause}"))?;
        if !matches!(url.scheme(), "http" | "https") {
            return Err(format!(
                "the scheme is {}; only http and https are allowed",
                url.scheme()
            ));
        }
        if !url.username().is_empty() || url.password().is_some() {
            return Err(
                "a URL cannot hold a password; put an Authorization header in `upstream_headers`"
                    .into(),
            );
        }
        if text.contains("{z}") {
            return Err("this is a tile template; give the part of the URL before {z}".into());
        }
        Ok(Self(url))
    }
}

/// A web origin, as browsers send it, or `*`.
#[derive(Debug, Clone, PartialEq)]
pub struct Origin(pub String);

impl FromStr for Origin {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.parse() {
            Ok(WebUrl(url)) if url.path() == "/" => Ok(Self(url.origin().ascii_serialization())),
            _ if text == "*" => Ok(Self(text.into())),
            _ => Err(format!(
                "{text:?} is not an origin; write one such as \"https://maps.example\", or \"*\""
            )),
        }
    }
}

deserialize_by_parsing!(Kind, Encoding, Mount, Upstream, WebUrl, Origin);

#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(try_from = "BTreeMap<String, String>")]
pub struct Headers(pub HeaderMap);

impl TryFrom<BTreeMap<String, String>> for Headers {
    type Error = String;

    fn try_from(pairs: BTreeMap<String, String>) -> Result<Self, String> {
        let header = |(name, value): (String, String)| {
            let mut value = HeaderValue::try_from(value)
                .map_err(|_| format!("the value of `{name}` cannot stand in a header"))?;
            value.set_sensitive(true);
            Ok((
                HeaderName::try_from(&name)
                    .map_err(|_| format!("`{name}` is not a header's name"))?,
                value,
            ))
        };
        pairs
            .into_iter()
            .map(header)
            .collect::<Result<_, String>>()
            .map(Self)
    }
}

/// Query parameters, decoded: from a table, or from a string such as `token=abc&f=json`.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(try_from = "toml::Value")]
pub struct Query(pub Vec<(String, String)>);

impl TryFrom<toml::Value> for Query {
    type Error = &'static str;

    fn try_from(value: toml::Value) -> Result<Self, Self::Error> {
        let text = |value: toml::Value| {
            value
                .as_str()
                .map_or_else(|| value.to_string(), str::to_owned)
        };
        match value {
            toml::Value::Table(table) => Ok(Self(
                table
                    .into_iter()
                    .map(|(name, value)| (name, text(value)))
                    .collect(),
            )),
            toml::Value::String(query) => {
                let pairs = url::form_urlencoded::parse(query.trim_start_matches('?').as_bytes());
                Ok(Self(pairs.into_owned().collect()))
            }
            _ => Err("`upstream_query` is a table of parameters and their values"),
        }
    }
}

/// The methods that a route takes.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(try_from = "Vec<String>")]
pub enum Methods {
    All,
    Listed(Vec<Method>),
}

impl Default for Methods {
    fn default() -> Self {
        Self::Listed(vec![Method::GET, Method::HEAD])
    }
}

impl Methods {
    pub fn allow(&self, method: &Method) -> bool {
        match self {
            Self::All => !matches!(*method, Method::CONNECT | Method::TRACE),
            Self::Listed(methods) => methods.contains(method),
        }
    }

    /// The value of an `Allow` header.
    pub fn list(&self) -> String {
        match self {
            Self::All => "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS".into(),
            Self::Listed(methods) => methods
                .iter()
                .map(Method::as_str)
                .collect::<Vec<_>>()
                .join(", "),
        }
    }

    fn only_reads(&self) -> bool {
        matches!(self, Self::Listed(methods) if methods.iter().all(|method| matches!(*method, Method::GET | Method::HEAD)))
    }
}

impl TryFrom<Vec<String>> for Methods {
    type Error = String;

    fn try_from(names: Vec<String>) -> Result<Self, String> {
        if names.iter().any(|name| name == "*") {
            return Ok(Self::All);
        }
        let method = |name: &String| match name.trim().to_uppercase().parse() {
            Ok(Method::CONNECT) | Err(_) => {
                Err(format!("{name:?} is not a method that a route can take"))
            }
            Ok(method) => Ok(method),
        };
        names
            .iter()
            .map(method)
            .collect::<Result<_, _>>()
            .map(Self::Listed)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(try_from = "u16")]
pub struct Status(pub StatusCode);

impl TryFrom<u16> for Status {
    type Error = String;

    fn try_from(code: u16) -> Result<Self, String> {
        match (code, StatusCode::from_u16(code)) {
            (204 | 400..=599, Ok(status)) => Ok(Self(status)),
            _ => Err(format!(
                "{code} cannot mean a missing tile; 204 and 400 to 599 can"
            )),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(try_from = "Vec<f64>")]
pub struct Tolerance(pub [f64; 4]);

impl TryFrom<Vec<f64>> for Tolerance {
    type Error = &'static str;

    fn try_from(units: Vec<f64>) -> Result<Self, Self::Error> {
        match <[f64; 4]>::try_from(units) {
            Ok(units) if units.is_sorted() && units[0] >= 0.0 && units[3].is_finite() => {
                Ok(Self(units))
            }
            _ => Err(
                "`tolerance` is four rising numbers of units, for rungs 1 to 4, such as [0.5, 1, 2, 4]",
            ),
        }
    }
}

/// The flag bytes of another TV4F dialect.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(try_from = "FlagsTable")]
pub struct Flags {
    pub elevation: Vec<u8>,
    pub error: Vec<u8>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FlagsTable {
    elevation: Vec<u8>,
    #[serde(default)]
    error: Vec<u8>,
}

impl TryFrom<FlagsTable> for Flags {
    type Error = &'static str;

    fn try_from(FlagsTable { elevation, error }: FlagsTable) -> Result<Self, Self::Error> {
        if elevation.is_empty() || elevation.iter().any(|flag| error.contains(flag)) {
            return Err("`flags` needs at least one elevation flag, and no flag in both lists");
        }
        Ok(Self { elevation, error })
    }
}
