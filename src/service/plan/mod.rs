//! Reads a route's documents as its clients do, which caches them, and lists the tiles they lead to.

pub mod area;
pub mod range;
pub mod xyz;

use anyhow::Context;
use bytes::Bytes;
use futures_util::future::LocalBoxFuture;
use serde_json::Value;
use url::Url;

use self::area::{Area, Bounds, Levels};
pub use self::range::TileRange;
use crate::dem::Crs;
use crate::format::tilejson;

/// What the command line asks for.
pub struct Coverage<'a> {
    pub area: Area,
    pub levels: Option<Levels>,
    pub template: Option<&'a str>,
}

impl Coverage<'_> {
    pub fn levels(&self) -> anyhow::Result<Levels> {
        self.levels
            .context("this route needs --levels, such as --levels 0..13")
    }

    /// The area in the coordinate system that a document names.
    pub fn area_in(&self, system: &str) -> anyhow::Result<Vec<Bounds>> {
        let crs = Crs::parse(system).map_err(anyhow::Error::msg);
        self.area
            .project(&crs.context("cannot place --bbox on the tileset's map")?)
    }
}

/// A route's documents, as a client gets them.
pub trait Documents {
    /// The route's URL, with its last slash.
    fn root(&self) -> &Url;

    /// `None` if the upstream has no document there.
    fn document<'a>(&'a self, url: &'a Url) -> LocalBoxFuture<'a, anyhow::Result<Option<Bytes>>>;
}

/// The proxy has already checked the document, and written it as UTF-8.
pub async fn json(client: &dyn Documents, url: &Url) -> anyhow::Result<Option<Value>> {
    let Some(body) = client.document(url).await? else {
        return Ok(None);
    };
    serde_json::from_slice(&body).with_context(|| format!("{} is not JSON", url.path()))
}

/// The wanted levels, as far as a document offers them.
pub fn zooms(document: &Value, levels: Levels) -> impl Iterator<Item = u8> {
    let offered = tilejson::zooms(document);
    levels
        .range()
        .filter(move |&level| offered.contains(&level.into()))
}
