//! The flags of every command that reads an elevation file.

use crate::config::{Kind, Route, Upstream};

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
}

impl ElevationArgs {
    /// A route with the keys that these flags stand for.
    pub fn route(&self, path: &str, kind: Kind, upstream: Upstream) -> anyhow::Result<Route> {
        Ok(Route {
            table: self.table.clone(),
            crs: self.crs.clone(),
            nodata: self.nodata,
            height_offset: self.height_offset,
            ..Route::new(path, kind, upstream)?
        })
    }
}
