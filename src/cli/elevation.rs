//! The flags of every command that reads heights.

use std::sync::Arc;

use anyhow::ensure;

use crate::config::{Encoding, HeightTiles, Kind, Limits, Route, Upstream};
use crate::dem::Dem;
use crate::source::{Nature, Recipe};

#[derive(Debug, clap::Args)]
pub struct ElevationArgs {
    /// The table of a GeoPackage that has several
    #[arg(long, value_name = "NAME")]
    pub table: Option<String>,
    /// The file's coordinate system, in place of its own: an EPSG code, a PROJ string or WKT
    #[arg(long)]
    pub crs: Option<String>,
    /// A value that marks voids, beside the file's own
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true)]
    pub nodata: Option<f64>,
    /// Metres to add to every height
    #[arg(long, value_name = "METRES", allow_hyphen_values = true)]
    pub height_offset: Option<f64>,
    /// A .gtx or GeoTIFF grid of a geoid, whose height is added to every height
    #[arg(long, value_name = "URL_OR_PATH")]
    pub geoid: Option<Upstream>,
    /// Read a server's or a folder's tiles as heights: terrain-rgb (which covers Terrarium) or esri
    #[arg(long, value_name = "KIND")]
    pub from: Option<HeightTiles>,
    /// How PNG and WebP tiles hold heights: mapbox or terrarium [default: from their colours]
    #[arg(long)]
    pub encoding: Option<Encoding>,
}

impl ElevationArgs {
    /// A route with the keys that these flags stand for.
    pub fn route(&self, path: &str, kind: Kind, upstream: Upstream) -> anyhow::Result<Route> {
        Ok(Route {
            table: self.table.clone(),
            crs: self.crs.clone(),
            nodata: self.nodata,
            height_offset: self.height_offset,
            geoid: self.geoid.clone(),
            from: self.from,
            encoding: self.encoding,
            ..Route::new(path, kind, upstream)?
        })
    }

    /// The heights that a route of `kind` would be made from. `patient` waits for their pyramid.
    pub fn heights(
        &self,
        kind: Kind,
        upstream: &Upstream,
        patient: bool,
    ) -> anyhow::Result<Arc<Dem>> {
        let route = self.route("/", kind, upstream.clone())?;
        let nature = match (Nature::of(&route), upstream) {
            (Nature::Tileset, Upstream::Path(path)) if !path.is_dir() => Nature::File,
            (nature, _) => nature,
        };
        ensure!(
            nature != Nature::Tileset,
            "it is no elevation file, mosaic or archive; if it has tiles of heights, name their kind with --from"
        );
        let recipe = Recipe::new(&route, nature, &Limits::default(), None, patient)?;
        Ok(recipe.heights(recipe.open()?)?)
    }
}
