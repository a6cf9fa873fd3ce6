//! `terrapace seed`: fills the stores by asking the proxy, in this process, for what a client would.

pub mod area;
pub mod client;
pub mod plan;
pub mod sheet;
mod work;

use std::io::Write;
use std::num::NonZeroU16;
use std::path::PathBuf;

use anyhow::{Context, bail, ensure};

use self::area::{Area, Levels};
use self::client::Client;
use self::plan::Wish;
use super::{log, runner};
use crate::config::{Config, Route, Size};
use crate::proxy::{Node, Proxy};

/// No tile is asked for twice, and a server on the same machine has better use for the memory.
const MEMORY: u64 = 64 << 20;

/// Fill the disk cache or Redis with an area's documents, tiles and rungs
///
/// It may run while the proxy serves from the same cache. What is already there and fresh is not
/// fetched again, so the same command resumes a run that was interrupted.
#[derive(clap::Args)]
pub struct Args {
    /// The config file, which must name a disk cache or Redis
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// The path of one of its routes
    #[arg(long, value_name = "PATH")]
    route: String,
    /// West, south, east and north, in degrees
    #[arg(long, value_name = "W,S,E,N", allow_hyphen_values = true)]
    bbox: Area,
    /// The first and the last level, such as 0..13; not needed for a TV4F route with an index
    #[arg(long, value_name = "A..B")]
    levels: Option<Levels>,
    /// The path of Web Mercator tiles below the route, such as {z}/{x}/{y}.png, where no document gives it
    #[arg(long)]
    template: Option<String>,
    /// The most tiles to ask the upstream for at a time
    #[arg(long, value_name = "N", default_value = "4")]
    concurrency: NonZeroU16,
    /// The most tiles to ask the upstream for in a second [default: no limit]
    #[arg(long, value_name = "N")]
    per_second: Option<NonZeroU16>,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut config = Config::load(&args.config)?;
    ensure!(
        config.cache.disk.is_some() || config.cache.redis.is_some(),
        "{} has no cache that outlives this command; add one, such as\n    [cache]\n    disk = {{ path = \"cache.db\" }}",
        args.config.display()
    );
    // Without a public URL, the links in documents lead back to this process.
    let route = Route {
        public_url: None,
        ..find_route(&config, &args.route)?.clone()
    };
    config.routes = vec![route.clone()];
    config.cache.memory = Size(MEMORY);
    config.log.access = false;
    // A tile that found the queue full would be kept without its rungs.
    config.limits.thinning_queue = args.concurrency.get().into();
    log::start(config.log);

    let tally = runner::runtime(1)?.block_on(async {
        let node = Node::open(&config)?;
        let client = Client::new(
            Proxy::new(config, node, &|_| None)?,
            &route,
            args.per_second,
        )?;
        client.await_stores().await?;
        let wish = Wish {
            area: args.bbox,
            levels: args.levels,
            template: args.template.as_deref(),
        };
        let sheets = plan::plan(&client, route.kind, &wish).await?;
        work::work(&client, &sheets, args.concurrency.get().into()).await
    })?;
    writeln!(std::io::stdout(), "{tally}").context("cannot print the summary")?;
    tally.verdict()
}

fn find_route<'a>(config: &'a Config, path: &str) -> anyhow::Result<&'a Route> {
    let plain = |path: &str| {
        percent_encoding::percent_decode_str(path.trim_matches('/'))
            .decode_utf8_lossy()
            .into_owned()
    };
    let Some(route) = config
        .routes
        .iter()
        .find(|route| plain(route.path.prefix()) == plain(path))
    else {
        let paths: Vec<_> = config
            .routes
            .iter()
            .map(|route| route.path.label())
            .collect();
        bail!(
            "no route has the path {path}; the config has {}",
            paths.join(", ")
        );
    };
    Ok(route)
}
