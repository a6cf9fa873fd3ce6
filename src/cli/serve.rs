//! `terrapace serve`.

use std::path::PathBuf;

use anyhow::{Context, bail};

use super::elevation::ElevationArgs;
use super::runner;
use super::viewer::{ClientAddress, Viewer};
use crate::config::{Address, Config, Kind, LogFormat, RateOrAuto, Route, Upstream};
use crate::dem::{self, Archive, Content, Opened};
use crate::seed::probe;
use crate::service::{Probe, kinds};
use crate::source::{self, Nature, Recipe};

/// Run the proxy, from a config file or for one upstream
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("what").required(true))]
pub struct Args {
    /// The config file; SIGHUP reloads it
    #[arg(long, value_name = "FILE", group = "what", conflicts_with_all = ["kind", "rate", "listen", "admin", "ElevationArgs"])]
    config: Option<PathBuf>,
    /// A tile server, a folder, an archive or elevation files; several are layers, the top one first
    #[arg(long, value_name = "URL_OR_PATH", group = "what")]
    upstream: Vec<Upstream>,
    #[arg(long, help = format!("One of {} [default: detected; every kind for heights]", Kind::names()))]
    kind: Option<Kind>,
    /// Each client's bandwidth, such as 256kbit, or auto [default: no limit]
    #[arg(long)]
    rate: Option<RateOrAuto>,
    /// The address and port to serve on [default: 127.0.0.1:8080]
    #[arg(long, value_name = "ADDR")]
    listen: Option<Address>,
    /// The address and port for /metrics, /healthz, /readyz and /purge
    #[arg(long, value_name = "ADDR")]
    admin: Option<Address>,
    /// The form of the log [default: text, or the config's]
    #[arg(long, value_name = "FORMAT")]
    log_format: Option<LogFormat>,
    #[command(flatten, next_help_heading = "For heights")]
    elevation: ElevationArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let upstream = Upstream::of_all(&args.upstream);
    let mut config = match (&args.config, &upstream) {
        (Some(file), _) => Config::load(file)?,
        (None, upstream) => for_upstream(
            &args,
            upstream.as_ref().context("give --config or --upstream")?,
        )?,
    };
    config.log.format = args.log_format.unwrap_or(config.log.format);
    super::log::start(config.log);
    for warning in config
        .routes
        .iter()
        .flat_map(|route| [route.warnings(), source::warnings(route)].concat())
    {
        tracing::warn!("{warning}");
    }
    if upstream.is_some()
        && config.routes.len() == 1
        && Nature::of(&config.routes[0]) == Nature::Tileset
    {
        probe_at_start(&mut config)?;
    }
    let routes = config.routes.clone();
    let viewer = upstream.and_then(|upstream| viewer(&upstream, &routes));
    let (page, pages) = viewer.map(|viewer| viewer.mount()).transpose()?.unzip();
    config.routes.extend(page.clone());
    let source_of = |route: &Route| pages.clone().filter(|_| Some(route) == page.as_ref());
    runner::serve(config, &source_of, args.config.as_deref(), |url| {
        let viewer = page
            .iter()
            .map(|_| format!("  {:15}{url}/  (a browser)\n", "viewer"));
        let clients = routes.iter().map(|route| {
            let ClientAddress { client, path } = address(route);
            format!("  {:15}{url}/{path}  ({client})\n", route.kind)
        });
        viewer.chain(clients).collect()
    })
}

/// Mends the one route if its document names its server wrongly, and warns of what is still wrong.
/// The warning does not delay the start.
fn probe_at_start(config: &mut Config) -> anyhow::Result<()> {
    let runtime = runner::runtime(1)?;
    if let Some((route, said)) = runtime.block_on(probe::mend(config, &config.routes[0])) {
        tracing::warn!("{said}");
        config.routes[0] = route;
    } else if config.routes[0].kind != Kind::Http {
        let config = config.clone();
        std::thread::Builder::new()
            .name("probe".into())
            .spawn(move || {
                if let Err(error) = runtime.block_on(probe::probe(&config, &config.routes[0])) {
                    tracing::warn!("the upstream fails a first try: {error:#}");
                }
            })?;
    }
    Ok(())
}

