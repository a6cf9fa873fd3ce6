//! `terrapace check`.

use std::io::Write;
use std::path::PathBuf;

use crate::config::{Bandwidth, Config, DefaultTier, Tier, Time};
use crate::server::Server;

/// Validate and summarise a config; the exit status is 0 only if `serve` would accept it
#[derive(clap::Args)]
pub struct Args {
    /// The config file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let config = Config::load(&args.config)?;
    super::runner::runtime(1)?.block_on(async { Server::check(&config) })?;
    let mut out = std::io::stdout().lock();
    writeln!(out, "{} is valid", args.config.display())?;
    for (name, value) in summary(&config) {
        writeln!(out, "  {name:8}{value}")?;
    }
    for warning in config.warnings() {
        eprintln!("warning: {warning}");
    }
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
    parts.extend(tier.max_level.map(|level| format!("levels up to {level}")));
    parts.join(", ")
}
