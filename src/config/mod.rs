//! Turns TOML into checked types.

mod file;
mod limits;
mod route;
#[cfg(test)]
mod tests;
mod text;
mod tier;

use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::Context;
use ipnet::IpNet;
use serde::Deserialize;

pub use self::file::Address;
pub use self::limits::Limits;
pub use self::route::{
    Encoding, HeightTiles, Kind, Layer, Route, S3, Template, Upstream, WebUrl, is_document,
};
pub use self::tier::{Bandwidth, COARSEST, Pace, RateOrAuto, Tier};
use crate::http::forwarded::ForwardedHeader;
use crate::runtime::decode;
pub use crate::runtime::units::{Rate, Size, Time};

#[derive(Debug, Clone)]
pub struct Config {
    pub listen: SocketAddr,
    pub admin: Option<SocketAddr>,
    pub workers: NonZeroUsize,
    pub tls: Option<Tls>,
    pub trusted_proxies: Vec<IpNet>,
    pub forwarded_header: ForwardedHeader,
    pub key_param: String,
    pub log: Log,
    pub cache: Cache,
    pub limits: Limits,
    pub tiers: Vec<Tier>,
    pub default_tier: DefaultTier,
    pub clients: Vec<Clients>,
    pub routes: Vec<Route>,
}

/// What becomes of a client that no `[[clients]]` table names.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DefaultTier {
    Unpaced,
    Deny,
    /// An index into [`Config::tiers`].
    Tier(usize),
}

#[derive(Debug, Clone)]
pub struct Clients {
    /// An index into [`Config::tiers`].
    pub tier: usize,
    pub networks: Vec<IpNet>,
    pub keys: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tls {
    pub cert: PathBuf,
    pub key: PathBuf,
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Cache {
    pub memory: Size,
    pub disk: Option<Disk>,
    pub redis: Option<String>,
}

impl Default for Cache {
    fn default() -> Self {
        Self {
            memory: Size(256 << 20),
            disk: None,
            redis: None,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Disk {
    pub path: PathBuf,
    #[serde(default = "Disk::default_size")]
    pub size: Size,
}

impl Disk {
    fn default_size() -> Size {
        Size(10 << 30)
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Log {
    pub format: LogFormat,
    pub level: LogLevel,
    /// One line for every reply.
    pub access: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum LogLevel {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
}

impl Config {
    /// The defaults, with these routes and one `rate` for every client.
    pub fn with_routes(routes: Vec<Route>, rate: Option<RateOrAuto>) -> anyhow::Result<Self> {
        let mut config = Self::parse(
            "defaults",
            "routes = [{ path = '/', kind = 'http', upstream = '.' }]",
            Path::new(""),
        )?;
        config.routes = routes;
        if rate.is_some() {
            config.tiers = vec![
                tier::TierTable {
                    rate,
                    ..Default::default()
                }
                .resolve("default")
                .map_err(anyhow::Error::msg)?,
            ];
            config.default_tier = DefaultTier::Tier(0);
        }
        Ok(config)
    }

    /// What is allowed, and yet probably not meant.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.default_tier == DefaultTier::Unpaced {
            warnings.push("there is no `default_tier`, so clients that no [[clients]] table names are unpaced; name a tier, or \"deny\"".into());
        }
        if self.admin.is_some_and(|admin| admin.ip().is_unspecified()) {
            warnings.push(
                "`admin` listens on every interface, and whoever reaches it can purge the cache"
                    .into(),
            );
        }
        let used = |index| {
            self.default_tier == DefaultTier::Tier(index)
                || self.clients.iter().any(|group| group.tier == index)
        };
        let unused = self
            .tiers
            .iter()
            .enumerate()
            .filter(|(index, _)| !used(*index));
        warnings.extend(unused.map(|(_, tier)| format!("no client has the tier {}", tier.name)));
        warnings.extend(self.routes.iter().flat_map(Route::warnings));
        warnings
    }

    /// The keys in which `new` differs, and which a running server cannot change.
    pub fn needs_restart(&self, new: &Self) -> impl Iterator<Item = &'static str> + use<> {
        let differences = [
            ("listen", self.listen != new.listen),
            ("admin", self.admin != new.admin),
            ("workers", self.workers != new.workers),
            ("cache", self.cache != new.cache),
            ("log.format", self.log.format != new.log.format),
            ("log.level", self.log.level != new.log.level),
            (
                "limits.inflight",
                self.limits.inflight != new.limits.inflight,
            ),
            ("limits.clients", self.limits.clients != new.limits.clients),
            (
                "limits.thinning_queue",
                self.limits.thinning_queue != new.limits.thinning_queue,
            ),
        ];
        differences
            .into_iter()
            .filter_map(|(key, differs)| differs.then_some(key))
    }

    /// Reads a config file. Paths in it are relative to its folder.
    pub fn load(path: &Path) -> anyhow::Result<Self> {
        Self::load_in(path, &|name| std::env::var(name).ok())
    }

    /// Like [`Self::load`], with `${NAME}` taken from `environment`.
    pub fn load_in(path: &Path, environment: text::Environment) -> anyhow::Result<Self> {
        let name = path.display().to_string();
        let bytes = std::fs::read(path).with_context(|| format!("cannot read {name}"))?;
        let text = decode::decode(&bytes).with_context(|| format!("cannot read {name}"))?;
        file::parse(
            &text::Text {
                name: &name,
                text: &text,
            },
            path.parent().unwrap_or(Path::new("")),
            environment,
        )
    }

    /// Parses the text of a config. `name` stands for it in errors, and paths are relative to `folder`.
    pub fn parse(name: &str, text: &str, folder: &Path) -> anyhow::Result<Self> {
        file::parse(&text::Text { name, text }, folder, &|name| {
            std::env::var(name).ok()
        })
    }
}
