//! `terrapace demo`: an origin, the proxy and the viewer in one process.

mod mountains;
mod pictures;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use self::pictures::Pictures;
use super::elevation::ElevationArgs;
use super::runner;
use super::viewer::{Link, Viewer};
use crate::config::{Address, Config, Kind, Route, Upstream, is_document};
use crate::dem::{Dem, Settings, Tileset};
use crate::format::tv4f::{Name, Zone};
use crate::source::dem::ElevationSource;
use crate::source::{Nature, Recipe, Source};

/// The speeds on offer, in bits a second. The page starts with the second.
const RATES: [&str; 5] = ["64k", "256k", "1M", "4M", "16M"];

/// What the page offers. It starts with the first.
const FORMATS: [Kind; 2] = [Kind::Tv4f, Kind::QuantizedMesh];

/// The mountains fill four by four TV4F tiles, of which this is the one in the north-west. It lies
/// in the open Pacific, so that no one takes them for a real place.
const FIRST_TILE: Name = Name {
    zone: Zone {
        number: 6,
        south: false,
    },
    order: 8,
    x: 498,
    y: 781,
};
const RESOLUTION: u32 = 20;

/// Show terrain and imagery arriving over a slow link, with and without thinning, in a browser
#[derive(clap::Args)]
#[command(mut_group("ElevationArgs", |group| group.requires("dem")))]
pub struct Args {
    /// The address and port to serve on [default: 127.0.0.1:8080]
    #[arg(long, value_name = "ADDR")]
    listen: Option<Address>,
    /// A GeoTIFF, GeoPackage or SRTM file to show [default: synthetic mountains]
    #[arg(long, value_name = "FILE")]
    dem: Option<PathBuf>,
    #[command(flatten, next_help_heading = "With --dem")]
    elevation: ElevationArgs,
}

pub fn run(args: Args) -> Result<()> {
    let (mut viewer, mut routes) = match &args.dem {
        Some(path) => (Viewer::of_file(path), from_file(path, &args.elevation)?),
        None => {
            let viewer = Viewer {
                synthetic: true,
                pictures: Some("imagery/{x}/{y}.jpg"),
                ..Viewer::default()
            };
            (viewer, synthetic()?)
        }
    };
    viewer.links = RATES.map(link).into();
    viewer.show(routes.iter().map(|(route, _)| route));
    routes.push(viewer.mount()?);

    let mut config = tiers()?;
    config.listen = args.listen.unwrap_or_default().0;
    config.routes = routes.iter().map(|(route, _)| route.clone()).collect();
    let source_of = |wanted: &Route| {
        let found = routes.iter().find(|(route, _)| route == wanted);
        found.map(|(_, source)| source.clone())
    };
    runner::serve(config, &source_of, None, |url| {
        format!("\nOpen {url}/ in a browser. Ctrl-C stops the demo.\n")
    })
}

fn from_file(path: &Path, args: &ElevationArgs) -> Result<Vec<(Route, Arc<dyn Source>)>> {
    let found = path.metadata();
    found.with_context(|| format!("cannot open {}", path.display()))?;
    ensure!(
        path.is_file() && !is_document(&path.to_string_lossy()),
        "{} is not an elevation file; give a GeoTIFF, a GeoPackage or an SRTM .hgt",
        path.display()
    );
    let routes = FORMATS.into_iter().map(|kind| {
        let route = args.route(&format!("/{kind}"), kind, Upstream::Path(path.into()))?;
        let recipe = Recipe::new(&route, Nature::File, &Default::default(), None, false)?;
        let source = ElevationSource::following(recipe.into(), &route);
        source
            .open_now()
            .with_context(|| format!("cannot serve {}", path.display()))?;
        Ok((route, Arc::new(source) as Arc<dyn Source>))
    });
    routes.collect()
}

fn synthetic() -> Result<Vec<(Route, Arc<dyn Source>)>> {
    let above = Name {
        y: FIRST_TILE.y + 1,
        ..FIRST_TILE
    };
    let land = mountains::generate(FIRST_TILE.order + 2);
    let dem = Dem::from_grid(
        "Synthetic mountains",
        land.clone(),
        FIRST_TILE.zone,
        above.corner(RESOLUTION).into(),
        RESOLUTION.into(),
    )?;
    let routes = FORMATS.into_iter().map(|kind| {
        let route = Route::new(&format!("/{kind}"), kind, Upstream::Path("demo".into()))?;
        let source = ElevationSource::new(Tileset::new(dem.clone(), kind, Settings::default())?);
        Ok((route, Arc::new(source) as Arc<dyn Source>))
    });
    let pictures: Arc<dyn Source> = Arc::new(Pictures {
        land: land.into(),
        cell: RESOLUTION as f32,
    });
    let imagery = Route::new("/imagery", Kind::Imagery, Upstream::Path("demo".into()));
    routes
        .chain([imagery.map(|route| (route, pictures))])
        .collect()
}

fn link(rate: &'static str) -> Link {
    Link {
        label: rate,
        whole: format!("whole-{rate}"),
        ladder: format!("ladder-{rate}"),
    }
}

/// Two tiers at each rate, which differ only in their rungs, each with a key of its own name.
/// The page itself comes without a key, and unpaced.
fn tiers() -> Result<Config> {
    let mut text = String::from(
        "default_tier = 'page'
        routes = [{ path = '/', kind = 'http', upstream = '.' }]
        [tiers.page]",
    );
    for rate in RATES {
        for (pane, coarsest) in [("whole", 0), ("ladder", 4)] {
            text += &format!(
                "
                [tiers.{pane}-{rate}]
                rate = '{rate}bit'
                rungs = [0, {coarsest}]
                [[clients]]
                tier = '{pane}-{rate}'
                keys = ['{pane}-{rate}']"
            );
        }
    }
    Config::parse("the demo's config", &text, Path::new(""))
}
