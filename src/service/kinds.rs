//! The table of route kinds.

use futures_util::future::LocalBoxFuture;

use super::detect::Probe;
use super::plan::{Coverage, Documents, TileRange, xyz};
use super::{Service, esri, http, imagery, mesh, terrain_rgb, tms, tv4f};
use crate::config::{Kind, Route};

type Planned<'a> = LocalBoxFuture<'a, anyhow::Result<Vec<TileRange>>>;

/// All that the rest of the program needs to know of one kind.
pub struct KindSpec {
    pub kind: Kind,
    pub open: fn(&Route) -> Box<dyn Service>,
    /// Whether an upstream is of this kind.
    pub detect: for<'a> fn(&'a Probe) -> LocalBoxFuture<'a, bool>,
    /// Lists the tiles that its documents lead to.
    pub plan: for<'a> fn(&'a dyn Documents, &'a Coverage) -> Planned<'a>,
    /// Who reads it, and the path below the route that they are given.
    pub clients: (&'static str, &'static str),
}

macro_rules! kind {
    ($kind:ident, $open:expr, $detect:expr, $plan:expr, $clients:expr) => {
        KindSpec {
            kind: Kind::$kind,
            open: |route| Box::new($open(route)),
            detect: |probe| Box::pin($detect(probe)),
            plan: |documents, coverage| Box::pin($plan(documents, coverage)),
            clients: $clients,
        }
    };
}

/// In the order in which detection tries them.
#[rustfmt::skip]
pub const KINDS: &[KindSpec] = &[
    kind!(QuantizedMesh, mesh::Mesh::new, mesh::detect, mesh::plan::plan, ("CesiumJS; add layer.json for QGIS, Unreal and Unity", "/")),
    kind!(Tv4f, tv4f::Tv4f::new, tv4f::detect, tv4f::plan::plan, ("TopoVista readers", "/index.json")),
    kind!(Esri, esri::Esri::new, esri::detect, esri::plan::plan, ("ArcGIS, CesiumJS", "")),
    kind!(Tms, tms::Tms::new, tms::detect, tms::plan::plan, ("GDAL", "/")),
    kind!(Imagery, imagery::Imagery::new, imagery::detect, xyz::from_tilejson, ("any client", "/")),
    kind!(TerrainRgb, terrain_rgb::TerrainRgb::new, terrain_rgb::detect, xyz::from_tilejson, ("MapLibre", "/tiles.json")),
    kind!(Http, |_| http::Http, async |_| false, xyz::needs_template, ("any client", "/")),
];

pub fn spec(kind: Kind) -> &'static KindSpec {
    KINDS
        .iter()
        .find(|spec| spec.kind == kind)
        .expect("every kind is in the table")
}

/// The kind of the upstream that `probe` looks at.
pub async fn detect(probe: Probe) -> anyhow::Result<Kind> {
    // A folder that `convert` wrote says what it is.
    if probe.upstream.is_folder
        && let Some(mark) = probe.json("/terrapace.json").await
        && let Some(kind) = mark["kind"].as_str().and_then(|kind| kind.parse().ok())
    {
        return Ok(kind);
    }
    for spec in KINDS {
        if (spec.detect)(&probe).await {
            return Ok(spec.kind);
        }
    }
    Err(probe.into_error())
}

/// Coarse levels come first, so that a run that is cut short leaves a usable pyramid.
pub async fn plan(
    documents: &dyn Documents,
    kind: Kind,
    coverage: &Coverage<'_>,
) -> anyhow::Result<Vec<TileRange>> {
    let mut ranges = match coverage.template {
        Some(template) => xyz::from_template(documents, template, coverage)?,
        None => (spec(kind).plan)(documents, coverage).await?,
    };
    ranges.sort_by_key(|range| range.level);
    Ok(ranges)
}
