//! `terrapace serve`.

use std::path::{Path, PathBuf};

use anyhow::Context;

use super::elevation::ElevationArgs;
use super::runner;
use super::viewer::{ClientAddress, Viewer};
use crate::config::{Address, Config, Kind, LogFormat, RateOrAuto, Route, Upstream};
use crate::seed::probe;
use crate::service::{Probe, kinds};
use crate::{dem, source};

/// Run the proxy, from a config file or for one upstream
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("what").required(true))]
pub struct Args {
    /// The config file; SIGHUP reloads it
    #[arg(long, value_name = "FILE", group = "what", conflicts_with_all = ["kind", "rate", "listen", "admin", "ElevationArgs"])]
    config: Option<PathBuf>,
    /// A tile server's URL, a folder of tiles, or an elevation file, to be served at /
    #[arg(long, value_name = "URL_OR_PATH", group = "what")]
    upstream: Option<Upstream>,
    #[arg(long, help = format!("One of {} [default: detected; every kind for an elevation file]", Kind::names()))]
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
    #[command(flatten, next_help_heading = "For an elevation file")]
    elevation: ElevationArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut config = match (&args.config, &args.upstream) {
        (Some(file), _) => Config::load(file)?,
        (None, upstream) => for_upstream(
            &args,
            upstream.as_ref().context("give --config or --upstream")?,
        )?,
    };
    config.log.format = args.log_format.unwrap_or(config.log.format);
    super::log::start(config.log);
    for warning in config.routes.iter().flat_map(Route::warnings) {
        tracing::warn!("{warning}");
    }
    if args.upstream.is_some()
        && !matches!(&args.upstream, Some(Upstream::Path(path)) if source::Upstream::is_elevation_file(path))
    {
        probe_at_start(&mut config)?;
    }
    let routes = config.routes.clone();
    let viewer = args.file_in_every_kind().map(|file| viewer(file, &routes));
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

impl Args {
    /// The elevation file to serve, if no `--kind` narrows it to one format.
    fn file_in_every_kind(&self) -> Option<&Path> {
        match (self.kind, &self.upstream) {
            (None, Some(Upstream::Path(path))) => {
                source::Upstream::is_elevation_file(path).then_some(path)
            }
            _ => None,
        }
    }
}

fn for_upstream(args: &Args, upstream: &Upstream) -> anyhow::Result<Config> {
    let route = |path: &str, kind| args.elevation.route(path, kind, upstream.clone());
    let routes = match args.kind {
        Some(kind) => vec![route("/", kind)?],
        None if args.file_in_every_kind().is_some() => dem::KINDS
            .into_iter()
            .map(|kind| route(&format!("/{kind}"), kind))
            .collect::<Result<_, _>>()?,
        None => vec![route("/", detect(&route("/", Kind::Tv4f)?)?)?],
    };
    let mut config = Config::with_routes(routes, args.rate)?;
    config.listen = args.listen.unwrap_or_default().0;
    config.admin = args.admin.map(|admin| admin.0);
    Ok(config)
}

fn viewer(file: &Path, routes: &[Route]) -> Viewer {
    Viewer {
        addresses: routes.iter().map(address).collect(),
        ..Viewer::of_file(file)
    }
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
    let is_generated = matches!(&route.upstream, Upstream::Path(path) if source::Upstream::is_elevation_file(path) || path.join("tiles.json").is_file());
    let (client, mut document) = kinds::spec(route.kind).clients;
    // The route's root leads to its TileJSON, whatever the upstream calls that.
    if document == "/tiles.json" && !is_generated {
        document = "/";
    }
    let path = format!("{}{document}", route.path.prefix());
    let path = path.trim_start_matches('/').to_owned();
    ClientAddress { client, path }
}
