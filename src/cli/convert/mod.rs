//! `convert`: heights as a static tileset, a PMTiles archive or a GeoPackage.

mod output;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, ensure};
use indicatif::{ProgressBar, ProgressStyle};

use self::output::Output;
use super::elevation::ElevationArgs;
use crate::config::{Kind, Upstream};
use crate::dem::{Error, Settings, Tileset, export};

/// Write heights as a folder of tiles, a PMTiles archive or a GeoPackage
#[derive(Debug, clap::Args)]
#[command(override_usage = "terrapace convert [OPTIONS] <DEM>... <OUT>")]
pub struct Args {
    /// Each DEM, and then OUT
    ///
    /// DEM is an elevation file, a mosaic, an archive or, with --from, tiles; several are layers, the top one first.
    /// OUT is the folder to write, or a file that ends in .pmtiles or .gpkg.
    // One list, since clap allows no flag between a list and a further argument.
    #[arg(required = true, value_name = "PATH")]
    places: Vec<PathBuf>,
    /// The format to write [default: tv4f; terrain-rgb if OUT ends in .pmtiles, gpkg if in .gpkg]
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
    /// terrain-rgb, in one archive
    Pmtiles,
}

impl Args {
    fn out(&self) -> &Path {
        self.places.last().map_or(Path::new(""), PathBuf::as_path)
    }

    fn layers(&self) -> anyhow::Result<Vec<Upstream>> {
        let layer = |place: &PathBuf| match place.to_str() {
            Some(text) => text.parse().map_err(anyhow::Error::msg),
            None => Ok(Upstream::Path(place.clone())),
        };
        self.places[..self.places.len().saturating_sub(1)]
            .iter()
            .map(layer)
            .collect()
    }

    fn is_named(&self, extension: &str) -> bool {
        self.out()
            .extension()
            .is_some_and(|own| own.eq_ignore_ascii_case(extension))
    }

    fn writes_archive(&self) -> bool {
        self.to == Some(Target::Pmtiles)
            || (self.is_named("pmtiles") && self.to != Some(Target::Gpkg))
    }

    /// The format of the tileset, or `None` for a GeoPackage.
    fn format(&self) -> Option<Kind> {
        let by_name = [("gpkg", Target::Gpkg), ("pmtiles", Target::Pmtiles)]
            .into_iter()
            .find(|(extension, _)| self.is_named(extension));
        match self
            .to
            .or(by_name.map(|(_, target)| target))
            .unwrap_or(Target::Tv4f)
        {
            Target::Tv4f => Some(Kind::Tv4f),
            Target::QuantizedMesh => Some(Kind::QuantizedMesh),
            Target::Esri => Some(Kind::Esri),
            Target::TerrainRgb | Target::Pmtiles => Some(Kind::TerrainRgb),
            Target::Tms => Some(Kind::Tms),
            Target::Gpkg => None,
        }
    }
}

pub fn run(args: Args) -> anyhow::Result<()> {
    super::log::start(Default::default());
    let layers = args.layers()?;
    let Some(upstream) = Upstream::of_all(&layers) else {
        let usage = "name the heights to convert, and then where to write them: terrapace convert <DEM>... <OUT>\n";
        clap::Error::raw(clap::error::ErrorKind::MissingRequiredArgument, usage).exit()
    };
    let failed = || format!("cannot convert {upstream}");
    let dem = args
        .elevation
        .heights(args.format().unwrap_or(Kind::Tv4f), &upstream, true)
        .with_context(failed)?;
    let settings = Settings {
        height_offset: args.elevation.height_offset.unwrap_or(0.0),
        encoding: args
            .elevation
            .encoding
            .unwrap_or(Settings::default().encoding),
    };
    let (progress, name) = (Progress::new()?, PathBuf::from(layers[0].to_string()));
    let output = match args.format() {
        Some(_) if args.writes_archive() => {
            Output::file(args.out(), &name.with_extension("pmtiles"), args.overwrite)?
        }
        Some(_) => Output::folder(args.out(), args.overwrite)?,
        None => Output::file(args.out(), &name.with_extension("gpkg"), args.overwrite)?,
    };
    let is_output = |input: &Upstream| matches!((input, output.target().canonicalize()), (Upstream::Path(input), Ok(target)) if input.canonicalize().is_ok_and(|input| input == target));
    ensure!(
        !layers.iter().any(is_output),
        "{} is the elevation file itself; name another output",
        output.target().display()
    );

    let export = if args.writes_archive() {
        export::pmtiles
    } else {
        export::folder
    };
    let written = match args.format() {
        Some(format) => Tileset::new(dem.clone(), format, settings)
            .and_then(|tileset| export(&tileset, &output.draft(), &progress)),
        None => export::geopackage(dem.clone(), settings, &output.draft(), &progress),
    };
    progress.bar.finish_and_clear();
    written.with_context(failed)?;
    ensure!(
        dem.is_current(),
        "{upstream} changed while it was read, so nothing was written"
    );
    let shown = output.target().display().to_string();
    output.commit()?;

    let what = args.format().map_or("a GeoPackage".into(), |format| {
        let things = if args.writes_archive() {
            "tiles"
        } else {
            "files"
        };
        format!("{} {things} of {}", progress.bar.position(), format.name())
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
