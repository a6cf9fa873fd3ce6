//! `convert`: an elevation file as a static tileset, or as a GeoPackage.

mod output;

use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, ensure};
use indicatif::{ProgressBar, ProgressStyle};

use self::output::Output;
use super::elevation::ElevationArgs;
use crate::config::Kind;
use crate::dem::{Dem, Error, Options, Settings, Tileset, export};

/// Write an elevation file as a folder of tiles, or as a GeoPackage
#[derive(Debug, clap::Args)]
pub struct Args {
    /// A GeoTIFF, a GeoPackage or an SRTM .hgt file, plain or zipped
    dem: PathBuf,
    /// The folder to write, or for gpkg the file
    out: PathBuf,
    /// The format to write [default: tv4f, or gpkg if OUT ends in .gpkg]
    #[arg(long, value_name = "FORMAT", ignore_case = true)]
    to: Option<Target>,
    /// Replace what is at OUT
    #[arg(long)]
    overwrite: bool,
    #[command(flatten)]
    elevation: ElevationArgs,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Target {
    Tv4f,
    QuantizedMesh,
    Esri,
    TerrainRgb,
    Tms,
    Gpkg,
}

impl Args {
    /// The format of the tileset, or `None` for a GeoPackage.
    fn format(&self) -> Option<Kind> {
        let named_gpkg = self
            .out
            .extension()
            .is_some_and(|extension| extension.eq_ignore_ascii_case("gpkg"));
        match self.to.unwrap_or(if named_gpkg {
            Target::Gpkg
        } else {
            Target::Tv4f
        }) {
            Target::Tv4f => Some(Kind::Tv4f),
            Target::QuantizedMesh => Some(Kind::QuantizedMesh),
            Target::Esri => Some(Kind::Esri),
            Target::TerrainRgb => Some(Kind::TerrainRgb),
            Target::Tms => Some(Kind::Tms),
            Target::Gpkg => None,
        }
    }
}

pub fn run(args: Args) -> anyhow::Result<()> {
    super::log::start(Default::default());
    let options = Options {
        table: args.elevation.table.clone(),
        crs: args.elevation.crs.clone(),
        nodata: args.elevation.nodata,
        patient: true,
    };
    let failed = || format!("cannot convert {}", args.dem.display());
    let dem = Dem::open(&args.dem, &options).with_context(failed)?;
    let settings = Settings {
        height_offset: args.elevation.height_offset.unwrap_or(0.0),
        ..Settings::default()
    };
    let progress = Progress::new()?;
    let output = match args.format() {
        Some(_) => Output::folder(&args.out, args.overwrite)?,
        None => Output::file(&args.out, &args.dem, args.overwrite)?,
    };
    ensure!(
        output.target().canonicalize().ok() != Some(args.dem.canonicalize()?),
        "{} is the elevation file itself; name another output",
        output.target().display()
    );

    let written = match args.format() {
        Some(format) => Tileset::new(dem, format, settings)
            .and_then(|tileset| export::folder(&tileset, &output.draft(), &progress)),
        None => export::geopackage(dem, settings, &output.draft(), &progress),
    };
    progress.bar.finish_and_clear();
    written.with_context(failed)?;
    let shown = output.target().display().to_string();
    output.commit()?;

    let what = args.format().map_or("a GeoPackage".into(), |format| {
        format!("{} files of {}", progress.bar.position(), format.name())
    });
    let mut out = super::pipe::stdout();
    writeln!(out, "Wrote {what} to {shown}. To serve it:")?;
    writeln!(out, "  terrapace serve --upstream {}", quoted(&shown))?;
    Ok(())
}

/// A path as a shell takes it.
fn quoted(path: &str) -> String {
    let is_plain = path
        .chars()
        .all(|character| character.is_alphanumeric() || "/._-".contains(character));
    if is_plain {
        path.into()
    } else {
        format!("'{}'", path.replace('\'', r"'\''"))
    }
}

/// A bar on the terminal, which also stops the work when the user does.
struct Progress {
    bar: ProgressBar,
    interrupted: Arc<AtomicBool>,
}

impl Progress {
    fn new() -> anyhow::Result<Self> {
        let style =
            ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} tiles, {eta} left")?;
        Ok(Self {
            bar: ProgressBar::no_length().with_style(style),
            interrupted: watch_signals()?,
        })
    }
}

impl export::Progress for Progress {
    fn start(&self, total: u64) {
        self.bar.set_length(total);
        self.bar.enable_steady_tick(Duration::from_millis(200));
    }

    fn advance(&self) -> Result<(), Error> {
        self.bar.inc(1);
        match self.interrupted.load(Ordering::Relaxed) {
            true => Err(Error::Io("interrupted; nothing was written".into())),
            false => Ok(()),
        }
    }
}

/// Turns the first Ctrl-C or SIGTERM into a flag, so that the draft is removed on the way out.
/// A second one ends the program at once.
fn watch_signals() -> std::io::Result<Arc<AtomicBool>> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_io()
        .build()?;
    let interrupted = Arc::new(AtomicBool::new(false));
    let flag = interrupted.clone();
    std::thread::Builder::new()
        .name("signals".into())
        .spawn(move || {
            while runtime.block_on(signal()).is_ok() {
                if flag.swap(true, Ordering::Relaxed) {
                    std::process::exit(130);
                }
            }
        })?;
    Ok(interrupted)
}

async fn signal() -> std::io::Result<()> {
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};
        let mut terminate = signal(SignalKind::terminate())?;
        tokio::select! {
            interrupt = tokio::signal::ctrl_c() => interrupt,
            _ = terminate.recv() => Ok(()),
        }
    }
    #[cfg(not(unix))]
    tokio::signal::ctrl_c().await
}