fn for_upstream(args: &Args, upstream: &Upstream) -> anyhow::Result<Config> {
    let route = |path: &str, kind| args.elevation.route(path, kind, upstream.clone());
    let kinds = match args.kind {
        Some(kind) => vec![kind],
        None => kinds_of(&route("/", Kind::Tv4f)?)?,
    };
    let routes = match kinds[..] {
        [kind] => vec![route("/", kind)?],
        _ => kinds
            .iter()
            .map(|&kind| route(&format!("/{kind}"), kind))
            .collect::<Result<_, _>>()?,
    };
    let mut config = Config::with_routes(routes, args.rate)?;
    config.listen = args.listen.unwrap_or_default().0;
    config.admin = args.admin.map(|admin| admin.0);
    Ok(config)
}

/// The preview, if any route has heights. It does not tell its visitors an upstream's URL.
fn viewer(upstream: &Upstream, routes: &[Route]) -> Option<Viewer> {
    let mut viewer = match upstream {
        Upstream::Path(path) => Viewer::of_file(path),
        _ => Viewer::default(),
    };
    viewer.addresses = routes.iter().map(address).collect();
    viewer.show(routes);
    (!viewer.routes.is_empty()).then_some(viewer)
}

/// The kinds to offer the upstream of `route` in: all of them, if it has heights.
fn kinds_of(route: &Route) -> anyhow::Result<Vec<Kind>> {
    let (nature, failed) = (Nature::of(route), || {
        format!("cannot serve {}", route.upstream)
    });
    let recipe =
        || Recipe::new(route, nature, &Default::default(), None, true).with_context(failed);
    let opened = match (nature, &route.upstream) {
        (Nature::Tileset, _) => {
            return detect(route).map(|kind| vec![kind]).map_err(|error| {
                source::warnings(route)
                    .into_iter()
                    .fold(error, anyhow::Error::context)
            });
        }
        (Nature::File, Upstream::Path(path)) if !Archive::recognises(path) => {
            return Ok(dem::KINDS.into());
        }
        (Nature::File | Nature::Mosaic, _) => recipe()?.open(),
        _ => return Ok(dem::KINDS.into()),
    };
    let archive = match opened {
        Ok(Opened::Archive(archive)) => archive,
        Ok(Opened::Heights(_)) => return Ok(dem::KINDS.into()),
        // A tile server may be named like a file.
        Err(_)
            if recipe()?.is_no_such_file()
                && let Ok(kind) = detect(route) =>
        {
            return Ok(vec![kind]);
        }
        Err(error) => return Err(error).with_context(failed),
    };
    Ok(match archive.content {
        Content::Meshes => vec![Kind::QuantizedMesh],
        Content::Images(_, None) => vec![Kind::Imagery],
        _ if archive.may_be_heights() || route.encoding.is_some() => dem::KINDS.into(),
        _ if archive.has_custom_encoding() => vec![Kind::TerrainRgb],
        Content::Images(image, _) => bail!(
            "cannot tell what the {} tiles in {} are; for pictures add --kind imagery, and for heights --encoding mapbox or --encoding terrarium",
            image.name(),
            route.upstream
        ),
    })
}

/// The kind of `route` is not looked at.
fn detect(route: &Route) -> anyhow::Result<Kind> {
    let limits = Default::default();
    let upstream = source::Upstream::open(route, &limits, None)?;
    let kind = runner::runtime(1)?.block_on(kinds::detect(Probe::new(upstream, &limits)));
    kind.with_context(|| {
        format!(
            "cannot tell the kind of {}, so name it with --kind",
            route.upstream
        )
    })
}

/// What to type into which client.
fn address(route: &Route) -> ClientAddress {
    let is_generated = route.kind == Kind::TerrainRgb
        && (Nature::has_own_heights(route)
            || matches!(&route.upstream, Upstream::Path(path) if path.join("tiles.json").is_file()));
    let (client, mut document) = kinds::spec(route.kind).clients;
    // The route's root leads to its TileJSON, whatever the upstream calls that.
    if document == "/tiles.json" && !is_generated {
        document = "/";
    }
    let path = format!("{}{document}", route.path.prefix());
    let path = path.trim_start_matches('/').to_owned();
    ClientAddress { client, path }
}
