//! `terrapace seed`: fills the stores by asking the proxy, in this process, for what a client would.

use std::io::Write;
use std::num::NonZeroU16;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, bail, ensure};

use super::{log, runner};
use crate::cache::disk::Disk;
use crate::cache::store::Store;
use crate::config::{Config, Route, Size};
use crate::proxy::{Instance, Proxy};
use crate::seed::client::Client;
use crate::seed::seed;
use crate::service::plan::Coverage;
use crate::service::plan::area::{Area, Levels};

/// No tile is asked for twice, and a server on the same machine has better use for the memory.
const MEMORY: u64 = 64 << 20;
/// Enough to follow the longest log of purges.
const CATCH_UP: Duration = Duration::from_secs(120);

/// Fill the disk cache or Redis with an area's documents, tiles and rungs
///
/// It may run while the proxy serves from the same cache. What is already there and fresh is not
/// fetched again, so the same command resumes a run that was interrupted. At the end the area is
/// read back without the upstream, and the command fails unless all of it is there.
#[derive(clap::Args)]
pub struct Args {
    /// The config file, which must name a disk cache or Redis
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// The path of one of its routes
    #[arg(long, value_name = "PATH")]
    route: String,
    /// West, south, east and north, in degrees
    #[arg(
        long,
        value_name = "W,S,E,N",
        allow_hyphen_values = true,
        required_unless_present = "unpin"
    )]
    bbox: Option<Area>,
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
    /// Keep the area in the disk cache however full that gets, until it is unpinned or purged
    #[arg(long)]
    pin: bool,
    /// Seed nothing, and let all that is pinned below the route's path be evicted again
    #[arg(long, conflicts_with_all = ["pin", "bbox", "levels", "template"])]
    unpin: bool,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut config = Config::load(&args.config)?;
    ensure!(
        config.cache.disk.is_some() || config.cache.redis.is_some(),
        "{} has no cache that outlives this command; add one, such as\n    [cache]\n    disk = {{ path = \"cache.db\" }}",
        args.config.display()
    );
    ensure!(
        config.cache.disk.is_some() || !(args.pin || args.unpin),
        "only a disk cache has pins; add one to {}, such as\n    [cache]\n    disk = {{ path = \"cache.db\" }}",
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

    let runtime = runner::runtime(1)?;
    let Some(area) = args.bbox else {
        return runtime.block_on(unpin(&config, &route));
    };
    let coverage = Coverage {
        area,
        levels: args.levels,
        template: args.template.as_deref(),
    };
    let hold = runtime.block_on(async {
        let instance = Instance::open(&config)?;
        let proxy = Proxy::new(config, instance.clone(), &|_| None)?;
        let client = Client::new(proxy, &route, args.per_second)?;
        let seeding = async {
            client.await_stores().await?;
            // An old purge that was followed later would take the new area with it.
            ensure!(
                instance.catch_up(CATCH_UP).await,
                "cannot read the purges in Redis to their end; the same command goes on from here"
            );
            let concurrency = args.concurrency.get().into();
            seed(
                &client,
                &route,
                &coverage,
                concurrency,
                args.pin,
                std::io::stdout(),
            )
            .await
        };
        tokio::select! {
            hold = seeding => hold,
            () = instance.follow_fleet() => bail!("lost touch with the other nodes"),
        }
    })?;
    let mut stderr = std::io::stderr();
    writeln!(stderr, "{hold}")?;
    if let Some(warning) = hold.warning() {
        writeln!(stderr, "warning: {warning}")?;
    }
    Ok(())
}

async fn unpin(config: &Config, route: &Route) -> anyhow::Result<()> {
    let disk = config
        .cache
        .disk
        .as_ref()
        .context("there is no disk cache")?;
    let disk = Disk::open(&disk.path, disk.size.0)?;
    let mut count = 0;
    // In a key, a line break ends the path.
    for next in ['/', '\n'] {
        count += disk
            .unpin(&format!("{}{next}", route.path.prefix()))
            .await?;
    }
    writeln!(std::io::stdout(), "unpinned: {count} tiles and documents")
        .context("cannot print the summary")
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
