//! `terrapace check`.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};

use crate::config::{Bandwidth, Config, DefaultTier, Log, LogLevel, Tier, Time};
use crate::server::Server;

/// Validate and summarise a config; the exit status is 0 only if `serve` would accept it
#[derive(clap::Args)]
pub struct Args {
    /// The config file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Also fetch each route's document and one real tile, as a client would
    #[arg(long)]
    probe: bool,
    /// Take ${NAME} from the environment of this running process, as its reload would
    #[arg(long, value_name = "PID")]
    pid: Option<u32>,
}

fn load_as(pid: u32, path: &Path) -> anyhow::Result<Config> {
    let environment = std::fs::read(format!("/proc/{pid}/environ"))
        .with_context(|| format!("cannot read the environment of process {pid}"))?;
    let environment = String::from_utf8_lossy(&environment);
    let variable = |name: &str| {
        environment
            .split('\0')
            .find_map(|pair| Some(pair.strip_prefix(name)?.strip_prefix('=')?.to_owned()))
    };
    Config::load_in(path, &variable).context("the running proxy would refuse this config; it sees a new environment variable only after a restart")
}

pub fn run(args: Args) -> anyhow::Result<()> {
    super::log::start(Log {
        level: LogLevel::Warn,
        ..Log::default()
    });
    let config = match args.pid {
        Some(pid) => load_as(pid, &args.config)?,
        None => Config::load(&args.config)?,
    };
    let runtime = super::runner::runtime(1)?;
    runtime.block_on(async { Server::check(&config) })?;
    let mut out = super::pipe::stdout();
    writeln!(out, "{} is valid", args.config.display())?;
    for (name, value) in summary(&config) {
        writeln!(out, "  {name:8}{value}")?;
    }
    for warning in config
        .warnings()
        .into_iter()
        .chain(config.routes.iter().flat_map(crate::source::warnings))
    {
        writeln!(super::pipe::stderr(), "warning: {warning}")?;
    }
    let mut failed = 0;
    for route in config.routes.iter().filter(|_| args.probe) {
        match runtime.block_on(crate::seed::probe::probe(&config, route)) {
            Ok(tile) => writeln!(out, "  probe   {}: served {tile}", route.path.label())?,
            Err(error) => {
                writeln!(
                    super::pipe::stderr(),
                    "error: the route {}: {error:#}",
                    route.path.label()
                )?;
                failed += 1;
            }
        }
    }
    ensure!(
        failed == 0,
        "{failed} of the {} routes failed the probe",
        config.routes.len()
    );
    Ok(())
}

fn summary(config: &Config) -> Vec<(&'static str, String)> {
    let tls = if config.tls.is_some() {
        ", with TLS"
    } else {
        ""
    };
    let mut lines = vec![("listen", format!("{}{tls}", config.listen))];
    lines.extend(config.admin.map(|admin| ("admin", admin.to_string())));
    lines.push(("cache", format!("{} in memory", config.cache.memory)));
    lines.extend(
        config
            .cache
            .disk
            .as_ref()
            .map(|disk| ("cache", format!("{} in {}", disk.size, disk.path.display()))),
    );
    lines.extend(
        config
            .cache
            .redis
            .as_ref()
            .map(|_| ("cache", "shared through Redis".into())),
    );
    for (index, tier) in config.tiers.iter().enumerate() {
        let groups = || config.clients.iter().filter(|group| group.tier == index);
        let (keys, networks): (usize, usize) = (
            groups().map(|group| group.keys.len()).sum(),
            groups().map(|group| group.networks.len()).sum(),
        );
        let default = if config.default_tier == DefaultTier::Tier(index) {
            ", and all other clients"
        } else {
            ""
        };
        lines.push((
            "tier",
            format!(
                "{}: {}; keys: {keys}, networks: {networks}{default}",
                tier.name,
                describe(tier)
            ),
        ));
    }
    lines.extend(
        (config.default_tier == DefaultTier::Deny)
            .then(|| ("tier", "all other clients are refused".into())),
    );
    lines.extend(config.routes.iter().map(|route| {
        (
            "route",
            format!(
                "{}: {} from {}",
                route.path.label(),
                route.kind,
                route.upstream
            ),
        )
    }));
    lines
}

fn describe(tier: &Tier) -> String {
    let mut parts = vec![match tier.bandwidth {
        Bandwidth::Unlimited => "unpaced".into(),
        Bandwidth::Paced(pace) => format!("{}, burst {}", pace.rate, pace.burst),
        Bandwidth::Auto {
            fallback: Some(rate),
        } => format!("measured rate, else {rate}"),
        Bandwidth::Auto { fallback: None } => "measured rate".into(),
    }];
    parts.push(format!(
        "target {}, rungs {} to {}",
        Time(tier.target),
        tier.finest,
        tier.coarsest
    ));
    parts.extend(
        tier.max_error
            .map(|metres| format!("error up to {metres} m")),
    );
    parts.extend(
        tier.min_psnr
            .map(|decibels| format!("pictures of at least {decibels} dB")),
    );
    if !tier.refine {
        parts.push("no refinement".into());
    }
    parts.extend(tier.max_level.map(|level| format!("levels up to {level}")));
    parts.join(", ")
}
