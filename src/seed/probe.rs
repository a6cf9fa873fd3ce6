//! Fetching a route's document and one real tile as a client would, to find faults at the start.

use std::time::Duration;

use anyhow::{Context, bail};
use url::Position;

use super::client::{Client, Outcome};
use crate::config;
use crate::config::{Config, Kind, Route, Size, Time};
use crate::format::text;
use crate::proxy::{Instance, Proxy};
use crate::service::plan::Coverage;
use crate::service::plan::area::{Area, Levels};
use crate::service::{Probe, kinds};
use crate::source::Upstream;

const TIMEOUT: Duration = Duration::from_secs(5);

/// A tileset need not have every tile within its bounds, so several are tried.
const MAX_TILES: usize = 6;

/// Gives the path of a tile that was served, or says what is wrong and what mends it.
pub async fn probe(config: &Config, route: &Route) -> anyhow::Result<String> {
    let route = Route {
        public_url: None,
        upstream_timeout: route.upstream_timeout.or(Some(Time(TIMEOUT))),
        ..route.clone()
    };
    let mut config = Config {
        routes: vec![route.clone()],
        ..config.clone()
    };
    (config.cache.memory, config.log.access) = (Size(64 << 20), false);
    let instance = Instance::without_stores(&config, 1)?;
    let client = Client::new(Proxy::new(config, instance, &|_| None)?, &route, None)?;
    if route.kind == Kind::Http {
        // Its root need not exist, so only a failure to get any answer counts.
        return match client.document(&client.root).await {
            Err(error) if format!("{error:#}").contains("status 5") => Err(error),
            _ => Ok(client.root.path().to_owned()),
        };
    }
    let area = Area::new([-180.0, -90.0, 180.0, 90.0]).map_err(anyhow::Error::msg)?;
    let mut missing = Vec::new();
    for level in 0..=24 {
        let levels = (route.kind != Kind::Tv4f).then_some(Levels {
            first: level,
            last: level,
        });
        let ranges = match kinds::plan(
            &client,
            route.kind,
            &Coverage {
                area,
                levels,
                template: None,
            },
        )
        .await
        {
            Err(error)
                if route.kind == Kind::Tv4f && error.to_string().contains("no index.json") =>
            {
                return Ok("no tile, since no index names one".into());
            }
            ranges => ranges
                .map_err(advised)
                .context("its document cannot be used")?,
        };
        for (range, block) in ranges
            .iter()
            .filter_map(|range| Some((range, range.blocks.first()?)))
            .take(2)
        {
            let url = range.url([block.x, block.y].map(|[first, last]| first.midpoint(last)))?;
            match client
                .tile(&url)
                .await
                .map_err(advised)
                .context("its tiles cannot be served")?
            {
                Outcome::Missing => missing.push(url.path().to_owned()),
                _ => return Ok(url.path().to_owned()),
            }
        }
        if missing.len() >= MAX_TILES || route.kind == Kind::Tv4f {
            break;
        }
    }
    match missing.first() {
        Some(first) => bail!(
            "none of the {} tiles that were tried exists, such as {first}; check `upstream` and `kind`. An nginx that has only .gz files needs `gzip_proxied any`",
            missing.len()
        ),
        None => bail!("its document leads to no tile"),
    }
}

fn advised(error: anyhow::Error) -> anyhow::Error {
    let text = format!("{error:#}");
    let has_status = |statuses: &[u16]| {
        statuses
            .iter()
            .any(|status| text.contains(&format!("status {status}")))
    };
    if has_status(&[401, 403, 498, 499]) {
        anyhow::anyhow!(
            "{text}. Give the upstream's token in the URL's query, or in `upstream_query` or `upstream_headers`; if 403 means a missing tile, list it in `missing_statuses`"
        )
    } else if text.contains("also_upstreams") {
        anyhow::anyhow!(
            "{text}. If the document names its own server wrongly, map that name in `upstream_aliases`"
        )
    } else {
        error
    }
}

/// For `serve --upstream`: if the document's template leaves the upstream while the tiles are in
/// fact on it, gives the route that reaches them, and what it now allows. No other host is asked.
pub async fn mend(config: &Config, route: &Route) -> Option<(Route, String)> {
    let upstream = Upstream::open(route, &config.limits, None).ok()?;
    let usual: &[&str] = match route.kind {
        Kind::QuantizedMesh => &["/layer.json"],
        Kind::TerrainRgb | Kind::Imagery => &["/tiles.json", "/tile.json", "/tilejson.json", ""],
        _ => return None,
    };
    let reader = Probe::new(upstream, &config.limits);
    let named = reader.upstream.document.as_deref();
    let mut template = None;
    for path in named.as_ref().map_or(usual, std::slice::from_ref) {
        if let Some(document) = tokio::time::timeout(TIMEOUT, reader.json(path))
            .await
            .ok()?
        {
            template = text::listed(&document, "tiles")
                .ok()?
                .into_iter()
                .next()
                .filter(|link| reader.upstream.follow(path, link).is_none());
            break;
        }
    }
    for (mended, said) in candidates(route, &template?) {
        if probe(config, &mended).await.is_ok() {
            return Some((mended, said));
        }
    }
    None
}

fn candidates(route: &Route, link: &str) -> Vec<(Route, String)> {
    let link = link.split('?').next().unwrap_or_default();
    let aliased = |from: &str, to: &str| {
        let mended = Route {
            upstream_aliases: [(from.to_owned(), to.to_owned())].into(),
            ..route.clone()
        };
        (
            mended,
            format!("the document names {from}, which is read as {to} (`upstream_aliases`)"),
        )
    };
    let config::Upstream::Web(upstream) = &route.upstream else {
        return Vec::from_iter(link.find("/{z}").map(|end| aliased(&link[..end], "/")));
    };
    let server = &upstream.0[..Position::BeforePath];
    let Ok(url) = upstream.0.join(link) else {
        return Vec::new();
    };
    let named: &str = &url[..Position::BeforePath];
    let template = format!(
        "{server}{}",
        url.path().replace("%7B", "{").replace("%7D", "}")
    );
    let mut candidates = Vec::from_iter((named != server).then(|| aliased(named, server)));
    if let Ok(allowed) = template.parse() {
        let (mut mended, mut said) = candidates
            .first()
            .cloned()
            .map_or((route.clone(), String::new()), |(route, said)| {
                (route, said + "; ")
            });
        mended.also_templates.push(allowed);
        said += &format!("also allowed: {template} (`also_templates`)");
        candidates.push((mended, said));
    }
    candidates
}
