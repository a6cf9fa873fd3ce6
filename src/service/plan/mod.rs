//! Reads a route's documents as its clients do, which caches them, and lists the tiles they lead to.

mod esri;
mod mesh;
mod tms;
mod tv4f;
mod xyz;

use anyhow::Context;
use serde_json::Value;
use url::Url;

use self::area::{Area, Bounds, Levels};
use crate::seed::client::{Client};
use self::range::{Sheet};
use crate::config::{Kind};
use crate::dem::{Crs};

/// What the command line asks for.
pub struct Wish<'a> {
    pub area: Area,
    pub levels: Option<Levels>,
    pub template: Option<&'a str>,
}

impl Wish<'_> {
    fn levels(&self) -> anyhow::Result<Levels> {
        self.levels
            .context("this route needs --levels, such as --levels 0..13")
    }

    /// The area in the coordinate system that a document names.
    fn area_in(&self, system: &str) -> anyhow::Result<Vec<Bounds>> {
        let crs = Crs::parse(system).map_err(anyhow::Error::msg);
        self.area
            .project(&crs.context("cannot place --bbox on the tileset's map")?)
    }
}

/// Coarse levels come first, so that a run that is cut short leaves a usable pyramid.
pub async fn plan(client: &Client, kind: Kind, wish: &Wish<'_>) -> anyhow::Result<Vec<Sheet>> {
    let mut sheets = match (wish.template, kind) {
        (Some(template), _) => xyz::from_template(client, template, wish)?,
        (None, Kind::Http) => {
            anyhow::bail!("an http route has no document that names its tiles; give --template")
        }
        (None, Kind::QuantizedMesh) => mesh::plan(client, wish).await?,
        (None, Kind::Esri) => esri::plan(client, wish).await?,
        (None, Kind::Tms) => tms::plan(client, wish).await?,
        (None, Kind::TerrainRgb) => xyz::from_tilejson(client, wish).await?,
        (None, Kind::Tv4f) => tv4f::plan(client, wish).await?,
    };
    sheets.sort_by_key(|sheet| sheet.level);
    Ok(sheets)
}

/// The proxy has already checked the document, and written it as UTF-8.
async fn json(client: &Client, url: &Url) -> anyhow::Result<Option<Value>> {
    let Some(body) = client.document(url).await? else {
        return Ok(None);
    };
    serde_json::from_slice(&body).with_context(|| format!("{} is not JSON", url.path()))
}

/// Tilers that copy MBTiles metadata write numbers as strings.
fn number(value: &Value) -> Option<f64> {
    value
        .as_f64()
        .or_else(|| value.as_str()?.trim().parse().ok())
}

/// The wanted levels, as far as the document's `minzoom` and `maxzoom` go.
fn zooms(document: &Value, levels: Levels) -> impl Iterator<Item = u8> {
    let offered = number(&document["minzoom"]).unwrap_or(0.0)
        ..=number(&document["maxzoom"]).unwrap_or(f64::MAX);
    levels
        .range()
        .filter(move |&level| offered.contains(&level.into()))
}
