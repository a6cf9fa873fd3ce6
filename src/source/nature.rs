//! What an upstream is, as far as its name and the file system tell. No server is asked.

use std::path::Path;

use crate::config::{Kind, Route, Upstream, is_document};
use crate::dem::is_mosaic;

/// How a route's `upstream` is read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Nature {
    /// A server or a folder, whose tiles are served as they are.
    Tileset,
    /// A server or a folder, whose tiles are read as heights.
    HeightTiles,
    /// An archive, an elevation file or a `.vrt`, here or on a server.
    File,
    /// A folder or a glob of elevation files.
    Mosaic,
    Layers,
}

impl Nature {
    pub fn of(route: &Route) -> Self {
        match &route.upstream {
            Upstream::Layers(_) => Self::Layers,
            Upstream::S3(_) => Self::File,
            Upstream::Path(path) if path.is_file() && !is_document(&path.to_string_lossy()) => {
                Self::File
            }
            remote if remote.is_remote_file() && route.kind != Kind::Http => Self::File,
            _ if route.from.is_some() => Self::HeightTiles,
            Upstream::Path(path)
                if route.kind.holds_heights() && (route.upstream.is_glob() || is_mosaic(path)) =>
            {
                Self::Mosaic
            }
            _ => Self::Tileset,
        }
    }

    /// Whether a route's images are made from heights here: as it serves them, or by `convert`.
    pub fn has_own_heights(route: &Route) -> bool {
        matches!(&route.upstream, Upstream::Path(path) if path.join("terrapace.json").is_file())
            || Self::of(route) != Self::Tileset
    }
}

/// What a route's keys allow, and yet probably do not mean for this upstream.
pub fn warnings(route: &Route) -> Vec<String> {
    let for_heights = [
        ("height_offset", route.height_offset.is_some()),
        ("crs", route.crs.is_some()),
        ("nodata", route.nodata.is_some()),
        ("table", route.table.is_some()),
    ];
    let (mut warnings, path) = (Vec::new(), route.path.label());
    for (key, _) in for_heights.into_iter().filter(|(_, is_set)| *is_set) {
        warnings.push(format!("`{key}` has no effect on the route {path}, whose tiles are served as they are; it applies to elevation files"));
    }
    match (&route.upstream, route.upstream.extension().as_deref()) {
        _ if route.kind == Kind::Http => {}
        (Upstream::Web(_), Some("mbtiles" | "gpkg" | "hgt" | "zip" | "asc" | "bil" | "dt0" | "dt1" | "dt2")) => warnings.push(format!(
            "{} is taken for a tile server. If it is a file, download it and give its path: only PMTiles, GeoTIFF and .vrt are read by byte ranges",
            route.upstream
        )),
        (Upstream::Path(folder), _) if holds_only_archives(folder) => warnings.push(format!("{} holds archives and no tiles; give one of them as `upstream`, or list several as layers", route.upstream)),
        _ => {}
    }
    if !warnings.is_empty() && Nature::of(route) != Nature::Tileset {
        warnings.clear();
    }
    warnings
}

fn holds_only_archives(folder: &Path) -> bool {
    let is_archive = |path: &Path| {
        path.extension()
            .is_some_and(|extension| extension == "pmtiles" || extension == "mbtiles")
    };
    let paths: Vec<_> = folder
        .read_dir()
        .into_iter()
        .flatten()
        .flatten()
        .take(1000)
        .map(|entry| entry.path())
        .collect();
    paths.iter().any(|path| is_archive(path))
        && !paths
            .iter()
            .any(|path| path.is_dir() || is_document(&path.to_string_lossy()))
}
