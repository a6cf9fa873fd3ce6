//! The top level of a config file, and the checks that span its tables.

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::num::NonZeroUsize;
use std::path::Path;
use std::str::FromStr;

use anyhow::bail;
use ipnet::{IpNet, Ipv4Net};
use serde::Deserialize;
use toml::Spanned;

use super::route::Place;
use super::text::{Environment, Text};
use super::tier::TierTable;
use super::{Cache, Clients, Config, DefaultTier, Limits, Log, Route, Tier, Tls};
use crate::http::forwarded::ForwardedHeader;
use crate::runtime::units::deserialize_by_parsing;

const MAX_WORKERS: usize = 1024;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    listen: Option<Address>,
    admin: Option<Spanned<Address>>,
    workers: Option<Spanned<NonZeroUsize>>,
    tls: Option<Tls>,
    #[serde(default)]
    trusted_proxies: Vec<Network>,
    #[serde(default)]
    forwarded_header: ForwardedHeader,
    default_tier: Option<Spanned<String>>,
    key_param: Option<Spanned<String>>,
    #[serde(default)]
    log: Log,
    #[serde(default)]
    cache: Cache,
    #[serde(default)]
    limits: Limits,
    #[serde(default)]
    tiers: BTreeMap<Spanned<String>, TierTable>,
    #[serde(default)]
    clients: Vec<ClientsTable>,
    #[serde(default)]
    routes: Vec<Spanned<Route>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ClientsTable {
    tier: Spanned<String>,
    #[serde(default)]
    cidr: Vec<Spanned<Network>>,
    #[serde(default)]
    keys: Vec<Spanned<String>>,
}

pub fn parse(text: &Text, folder: &Path, environment: Environment) -> anyhow::Result<Config> {
    let mut file: File = text.parse(environment)?;
    let listen = file.listen.unwrap_or_default().0;
    if let Some(admin) = &file.admin
        && admin.get_ref().0.port() == listen.port()
        && listen.port() != 0
        && (admin.get_ref().0.ip() == listen.ip()
            || listen.ip().is_unspecified()
            || admin.get_ref().0.ip().is_unspecified())
    {
        return Err(text.error(
            admin.span(),
            "`admin` needs a port of its own, apart from `listen`",
        ));
    }
    let workers = match file.workers {
        Some(workers) if workers.get_ref().get() > MAX_WORKERS => {
            return Err(text.error(
                workers.span(),
                format!("`workers` is at most {MAX_WORKERS}"),
            ));
        }
        Some(workers) => workers.into_inner(),
        None => std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN),
    };
    let key_param = match file.key_param {
        Some(name)
            if !is_plain(name.get_ref())
                || ["rung", "held", "of"].contains(&name.get_ref().as_str()) =>
        {
            return Err(text.error(
                name.span(),
                "`key_param` is a name of letters, digits, - and _, other than rung, held and of",
            ));
        }
        Some(name) => name.into_inner(),
        None => "key".into(),
    };

    let mut tiers = Vec::new();
    for (name, table) in file.tiers {
        if name.get_ref() == "deny" {
            return Err(text.error(
                name.span(),
                "`deny` is kept for `default_tier`; give this tier another name",
            ));
        }
        tiers.push(
            table
                .resolve(name.get_ref())
                .map_err(|why| text.error(name.span(), why))?,
        );
    }
    let default_tier = match &file.default_tier {
        None => DefaultTier::Unpaced,
        Some(name) if name.get_ref() == "deny" => DefaultTier::Deny,
        Some(name) => DefaultTier::Tier(find_tier(text, &tiers, name)?),
    };
    let clients = clients(text, &tiers, file.clients)?;
    let has_keys = clients.iter().any(|group| !group.keys.is_empty());

    if let Some(disk) = &mut file.cache.disk {
        disk.path = folder.join(&disk.path);
    }
    Ok(Config {
        listen,
        admin: file.admin.map(|address| address.into_inner().0),
        workers,
        tls: file.tls.map(|tls| Tls {
            cert: folder.join(tls.cert),
            key: folder.join(tls.key),
        }),
        trusted_proxies: file
            .trusted_proxies
            .into_iter()
            .map(|network| network.0)
            .collect(),
        forwarded_header: file.forwarded_header,
        key_param,
        log: file.log,
        cache: file.cache,
        limits: file.limits,
        routes: routes(text, folder, file.routes, has_keys)?,
        tiers,
        default_tier,
        clients,
    })
}

fn is_plain(name: &str) -> bool {
    !name.is_empty()
        && name
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
}

