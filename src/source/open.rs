//! Choosing the source for a route, and what becomes of one that cannot be read at the start.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use anyhow::{Context, ensure};

use super::dem::ElevationSource;
use super::{Caching, Nature, Recipe, Source, Upstream};
use crate::config::{self, Limits, Route};
use crate::dem::Error;

/// How long the start waits for a server. The source is then opened for the first request.
const PATIENCE: Duration = Duration::from_secs(5);

/// Opens a route's upstream, unless a `source` is given to stand for it. Refuses one that cannot be
/// served, with the cause and the way out.
pub fn open(
    route: &Route,
    limits: &Limits,
    source: Option<Arc<dyn Source>>,
    caching: Caching,
) -> anyhow::Result<Upstream> {
    let nature = if source.is_some() {
        Nature::Tileset
    } else {
        Nature::of(route)
    };
    if nature == Nature::Tileset {
        ensure!(
            source.is_some() || route.geoid.is_none(),
            "`geoid` changes heights, and the tiles of {} are served as they are; to read them as heights, name their kind in `from`",
            route.upstream
        );
        return Upstream::open(route, limits, source);
    }
    let failed = || format!("cannot serve {}", route.upstream);
    let recipe =
        Arc::new(Recipe::new(route, nature, limits, Some(caching), false).with_context(failed)?);
    let source = Arc::new(ElevationSource::following(recipe.clone(), route));
    // A plain URL or folder may be meant as a tileset, which starts whatever it holds.
    let is_plain = route.from.is_none() && route.geoid.is_none();
    match (try_out(&source, &recipe), &route.upstream) {
        (Ok(()), _) => {}
        (Err(error @ Error::Io(_)), _) if recipe.is_remote() => tracing::warn!(
            "{}: {error}; it is tried again for each tile that the cache lacks",
            failed()
        ),
        (Err(error), config::Upstream::Web(_)) if is_plain && recipe.is_no_such_file() => {
            tracing::warn!(
                "{} is taken for a tile server, since it cannot be read as a file: {error}",
                route.upstream
            );
            return Upstream::open(route, limits, None);
        }
        (Err(error), config::Upstream::Web(_)) if is_plain => {
            tracing::warn!("{}: {error}", failed())
        }
        (Err(error), config::Upstream::Path(path)) if is_plain && path.is_dir() => {
            tracing::warn!("{}: {error}", failed())
        }
        (Err(error), _) => return Err(error).with_context(failed),
    }
    // What these keys allow is for the source to read, and not for clients.
    let closed = Route {
        also_upstreams: Vec::new(),
        also_templates: Vec::new(),
        confine: Vec::new(),
        ..route.clone()
    };
    let route = if recipe.is_one_elevation_file() {
        route
    } else {
        &closed
    };
    Upstream::of_source(route, limits, source)
}

fn try_out(source: &Arc<ElevationSource>, recipe: &Recipe) -> Result<(), Error> {
    if !recipe.is_remote() {
        return source.open_now();
    }
    // A fault in these is refused even while a server is away.
    let _local = recipe.open_local_layers()?;
    let ((done, result), source) = (mpsc::channel(), source.clone());
    std::thread::Builder::new()
        .name("opening".into())
        .spawn(move || done.send(source.open_now()))?;
    result
        .recv_timeout(PATIENCE)
        .unwrap_or_else(|_| Err(Error::Io(format!("it was not open within {PATIENCE:?}"))))
}
