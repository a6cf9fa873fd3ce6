//! Web Mercator pyramids, from TileJSON or from a template.

use anyhow::ensure;
use serde_json::Value;

use super::area::Area;
use super::range::Tiling;
use super::{Documents, Sheet, Wish, json, zooms};
use crate::format::tilejson;

/// For a Terrain-RGB upstream with no TileJSON.
const USUAL: &str = "{z}/{x}/{y}.png";

pub async fn needs_template(_: &dyn Documents, _: &Wish<'_>) -> anyhow::Result<Vec<Sheet>> {
    anyhow::bail!("an http route has no document that names its tiles; give --template")
}

pub fn from_template(
    client: &dyn Documents,
    template: &str,
    wish: &Wish,
) -> anyhow::Result<Vec<Sheet>> {
    let has = |name| template.contains(name);
    let is_numbered = has("{z}") && has("{x}") && (has("{y}") || has("{-y}"));
    ensure!(
        (is_numbered || has("{quadkey}") || has("{bbox-epsg-3857}")) && !has("://"),
        "--template is a path below the route with {{z}}, {{x}} and {{y}}, or {{-y}} for rows that count from the south"
    );
    sheets(
        client,
        &[&format!("./{}", template.trim_start_matches('/'))],
        &Value::Null,
        wish,
    )
}

pub async fn from_tilejson(client: &dyn Documents, wish: &Wish<'_>) -> anyhow::Result<Vec<Sheet>> {
    let Some(document) = json(client, client.root()).await? else {
        return from_template(client, USUAL, wish);
    };
    let templates: Vec<_> = document["tiles"]
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(Value::as_str)
        .collect();
    sheets(client, &templates, &document, wish)
}

fn sheets(
    client: &dyn Documents,
    templates: &[&str],
    document: &Value,
    wish: &Wish,
) -> anyhow::Result<Vec<Sheet>> {
    let boxes = wish.area_in("EPSG:3857")?;
    let extent = match tilejson::bounds(document).and_then(|bounds| Area::new(bounds).ok()) {
        Some(area) => Wish { area, ..*wish }.area_in("EPSG:3857")?,
        None => Vec::new(),
    };
    // The scheme turns only `{y}` round, and not the other names of a tile.
    let row = if document["scheme"] == "tms" {
        "{-y}"
    } else {
        "{y}"
    };
    let mut sheets = Vec::new();
    for level in zooms(document, wish.levels()?) {
        let mut tiling = Tiling::global(Tiling::MERCATOR, f64::from(level).exp2());
        if let [extent] = extent[..] {
            tiling.extent = extent;
        }
        let mut blocks = tiling.cover(&boxes);
        blocks
            .iter_mut()
            .for_each(|block| *block = block.flipped(level));
        // Clients spread their requests over the templates, each by a rule of its own.
        sheets.extend(templates.iter().map(|template| {
            Sheet::new(
                client.root(),
                &template.replace("{ratio}", "").replace("{y}", row),
                level,
                blocks.clone(),
            )
        }));
    }
    Ok(sheets)
}