fn find_tier(text: &Text, tiers: &[Tier], name: &Spanned<String>) -> anyhow::Result<usize> {
    tiers
        .iter()
        .position(|tier| &tier.name == name.get_ref())
        .ok_or_else(|| {
            let names: Vec<_> = tiers.iter().map(|tier| tier.name.as_str()).collect();
            let known = if names.is_empty() {
                "there are none".into()
            } else {
                format!("there are: {}", names.join(", "))
            };
            text.error(
                name.span(),
                format!("no [tiers.{}] table exists; {known}", name.get_ref()),
            )
        })
}

fn clients(text: &Text, tiers: &[Tier], tables: Vec<ClientsTable>) -> anyhow::Result<Vec<Clients>> {
    let (mut key_tiers, mut network_tiers) = (HashMap::new(), HashMap::new());
    let mut clients = Vec::new();
    for table in tables {
        let tier = find_tier(text, tiers, &table.tier)?;
        if table.keys.is_empty() && table.cidr.is_empty() {
            return Err(text.error(
                table.tier.span(),
                "this [[clients]] table names nobody; give it `cidr` or `keys`",
            ));
        }
        for key in &table.keys {
            if key.get_ref().trim() != key.get_ref() || key.get_ref().trim_matches('.').is_empty() {
                return Err(text.error(
                    key.span(),
                    "a key cannot be empty, be only dots, or begin or end with a space",
                ));
            }
            if *key_tiers.entry(key.get_ref().clone()).or_insert(tier) != tier {
                return Err(text.error(key.span(), "this key is already given to another tier"));
            }
        }
        for network in &table.cidr {
            if *network_tiers.entry(network.get_ref().0).or_insert(tier) != tier {
                return Err(text.error(
                    network.span(),
                    "this network is already given to another tier",
                ));
            }
        }
        clients.push(Clients {
            tier,
            networks: table
                .cidr
                .into_iter()
                .map(|network| network.into_inner().0)
                .collect(),
            keys: table.keys.into_iter().map(Spanned::into_inner).collect(),
        });
    }
    Ok(clients)
}

fn routes(
    text: &Text,
    folder: &Path,
    tables: Vec<Spanned<Route>>,
    has_keys: bool,
) -> anyhow::Result<Vec<Route>> {
    let mut routes: Vec<Route> = Vec::new();
    for table in tables {
        let span = table.span();
        let mut route = table
            .into_inner()
            .resolve(folder)
            .map_err(|why| text.error(span.clone(), why))?;
        if routes.iter().any(|earlier| earlier.path == route.path) {
            return Err(text.error(
                span,
                format!("another route already has the path {}", route.path.label()),
            ));
        }
        if has_keys && route.path.prefix().split('/').nth(1) == Some("k") {
            return Err(text.error(
                span,
                "paths that begin with /k/ carry keys; give this route another path",
            ));
        }
        route.place = Place(text.place(&span));
        routes.push(route);
    }
    if routes.is_empty() {
        bail!(
            "{}: there is nothing to serve; add a [[routes]] table with `path`, `kind` and `upstream`",
            text.name
        );
    }
    Ok(routes)
}

/// An address to listen on.
#[derive(Debug, Clone, Copy)]
pub struct Address(pub SocketAddr);

impl Default for Address {
    fn default() -> Self {
        Self((Ipv4Addr::LOCALHOST, 8080).into())
    }
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim().replace("localhost:", "127.0.0.1:");
        let found = text
            .to_socket_addrs()
            .ok()
            .and_then(|mut found| found.next());
        found.map(Self).ok_or_else(|| {
            format!(
                "{text:?} is not an address and a port, such as \"0.0.0.0:8080\" or \"[::]:8080\""
            )
        })
    }
}

/// A network, or one address. IPv4-mapped ones become IPv4, as the addresses of clients do.
struct Network(IpNet);

impl FromStr for Network {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let network = text
            .trim()
            .parse::<IpNet>()
            .or_else(|_| text.trim().parse::<IpAddr>().map(IpNet::from));
        let network = network
            .map_err(|_| format!("{text:?} is not a network; write one such as \"192.0.2.0/24\""))?
            .trunc();
        Ok(Self(match (network.addr().to_canonical(), network) {
            (IpAddr::V4(address), IpNet::V6(mapped)) => {
                Ipv4Net::new_assert(address, mapped.prefix_len().saturating_sub(96)).into()
            }
            _ => network,
        }))
    }
}

deserialize_by_parsing!(Address, Network);
